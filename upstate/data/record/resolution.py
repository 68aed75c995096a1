"""Infer the step to which times were recorded."""

from math import ceil

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells

UNROUNDED = 1e-6
"""The resolution given to unrounded times, as a share of the shorter typical spell."""

_MOST_CYCLES = 100_000  # a step that fits so many from all along a record is its step
_MOST_TRIED = 300  # values from which a step is worked out, before it is tried on them all
_MOST_ROUNDS = 8  # of refining the step by the values that it does not fit
_FLOAT_ERROR = 1e-13  # of the largest value
_PRINTING_ERROR = 1e-7  # of a typical value, for times printed to a few digits, as in 4.0166667
_ON_GRID = 0.01  # of a step: a time this near a multiple of the resolution is one


def typical_length(*series: Spells) -> float:
    """Return the smallest of the series' median positive lengths, or 1 if they have none."""
    samples = [spells.length[spells.length > 0] for spells in series]
    return min((float(np.median(sample)) for sample in samples if sample.size), default=1.0)


def infer_resolution(*series: Spells) -> float:
    """Return the largest step of which all spells are multiples, or a tiny one if none is.

    The step need not be a power of ten: minutes written in hours give 1/60. Cut spells are left
    out where they can be, because a window's edge may fall between steps.
    """
    series = tuple(spells[..., :: ceil(spells.length.size / _MOST_CYCLES)] for spells in series)
    scale = typical_length(*series)
    values = np.concatenate([spells.length[spells.cut == 0] for spells in series])
    if np.count_nonzero(values) < 2:
        values = np.concatenate([spells.length.ravel() for spells in series])
    values = values[values > 0]
    if values.size:
        float_error = _FLOAT_ERROR * float(values.max())
        for tolerance in (float_error, max(float_error, _PRINTING_ERROR * scale)):
            step = _common_step(values, tolerance, UNROUNDED * scale)
            if step is not None:
                return float(f"{step:.12g}")
    return UNROUNDED * scale


def is_rounded(cycles: Cycles) -> bool:
    """Tell whether all the complete times are multiples of the record's resolution."""
    lengths = np.concatenate([spells.length[spells.complete] for spells in cycles.sides.values()])
    steps = lengths / cycles.resolution
    return bool(np.all(np.abs(steps - np.rint(steps)) < _ON_GRID))


def _thin(values: Array, most: int) -> Array:
    """Return at most so many of the values, evenly spaced among them."""
    stride = max(ceil(len(values) / most), 1)
    return values[::stride]


def _common_step(values: Array, tolerance: float, floor: float) -> float | None:
    """Return the largest step of which all the values are multiples, to within `tolerance`.

    This is a greatest common divisor for inexact numbers. Return None if there is no such step as
    large as `floor`.
    """
    sample = np.unique(_thin(values, _MOST_TRIED))
    # Small numbers go first, since the error of a step grows with the multiple it must explain.
    pending = np.sort(np.concatenate([np.diff(sample), sample]))
    pending = pending[pending > 4 * tolerance]
    if not pending.size:
        return None
    step, error = float(pending[0]), 2 * tolerance
    for _ in range(_MOST_ROUNDS):
        for value in pending.tolist():
            ratio = value / step
            ratio_error = (2 * tolerance + ratio * error) / step
            multiple, divisor = _convergent(ratio, ratio_error)
            if step / divisor < floor or multiple == 0:
                return None
            step, error = step / divisor, error / divisor
            if 2 * tolerance / multiple < error:
                step, error = value / multiple, 2 * tolerance / multiple
        multiples = np.rint(values / step)
        off_grid = np.abs(values - multiples * step) > 2 * tolerance + multiples * error
        if not off_grid.any():
            return step
        pending = np.unique(_thin(values[off_grid], _MOST_TRIED))
    return None


def _convergent(ratio: float, slack: float) -> tuple[int, int]:
    """Return (p, q) of the first continued-fraction convergent p/q within `slack` of `ratio`."""
    p, q, p_before, q_before = int(ratio), 1, 1, 0
    remainder = ratio - p
    while remainder > 0 and abs(ratio - p / q) > slack:
        whole, remainder = divmod(1 / remainder, 1)
        p, q, p_before, q_before = int(whole) * p + p_before, int(whole) * q + q_before, p, q
    return p, q
