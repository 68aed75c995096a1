"""What a forecast rests on, in words."""

import numpy as np

from upstate.data import phrases, precision
from upstate.data.arrays import Array
from upstate.data.notes import notes_of
from upstate.data.record.history import History
from upstate.data.record.open_outages import CLIPPED
from upstate.estimators.equivalent import weighing
from upstate.forecasting.forecasters.protocol import Explained
from upstate.forecasting.period import Period

_NAMED = 5
_FAR_LONGER = 1.2  # times an open outage's age, from which the time out before it is worth telling
_ASSUMES = {
    "steady": "outages keep to their mean rate",
    "moving level": "outages go on from their present level, which may move as it has so far",
    "trend": "the steady decline goes on, ever more slowly",
}
_IMPROVES = "the steady improvement goes on, ever more slowly"


def time_left(drawn: Array, ends: Array, level: float, history: History) -> str:
    """Of an open outage, from draws of how much longer it lasts, and their median and limits."""
    pairs = zip(ends, precision.errors([*ends], len(drawn)), strict=False)
    middle, low, high = (phrases.rough_length(*pair, history.record.unit) for pair in pairs)
    words = f"about {middle} more ({100 * level:g}% interval {low} to {high})"
    if not precision.has_clear_median(drawn):
        words = f"anything from {low} to {high} more ({100 * level:g}% interval)"
    return words + (" in service hours" if history.calendar.hours else "")


def down_now(history: History, down: Array, systems: int, rest: str) -> str:
    """Of the outages that are under way. `rest` is the `time_left` of the longest."""
    outages, unit = history.outages, history.record.unit
    system = outages.system[longest_out(history, down)]
    ages = history.down_for[system], history.out_for[system]
    age = phrases.length(ages[0], unit)
    broken = _out_but_for_gaps(*ages, unit)
    if systems == 1:
        been = broken or f"for {age}"
        return f"The system is down as the record ends, and has been {been}. Expect {rest}."
    name, been = history.calendar.names[system], broken or f"down for {age}"
    which = f"are down as the record ends. The longest, {name}," if len(down) > 1 else ""
    which = which or f"is down as the record ends. It is {name}, which"
    return f"Of {systems:,} systems, {len(down):,} {which} has been {been}; expect {rest}."


def longest_out(history: History, down: Array) -> int:
    """Of some outages that are under way, that of the system which has been out longest."""
    return int(down[history.out_for[history.outages.system[down]].argmax()])


def down_for(age: float, out_for: float, unit: str) -> str:
    """A few words on a system that is down, from `History.down_for` and `out_for`, or ""."""
    plain = f"down now, for {phrases.length(age, unit)}" if age > 0 else ""
    return _out_but_for_gaps(age, out_for, unit) or plain


def _out_but_for_gaps(age: float, out_for: float, unit: str) -> str:
    longer = out_for > _FAR_LONGER * age
    return f"out for {phrases.length(out_for, unit)} but for brief gaps" if longer else ""


def assumptions(forecaster: Explained, period: Period, whole: bool) -> str:
    history = period.history
    said = [*forecaster.assumptions(period), _ends_with_the_record(history)]
    said += _service(period) if whole else []
    if not len(history.outages):
        said.append("The record has no full outage, so the chance of one rests on the priors.")
    if whole and history.systems > 1 and history.timeline.partial:
        said.append(weighing(history.record))
    length, service = (float(np.ptp(edges)) for edges in (period.calendar, period.service))
    if history.calendar.hours:
        said.append(f"It counts the {100 * service / length:.3g}% of the period in service hours.")
    if (schedule := history.calendar.schedule) and schedule.hours is not None:
        said.append("Each system counts only in its own service hours.")
    if len(excluded := history.calendar.unmonitored.between(*period.calendar[[0, -1]])):
        said.append(f"It leaves out {phrases.count(len(excluded), 'unmonitored period')} to come.")
    if history.timeline.running_share < 0.9995:
        share = f"{100 * (1 - history.timeline.running_share):.3g}%"
        said.append(f"It takes the clock to be stopped for {share} of the time, as so far.")
    if history.record.cycles.any_censored:
        said.append("It is for the system as it was run, with spells stopped early as so far.")
    return " ".join(filter(None, said))


def _ends_with_the_record(history: History) -> str:
    cycles = history.record.cycles
    windowed = cycles.begin is not None and not cycles.up.start_seen[0]
    if history.systems == 1 and windowed and cycles.down.end_seen[-1]:
        return (
            "The last outage ends just as the record does, and is taken to be over. If it was "
            "not, leave its end blank."
        )
    return " ".join(note for note in notes_of(history.record.data) if CLIPPED in note)


def _service(period: Period) -> list[str]:
    history, said = period.history, []
    known = len(history.record.cycles.starts)
    serving = history.calendar.in_service.between(*period.calendar[[0, -1]])
    time = np.bincount(serving.system, serving.end - serving.start, history.systems)
    whole = float(np.ptp(period.calendar))
    if len(gone := np.flatnonzero(time[:known] < 1e-9 * whole)):
        names = phrases.some(history.calendar.names[gone].astype(str).tolist(), _NAMED)
        said.append(f"It leaves out {phrases.count(len(gone), 'retired system')}: {names}.")
    if part := int(np.sum(time[period.systems] < whole * (1 - 1e-9))):
        said.append(
            f"By the roster, {phrases.count(part, 'system')} will be in service for only part of "
            "the period, and that part is counted."
        )
    if new := int(np.sum(period.systems >= known)):
        said.append(f"It adds {phrases.count(new, 'new system')}, taken to be like the others.")
    if not_added := history.record.service.not_added:
        said.append(
            "The record is a part of the fleet that was read, so it does not add the roster's new "
            f"systems: {phrases.some(not_added, _NAMED)}."
        )
    return said


def of_stories(weights: dict[str, float], improves: bool = False) -> str:
    """The accounts of the record that have any weight, the likeliest first."""
    stories = _ASSUMES | ({"trend": _IMPROVES} if improves else {})
    told = {name: share for name, share in weights.items() if share}
    ways = [
        stories[name] + (f" ({told[name]:.0%})" if len(told) > 1 else "")
        for name in sorted(told, key=lambda name: -told[name])
    ]
    return f"It assumes that {'; or that '.join(ways)}."


def of_seasons(seasons: list[str]) -> str:
    return f"It follows the record's season: {'; and '.join(seasons)}." if seasons else ""


def of_covariates(period: Period, effects: list[str]) -> str:
    record, schedule = period.history.record, period.history.calendar.schedule
    if not effects:
        unused = record.at_failures
        return f"It leaves out {phrases.series(unused)}, known only at failures." if unused else ""
    values = "the last cycle's values to hold"
    if schedule is not None and schedule.values:
        start = schedule.periods.start
        planned = np.any((start >= period.calendar[0]) & (start < period.calendar[-1]))
        values = f"the roster's {'values for the period' if planned else 'latest values to hold'}"
    return f"It takes {values}: {'; '.join(effects)}."
