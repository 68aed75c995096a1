"""Where each time fell in its own forecast, one step ahead: the probability integral transform.

Under one draw of a true model's posterior, these places are independent and uniform (Johnson, 2007,
Bayesian Analysis 2, 719–733). Averaged over the draws they would be too even, and tests of them
would seldom reject.

A place comes from the model's own likelihood. The chance that a spell outlasts x is the likelihood
of the same record, had the watch been broken off x into that spell.
"""

from dataclasses import replace

import numpy as np
import scipy
import xarray as xr
from scipy import special

from upstate.data.arrays import Array
from upstate.data.phrases import series
from upstate.data.record.cycles import CUT_END, Cycles, Spells
from upstate.inference.posterior import Scorer
from upstate.models.base.protocol import Process
from upstate.probability.arrays import Params
from upstate.probability.cells import Cells

REJECT_BELOW = 0.05
_FORGOTTEN = 100  # cycles, after which one break in the watch no longer bears on a forecast
_LEAST_TESTED = 5
SIDES = {"up": "up times", "down": "repairs"}


def places(model: Process, params: Params, record: Cycles, rng: np.random.Generator) -> Array:
    """For one draw of the parameters, shaped (cycle, side). An absent spell's is NaN.

    Each is at random within its cell. An unfinished spell's cell is all that lies beyond it.
    """

    def scores(edited: Cycles) -> Array:
        return np.asarray(Scorer(model, edited).pointwise(params)[0])

    # Cycles that are far enough apart are broken off in the same pass.
    stride = _FORGOTTEN if model.memory is None else model.memory + 3
    as_recorded, turn = scores(record), record.position % stride
    up_outlasts, up_cell, down_outlasts = np.zeros(record.size), as_recorded.copy(), 0 * as_recorded
    for chosen in (turn == k for k in np.unique(turn)):
        no_repair = replace(record, repairs=record.repairs and record.repairs.only(~chosen))
        in_up = replace(no_repair, up=_broken_off(record.up, chosen, record.resolution))
        up_outlasts[chosen] = scores(in_up)[chosen]
        if record.repairs is not None:
            in_down = replace(record, repairs=_broken_off(record.down, chosen, record.resolution))
            up_cell[chosen] = scores(no_repair)[chosen]
            down_outlasts[chosen] = scores(in_down)[chosen]
    sides = len(record.sides)
    outlasts = np.exp(np.column_stack([up_outlasts, down_outlasts - up_cell][:sides]))
    in_cell = np.exp(np.column_stack([up_cell, as_recorded - up_cell][:sides]))
    found = np.clip(1 - outlasts + rng.random(in_cell.shape) * in_cell, 0, 1)
    present = np.column_stack([spells.present for spells in record.sides.values()])
    return np.where(present, found, np.nan)


def _broken_off(spells: Spells, chosen: Array, resolution: float) -> Spells:
    """With the chosen spells watched only until their cells begin."""
    length = np.where(chosen, Cells.of(spells, resolution).low, spells.length)
    cut = np.where(chosen, spells.cut | CUT_END, spells.cut).astype(np.int8)
    return Spells(length, spells.censored & ~chosen, cut)


def labelled(found: Array, seen: xr.Dataset, model: str) -> xr.DataArray:
    """The places with their tests. `seen` has the labels of the record's cycles and spells."""
    coords = {name: seen[name] for name in ("cycle", "spell", "system")}
    pit = xr.DataArray(found, coords, ("cycle", "spell"), "pit")
    if not (tests := p_values(pit)):
        return pit.assign_attrs(p_value=np.nan, verdict="The record is too short to test.")
    # Šidák's correction, since the tests are as good as independent.
    corrected = {fault: 1 - (1 - p) ** len(tests) for fault, p in tests.items()}
    p_value, faults = min(corrected.values()), [k for k in tests if corrected[k] < REJECT_BELOW]
    verdict = f"The forecasts of {model} show no clear fault."
    if faults:
        verdict = f"The forecasts of {model} miss {series(faults)}."
    return pit.assign_attrs(p_value=p_value, verdict=verdict)


def p_values(pit: xr.DataArray) -> dict[str, float]:
    """Kolmogorov's test of each side, and tests of correlation, by the fault that each finds."""
    found = {}
    for side in pit["spell"].values.tolist():
        own = pit.sel(spell=side).dropna("cycle").values
        if len(own) >= _LEAST_TESTED:
            found[f"the law of the {SIDES[side]}"] = scipy.stats.kstest(own, "uniform").pvalue
    products = {
        f"dependence between successive {SIDES[side]}": lagged_products(pit, side, 1)
        for side in pit["spell"].values.tolist()
    }
    if pit.sizes["spell"] == 2:
        within_cycles = _normal_scores(pit.values).prod(axis=1)
        products["dependence between an up time and its repair"] = within_cycles
    for fault, own in products.items():
        if len(own := own[~np.isnan(own)]) >= _LEAST_TESTED:
            found[fault] = 2 * special.ndtr(-abs(own.sum()) / np.sqrt(max(own @ own, 1e-300)))
    return {fault: float(p) for fault, p in found.items()}


def lagged_products(pit: xr.DataArray, side: str, lag: int) -> Array:
    """Each normal score times that of the same system's spell so many cycles before."""
    scores, system = _normal_scores(pit.sel(spell=side).values), pit["system"].values
    products = (scores[lag:] * scores[:-lag])[system[lag:] == system[:-lag]]
    return np.asarray(products[~np.isnan(products)])


def _normal_scores(shares: Array) -> Array:
    return np.asarray(special.ndtri(np.clip(shares, 1e-6, 1 - 1e-6)))
