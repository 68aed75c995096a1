"""One forecast from a moment of a record's past, set against what then happened."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.making.splitting import split_at
from upstate.data.record import Record
from upstate.data.record.history import History
from upstate.forecasting import draws
from upstate.forecasting.forecasters.protocol import Forecaster
from upstate.forecasting.outlook import Outlook
from upstate.forecasting.period import Period

_PATHS = 2000
_WATCHED = 0.9  # the least share of a period in which a system must be watched, to be scored


def crps(draws: Array, outcome: Array) -> Array:
    """Return the unbiased continuous ranked probability score of draws along the last axis."""
    size = draws.shape[-1]
    spread = np.sort(draws, axis=-1) @ (2 * np.arange(size) - size + 1) / (size * (size - 1))
    return np.abs(draws - outcome[..., None]).mean(axis=-1) - spread


class Scores(NamedTuple):
    """Hold, for each outcome, its rank among the draws (0 to 1), their CRPS and their median."""

    rank: Array
    crps: Array
    median: Array


@dataclass(frozen=True)
class Trial:
    """Hold a past period to forecast, with the downtime that it turned out to have."""

    period: Period
    """With the history that was known at its start."""
    outcome: Array
    """The downtime of the fleet, or of each system that is scored. It may be empty."""
    scored: Array | None = field(default=None)
    """Which of the period's systems are scored, each alone."""

    @classmethod
    def at(cls, record: Record, origin: float, length: float, by_system: bool = False) -> "Trial":
        """Return the trial of the period of this `length` from `origin`, a time of the record.

        The fleet, or with `by_system` each system, is scored only if it was watched for nearly all
        of the period.
        """
        history = History.of(Record.of(split_at(record, origin)[0]))
        # A record that has a gap at the origin ends before it, and is not scored.
        wait = origin - history.calendar.now
        in_a_gap = wait > (1 - _WATCHED) * length
        period = Period.after(history, length, wait if in_a_gap else 0.0)
        timeline, systems = record.timeline, len(record.names)
        place = {name: k for k, name in enumerate(record.names.tolist())}
        names = history.calendar.names[period.systems]
        rows = [place[name] for name in names.tolist()]  # in the whole record
        first, last = timeline.clock.reading(np.array([origin, origin + length]))
        lost, times = timeline.total(timeline.down, first, last)[rows], timeline.on_clock
        watched = times._replace(fail=times.begin).downtime(first, last)
        watched = np.bincount(record.cycles.system, watched, systems)[rows] / (last - first)
        watched *= not in_a_gap
        if by_system:
            return cls(period, lost[watched >= _WATCHED], watched >= _WATCHED)
        is_scored = watched.mean() >= _WATCHED
        return cls(period, np.array([lost.sum()] if is_scored else []))

    def draws(self, forecaster: Forecaster, rng: np.random.Generator) -> Array:
        """Return a forecaster's draws of the downtime, shaped (outcome, path)."""
        drawn = draws.draw(forecaster, self.period, min(draws.affordable(self.period), _PATHS), rng)
        return drawn.downtime[None] if self.scored is None else drawn.each[self.scored]

    def draws_by(self, model: Any, seed: int, rng: np.random.Generator) -> Array:
        """Return the `draws` of a model that is fitted to what was known at the period's start."""
        return self.draws(Outlook(self.period.history.record, model, seed).forecaster, rng)

    def score(self, drawn: Array, rng: np.random.Generator) -> Scores:
        """Return the scores of draws, shaped (outcome, path), against the outcomes.

        Ties are ranked at random. The CRPS is for log(downtime + the median repair so far).
        """
        history, outcome = self.period.history, self.outcome
        cycles = history.record.cycles
        shift = max(float(np.median(cycles.down.length[cycles.down.end_seen])), cycles.resolution)
        tied = np.isclose(drawn, outcome[:, None], 1e-9, history.timeline.wide_slack)
        rank = np.mean(~tied & (drawn < outcome[:, None]), axis=-1)
        rank += tied.mean(axis=-1) * rng.random(len(outcome))
        score = crps(np.log(drawn + shift), np.log(outcome + shift))
        return Scores(rank, score, np.median(drawn, axis=-1))
