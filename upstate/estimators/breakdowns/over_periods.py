"""The breakdown by periods of the calendar, or of equal length."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.record.pieces import period_of
from upstate.data.results import Interval
from upstate.estimators.breakdowns import limits, periods, standouts
from upstate.estimators.breakdowns.losses import AllLosses, Losses
from upstate.estimators.breakdowns.results import group_availability, group_result, with_equivalent


def by_period(whole: AllLosses, by: Any, level: float, notes: list[str]) -> xr.Dataset:
    """Return the availability in each period that was watched, and which periods stand out.

    `by` is a calendar period, such as "month", or a length. The Dataset is along `group`, as
    `breakdown` describes. Remarks on dates and on missing periods are added to `notes`.
    """
    dates, timeline = whole.record.dates, whole.record.timeline
    cycles, slack = timeline.cycles, timeline.slack
    word = str(by).strip().casefold()
    span = cycles.times.begin.min(), cycles.times.end.max()
    if word in periods.CALENDAR:
        edges, labels = periods.of_calendar(dates, word, *span)
    else:
        edges, labels = periods.of_length(dates, by, *span)
    readings, count = timeline.clock.reading(edges), len(labels)
    began = period_of(timeline.on_clock.fail[whole.failed], readings, slack)
    outages = np.bincount(began, minlength=count)
    observed = timeline.watched.totals(readings, slack)
    kept = np.flatnonzero((observed > slack) | (outages > 0))
    # Systems may come and go, so count as many as were watched on average.
    systems = np.clip((observed / np.diff(readings))[kept], 1, len(cycles.starts))

    def measured(losses: Losses) -> tuple[Interval, Array, tuple[Array, Array, Array]]:
        """Return the kept periods' availability, their loss, and that loss by incident.

        The last is as `limits.parts` gives it: each part's incident, period and amount.
        """
        piece, period, lost = losses.pieces.split(readings, slack)
        seen = np.isin(period, kept)
        place = np.searchsorted(kept, period[seen])
        parts = limits.parts(losses.incident[piece[seen]], place, lost[seen], len(kept))
        tally = limits.tally(*parts[1:], len(kept))
        watched = losses.weighed(timeline.watched)
        time = observed if watched is timeline.watched else watched.totals(readings, slack)[kept]
        return group_availability(losses.stream, tally, time, systems, level), tally.down, parts

    observed = observed[kept]
    interval, down, parts = measured(whole.down)
    result = group_result(
        interval, labels[kept], "availability", level, down, outages[kept], observed
    )
    if whole.lost is not None:
        result = with_equivalent(result, *measured(whole.lost)[:2])

    p_value = standouts.p_values(whole.down.stream, parts, observed)
    worse = down / observed > down.sum() / observed.sum()
    stands_out = p_value < 1 - level
    result["stands_out"], result["p_value"] = ("group", stands_out), ("group", p_value)
    result["direction"] = ("group", np.where(stands_out, np.where(worse, "worse", "better"), ""))
    walls = dates.to_wall(edges)
    result = result.assign_coords(begin=("group", walls[kept]), end=("group", walls[kept + 1]))

    if dates.known:
        result.attrs["timezone"] = dates.zone
    notes += _period_notes(whole.record, periods.Periods(edges, labels), kept)
    return result


def _period_notes(record: Record, cut: periods.Periods, kept: Array) -> list[str]:
    """Return the remarks on the clock, and on periods that were left out or covered in part.

    `kept` has the indices of the periods that are shown.
    """
    dates, cycles, slack = record.dates, record.timeline.cycles, record.timeline.slack
    edges, labels = cut
    begin, end = cycles.times.begin.min(), cycles.times.end.max()
    notes = []
    if dates.known:
        notes.append(f"Dates are in {dates.zone or 'the local time of the record'}.")
    if len(cycles.starts) > 1 and cycles.begin is None:
        notes.append("The record has no clock, so each system's time counts from its own start.")
    if unseen := int(kept[-1] - kept[0] + 1 - len(kept)):
        notes.append(f"Left out {phrases.count(unseen, 'period')} in which nothing was watched.")
    partial = (edges[kept] < begin - slack) | (edges[kept + 1] > end + slack)
    if partial.any():
        notes.append(
            f"The record covers only part of {phrases.series(labels[kept][partial].tolist())}."
        )
    return notes
