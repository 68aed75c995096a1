"""What changes the rate of outages within a step: the seasons and the covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.record.columns import is_known
from upstate.models.intensity import settings
from upstate.probability.coding import Coding


class Season(NamedTuple):
    """Describe how a cycle of the calendar is cut into parts, as a year is into months."""

    dim: str
    """The name of its parts."""
    parts: list[int]
    frequency: str
    """How often a part begins, as pandas writes it."""


SEASONS = {
    "year": Season("month", list(range(1, 13)), "MS"),
    "week": Season("day_of_week", list(range(7)), "D"),
    "day": Season("hour", list(range(0, 24, 3)), "3h"),
}
"""From the longest to the shortest. Each `dim` is also the name of an attribute of a date."""


class Slices(NamedTuple):
    """Hold a span of the service clock, cut wherever a season's part or a covariate changes."""

    edges: Array
    condition: Array
    """The row of `columns` that holds in each slice."""
    columns: Array
    """The centred covariates, and then a 0 or a 1 for each part of each season."""

    def at(self, times: Array) -> Array:
        """Return the condition, as a row number of `columns`, at each time of the service clock."""
        return np.asarray(self.condition[np.searchsorted(self.edges[1:-1], times, "right")])


def season_root(name: str) -> Array:
    """Return a root of the covariance of a unit season, shaped (part, part − 1).

    `name` is "year", "week" or "day". The root's columns are harmonics, so the parts add up to 0.
    """
    size = len(SEASONS[name].parts)
    harmonic = np.arange(1, size // 2 + 1)
    angle = 2 * np.pi * np.outer(np.arange(size), harmonic) / size
    weight = harmonic ** -settings.SEASON_SMOOTHNESS[name]
    waves = np.hstack([weight * np.cos(angle), weight * np.sin(angle)])[:, : size - 1]
    return np.asarray(waves / np.linalg.norm(weight))


def slices(
    record: Record, seasons: Sequence[str], coding: Coding, start: float, end: float
) -> Slices:
    """Cut the time from `start` to `end` into slices in which seasons and covariates are constant.

    The two are times of the calendar, and may lie after the record's end. The slices' edges are on
    the service clock, and slices that are alike share one condition.
    """
    season_edges, parts = _season_parts(record, seasons, start, end)
    covariate_edges, values = _covariates(record, coding, start, end)
    edges = np.union1d(season_edges, covariate_edges)
    # Conditions are numbered first, since finding equal rows of a long table is slow.
    distinct_values, value_row = np.unique(values, axis=0, return_inverse=True)
    value_row = value_row[np.searchsorted(covariate_edges, edges, "right") - 1]
    parts = parts[:, np.searchsorted(season_edges, edges, "right") - 1]
    sizes = [len(SEASONS[name].parts) for name in seasons]
    number = np.ravel_multi_index((value_row, *parts), (len(distinct_values), *sizes))
    _, first, condition = np.unique(number, return_index=True, return_inverse=True)
    flags = [np.eye(size)[part[first]] for size, part in zip(sizes, parts, strict=True)]
    columns = np.hstack([distinct_values[value_row[first]], *flags])
    return Slices(
        record.calendar.clock(start, end).reading(np.append(edges, end)), condition, columns
    )


def _season_parts(
    record: Record, seasons: Sequence[str], start: float, end: float
) -> tuple[Array, Array]:
    """Return when each stretch of constant seasons begins, and each season's part in it.

    The times are on the calendar. The parts are indices, shaped (season, stretch).
    """
    if not seasons:
        return np.array([start]), np.zeros((0, 1), int)
    first, last = map(pd.Timestamp, record.dates.to_wall(np.array([start, end])))
    month = first.normalize().replace(day=1)
    wall = pd.date_range(month, last, freq=SEASONS[seasons[-1]].frequency, unit="s")
    parts = [
        np.searchsorted(SEASONS[name].parts, getattr(wall, SEASONS[name].dim)) for name in seasons
    ]
    return np.clip(record.dates.from_wall(wall), start, end), np.array(parts)


def _covariates(record: Record, coding: Coding, start: float, end: float) -> tuple[Array, Array]:
    """Return when each stretch of constant covariates begins, and their columns in each stretch.

    A roster gives them by date. Otherwise each cycle has its own, and the last ones go on holding.
    """
    if not coding.terms:
        return np.array([start]), np.zeros((1, 0))
    cycles, schedule = record.cycles, record.calendar.schedule
    # An outage of no length belongs to the cycle that it ends.
    begins = cycles.times.begin + 2 * record.timeline.wide_slack
    changes = [start, *begins, *(schedule.in_force.start if schedule else ())]
    edges = np.unique(np.clip(changes, start, end))
    cycle = np.maximum(np.searchsorted(begins, edges, "right") - 1, 0)
    row = np.full_like(cycle, -1)
    if schedule:
        row = schedule.row_at(np.zeros(len(edges), int), edges)
    return edges, covariates_at(record, coding, cycle, row)


def covariates_at(record: Record, coding: Coding, cycle: Array, row: Array) -> Array:
    """Return the coded covariates for pairs of a cycle and a roster's row, shaped (pair, column).

    A value comes from that `row` of the roster or, where that is silent, from that `cycle`.

    A system that has no cycle yet has the cycle −1. Where the roster is silent, it is average.
    """
    if not coding.terms:
        return np.zeros((len(cycle), 0))
    values = {name: column[cycle] for name, column in record.cycles.covariates.items()}
    known, schedule = dict.fromkeys(values, cycle >= 0), record.calendar.schedule
    for name, column in schedule.values.items() if schedule else ():
        listed = is_known(column[row])
        values[name] = np.where(listed, column[row], values[name])
        known[name] = listed | known[name]
    known_by_column = np.column_stack([known[term[0]] for term in coding.terms])
    return np.asarray(coding.design(values) * known_by_column)
