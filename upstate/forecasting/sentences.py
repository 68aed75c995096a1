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
_ALWAYS_RUNNING = 0.9995  # the share of time running from which a stopped clock goes unmentioned
_ASSUMES = {
    "steady": "outages keep to their mean rate",
    "moving level": "outages go on from their present level, which may move as it has so far",
    "trend": "the steady decline goes on, ever more slowly",
}
_IMPROVES = "the steady improvement goes on, ever more slowly"


def time_left(drawn: Array, ends: Array, level: float, history: History) -> str:
    """Return words on how much longer an open outage will last, as "about 3 hours more (…)".

    `drawn` are draws of that time, and `ends` are their median and their limits at the `level`.
    """
    pairs = zip(ends, precision.errors([*ends], len(drawn)), strict=False)
    middle, low, high = (phrases.rough_length(*pair, history.record.unit) for pair in pairs)
    words = f"about {middle} more ({100 * level:g}% interval {low} to {high})"
    if not precision.has_clear_median(drawn):
        words = f"anything from {low} to {high} more ({100 * level:g}% interval)"
    return words + (" in service hours" if history.calendar.hours else "")


def down_now(history: History, down: Array, systems: int, remaining: str) -> str:
    """Return sentences on what is down as the record ends, and for how long it has been.

    `down` are the indices of the open outages, among so many `systems`. `remaining` is the
    `time_left` of the longest.
    """
    outages, unit = history.outages, history.record.unit
    system = outages.system[longest_out(history, down)]
    age = phrases.length(history.down_for[system], unit)
    with_gaps = _out_but_for_gaps(history.down_for[system], history.out_for[system], unit)
    if systems == 1:
        been = with_gaps or f"for {age}"
        return f"The system is down as the record ends, and has been {been}. Expect {remaining}."
    name, been = history.calendar.names[system], with_gaps or f"down for {age}"
    if len(down) > 1:
        which = f"are down as the record ends. The longest, {name},"
    else:
        which = f"is down as the record ends. It is {name}, which"
    return f"Of {systems:,} systems, {len(down):,} {which} has been {been}; expect {remaining}."


def longest_out(history: History, down: Array) -> int:
    """Return the one of `down`, the open outages' indices, whose system has been out longest."""
    return int(down[history.out_for[history.outages.system[down]].argmax()])


def down_for(age: float, out_for: float, unit: str) -> str:
    """Return a few words on how long a system has been down, or "" if it is up.

    `age` is that of its open outage, and `out_for` is the same with brief gaps ignored.
    """
    plain = f"down now, for {phrases.length(age, unit)}" if age > 0 else ""
    return _out_but_for_gaps(age, out_for, unit) or plain


def _out_but_for_gaps(age: float, out_for: float, unit: str) -> str:
    """Return "out for … but for brief gaps" if `out_for` is well over the outage's `age`, or "".

    `out_for` is how long the system has been down if brief spells up are ignored.
    """
    longer = out_for > _FAR_LONGER * age
    return f"out for {phrases.length(out_for, unit)} but for brief gaps" if longer else ""


def assumptions(forecaster: Explained, period: Period, whole: bool) -> str:
    """Return a paragraph on what a forecast of the period assumes, counts and leaves out.

    `whole` says that the forecast is for the whole record, and not for one chosen system.
    """
    history = period.history
    sentences = [*forecaster.assumptions(period), _ends_with_the_record(history)]
    if whole:
        sentences += _changes_of_service(period)
    if not len(history.outages):
        sentences.append("The record has no full outage, so the chance of one rests on the priors.")
    if whole and history.systems > 1 and history.timeline.partial:
        sentences.append(weighing(history.record))
    sentences += _time_that_counts(period)
    if history.record.cycles.any_censored:
        sentences.append("It is for the system as it was run, with spells stopped early as so far.")
    return " ".join(filter(None, sentences))


def _time_that_counts(period: Period) -> list[str]:
    """Return sentences on any service hours, unmonitored time and stopped clock in the period."""
    history, calendar = period.history, period.history.calendar
    sentences = []
    if calendar.hours:
        percent = 100 * float(np.ptp(period.service)) / float(np.ptp(period.calendar))
        sentences.append(f"It counts the {percent:.3g}% of the period in service hours.")
    if calendar.schedule and calendar.schedule.hours is not None:
        sentences.append("Each system counts only in its own service hours.")
    if gaps := len(calendar.unmonitored.between(*period.calendar[[0, -1]])):
        sentences.append(f"It leaves out {phrases.count(gaps, 'unmonitored period')} to come.")
    if history.timeline.running_share < _ALWAYS_RUNNING:
        share = f"{100 * (1 - history.timeline.running_share):.3g}%"
        sentences.append(f"It takes the clock to be stopped for {share} of the time, as so far.")
    return sentences


def _ends_with_the_record(history: History) -> str:
    """Return a caution if outages end just as the record does, and so may not be over, or ""."""
    cycles = history.record.cycles
    windowed = cycles.begin is not None and not cycles.up.start_seen[0]
    if history.systems == 1 and windowed and cycles.down.end_seen[-1]:
        return (
            "The last outage ends just as the record does, and is taken to be over. If it was "
            "not, leave its end blank."
        )
    return " ".join(note for note in notes_of(history.record.data) if CLIPPED in note)


def _changes_of_service(period: Period) -> list[str]:
    """Return sentences on the systems that are retired, new, or in service for part of a period."""
    history, sentences = period.history, []
    on_record = len(history.record.cycles.starts)
    serving = history.calendar.in_service.between(*period.calendar[[0, -1]])
    time = np.bincount(serving.system, serving.end - serving.start, history.systems)
    whole = float(np.ptp(period.calendar))
    if len(retired := np.flatnonzero(time[:on_record] < 1e-9 * whole)):
        names = phrases.some(history.calendar.names[retired].astype(str).tolist(), _NAMED)
        sentences.append(f"It leaves out {phrases.count(len(retired), 'retired system')}: {names}.")
    if part := int(np.sum(time[period.systems] < whole * (1 - 1e-9))):
        sentences.append(
            f"By the roster, {phrases.count(part, 'system')} will be in service for only part of "
            "the period, and that part is counted."
        )
    if new := int(np.sum(period.systems >= on_record)):
        sentences.append(
            f"It adds {phrases.count(new, 'new system')}, taken to be like the others."
        )
    if not_added := history.record.service.not_added:
        sentences.append(
            "The record is a part of the fleet that was read, so it does not add the roster's new "
            f"systems: {phrases.some(not_added, _NAMED)}."
        )
    return sentences


def of_stories(weights: dict[str, float], improves: bool = False) -> str:
    """Return a sentence on how the rate of outages is assumed to go on, the likeliest way first.

    `weights` are the chances of "steady", "moving level" and "trend". Any at 0 is left out.
    `improves` says that the trend is for the better.
    """
    stories = _ASSUMES | ({"trend": _IMPROVES} if improves else {})
    names = [name for name, weight in weights.items() if weight]
    names.sort(key=lambda name: -weights[name])
    ways = [stories[name] + (f" ({weights[name]:.0%})" if len(names) > 1 else "") for name in names]
    return f"It assumes that {'; or that '.join(ways)}."


def of_seasons(seasons: list[str]) -> str:
    """Return a sentence that lists the seasons which the forecast follows, or "" with none."""
    return f"It follows the record's season: {'; and '.join(seasons)}." if seasons else ""


def of_covariates(period: Period, effects: list[str]) -> str:
    """Return a sentence on which values of the covariates are assumed, with their `effects`.

    With no effects it names the covariates that were left out, or is "".
    """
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
