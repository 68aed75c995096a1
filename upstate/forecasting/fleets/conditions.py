"""How the values that a roster gives over time, such as a load, change the rate of outages.

    rate of system i = its own level · exp(Σ b·x_i(t))

This is a Poisson regression with a gamma level for each system. Each b is shrunk by the odds that
it is 0.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from upstate.data.arrays import Array
from upstate.data.phrases import number
from upstate.data.stretches import Stretches
from upstate.forecasting.fleets.systems import Lasting

_MOST_CATEGORIES = 12


@dataclass(frozen=True)
class Conditions:
    labels: list[str]
    """For each column, in words, the change that `per_unit` is for."""
    per_unit: Array
    """The log of the factor on the rate."""
    design: Array
    """Centred and scaled columns, for each of the roster's rows and then for a system with none."""
    effects: Array
    root: Array
    """Of their covariance."""

    @classmethod
    def fit(cls, values: dict[str, Array], up: Stretches, failed: Array) -> "Conditions | None":
        """From the times up, each with its roster's `row`, and the row in force at each failure."""
        size = len(next(iter(values.values())))
        rows, system = up.rows % size, np.zeros(size, int)
        time, counts = (
            np.bincount(rows, up.end - up.start, size),
            np.bincount(failed % size, None, size),
        )
        system[rows], seen = up.system, time > 0
        labels, design, scale = _design(values, time)
        if not labels:
            return None
        system = np.unique(system[seen], return_inverse=True)[1]
        effects, covariance = _regress(design[seen], counts[seen], time[seen], system)
        variance = np.diag(covariance)
        real = special.expit((effects**2 / variance + np.log(variance)) / 2)
        root = np.sqrt(real)[:, None] * np.linalg.cholesky(covariance)
        return cls(labels, real * effects / scale, design, real * effects, root)

    @property
    def pace(self) -> Array:
        """The factor on the rate, for each row."""
        return np.asarray(np.exp(self.design @ self.effects))

    def in_words(self) -> list[str]:
        pairs = zip(self.labels, self.per_unit, strict=True)
        return [f"{label} multiplies the rate by {number(np.exp(log))}" for label, log in pairs]


def _design(values: dict[str, Array], time: Array) -> tuple[list[str], Array, Array]:
    columns = {}
    for name, own in values.items():
        if own.dtype.kind == "f":
            columns[f"one unit more of {name}"] = own
            continue
        held = pd.Series(time).groupby(own).sum().drop("").sort_values(ascending=False)
        for kind in held.index[1:_MOST_CATEGORIES]:
            label = f"{name} = {kind}, against {held.index[0]},"
            columns[label] = np.where(own == "", np.nan, own == kind)
    table = np.ma.masked_invalid(np.reshape([*columns.values()], (-1, len(time))).T)
    table = (table - np.ma.average(table, 0, time)).filled(0)
    scale = np.sqrt(np.average(table**2, 0, time))
    used = scale > 1e-9 * np.abs(table).max(axis=0, initial=0)
    labels = [label for label, own in zip(columns, used, strict=True) if own]
    return labels, table[:, used] / scale[used], scale[used]


def _regress(design: Array, counts: Array, time: Array, system: Array) -> tuple[Array, Array]:
    """The posterior's mode and covariance, under standard normal priors, by Newton's method."""
    effects, dispersion, total = np.zeros(design.shape[1]), 1.0, np.bincount(system, counts)
    for _ in range(30):
        exposure = time * np.exp(design @ effects)
        levels = Lasting.fit(total, np.bincount(system, exposure))
        expected = exposure * levels.mean[system]
        centred = design - np.average(design, 0, expected)
        weighed = centred * expected[:, None]
        between = np.array([np.bincount(system, column) for column in weighed.T])
        information = weighed.T @ centred - (between / levels.shape) @ between.T
        covariance = np.linalg.inv(information / dispersion + np.eye(len(effects)))
        step = covariance @ ((counts - expected) @ centred / dispersion - effects)
        effects = effects + step / max(np.abs(step).max(), 1)
        # Bursts make counts vary more than Poisson ones, and then they show less.
        dispersion = max(float(np.sum((counts - expected) ** 2) / expected.sum()), 1)
    return effects, covariance
