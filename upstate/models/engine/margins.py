"""Deprecated: `Model.default_priors` now gives a mean this prior."""

from upstate.probability.cells import mean_prior

__all__ = ["mean_prior"]
