"""Infer the step to which times were recorded."""

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells

UNROUNDED = 1e-6
"""The resolution given to unrounded times, as a share of the shorter typical spell."""


def typical_length(*series: Spells) -> float:
    """The smallest of the series' median positive lengths."""
    samples = [spells.length[spells.length > 0] for spells in series]
    return min((float(np.median(sample)) for sample in samples if sample.size), default=1.0)


def infer_resolution(*series: Spells) -> float:
    """The largest step of which all spells are multiples, or a tiny one if there is none.

    The step need not be a power of ten: minutes written in hours give 1/60. Cut spells are left
    out where they can be, because a window's edge may fall between steps.
    """
    # A step that fits 100,000 cycles from all along a record is its step.
    series = tuple(spells[..., :: -(-spells.length.size // 100_000)] for spells in series)
    scale = typical_length(*series)
    values = np.concatenate([spells.length[spells.cut == 0] for spells in series])
    if np.count_nonzero(values) < 2:
        values = np.concatenate([spells.length.ravel() for spells in series])
    values = values[values > 0]
    if values.size:
        float_error = 1e-13 * float(values.max())
        # The looser tolerance finds steps that were printed to a few digits, as in 4.0166667.
        for tolerance in (float_error, max(float_error, 1e-7 * scale)):
            step = _common_step(values, tolerance, UNROUNDED * scale)
            if step is not None:
                return float(f"{step:.12g}")
    return UNROUNDED * scale


def is_rounded(cycles: Cycles) -> bool:
    """Whether the complete times are multiples of the resolution."""
    steps = (
        np.concatenate([s.length[s.complete] for s in cycles.sides.values()]) / cycles.resolution
    )
    return bool(np.all(np.abs(steps - np.rint(steps)) < 0.01))


def _thin(values: Array, most: int) -> Array:
    return values[:: -(-len(values) // most) or 1]


def _common_step(values: Array, tolerance: float, floor: float) -> float | None:
    sample = np.unique(_thin(values, 300))
    # Small numbers go first, since the error of a step grows with the multiple it must explain.
    pending = np.sort(np.concatenate([np.diff(sample), sample]))
    pending = pending[pending > 4 * tolerance]
    if not pending.size:
        return None
    step, error = float(pending[0]), 2 * tolerance
    for _ in range(8):
        for value in pending.tolist():
            multiple, divisor = _convergent(
                value / step, (2 * tolerance + value / step * error) / step
            )
            if step / divisor < floor or multiple == 0:
                return None
            step, error = step / divisor, error / divisor
            if 2 * tolerance / multiple < error:
                step, error = value / multiple, 2 * tolerance / multiple
        multiples = np.rint(values / step)
        off_grid = np.abs(values - multiples * step) > 2 * tolerance + multiples * error
        if not off_grid.any():
            return step
        pending = np.unique(_thin(values[off_grid], 300))
    return None


def _convergent(ratio: float, slack: float) -> tuple[int, int]:
    """The first continued-fraction convergent p/q within `slack` of `ratio`."""
    p, q, p_before, q_before = int(ratio), 1, 1, 0
    rest = ratio - p
    while rest > 0 and abs(ratio - p / q) > slack:
        whole, rest = divmod(1 / rest, 1)
        p, q, p_before, q_before = int(whole) * p + p_before, int(whole) * q + q_before, p, q
    return p, q
