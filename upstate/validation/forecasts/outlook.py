"""Simulate the period that follows a record, for one system or for a whole fleet."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from upstate.data.cycle_times import CycleTimes, begins
from upstate.data.cycles import CUT_END, LEAST_OUTAGES, Array, Cycles
from upstate.data.dataset import as_record
from upstate.errors import DataError
from upstate.models import Fit, paths
from upstate.validation.forecasts.ensemble import Ensemble
from upstate.validation.forecasts.stream import Stream

_BUDGET = 4e6  # cycles to simulate
_START = 25  # cycles that take as long as starting a path does


@dataclass(frozen=True)
class Outlook:
    record: Cycles
    ensemble: Ensemble
    serving: Array
    """For each system, whether it was still being watched when the record ended."""
    stream: Stream | None

    @classmethod
    def of(cls, data: xr.Dataset, seed: int, ready: Mapping[str, Fit] | None = None) -> "Outlook":
        record = as_record(data)
        if (finished := int(record.down.end_seen.sum())) < LEAST_OUTAGES:
            raise DataError(
                f"A forecast needs at least {LEAST_OUTAGES} finished outages, and the record has "
                f"{finished}. With fewer, it would only repeat its priors."
            )
        # Where planned work stopped each system's clock, their ends lie further apart.
        uneven = (1 - running_share(data)) * (data.attrs.get("planned_as") == "exclude")
        ensemble, running = (
            Ensemble.fitted(data, record, seed, ready),
            as_record(on_running_clock(data)),
        )
        serving = _in_service(running, 0.02 + min(3 * uneven, 0.3))
        return cls(record, ensemble, serving, Stream.of(running, serving, seed))

    def only(self, model: str) -> "Outlook":
        """By one of the models, with no level for the fleet as a whole."""
        return replace(self, ensemble=self.ensemble.only(model), stream=None)

    def size(self, period: float, systems: int = 1) -> int:
        """How many paths can be afforded."""
        cycle = float((self.record.up.length + self.record.down.length).mean())
        return int(np.clip(_BUDGET / systems / (period / cycle + _START), 500, 4000))

    def each(
        self, systems: Array, times: Array, size: int, rng: np.random.Generator
    ) -> Iterator[paths.Outcome]:
        """What each of these systems does. Path k has the same parameters in all."""
        pace = np.ones(size) if self.stream is None else self.stream.ahead(times, size, rng)[1]
        pace, shares = rng.permutation(pace)[:, None], list(self.ensemble.draws(size))
        for system in systems:
            downtime, outages = np.zeros((size, len(times))), np.zeros(size, int)
            for model, params, own in shares:
                opening = paths.going_on(model, params, self.record.of_system(system), rng)
                found = paths.follow(model, params, opening, times, rng, pace[own])
                downtime[own], outages[own] = found
            yield paths.Outcome(downtime, outages)

    def total(self, times: Array, size: int, rng: np.random.Generator) -> paths.Outcome:
        """What the systems in service do together."""
        systems = np.flatnonzero(self.serving)
        if self.stream is None:
            downtime, outages = np.zeros((size, len(times))), np.zeros(size, int)
            for outcome in self.each(systems, times, size, rng):
                downtime, outages = downtime + outcome.downtime, outages + outcome.outages
            return paths.Outcome(downtime, outages)
        downtime, outages = self.stream.ahead(times, size, rng)[0]
        shares = list(self.ensemble.draws(size))
        for own in map(self.record.of_system, systems.tolist()):
            for model, params, rows in shares if paths.is_running(own.down) else ():
                downtime[rows] += np.minimum(paths.going_on(model, params, own, rng).down, times)
        return paths.Outcome(np.minimum(downtime, len(systems) * times), outages)


def _in_service(record: Cycles, margin: float) -> Array:
    """A system has left if its watch was cut off over this share of the record before its end."""
    line, last = CycleTimes.of(record), record.starts + record.counts - 1
    if record.begin is None:
        return np.ones(len(last), bool)
    cut = np.where(record.down.present, record.down.cut, record.up.cut)[last] & CUT_END > 0
    early = (line.end.max() - line.end[last]) / (line.end.max() - line.begin.min())
    return ~cut | (early <= margin)


def running_share(data: xr.Dataset) -> float:
    """The share of calendar time for which the record's clock ran."""
    return float(data.attrs.get("running_share", 1.0))


def on_running_clock(data: xr.Dataset) -> xr.Dataset:
    """With `start` counted on the clock of the spells, which stood still during its stops."""
    if running_share(data) == 1 or "start" not in data:
        return data
    record, start = as_record(data), data["start"].values.copy()
    opened = np.repeat(start[record.starts] * running_share(data), record.counts)
    start[: record.size] = opened + begins(replace(record, begin=None))
    running = data.assign(start=("cycle", start))
    running = running.drop_vars(["up_stopped", "down_stopped", "cycle_timeline"], errors="ignore")
    return running.drop_attrs(deep=False).assign_attrs(
        {
            key: value
            for key, value in data.attrs.items()
            if key not in ("running_share", "service_hours", "down_threshold")
        }
    )
