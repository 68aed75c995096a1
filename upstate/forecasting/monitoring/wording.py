"""What the monitor says."""

import numpy as np

from upstate.data import phrases
from upstate.data.record import planned_work
from upstate.estimators.breakdowns.columns import UNKNOWN
from upstate.forecasting.monitoring.changes import Change, Leaders
from upstate.forecasting.monitoring.charts import Episode
from upstate.forecasting.monitoring.looks import Looks
from upstate.forecasting.monitoring.settings import LEAST_RISE


def date(looks: Looks, time: float) -> str:
    """A moment of the record, to the day unless looks come more often than that."""
    (text,) = looks.record.dates.in_words(np.array([time]))
    if not looks.record.dates.known:
        return f"{phrases.number(time, digits=5)} {looks.record.unit}"
    return text[:10] if looks.per_year < 400 else text[:16]


def worse(looks: Looks, episode: Episode, change: Change) -> str:
    """Since when it has been worse, in what way, by how much, and what brought that."""
    record, now, expected = looks.record, change.now, change.expected
    who = "It" if len(record.names) == 1 else "The fleet"
    who = who if episode.system is None else str(record.names[episode.system])
    counts = f"{now.failures:,.0f} against {phrases.number(expected.failures, digits=2)} expected"
    text = f"{who} has been worse since {date(looks, looks.edges[episode.since])}: failures are "
    text += f"{_times(change.failures_ratio, 'frequent') or 'new'} ({counts})"
    if repairs := _times(change.repairs_ratio, "long"):
        text += f", and repairs are {repairs}"
    if now.downtime:
        down, usual = (phrases.length(own.downtime, record.unit) for own in (now, expected))
        text += f". It was down for {down} against {usual}"
    text += "."
    what = "extra failures" if episode.sign == "failures" else "extra downtime"
    text += _brought(change.systems, "", what) + _brought(change.causes, "cause", what)
    if episode.since - episode.usual_from < int(looks.per_year):
        text += " The usual level rests on under a year, so this may be a season."
    return text


def _times(ratio: float, adjective: str) -> str:
    if np.isnan(ratio):
        return ""
    if 1 / LEAST_RISE < ratio < LEAST_RISE:
        return f"about as {adjective} as usual"
    return f"about {phrases.number(ratio, digits=2)} times as {adjective}"


def _brought(leaders: Leaders, kind: str, what: str) -> str:
    if not leaders.names or leaders.names == [UNKNOWN]:
        return ""
    names = phrases.series([name[:60] for name in leaders.names])
    lead = f"the {kind}{'s' if len(leaders.names) > 1 else ''} " if kind else ""
    return f" Of the {what}, {leaders.share:.0%} came from {lead}{names}."


def long_outage(looks: Looks, episode: Episode, look: int) -> str:
    """Which outage has lasted too long, for how long, and beside what."""
    record, rows, cycle = looks.record, looks.downtime, episode.cycle
    assert cycle is not None
    age = rows.age[(rows.cycle == cycle) & (rows.look <= look)].max()
    who = "It" if episode.system is None else str(record.names[episode.system])
    began = date(looks, planned_work.forced_times(record)[0][cycle])
    length = _counted(looks, age)
    if looks.ended[cycle] > look:
        text = f"{who} has been down since {began}, for {length}"
    else:
        text = f"{who} was down from {began}, for {length}"
    cause = record.data["cause"].values[cycle] if "cause" in record.data.coords else ""
    text += f", with the cause {str(cause)[:60]}." if cause else "."
    earlier = rows.age[looks.ended[rows.cycle] < episode.raised]
    if not len(earlier):
        return text
    return f"{text} The longest outage before lasted {phrases.length(earlier.max(), record.unit)}."


def ended(looks: Looks, episode: Episode) -> str:
    """That an alarm is over: things have recovered, or the worse level is now the usual one."""
    since = date(looks, looks.edges[episode.since])
    whose = "" if episode.system is None else f" of {looks.record.names[episode.system]}"
    if episode.outcome == "unwatched":
        return f"The alarm{whose} ends, since the system is no longer watched."
    if episode.cycle is not None:
        fate = "is over" if episode.outcome == "recovered" else "goes on, and is no longer an alarm"
        return f"The long outage{whose} {fate}."
    if episode.outcome == "recovered":
        return f"The worse spell{whose} that began on {since} is over: it has recovered."
    return (
        f"The worse level{whose} since {since} has become the usual one, by which it is now judged."
    )


def well(looks: Looks, episodes: list[Episode]) -> str:
    """That nothing is new, with a reminder if the usual level is one that once raised an alarm."""
    settled = [
        episode.since
        for episode in episodes
        if episode.outcome == "usual" and episode.system is None and episode.cycle is None
    ]
    if not settled or len(looks) - settled[-1] > looks.memory:
        return "It is no worse than usual."
    since = date(looks, looks.edges[settled[-1]])
    return f"It is no worse than it has been since {since}, when it got worse."


def down_now(looks: Looks) -> str:
    """Who was down at the latest look with no alarm. In a fleet, only the long outages count."""
    rows, last = looks.downtime, len(looks) - 1
    is_open = (rows.look == last) & (looks.ended[rows.cycle] > last)
    if len(looks.record.names) > 1:
        is_open &= rows.age >= looks.every
    if not is_open.any():
        return ""
    row = np.flatnonzero(is_open)[rows.age[is_open].argmax()]
    length = _counted(looks, rows.age[row])
    if len(looks.record.names) == 1:
        return f" It had then been down for {length}, which is not yet enough for an alarm."
    return (
        f" Down since before the last look: {phrases.count(int(is_open.sum()), 'system')}, the "
        f"longest being {looks.record.names[rows.system[row]]} at {length}."
    )


def _counted(looks: Looks, length: float) -> str:
    clock_stops = "running_share" in looks.record.data.attrs
    return phrases.length(length, looks.record.unit) + (" of service time" if clock_stops else "")


def stopped(looks: Looks, look: int) -> str:
    """That the export seems to have stopped."""
    if not looks.silence.too_long[look]:
        last = date(looks, looks.record.calendar.now)
        return f"Nothing has been watched since {last}. The export seems to have stopped."
    since = date(looks, looks.silence.since[look])
    return (
        f"No outage has begun since {since}, which is far longer than is usual. The export seems "
        "to have stopped, so this is not taken for good health. Check that it still arrives."
    )


def too_short(looks: Looks) -> str:
    """How much more of the record the first judgement needs."""
    record, needed = looks.record, looks.learning + 1
    first = looks.edges[0] if len(looks.edges) else record.calendar.now + looks.every
    ready = first + needed * looks.every
    more = phrases.length(max(ready - record.calendar.now, 0), record.unit)
    return (
        f"The record is too short to judge. It needs {more} more, until {date(looks, ready)}: the "
        f"first {looks.learning:,} looks only learn what is usual, and it has {len(looks):,}."
    )
