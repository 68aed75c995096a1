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
_DOUBLE_PRECISION = 1e-11  # the relative error allowed for any other time


class Order(NamedTuple):
    """Say what is to be done about the order of a dataset's cycles, and what is wrong with it."""

    places: Array | None = None
    """The places of the cycles in the order to take them in, unless that is the present one."""
    conflict: str = ""
    """Why they then lie on no calendar."""
    warnings: tuple[str, ...] = ()
    """What is then wrong for estimators of cycles too."""


def check(data: xr.Dataset, cycles: Cycles, by_time: bool) -> Order:
    """Return the order in which to take a dataset's cycles, with any conflict and warnings.

    It brings each system's cycles together and, with `by_time`, puts a log's in order of time.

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
        return _order_of_log(data, cycles, system, numbers, scattered=scattered, by_time=by_time)
    if not scattered and _ascends(system, numbers):
        return Order()
    if pd.MultiIndex.from_arrays([system, numbers]).has_duplicates:
        by_size = sorted_by_size(cycles.select(0))
        return Order(warnings=(*by_size, _SCATTERED) if scattered else tuple(by_size))
    places = _by_system(system, numbers)
    warnings = () if _ascends(system[places], numbers[places]) else (_out_of_order("'cycle'"),)
    return Order(places if scattered else None, warnings=warnings)


def _order_of_log(
    data: xr.Dataset, cycles: Cycles, system: Array, numbers: Array, scattered: bool, by_time: bool
) -> Order:
    """Return the order for cycles that have start times, with any conflict and warnings.

    `system` and `numbers` give each cycle's system and its label. `scattered` says that some
    system's cycles stand in several runs. Cycles that are out of order of time are sorted if
    `by_time`, and otherwise give a warning. Cycles of one system that overlap are a conflict.
    """
    begin, end = cycles.times.begin[0], cycles.times.end[0]
    if np.isnan(begin).any():
        return Order(conflict=f"Some cycles have no 'start', and so no date. {JOIN}")
    # An edit that makes cycles overlap is told of by `edited`.
    end = np.fmin(end, data[END].values.ravel()) if END in data else end
    end = end - max(_ROUNDING * cycles.resolution, _rounding_error(data, end))

    def are_consecutive(places: Array | slice) -> bool:
        """Tell whether, in this order, no cycle begins before its system's previous one ends."""
        new_system = run_starts(system[places])[1:]
        return bool(np.all(new_system | (begin[places][1:] >= end[places][:-1])))

    if not scattered and are_consecutive(slice(None)):
        return Order()
    in_time = _by_system(system, numbers, end, begin)
    if not are_consecutive(in_time):
        conflict = (
            "Some cycles of one system overlap in time, as when cycles are repeated, records are "
            f"joined or the coordinate 'system' is lost. Keep each cycle once. {JOIN}"
        )
        return Order(None, conflict, (_SCATTERED,) if scattered else ())
    together = _by_system(system, numbers)
    if by_time or are_consecutive(together):
        return Order(in_time)
    message = _out_of_order("['system', 'start']" if system.any() else "'start'")
    return Order(together if scattered else None, message, (message,))


def _rounding_error(data: xr.Dataset, times: Array) -> float:
    """Return the largest error that the precision of the dataset's `start` leaves in the times."""
    single = data["start"].dtype == np.float32
    return float((_SINGLE_PRECISION if single else _DOUBLE_PRECISION) * np.abs(times).max())


def _by_system(system: Array, numbers: Array, *keys: Array) -> Array:
    """Return the indices that sort cycles by system, then by the keys, the last key first.

    Systems go by their first cycle's number. With no keys, a system's cycles keep their order.
    """
    first = pd.Series(numbers).groupby(system).transform("min").to_numpy()
    within_system = [numbers, *keys] if keys else []
    return np.lexsort([*within_system, system, first])


def _ascends(system: Array, values: Array) -> bool:
    """Tell whether the values never fall within any run of one system."""
    return bool(np.all(run_starts(system)[1:] | (values[1:] >= values[:-1])))


def _out_of_order(key: str) -> str:
    """Return the warning for cycles that are out of order, with the key that sorts them."""
    return (
        "The cycles are not in order of time, and were taken as they stand. Dependence and trend "
        f"mean little in another order. To restore it, use data.sortby({key})."
    )


_SCATTERED = (
    "Some system's cycles stand in several runs, each of which was taken as a system of its own. "
    f"If they are different systems, name them so. {JOIN}"
)


def sorted_by_size(cycles: Cycles) -> list[str]:
    """Return a warning for each series of one record that only ever grows, or only shrinks."""
    messages = []
    for name, spells in cycles.sides.items():
        within = ~cycles.first[1:] & spells.present[1:] & spells.present[:-1]
        steps = np.sign(np.diff(spells.length))[within]
        if np.count_nonzero(steps) >= _SORTED_FROM - 1 and (steps.min() >= 0 or steps.max() <= 0):
            messages.append(
                f"The {name} times are sorted by size. Dependence and trend mean nothing in that "
                "order, and intervals that allow for them will be far too wide. Restore the time "
                "order, or use method 'iid'."
            )
    return messages


def edited(data: xr.Dataset, cycles: Cycles) -> str:
    """Return a message on the cycles that no longer end when they did as read, or "" if all do."""
    if cycles.begin is None or END not in data:
        return ""
    ends_as_read, times = data[END].values.ravel()[: cycles.size], cycles.times
    slack = _SINGLE_PRECISION * (times.end - times.begin) + _rounding_error(data, times.end)
    moved = np.flatnonzero(np.abs(times.end - ends_as_read) > slack)
    if not len(moved):
        return ""
    return (
        f"The times of {phrases.count(len(moved), 'cycle')}, the first in row {moved[0] + 1}, were "
        "changed after the record was read, and no longer match its dates. To change the dates "
        "too, change the log and read it again. To do without dates, use data.drop_vars('start')."
    )


def lacking(data: xr.Dataset, cycles: Cycles) -> str:
    """Return a message on a variable that a log has lost and that changes its meaning, or ""."""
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
