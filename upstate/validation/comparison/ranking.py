"""Rank models by their one-step-ahead scores, and stack them."""

import numpy as np
import xarray as xr

from upstate.data.arrays import Array

LEAST_CYCLES = 15


def first_scored(cycles: int) -> int:
    """How many cycles go to learning before any is scored, so that priors matter little."""
    return max(10, cycles // 5)


def stacking_weights(scores: Array) -> Array:
    """The mixture of the models' predictions with the best score (Yao and others, 2018)."""
    chances = np.exp(scores - scores.max(axis=0))
    weights = np.full(len(scores), 1 / len(scores))
    for _ in range(20_000):
        gain = (chances / (weights @ chances)).mean(axis=1)
        weights *= gain
        if gain.max() < 1 + 1e-6:
            break
    return weights / weights.sum()


def rank(scores: dict[str, Array], notes: dict[str, str], rejected: dict[str, bool]) -> xr.Dataset:
    """A row for each model in `notes`: the scored ones best first, then the rest as NaN.

    A rejected model has no weight.
    """
    names = sorted(scores, key=lambda name: -scores[name].sum())
    columns = {
        name: np.full(len(notes), np.nan) for name in ("elpd", "se", "elpd_diff", "dse", "weight")
    }
    if names:
        table = np.array([scores[name] for name in names])
        root = np.sqrt(table.shape[1])
        behind, weights = table - table[0], np.zeros(len(names))
        if (standing := ~np.array([rejected[name] for name in names])).any():
            weights[standing] = stacking_weights(table[standing])
        found = (
            table.sum(1),
            root * table.std(1, ddof=1),
            behind.sum(1),
            root * behind.std(1, ddof=1),
            weights,
        )
        for column, values in zip(columns.values(), found, strict=True):
            column[: len(names)] = values
        columns["weight"][len(names) :] = 0
    names += [name for name in notes if name not in scores]
    return xr.Dataset(
        {
            **{name: ("model", values) for name, values in columns.items()},
            "rejected": ("model", np.array([rejected.get(name, False) for name in names], bool)),
            "note": ("model", np.array([notes[name] for name in names], str)),
        },
        {"model": np.array(names, str)},
    )
