"""A fit of `Intensity`, as a forecaster."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.forecasting import draws, sentences
from upstate.forecasting.forecasters.protocol import Counting, Futures, Paths, Reader
from upstate.forecasting.period import Period
from upstate.models.intensity import measures
from upstate.models.intensity.design import tested_seasons
from upstate.models.intensity.fleets.simulation import FleetSimulator
from upstate.models.intensity.fleets.stream import FleetStream
from upstate.models.intensity.simulation import ReadLog, Simulator
from upstate.models.intensity.stream import Stream

_COST = 2  # a level that wanders gives some paths far more outages than the record's pace would
_OF_FLEET = "That is for the fleet as a whole; each system has its own level beside it."


def on_the_calendar(
    simulator: Simulator | FleetSimulator, reader: Reader | None = None
) -> "OnTheCalendar":
    """The forecaster for one stream of a fit, of one system or of a fleet."""
    if isinstance(simulator, FleetSimulator):
        return FleetOnTheCalendar(simulator.shared, reader, simulator)
    return OnTheCalendar(simulator, reader)


@dataclass(frozen=True)
class OnTheCalendar:
    simulator: Simulator
    reader: Reader | None
    name = "Intensity"

    @property
    def weights(self) -> dict[str, float]:
        return measures.stories(self.simulator)

    def affordable(self, period: Period) -> int:
        return draws.affordable(period, _COST)

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        waited = period.wait.calendar[:1] if period.wait else np.zeros(0)
        moments = np.append(waited, period.calendar)
        edges = period.from_now(lambda own: own.service - own.service[0], edges=True)
        read = self._reading(0, period, edges, size)

        def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
            downtime, outages = (
                part[:, len(waited) :] for part in self.simulator.ahead(moments, size, rng, read)
            )
            # The system runs on through time that does not count, which takes its share of a step.
            service, counted = np.diff(period.service), np.diff(period.in_service[0])
            share = np.divide(counted, service, np.zeros(period.steps), where=service > 0)
            if np.any(share < 1 - 1e-6):
                downtime, outages = downtime * share, rng.binomial(outages, np.clip(share, 0, 1))
            return Paths(downtime[None], outages.sum(axis=1)[None])

        return of_systems

    def time_left(self, outage: int, size: int, rng: np.random.Generator) -> Array:
        return self.simulator.time_left(size, rng)

    def assumptions(self, period: Period) -> list[str]:
        return [
            self._of_level(),
            self._of_seasons(),
            self._of_stops(),
            sentences.of_covariates(period, self._effects()),
        ]

    def _reading(self, system: int, period: Period, edges: Array, size: int) -> ReadLog | None:
        """The reader of one system's log. The `edges` are in its simulated time, with any wait."""
        if self.reader is None:
            return None
        counting = Counting(edges[-period.steps - 1 :], period.in_service[system])
        return partial(self.reader, system, counting, size)

    def _of_level(self) -> str:
        improves = bool(np.mean(self.simulator.draws["drift"][:, -1]) < 0)
        return sentences.of_stories(self.weights, improves)

    @property
    def _stream(self) -> Stream | FleetStream:
        """The stream that has the covariates and the regular stops."""
        return self.simulator.stream

    def _effects(self) -> list[str]:
        drawn, stream, effects = self.simulator.draws, self._stream, []
        for name, (covariate, kind, against, *_) in zip(
            stream.effects, stream.design.coding.terms, strict=True
        ):
            change = (
                f"{covariate} = {kind}, against {against},"
                if kind
                else f"one unit more of {covariate}"
            )
            factor = phrases.number(float(np.exp(np.median(drawn[name]))))
            effects.append(f"{change} multiplies the rate by {factor}")
        return effects

    def _of_seasons(self) -> str:
        """The seasons that the record's own test finds are told in that test's figures."""
        stream = self.simulator.stream
        words = tested_seasons(stream.history, stream.design.stops).in_words()
        if "day" in stream.design.seasons:
            by_part = self.simulator.draws["day"].mean(axis=0) @ stream.design.kind_shares
            hour = stream.coords("")["hour"][int(by_part.argmax())]
            words.append(f"over the day, outages begin most often from {hour}:00 to {hour + 3}:00")
        return sentences.of_seasons(words)

    def _of_stops(self) -> str:
        drawn, stream = self.simulator.draws, self._stream
        if not len(stream.design.stops):
            return ""
        interval, length = (
            phrases.length(float(np.median(drawn[name])), stream.history.record.unit)
            for name in ("stop_interval", "stop_length")
        )
        return self._timetable_in_words(interval, length)

    def _timetable_in_words(self, interval: str, length: str) -> str:
        return (
            f"Stops of about {length} come regularly, every {interval}, and it counts from the "
            f"last of the record's {len(self._stream.design.stops):,}."
        )


@dataclass(frozen=True)
class FleetOnTheCalendar(OnTheCalendar):
    """Its `simulator` has the stream that the systems share."""

    fleet: FleetSimulator

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        waited = period.wait.calendar[:-1] if period.wait else np.zeros(0)
        futures = self.fleet.futures(np.append(waited, period.calendar), size, rng)
        running = period.from_now(lambda own: own.in_service, edges=True)

        def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
            drawn = []
            for system in systems.tolist():
                read = self._reading(system, period, running[system], size)
                drawn.append(futures.of_system(system, running[system], rng, read))
            downtime, outages = (
                np.array(each)[..., len(waited) :] for each in zip(*drawn, strict=True)
            )
            return Paths(downtime, outages.sum(axis=-1))

        return of_systems

    def time_left(self, outage: int, size: int, rng: np.random.Generator) -> Array:
        return self.fleet.time_left(outage, size, rng)

    def _of_level(self) -> str:
        return f"{super()._of_level()} {_OF_FLEET}"

    @property
    def _stream(self) -> FleetStream:
        return self.fleet.stream

    def _timetable_in_words(self, interval: str, length: str) -> str:
        return (
            f"On {phrases.count(len(self._stream.timetables), 'system')}, stops come regularly, "
            f"and it counts from the last. Typically they last {length} and come every {interval}."
        )
