"""The availability of a design that is not built yet: so many of its members must run."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.results import ENDS, Interval, labelled, summarise, tail_of
from upstate.data.units import SECONDS
from upstate.errors import DataError, check_count, collect_warnings, distinct, warn
from upstate.estimators.shared import members as group_of
from upstate.estimators.shared.members import Members
from upstate.models.fits.fit import Fit
from upstate.models.intensity.fit import IntensityFit

INDEPENDENT = (
    "It assumes that the members fail and are mended independently, and that all of them run when "
    "they can. Shared causes make a redundant group far worse. For systems that ran side by side, "
    "upstate.combine (--down-when) measures that."
)


def k_out_of_n(members: Any, k: int, level: float = 0.95, *, seed: int = 1) -> xr.Dataset:
    """The long-run availability of a group that is up while at least `k` of its members are.

    A `k` of 1 is members in parallel, and the number of members is a series. It assumes that they
    fail independently. `combine` measures how far that holds for systems that ran side by side.

    Args:
        members: Records or fits. One that is given several times stands for copies, which share
            its uncertainty. A fleet stands for all its systems. A record brings its default
            interval, a fit its posterior, and a fit of `Intensity` that of its present level.
        k: How many must be up.
        level: The level of the intervals.
        seed: The same seed gives the same result.

    Returns:
        The `estimate`, which is the formula at the members' own estimates, with `lower` and
        `upper`. `outage_rate` is the group's outages in a unit of time, and `outage_length` is
        their mean length; each has its `_lower` and `_upper`. Times are in the first member's
        unit. The attribute `verdict` has it all in words.
    """
    tail_of(level)
    rng = np.random.default_rng(check_count("seed", seed, 0))
    given = _listed(members)
    records = [_record_of(member, place) for place, member in enumerate(given, 1)]
    n = sum(len(record.names) for record in records)
    if not isinstance(k, Integral) or isinstance(k, bool) or not 1 <= int(k) <= n:
        raise DataError(
            f"k= (--k) is how many of the {n:,} members must be up, so it is a whole number from 1 "
            f"to {n:,}; got {k!r}. For copies, give a member several times (--copies)."
        )
    least, unit = n - int(k) + 1, records[0].unit
    size, drawn = group_of.affordable(n, least), list[Members]()
    with collect_warnings() as raised:
        for place, (member, record) in enumerate(zip(given, records, strict=True)):
            first = next(j for j, other in enumerate(given) if _is_same(other, member))
            own = drawn[first] if first < place else _draws(member, record, unit, level, size, rng)
            drawn.append(own)
    doubts = distinct(raised)
    for doubt in doubts.values():
        warn(doubt)
    down, rate = group_of.group(Members(*map(np.concatenate, zip(*drawn, strict=True))), least)
    result = labelled(
        _ends(1 - down, level), {}, "k_out_of_n", "independent", level, [INDEPENDENT, *doubts]
    )
    for name, values in (("outage_rate", rate), ("outage_length", down / np.maximum(rate, 1e-300))):
        ends = _ends(values, level)
        result = result.assign(
            {name: ends.estimate, f"{name}_lower": ends.lower, f"{name}_upper": ends.upper}
        )
    result.attrs |= {"k": int(k), "n": n, "time_unit": unit}
    part_time = any("service_hours" in one.data.attrs or one.calendar.schedule for one in records)
    return result.assign_attrs(verdict=_in_words(result, size, part_time))


def _listed(members: Any) -> list[Any]:
    alone = isinstance(members, xr.Dataset | str) or not isinstance(members, Iterable)
    if not (given := [members] if alone else list(members)):
        raise DataError("The group has no members. Give a list of records or fits.")
    return given


def _record_of(member: Any, place: int) -> Record:
    if isinstance(member, Fit | IntensityFit):
        record = member.full_record
    elif isinstance(member, xr.Dataset | Record):
        record = Record.of(member)
    else:
        raise DataError(
            f"Member {place} is a {type(member).__name__}. Give a fit, or a record from read."
        )
    cycles = record.cycles
    cycles.require_repairs()
    mended = np.logical_or.reduceat(cycles.down.end_seen & (cycles.down.length > 0), cycles.starts)
    if not isinstance(member, Fit | IntensityFit) and not mended.all():
        whose = f"'s system {record.names[mended.argmin()]}" if len(mended) > 1 else ""
        raise DataError(
            f"Member {place}{whose} has no finished outage, so its record does not show how long "
            "one lasts. Leave it out. Or, in Python, give a fit: of the fleet, or with a prior for "
            "mean_down."
        )
    return record


def _is_same(one: Any, other: Any) -> bool:
    """Whether two members rest on the same evidence, as a file that was read twice does."""
    one, other = (each.data if isinstance(each, Record) else each for each in (one, other))
    both_data = isinstance(one, xr.Dataset) and isinstance(other, xr.Dataset)
    return one is other or (both_data and one.equals(other))


def _draws(
    member: Any, record: Record, unit: str, level: float, size: int, rng: np.random.Generator
) -> Members:
    if record.unit != unit and not (record.unit in SECONDS and unit in SECONDS):
        raise DataError(
            "Some members have a unit of time and some have none. Give each its time_unit=."
        )
    if isinstance(member, IntensityFit):
        share_down, repair = _resampled(size, rng, member.levels.share_down, member.levels.length)
    elif isinstance(member, Fit):
        member.limiting_availability()  # it warns of a trend
        params = member.params()
        means = member.model.system_means(params, member.record, rng)
        down = means["down"] / (means["up"] + means["down"])
        share_down, repair = _resampled(size, rng, down, means["down"])
    else:
        share_down, repair = group_of.of_record(record, level, size, rng)
    return Members(
        share_down, repair * (SECONDS[record.unit] / SECONDS[unit] if unit in SECONDS else 1)
    )


def _resampled(size: int, rng: np.random.Generator, *arrays: Array) -> list[Array]:
    """A posterior's medians and then so many of its joint draws, each shaped (system, draw)."""
    picked = rng.permutation(np.arange(size) * len(arrays[0]) // size)
    return [np.vstack([np.median(draws, axis=0), draws[picked]]).T for draws in arrays]


def _ends(values: Array, level: float) -> Interval:
    estimate, found = values[0], summarise(values[1:], level)
    return Interval(estimate, np.minimum(found.lower, estimate), np.maximum(found.upper, estimate))


def _in_words(result: xr.Dataset, draws: int, part_time: bool) -> str:
    attrs, unit = result.attrs, result.attrs["time_unit"]
    middle, lower, upper = phrases.drawn_percents([float(result[end]) for end in ENDS], draws)
    rate, length = (
        [float(result[name + end]) for end in ("", "_lower", "_upper")]
        for name in ("outage_rate", "outage_length")
    )
    per, factor = (
        ("a year", SECONDS["years"] / SECONDS[unit]) if unit in SECONDS else ("a unit of time", 1)
    )
    if part_time and unit in SECONDS:
        per = "in 8,766 hours of service"
    often, least, most = phrases.drawn_numbers([factor * one for one in rate], draws)
    return (
        f"With {attrs['k']:,} of {attrs['n']:,} needed, availability is {middle} "
        f"({100 * attrs['level']:g}% interval {lower} to {upper}). Expect {often} outages {per} "
        f"({least} to {most}), of {phrases.drawn_length(length, unit, draws)} on average. "
        f"{INDEPENDENT}"
    )
