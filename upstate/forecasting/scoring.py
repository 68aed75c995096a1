"""One forecast from a moment of a record's past, set against what then happened."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from upstate.data.cycles import Array
from upstate.data.dataset import as_record, system_labels
from upstate.data.splitting import split_at
from upstate.data.timeline import Timeline
from upstate.forecasting import draws
from upstate.forecasting.forecasters.protocol import Forecaster
from upstate.forecasting.history import History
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
    def at(cls, data: xr.Dataset, origin: float, length: float, by_system: bool = False) -> "Trial":
        past, record = split_at(data, origin)[0], as_record(data)
        period = Period.after(History.of(past), length)
        timeline, systems = Timeline.of(data, record, for_dates=False), len(record.starts)
        place = {name: k for k, name in enumerate(system_labels(data, record).tolist())}
        names = period.history.names[period.systems]
        later, ends = [place[name] for name in names.tolist()], [origin, origin + length]
        first, last = timeline.clock.reading(np.array(ends))
        down, times = timeline.down, timeline.cycles
        lost = down.before(last, timeline.slack) - down.before(first, timeline.slack)
        lost = np.bincount(record.system[down.cycle], lost, systems)[later]
        watched = times._replace(fail=times.begin).downtime(first, last)
        watched = np.bincount(record.system, watched, systems)[later] / (last - first)
        # A record that has a gap at the origin ends before it, and its forecast is for other dates.
        watched *= origin - period.calendar[0] <= (1 - _WATCHED) * length
        if by_system:
            return cls(period, lost[watched >= _WATCHED], watched >= _WATCHED)
        return cls(period, np.array([lost.sum()][: int(watched.mean() >= _WATCHED)]))

    def draws(self, forecaster: Forecaster, rng: np.random.Generator) -> Array:
        """Shaped (outcome, path)."""
        found = draws.draw(forecaster, self.period, min(draws.affordable(self.period), _PATHS), rng)
        return found.downtime[None] if self.scored is None else found.each[self.scored]

    def score(self, drawn: Array, rng: np.random.Generator) -> Scores:
        """Ties are ranked at random. The score is for log(downtime + the median repair so far)."""
        history, outcome = self.period.history, self.outcome
        record = history.timeline.record
        shift = max(float(np.median(record.down.length[record.down.end_seen])), record.resolution)
        tied = np.isclose(drawn, outcome[:, None], 1e-9, 1000 * history.timeline.slack)
        rank = np.mean(~tied & (drawn < outcome[:, None]), axis=-1)
        rank += tied.mean(axis=-1) * rng.random(len(outcome))
        score = crps(np.log(drawn + shift), np.log(outcome + shift))
        return Scores(rank, score, np.median(drawn, axis=-1))
