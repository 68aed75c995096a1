"""Outages that come at regular intervals, as refuelling and overhauls do.

    time up from one to the next ~ lognormal(median, s), or with the chance ε exponential

The exponential part stands for a stop out of turn. The posterior of (median, s) is on a grid.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.forecasting.fleets.levels import pick

OUT_OF_TURN = 0.15
_SPREADS = np.array([0.06, 0.12, 0.25, 0.5])
_MEDIANS = np.linspace(-0.5, 1, 61)  # in logs, about the mean interval
_LEAST, _LATEST = 3, 60  # intervals


@dataclass(frozen=True)
class Regular:
    medians: Array
    posterior: Array
    """Shaped (median, s)."""
    age: float
    """The time up since the last one."""
    log_odds: float
    """Against a steady Poisson stream."""

    @classmethod
    def fit(cls, waits: Array) -> "Regular | None":
        """From the times up before, between and after one system's outages. None if irregular."""
        first = waits[0] if len(waits) <= _LATEST + 2 else 0.0
        gaps, age = waits[1:-1][-_LATEST:], waits[-1]
        if len(gaps) < _LEAST or not gaps.std() < gaps.mean():
            return None
        medians = gaps.mean() * np.exp(_MEDIANS)[:, None]
        ratio = np.maximum(gaps[:, None, None] / medians, 1e-12)
        in_turn = np.exp(-((np.log(ratio) / _SPREADS) ** 2) / 2) / (np.sqrt(2 * np.pi) * _SPREADS)
        density = (1 - OUT_OF_TURN) * in_turn / ratio + OUT_OF_TURN * np.exp(-ratio)
        logs = np.log(density / medians + 1e-300).sum(axis=0)
        logs += sum(np.log(np.add(*_outlasts(wait / medians, _SPREADS))) for wait in (first, age))
        # Both have a flat prior on the log of their scale.
        evidence = special.logsumexp(logs) + np.log((_MEDIANS[1] - _MEDIANS[0]) / len(_SPREADS))
        steady = special.gammaln(len(gaps)) - len(gaps) * np.log(gaps.sum() + first + age)
        return cls(medians[:, 0], special.softmax(logs), float(age), float(evidence - steady))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The median, s, and the wait for the next in medians."""
        row, column = np.divmod(pick(self.posterior.ravel(), size, rng), len(_SPREADS))
        median, spread = self.medians[row], _SPREADS[column]
        in_turn, out_of_turn = _outlasts(self.age / median, spread)
        beyond = np.maximum(rng.random(size) * in_turn / (1 - OUT_OF_TURN), 1e-300)
        due = np.maximum(np.exp(-spread * special.ndtri(beyond)) - self.age / median, 0)
        is_due = rng.random(size) * (in_turn + out_of_turn) < in_turn
        return median, spread, np.where(is_due, due, rng.standard_exponential(size))


def _outlasts(ratio: Array, spread: Array) -> tuple[Array, Array]:
    """The chances that an interval exceeds so many medians, and is in turn or is out of turn."""
    in_turn = (1 - OUT_OF_TURN) * special.ndtr(-np.log(np.maximum(ratio, 1e-12)) / spread)
    return in_turn, OUT_OF_TURN * np.exp(-ratio) + 1e-300
