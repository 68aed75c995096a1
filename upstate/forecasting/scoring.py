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
    """The continuous ranked probability score of draws along the last axis, without bias."""
    size = draws.shape[-1]
    spread = np.sort(draws, axis=-1) @ (2 * np.arange(size) - size + 1) / (size * (size - 1))
    return np.abs(draws - outcome[..., None]).mean(axis=-1) - spread


class Scores(NamedTuple):
    """For each thing that was forecast."""

    rank: Array
    crps: Array
    median: Array


@dataclass(frozen=True)
class Trial:
    period: Period
    """With the history that was known at its start."""
    outcome: Array
    """The downtime of the fleet, or of each system that is scored. It may be empty."""
    scored: Array | None = field(default=None)
    """Which of the period's systems are scored, each alone."""

    @classmethod
    def at(cls, record: Record, origin: float, length: float, by_system: bool = False) -> "Trial":
        history = History.of(Record.of(split_at(record, origin)[0]))
        # A record that has a gap at the origin ends before it, and is not scored.
        wait = origin - history.calendar.now
        in_a_gap = wait > (1 - _WATCHED) * length
        period = Period.after(history, length, wait if in_a_gap else 0.0)
        timeline, systems = record.timeline, len(record.names)
        place = {name: k for k, name in enumerate(record.names.tolist())}
        names = history.calendar.names[period.systems]
        later, ends = [place[name] for name in names.tolist()], [origin, origin + length]
        first, last = timeline.clock.reading(np.array(ends))
        lost, times = timeline.total(timeline.down, first, last)[later], timeline.on_clock
        watched = times._replace(fail=times.begin).downtime(first, last)
        watched = np.bincount(record.cycles.system, watched, systems)[later] / (last - first)
        watched *= not in_a_gap
        if by_system:
            return cls(period, lost[watched >= _WATCHED], watched >= _WATCHED)
        return cls(period, np.array([lost.sum()][: int(watched.mean() >= _WATCHED)]))

    def draws(self, forecaster: Forecaster, rng: np.random.Generator) -> Array:
        """Shaped (outcome, path)."""
        found = draws.draw(forecaster, self.period, min(draws.affordable(self.period), _PATHS), rng)
        return found.downtime[None] if self.scored is None else found.each[self.scored]

    def draws_by(self, model: Any, seed: int, rng: np.random.Generator) -> Array:
        """The same, from a model that is fitted to what was known."""
        return self.draws(Outlook(self.period.history.record, model, seed).forecaster, rng)

    def score(self, drawn: Array, rng: np.random.Generator) -> Scores:
        """Ties are ranked at random. The score is for log(downtime + the median repair so far)."""
        history, outcome = self.period.history, self.outcome
        cycles = history.record.cycles
        shift = max(float(np.median(cycles.down.length[cycles.down.end_seen])), cycles.resolution)
        tied = np.isclose(drawn, outcome[:, None], 1e-9, 1000 * history.timeline.slack)
        rank = np.mean(~tied & (drawn < outcome[:, None]), axis=-1)
        rank += tied.mean(axis=-1) * rng.random(len(outcome))
        score = crps(np.log(drawn + shift), np.log(outcome + shift))
        return Scores(rank, score, np.median(drawn, axis=-1))
