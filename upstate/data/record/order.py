"""Whether a dataset's cycles are in order, and still where they were on the clock."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.data.record.terms import END, JOIN
from upstate.data.stretches import run_starts

_SORTED_FROM = 8  # eight distinct values fall in order by chance once in 20,000 records
_ROUNDING = 0.25  # of the resolution: cycles that overlap by less only touch
_SINGLE_PRECISION = 1e-6  # the relative error of a time that was kept as float32


class Order(NamedTuple):
    """What is to be done about the order of a dataset's cycles."""

    places: Array | None = None
    """The places of the cycles in the order to take them in, unless that is the present one."""
    conflict: str = ""
    """Why they then lie on no calendar."""
    warnings: tuple[str, ...] = ()
    """What is then wrong for estimators of cycles too."""


def check(data: xr.Dataset, cycles: Cycles, by_time: bool) -> Order:
    """Bring each system's cycles together and, `by_time`, put a log's in order of time.

    Neither is done where two cycles claim one moment or one number, as in a join or a resample.
    """
    numbers = data["cycle"].values
    if numbers.dtype.kind not in "iuf":
        numbers = np.arange(cycles.size)
    system = np.zeros(cycles.size, np.intp)
    if len(cycles.starts) > 1:
        names = data["system"].values[cycles.starts]
        system = pd.factorize(names, use_na_sentinel=False)[0].repeat(cycles.counts)
    scattered = bool(system.max() + 1 < len(cycles.starts))
    if cycles.begin is not None and len(cycles.begin) == 1:
        return _of_log(data, cycles, system, numbers, scattered, by_time)
    if not scattered and _ascends(system, numbers):
        return Order()
    if pd.MultiIndex.from_arrays([system, numbers]).has_duplicates:
        by_size = sorted_by_size(cycles.select(0))
        return Order(warnings=(*by_size, _SCATTERED) if scattered else tuple(by_size))
    places = _by_system(system, numbers)
    warnings = () if _ascends(system[places], numbers[places]) else (_out_of_order("'cycle'"),)
    return Order(places if scattered else None, warnings=warnings)


def _of_log(
    data: xr.Dataset, cycles: Cycles, system: Array, numbers: Array, scattered: bool, by_time: bool
) -> Order:
    begin, end = cycles.times.begin[0], cycles.times.end[0]
    if np.isnan(begin).any():
        return Order(conflict=f"Some cycles have no 'start', and so no date. {JOIN}")
    # An edit that makes cycles overlap is told of by `edited`.
    end = np.fmin(end, data[END].values.ravel()) if END in data else end
    end = end - max(_ROUNDING * cycles.resolution, _rounding_error(data, end))

    def follow(places: Array | slice) -> bool:
        apart = run_starts(system[places])[1:]
        return bool(np.all(apart | (begin[places][1:] >= end[places][:-1])))

    if not scattered and follow(slice(None)):
        return Order()
    in_time = _by_system(system, numbers, end, begin)
    if not follow(in_time):
        conflict = (
            "Some cycles of one system overlap in time, as when cycles are repeated, records are "
            f"joined or the coordinate 'system' is lost. Keep each cycle once. {JOIN}"
        )
        return Order(None, conflict, (_SCATTERED,) if scattered else ())
    together = _by_system(system, numbers)
    if by_time or follow(together):
        return Order(in_time)
    message = _out_of_order("['system', 'start']" if system.any() else "'start'")
    return Order(together if scattered else None, message, (message,))


def _rounding_error(data: xr.Dataset, times: Array) -> float:
    single = data["start"].dtype == np.float32
    return float((_SINGLE_PRECISION if single else 1e-11) * np.abs(times).max())


def _by_system(system: Array, numbers: Array, *keys: Array) -> Array:
    """The order by system, and then by the last key. Systems go by their first cycle's number."""
    first = pd.Series(numbers).groupby(system).transform("min").to_numpy()
    return np.lexsort([*([numbers, *keys] if keys else []), system, first])


def _ascends(system: Array, values: Array) -> bool:
    return bool(np.all(run_starts(system)[1:] | (values[1:] >= values[:-1])))


def _out_of_order(key: str) -> str:
    return (
        "The cycles are not in order of time, and were taken as they stand. Dependence and trend "
        f"mean little in another order. To restore it, use data.sortby({key})."
    )


_SCATTERED = (
    "Some system's cycles stand in several runs, each of which was taken as a system of its own. "
    f"If they are different systems, name them so. {JOIN}"
)


def sorted_by_size(cycles: Cycles) -> list[str]:
    """A warning for each series of one record that only ever grows, or only ever shrinks."""
    said = []
    for name, spells in cycles.sides.items():
        within = ~cycles.first[1:] & spells.present[1:] & spells.present[:-1]
        steps = np.sign(np.diff(spells.length))[within]
        if np.count_nonzero(steps) >= _SORTED_FROM - 1 and (steps.min() >= 0 or steps.max() <= 0):
            said.append(
                f"The {name} times are sorted by size. Dependence and trend mean nothing in that "
                "order, and intervals that allow for them will be far too wide. Restore the time "
                "order, or use method 'iid'."
            )
    return said


def edited(data: xr.Dataset, cycles: Cycles) -> str:
    """Words on the cycles of one record that no longer end when they did, or "" if all do."""
    if cycles.begin is None or END not in data:
        return ""
    then, times = data[END].values.ravel()[: cycles.size], cycles.times
    slack = _SINGLE_PRECISION * (times.end - times.begin) + _rounding_error(data, times.end)
    moved = np.flatnonzero(np.abs(times.end - then) > slack)
    if not len(moved):
        return ""
    return (
        f"The times of {phrases.count(len(moved), 'cycle')}, the first in row {moved[0] + 1}, were "
        "changed after the record was read, and no longer match its dates. To change the dates "
        "too, change the log and read it again. To do without dates, use data.drop_vars('start')."
    )


def lacking(data: xr.Dataset, cycles: Cycles) -> str:
    """Words on a variable that was dropped from a log and changes its meaning, or ""."""
    if END not in data:
        return ""
    if "start" not in data and len(cycles.starts) > 1:
        return (
            "The fleet has lost the variable 'start', so its systems were taken to begin together."
        )
    if "start" in data and any(f"{side}_cut" not in data for side in cycles.sides):
        return (
            "The record has lost 'up_cut' or 'down_cut', so the spells that its window cut were "
            "taken to be whole. Keep those variables."
        )
    return ""
