"""Deprecated: use `upstate.models.Cells`."""

from upstate.probability.cells import Cells

__all__ = ["Cells"]
