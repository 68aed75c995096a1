"""Rank models by their one-step-ahead scores, and stack them."""

import numpy as np
import xarray as xr

from upstate.data.arrays import Array

LEAST_CYCLES = 15
_MOST_ROUNDS, _TOLERANCE = 20_000, 1e-6  # of the search for the stacking weights


def first_scored(cycles: int) -> int:
    """Return how many cycles go to learning before any is scored, so that priors matter little."""
    return max(10, cycles // 5)


def stacking_weights(scores: Array) -> Array:
    """Return the weights of the mixture of models that predicts best (Yao and others, 2018).

    `scores` are log predictive densities, shaped (model, cycle). The weights are found by EM.
    """
    chances = np.exp(scores - scores.max(axis=0))
    weights = np.full(len(scores), 1 / len(scores))
    for _ in range(_MOST_ROUNDS):
        gain = (chances / (weights @ chances)).mean(axis=1)
        weights *= gain
        if gain.max() < 1 + _TOLERANCE:
            break
    return weights / weights.sum()


def rank(scores: dict[str, Array], notes: dict[str, str], rejected: dict[str, bool]) -> xr.Dataset:
    """Return a table along `model` of total scores, gaps to the best, and stacking weights.

    `scores` has each model's log predictive density of each cycle. Every model in `notes` gets a
    row: the scored ones best first, then the rest as NaN. A rejected model has no weight.
    """
    names = sorted(scores, key=lambda name: -scores[name].sum())
    columns = {
        name: np.full(len(notes), np.nan) for name in ("elpd", "se", "elpd_diff", "dse", "weight")
    }
    if names:
        table = np.array([scores[name] for name in names])
        root = np.sqrt(table.shape[1])
        behind, weights = table - table[0], np.zeros(len(names))
        standing = ~np.array([rejected[name] for name in names])
        if standing.any():
            weights[standing] = stacking_weights(table[standing])
        figures = {
            "elpd": table.sum(1),
            "se": root * table.std(1, ddof=1),
            "elpd_diff": behind.sum(1),
            "dse": root * behind.std(1, ddof=1),
            "weight": weights,
        }
        for column, values in figures.items():
            columns[column][: len(names)] = values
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
