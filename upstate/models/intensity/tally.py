"""The counts and the times up that the likelihood needs of one stream of outages."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycle_times import time_since
from upstate.data.record.history import History
from upstate.models.intensity import conditions, steps
from upstate.models.intensity.design import Design
from upstate.models.intensity.settings import STEPS

_AGES = 3  # soon after a repair, later, and settled
_LEAST_SHARE_UP = 1e-3  # of a step in which an outage began


class OpenOutage(NamedTuple):
    """Describe an outage that is not a regular stop, and was under way when the record ended."""

    age: float
    step: int
    condition: int
    start_seen: bool


@dataclass(frozen=True)
class Tally:
    """Hold the counts of irregular outages and the times up, which are all the likelihood needs.

    A condition is one combination of seasons, covariates and time since the last repair.
    """

    columns: Array
    """For each condition, its two flags of relapse and then the columns of its slice."""
    exposure: Array
    """The time up, shaped (step, condition)."""
    counts: Array
    """The outages that began and are over, shaped (step, kind)."""
    totals: Array
    """The sums of their columns, shaped (step, column, kind)."""
    by_cell: Array
    """The outages that are over, by their cell of lengths."""
    beyond: float
    """The sum of the excesses, in logs, of those in the tail."""
    open_outage: OpenOutage | None
    dispersion: float = 1.0
    """Where in its step an outage fell counts for one over this much. A fleet's may exceed 1."""

    @classmethod
    def of(cls, history: History, design: Design) -> "Tally":
        """Count one system's irregular outages and its time up, by step and by condition."""
        record, outages, cells = history.record, history.outages, design.cells
        span = record.cycles.times.begin.min(), record.calendar.now
        slices = conditions.slices(record, design.seasons, design.coding, *span)
        edges = history.end + history.span * steps.PAST
        relapses = np.tile(np.eye(_AGES)[:, :-1], (len(slices.columns), 1))
        columns = np.hstack([relapses, slices.columns.repeat(_AGES, axis=0)])

        begin = outages.begin + history.timeline.wide_slack
        step = np.searchsorted(edges[1:-1], begin, "right")
        age = begin - np.append(-np.inf, history.repaired[:-1])[: len(begin)]
        condition = _AGES * slices.at(begin) + np.searchsorted(design.relapse_ages, age)
        cell = cells.place(outages.length)
        irregular = ~np.isin(np.arange(len(outages)), design.stops)
        over = irregular & ~outages.running
        seen = over & outages.start_seen
        shape = (STEPS, len(columns), cells.kinds)
        places = np.ravel_multi_index((step[seen], condition[seen], cells.kind[cell[seen]]), shape)
        began = np.bincount(places, minlength=int(np.prod(shape))).reshape(shape)

        exposure = _exposure(history, design, slices, edges)
        # A step in which an outage began was not without time up, however the times were rounded.
        lacking = np.maximum(_LEAST_SHARE_UP * np.diff(edges) - exposure.sum(axis=1), 0)
        exposure[step[irregular], condition[irregular]] += lacking[step[irregular]]
        exposure[:, -1] += 1e-12 * history.span

        open_outage = None
        if np.any(irregular & outages.running):
            open_outage = OpenOutage(
                age=outages.length[-1],
                step=step[-1],
                condition=condition[-1],
                start_seen=outages.start_seen[-1],
            )
        return cls(
            columns=columns,
            exposure=exposure,
            counts=began.sum(axis=1),
            totals=columns.T @ began,
            by_cell=np.bincount(cell[over], minlength=len(cells)),
            beyond=np.maximum(np.log(outages.length[over]) - cells.edges[-1], 0).sum(),
            open_outage=open_outage,
        )


def _exposure(history: History, design: Design, slices: conditions.Slices, edges: Array) -> Array:
    """Return the time up in each step and condition, shaped (step, condition).

    `edges` are the steps'. Each condition of `slices` is split in three by the time since the last
    repair: soon after it, later, and settled.
    """
    up = history.up
    earlier = np.searchsorted(history.outages.begin, (up.start + up.end) / 2)
    repaired = np.append(-np.inf, history.repaired)[earlier]
    ageing = (np.clip(repaired + age, up.start, up.end) for age in design.relapse_ages)
    marks = np.union1d(np.clip(slices.edges, edges[0], edges[-1]), edges)
    since = [time_since(times, marks) for times in (up.start, *ageing, up.end)]
    time = np.maximum(np.diff(-np.diff(since, axis=0)), 0)
    middles = steps.middles(marks)
    exposure = np.zeros((STEPS, len(slices.columns), _AGES))
    np.add.at(exposure, (np.searchsorted(edges[1:-1], middles), slices.at(middles)), time.T)
    return exposure.reshape(STEPS, -1)
