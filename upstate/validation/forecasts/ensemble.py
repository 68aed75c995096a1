"""The models behind a forecast, weighed by how probable each makes the record."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import special

from upstate.data.cycles import Array, Cycles
from upstate.errors import collect_warnings
from upstate.models import Fit, Fleet, Geometric, Model, Regimes, Renewal, fitting
from upstate.probability.arrays import Params, count_draws, pick
from upstate.probability.layout import Layout
from upstate.validation.candidates import is_rejected

# On real records a trend that fits well still goes on far less often than a level moves.
_LOG_ODDS: dict[type[Model], float] = {Regimes: 0, Renewal: 0, Fleet: 0, Geometric: -9}
_LEAST_WEIGHT = 0.02
_DRAWS = 200  # in each of four chains


def candidates(record: Cycles) -> list[Model]:
    if len(record.starts) == 1:
        return [Regimes(), Renewal(), Geometric()]
    return [Regimes(), Fleet()]


def quick_fit(model: Model, data: xr.Dataset, seed: int, check: bool = True) -> Fit:
    """By importance sampling alone, with its doubts kept in the fit and not raised."""
    rng = np.random.default_rng([seed, *model.name.encode()])
    with collect_warnings():
        return fitting.fit(model, data, "importance", rng, _DRAWS, check=check, fallback=False)


@dataclass(frozen=True)
class Ensemble:
    fits: dict[str, Fit]
    weights: dict[str, float]
    """Only those that are not zero."""

    @classmethod
    def of(cls, fits: Mapping[str, Fit]) -> "Ensemble":
        """A model that the record rejects has no weight, unless all are rejected."""
        names = [name for name, fit in fits.items() if not is_rejected(fit)] or list(fits)
        odds = [_LOG_ODDS.get(type(fits[name].model), 0) for name in names]
        evidence = np.array([fits[name].log_marginal_likelihood for name in names]) + odds
        # Where a sampler could not measure it, the first model is the one that assumes least.
        if np.isnan(evidence[0]):
            evidence[:] = [0, *[-np.inf] * (len(names) - 1)]
        shares = special.softmax(np.nan_to_num(evidence, nan=-np.inf))
        shares[shares < min(_LEAST_WEIGHT, shares.max())] = 0
        weights = {n: float(s) for n, s in zip(names, shares / shares.sum(), strict=True) if s}
        return cls(dict(fits), weights)

    @classmethod
    def fitted(
        cls, data: xr.Dataset, record: Cycles, seed: int, ready: Mapping[str, Fit] | None = None
    ) -> "Ensemble":
        """A candidate that is among the fits that are `ready` is not fitted again."""
        known = {type(fit.model): fit for fit in [*(ready or {}).values()][::-1]}
        return cls.of(
            {m.name: known.get(type(m)) or quick_fit(m, data, seed) for m in candidates(record)}
        )

    def only(self, name: str) -> "Ensemble":
        return replace(self, weights={name: 1.0})

    def draws(self, size: int) -> Iterator[tuple[Model, Params, slice]]:
        """Each model, its parameters for its share of the paths, and which paths those are."""
        edges = np.rint(size * np.cumsum([0, *self.weights.values()])).astype(int)
        for name, begin, end in zip(self.weights, edges[:-1], edges[1:], strict=True):
            fit = self.fits[name]
            params = fit.params()
            index = np.arange(end - begin) * count_draws(params) // max(end - begin, 1)
            if end > begin:
                yield *_going_on(fit, pick(params, index)), slice(begin, end)


def trend_lasts(record: Cycles) -> int:
    """For how many more cycles a trend is taken to go on."""
    return max(int(record.counts.max()) // 2, 1)


def _going_on(fit: Fit, params: Params) -> tuple[Model, Params]:
    """The model as it is run on past the record, with its parameters."""
    model = fit.model
    if isinstance(model, Geometric):
        return _HeldGeometric(model, int(fit.record.counts.max()) + trend_lasts(fit.record)), params
    if isinstance(model, Regimes):
        holds = np.arange(count_draws(params))[:, None] % 2
        return _HeldRegimes(model.priors), {**params, "holds": holds}
    return model, params


class _HeldRegimes(Regimes):
    """On the paths that `holds` marks, the levels stay.

    A real system's next level is nearer its last than a fresh draw is, so the plain model returns
    to the record's average too soon.
    """

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        stays = {k: params[k] + 1e12 * params["holds"] for k in ("stay_up", "stay_down")}
        return super().random({**params, **stays}, layout, rng)


class _HeldGeometric(Geometric):
    """A trend goes on for half as many cycles as showed it, and then holds, so never collapses."""

    stationary = True  # in the end

    def __init__(self, model: Geometric, last: int) -> None:
        super().__init__(model.priors, **model.settings)
        self._last = last

    def scales(self, params: Params, position: Array, side: str = "up") -> Array:
        return super().scales(params, np.minimum(position, self._last), side)
