"""Notice repairs that heap at multiples of one step, as those of a polled system do."""

import math

import numpy as np
import xarray as xr
from scipy import special

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.record.variables import cycles_of
from upstate.data.units import SECONDS
from upstate.errors import RecordWarning, offering, warn
from upstate.reading.advice import proposal

_LEAST_REPAIRS = 30  # fewer cannot show three heaps beyond chance
_SAMPLE = 1000  # repairs, from all along the record
_FINEST = 5  # a step of fewer resolutions than this is mere rounding
_MOST_STEPS = 12  # in the median repair: finer heaps hardly change what a model sees
_NEAR = 0.15  # of a step, on each side of a multiple
_BY_CHANCE = 0.43  # the most that are so near one with no heaps, which whole numbers can reach
_HEAPED = 0.7  # the least share of the repairs that must be near a multiple
_P_VALUE = 1e-4  # it is small since hundreds of steps are tried
_TRIED = 600  # steps, which then lie under half a per cent apart
_LEAST_IN_A_HEAP = 3
_LEAST_LENGTHS = 5  # fewer different ones are jobs of fixed length
_NEARLY_ROUND = 0.02  # the relative distance within which a step is taken to be a usual one
_ROUND_SECONDS = np.array([1, 2, 5, 10, 15, 20, 30])
_ROUND_HOURS = np.array([1, 2, 3, 4, 6, 8, 12, 24, 168])
_USUAL_STEPS = np.concatenate([_ROUND_SECONDS, 60 * _ROUND_SECONDS, 3600 * _ROUND_HOURS])


def warn_of_heaps(data: xr.Dataset) -> None:
    """Warn if repair times heap at multiples of one step, and propose that as the resolution."""
    stride = math.ceil(data.sizes["cycle"] / _SAMPLE)
    sample = data.isel(cycle=slice(None, None, stride))
    cycles, unit = cycles_of(sample), data.attrs["time_unit"]
    if cycles.repairs is None:
        return
    down = cycles.down[0]
    repairs = down.length[down.complete & (down.length > 0)]
    if len(repairs) < _LEAST_REPAIRS:
        return
    step = _step(repairs, cycles.resolution, unit)
    if not step:
        return
    words = phrases.length(step, unit)
    proposed = f"{step * SECONDS[unit]:g} s" if unit in SECONDS else f"{step:g}"
    doubt = RecordWarning(
        f"Of the repairs, {_near(repairs, step).mean():.0%} heap at multiples of {words}, as "
        "if the system was polled or its times were rounded. Models would take the heaps for "
        "fine detail, and be too sure. The share of time up does not depend on it. If that is "
        f"the step, say {proposal(resolution=proposed)}."
    )
    warn(offering(doubt, {"resolution": proposed}))


def _multiples(repairs: Array, step: Array | float) -> Array:
    """Return each repair time as the nearest whole number of steps, and at least 1."""
    return np.maximum(np.rint(repairs / step), 1)


def _near(repairs: Array, step: Array | float) -> Array:
    """Return a mask of the repair times that lie close to a multiple of the step."""
    return np.abs(repairs / step - _multiples(repairs, step)) <= _NEAR


def _step(repairs: Array, resolution: float, unit: str) -> float | None:
    """Return the step near whose multiples most repair times lie, or None if chance explains it.

    The repair times, their resolution and the step are all in `unit`.
    """
    median = float(np.median(repairs))
    least = max(median / _MOST_STEPS, 0.99 * _FINEST * resolution)
    most = (1 + _NEAR) * median
    if least >= most or len(np.unique(np.rint(repairs / resolution))) < _LEAST_LENGTHS:
        return None
    steps = np.geomspace(most, least, _TRIED)
    share_near = _near(repairs, steps[:, None]).mean(axis=1)
    step = _rounded(repairs, steps[share_near.argmax()], unit)
    near, multiple = _near(repairs, step), _multiples(repairs, step)
    heaps, sizes = np.unique(multiple[near], return_counts=True)
    full_heaps = heaps[sizes >= _LEAST_IN_A_HEAP]
    three_in_a_row = np.any(full_heaps[2:] - full_heaps[:-2] == 2)
    if near.mean() < _HEAPED or not three_in_a_row:
        return None
    # One narrow peak is no sign of a step, so the other heaps must show it by themselves.
    others = near[multiple != heaps[sizes.argmax()]]
    p_value = special.bdtrc(others.sum() - 1, len(others), _BY_CHANCE)
    return step if p_value < _P_VALUE else None


def _rounded(repairs: Array, step: float, unit: str) -> float:
    """Refine a step from the repair times near its multiples, and return it rounded, in `unit`.

    It becomes a usual step, such as 5 minutes, if one is close. Else it keeps three figures.
    """
    implied_steps = (repairs / _multiples(repairs, step))[_near(repairs, step)]
    if len(implied_steps):
        step = float(np.median(implied_steps))
    unit_seconds = SECONDS.get(unit, 1)  # times with no unit are most often seconds
    seconds = step * unit_seconds
    usual = _USUAL_STEPS[np.isclose(_USUAL_STEPS, seconds, rtol=_NEARLY_ROUND, atol=0)]
    if len(usual):
        return float(usual[0]) / unit_seconds
    return float(f"{seconds:.3g}") / unit_seconds
