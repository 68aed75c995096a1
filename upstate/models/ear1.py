"""Gaver and Lewis's exponential autoregression, for up times and for repairs.

    X_n = ρ·X_(n−1) + I_n·E_n        I_n ~ Bernoulli(1 − ρ)        E_n ~ Exponential(mean)

The two series are independent, and each X_n is exponential with that mean.
"""

from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.models.base.model import Model
from upstate.models.base.protocol import (
    POSITIVE,
    UNIT,
    Ranges,
    by_side,
    exponential_excess,
    sides_in,
)
from upstate.probability.arrays import Params, at
from upstate.probability.cells import Cells, fresh
from upstate.probability.layout import Layout, autoregress
from upstate.probability.place_filter import Places
from upstate.probability.transforms import Profile

_LEAST_PAIRS = 10  # of successive times, for their correlation to be judged
_OBJECT_BEYOND = 3.5  # standard errors, by which that may pass the largest ρ that is possible


class _Series(NamedTuple):
    """Hold the cells of one side's times, and the filter that scores them under EAR(1)."""

    cells: Cells
    places: Places

    def scores(self, mean: float, rho: Array) -> Array:
        """Return the whole series' log-likelihood at this mean, for each ρ."""
        return self.places.logp(np.array(mean), rho[:, None]).sum(axis=1)

    def bound(self) -> float:
        """Return the largest ρ under which the series is possible, found by bisection."""
        low, high = 0.0, 1.0
        for _ in range(56):
            middle = (low + high) / 2
            possible = np.isfinite(self.scores(self.cells.scale, np.array([middle]))[0])
            low, high = (middle, high) if possible else (low, middle)
        return high

    def over_means(self, rho: Array) -> Array:
        """Return, for each ρ, the rough log-likelihood with the mean μ integrated out.

        The likelihood is near μ^(−k)·exp(−T/μ). Two values give k, and so its integral.
        """
        mean, middle = self.cells.scale, self.cells.low + self.cells.width / 2
        near, far = self.scores(mean, rho), self.scores(1.25 * mean, rho)
        before = np.roll(middle, 1) * ~self.places.begins
        total = np.array([np.maximum(middle - r * before, 0).sum() for r in rho]) / mean
        # `total` is T/μ, which falls by 0.2 of itself as μ grows by a factor of 1.25.
        k = np.maximum((near - far + 0.2 * total) / np.log(1.25), 0) + 1
        return near + total + special.gammaln(k) - k * np.log(total + 1)


class EAR1(Model):
    """Model up times and repairs as two independent exponential autoregressions.

    Each is EAR(1): X_n = ρX_(n−1), plus an exponential with chance 1 − ρ.

    Its parameters are `mean_up`, `mean_down`, `rho_up` and `rho_down`. No time can fall below ρ
    times the one before, so one sharp drop in a record forces ρ toward 0. Real logs nearly always
    have one, and their fit then warns that the data contradict the model.
    """

    summary = "exponential times, each carrying a share of the last"
    compiled = True
    defaults: ClassVar = {"rho_up": 0.0, "rho_down": 0.0}

    @property
    def ranges(self) -> Ranges:
        """Return the least and greatest value of each side's mean and ρ."""
        return {"mean_up": POSITIVE, "mean_down": POSITIVE, "rho_up": UNIT, "rho_down": UNIT}

    def prepare(self, record: Cycles) -> dict[str, Places]:
        """Return each side's cells as the filter takes them, for `logp`."""
        return {side: self._series(record, side).places for side in record.sides}

    def _series(self, record: Cycles, side: str) -> _Series:
        """Return the cells of the record's "up" or "down" times, with the filter over them."""
        spells = record.sides[side]
        cells = Cells.of(spells.memoryless(), record.resolution)
        return _Series(cells, Places.of(cells, fresh(record, self.name, spells)))

    def logp(self, params: Params, record: dict[str, Places]) -> Array:
        """Return each cycle's log-probability given those before it, shaped (draws, cycles).

        It is summed over the sides whose parameters are given.
        """
        return sum(  # type: ignore[return-value]
            record[side].logp(params[f"mean_{side}"], params[f"rho_{side}"])
            for side in sides_in(params)
        )

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        """Simulate the times of each side that has parameters, shaped (paths, cycles)."""

        def series(side: str) -> Array:
            """Simulate the "up" or "down" times, from the stationary law or the layout's state."""
            mean, rho = params[f"mean_{side}"], params[f"rho_{side}"]
            # An exponential passes −log(1 − ρ) with chance 1 − ρ, and what is left is exponential.
            noise = layout.fill(rng.standard_exponential)
            stationary = at(mean, layout.starts) * noise[:, layout.starts]
            noise += np.log1p(-rho)
            np.maximum(noise, 0, out=noise)
            noise *= mean
            return autoregress(layout, rho, noise, stationary, layout.state.get(side))

        return {side: series(side) for side in sides_in(params)}

    def state(self, params: Params, record: Cycles) -> dict[str, Array]:
        """Return each side's last time, at its filtered place within its cell."""
        state = super().state(params, record)
        for side, places in self.prepare(record).items():
            last = places.last(params[f"mean_{side}"], params[f"rho_{side}"])
            state[side] = np.where(np.isnan(state[side]), np.nan, last)
        return state

    def parts(self, names: list[str]) -> list[list[str]]:
        """Split the parameters' names by side, since the two series are sampled apart."""
        return by_side(names)

    def profile(self, name: str, record: Cycles) -> Profile | None:
        """Return the bound and the rough likelihood of `rho_up` or `rho_down`; else None.

        The likelihood of ρ is a slope with a spike at its end, just under the bound.
        """
        if not name.startswith("rho_"):
            return None
        series = self._series(record, name.removeprefix("rho_"))
        return Profile(series.bound(), series.over_means)

    def excess(self, params: Params, x: Array) -> Array:
        """Return E(X − x)⁺ for an up time X, which is exponential, shaped (draws, x)."""
        return exponential_excess(params, x)

    def objections(self, params: Params, record: Cycles) -> list[str]:
        """Return a phrase for each side whose lag-1 correlation is far above any possible ρ."""
        objections = []
        for side, spells in record.sides.items():
            pairs = ~record.first[1:] & spells.complete[1:] & spells.complete[:-1]
            before, after = spells.length[:-1][pairs], spells.length[1:][pairs]
            if len(before) < _LEAST_PAIRS or not (before.std() > 0 and after.std() > 0):
                continue
            correlation = np.corrcoef(before, after)[0, 1]
            bound = self._series(record, side).bound()
            if (correlation - bound) * np.sqrt(len(before)) > _OBJECT_BEYOND:
                objections.append(
                    f"a sharp drop in the {side} times forces rho_{side} below {bound:.2g}, yet "
                    f"their lag-1 correlation is {correlation:.2f}"
                )
        return objections
