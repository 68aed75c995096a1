"""Has it got worse, and since when?"""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.calendar.periods import to_period
from upstate.data.record import Record, RecordLike, planned_work
from upstate.data.record.cycle_times import shares_a_clock
from upstate.data.results.shown import shown_as
from upstate.data.units import SECONDS
from upstate.errors import DataError, RecordWarning, SparseDataWarning, warn
from upstate.forecasting.monitoring import long_outages, settings, wording
from upstate.forecasting.monitoring.changes import Changes
from upstate.forecasting.monitoring.charts import SIGNS, Charts, Episode
from upstate.forecasting.monitoring.looks import Looks

_ONE_SYSTEM = "one system"
_MOST_TOLD = 3  # alarms that one look describes in full


@shown_as("monitor")
def monitor(data: RecordLike, every: Any = "7 days", false_alarms: float = 0.25) -> xr.Dataset:
    """Look at a record at regular times, and raise an alarm where it has got worse.

    Each look uses only what was known then, so a longer export never changes an earlier one.
    Looks fall at fixed times: weekly ones at midnight as each Monday begins. The first half year
    only learns what is usual.

    Args:
        data: The record of one system or of a fleet.
        every: The time between looks, such as "7 days" or "1 day".
        false_alarms: How many alarms a year to bear if nothing changes, for the whole fleet.

    Returns:
        A dataset along `time`, the moments of looking. `alarm` is true at each look that raised
        one, and `state` is "learning", "well", "alarm" for as long as one stands, or "stopped"
        where the export seems to have stopped. `message` tells what a look found new. At an alarm,
        `since` is when things got worse, and `failures_ratio` and `repairs_ratio` are the rate of
        failures and the mean repair over their usual values. `evidence`, along `sign`, raises an
        alarm as it reaches 1. The attributes `state` and `conclusion` are for the latest look.

    Warns:
        SparseDataWarning: The record is too short to judge.
        RecordWarning: The export seems to have stopped, or the log has an open outage that the
            record leaves out.
    """
    record = Record.on_calendar(data)
    _check(record, false_alarms)
    looks = Looks.of(record, to_period(record.dates, every, "every"))
    watch = _Watch(looks)
    if len(looks) > looks.learning:
        watch.judge(false_alarms)
    state, conclusion = watch.conclusion()
    if state in ("learning", "stopped"):
        warn((SparseDataWarning if state == "learning" else RecordWarning)(conclusion))
    return watch.to_dataset().assign_attrs(
        state=state,
        conclusion=conclusion,
        every=looks.every,
        false_alarms=false_alarms,
        time_unit=record.unit,
        notes="\n".join(_notes(record)),
    )


def _check(record: Record, false_alarms: Any) -> None:
    if isinstance(false_alarms, bool) or not (
        isinstance(false_alarms, Real) and 1e-6 <= float(false_alarms) < np.inf
    ):
        raise DataError(
            f"false_alarms must be a positive number a year, such as 0.25; got {false_alarms!r}."
        )
    if record.unit not in SECONDS:
        raise DataError(f"False alarms are counted by the year. {phrases.NO_UNIT}")
    if len(record.names) > 1 and not shares_a_clock(record.cycles):
        raise DataError(
            "The systems' times lie on no common calendar. Read a log of when each outage began, "
            "or monitor one system at a time."
        )
    record.require_exact_dates()
    if planned_work.is_unmarked(record):
        warn(
            RecordWarning(
                "The record counts planned work as downtime and does not say when, so that can "
                "raise an alarm. Read the log again."
            )
        )


def _notes(record: Record) -> list[str]:
    notes = []
    if planned_work.FORCED[0] in record.data.coords:
        notes.append("Planned work is not counted.")
    if record.has_losses:
        notes.append(
            "Only time down is judged. For partial outages too, read with down_threshold=0."
        )
    return notes


@dataclass
class _Watch:
    """What the looks at a record found."""

    looks: Looks
    episodes: list[Episode] = field(default_factory=list)
    evidence: dict[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.changes = Changes(self.looks)
        self.state = np.full(len(self.looks), "learning", object)

    def judge(self, false_alarms: float) -> None:
        """Make every look after those that only learn."""
        looks = self.looks
        charts = Charts(looks, false_alarms * (1 - settings.LONG_SHARE))
        # Time that is unwatched for a while was left out on purpose. After the record, it was not.
        stopped = looks.silence.too_long | looks.after_the_record
        for look in range(looks.learning, len(looks)):
            (charts.skip if stopped[look] else charts.judge)(look)
        self.evidence = dict(zip(SIGNS, charts.evidence[:, :, 0].T, strict=True))
        long, lasting = long_outages.find(looks, false_alarms * settings.LONG_SHARE)
        self.evidence[long_outages.SIGN] = long
        if len(looks.record.names) > 1:
            self.evidence[_ONE_SYSTEM] = charts.evidence[:, :, 1:].max(axis=(1, 2))
        self.episodes = sorted(charts.episodes + lasting, key=_first_the_whole)
        self.state[looks.learning :] = "well"
        for episode in self.episodes:
            self.state[episode.raised : episode.ended] = "alarm"
        stopped[: looks.learning] = False
        stopped[[episode.raised for episode in self.episodes]] = False
        self.state[stopped] = "stopped"

    def told(self, episodes: list[Episode], look: int) -> str:
        """Words on some alarms as they stand at a look."""
        texts = [
            wording.long_outage(self.looks, episode, look)
            if episode.cycle is not None
            else wording.worse(self.looks, episode, self.changes.of(episode, look))
            for episode in episodes[:_MOST_TOLD]
        ]
        names = self.looks.record.names
        others = [str(names[e.system]) for e in episodes[_MOST_TOLD:] if e.system is not None]
        if others:
            texts.append(
                f"There is also an alarm for {phrases.some([*dict.fromkeys(others)], 20)}."
            )
        return " ".join(texts)

    def message(self, look: int) -> str:
        """What a look found to be new, or ""."""
        texts = [self.told([e for e in self.episodes if e.raised == look], look)]
        texts += [wording.ended(self.looks, e) for e in self.episodes if e.ended == look]
        if self.state[look] == "stopped" and self.state[look - 1] != "stopped":
            texts.append(wording.stopped(self.looks, look))
        return " ".join(filter(None, texts))

    def conclusion(self) -> tuple[str, str]:
        """The state at the latest look, and words on it."""
        looks, last = self.looks, len(self.looks) - 1
        left_open = looks.record.left_open()
        if last < looks.learning:
            return "learning", f"{left_open} {wording.too_short(looks)}".strip()
        when = wording.date(looks, looks.edges[-1])
        standing = self.told([e for e in self.episodes if e.ended is None], last)
        if self.state[last] == "stopped" or looks.ends_early:
            before = f" Before that: {standing}" if standing else ""
            return "stopped", f"No judgement at {when}. {wording.stopped(looks, last)}{before}"
        if standing:
            return "alarm", f"{left_open} Alarm at {when}. {standing}".strip()
        if left_open:
            return "stopped", left_open
        return (
            "well",
            f"No alarm at {when}. {self.message(last) or wording.well(looks, self.episodes)}"
            + wording.down_now(looks),
        )

    def to_dataset(self) -> xr.Dataset:
        """The findings along the times of the looks."""
        looks, dates = self.looks, self.looks.record.dates
        times = dates.moments(looks.edges)
        since = np.full(len(looks), "NaT" if dates.known else np.nan, times.dtype)
        ratios, alarm = np.full((2, len(looks)), np.nan), np.zeros(len(looks), bool)
        for episode in self.episodes:
            if not alarm[episode.raised]:
                change = self.changes.of(episode, episode.raised)
                alarm[episode.raised], since[episode.raised] = True, times[episode.since]
                ratios[:, episode.raised] = change.failures_ratio, change.repairs_ratio
        message = np.full(len(looks), "", object)
        turns = np.flatnonzero(self.state[1:] != self.state[:-1]) + 1
        ends = [episode.ended for episode in self.episodes if episode.ended is not None]
        for look in {*np.flatnonzero(alarm).tolist(), *turns.tolist(), *ends}:
            message[look] = self.message(look)
        signs = [*SIGNS, long_outages.SIGN, *([_ONE_SYSTEM] if len(looks.record.names) > 1 else [])]
        evidence = np.array([self.evidence.get(sign, np.zeros(len(looks))) for sign in signs])
        return xr.Dataset(
            {
                "alarm": ("time", alarm),
                "state": ("time", self.state),
                "message": ("time", message),
                "since": ("time", since),
                "failures_ratio": ("time", ratios[0].round(6)),
                "repairs_ratio": ("time", ratios[1].round(6)),
                "evidence": (("time", "sign"), evidence.T.round(6)),
            },
            {"time": times[1:], "sign": signs},
        )


def _first_the_whole(episode: Episode) -> tuple[bool, int]:
    return episode.system is not None, episode.raised
