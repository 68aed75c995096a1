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
    """Return the forecaster for a fit's simulator, of one system or of a fleet.

    Any `reader` is shown each outage that it draws.
    """
    if isinstance(simulator, FleetSimulator):
        return FleetOnTheCalendar(simulator.shared, reader, simulator)
    return OnTheCalendar(simulator, reader)


@dataclass(frozen=True)
class OnTheCalendar:
    """Forecast one system by simulating its `Intensity` fit onward in calendar time."""

    simulator: Simulator
    reader: Reader | None
    name = "Intensity"

    @property
    def weights(self) -> dict[str, float]:
        """Return the chance of each account of the record: steady, moving level or trend."""
        return measures.stories(self.simulator)

    def affordable(self, period: Period) -> int:
        """Return how many paths to draw through the period."""
        return draws.affordable(period, _COST)

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        """Return a function that draws `size` paths of the one system through the period."""
        waited = period.wait.calendar[:1] if period.wait else np.zeros(0)
        moments = np.append(waited, period.calendar)
        edges = period.from_now(lambda part: part.service - part.service[0], edges=True)
        read = self._log_reader(0, period, edges, size)

        def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
            """Draw the system's downtime in each step and its number of outages, on each path."""
            downtime, outages = self.simulator.ahead(moments, size, rng, read)
            downtime, outages = downtime[:, len(waited) :], outages[:, len(waited) :]
            # The system runs on through time that does not count, which takes its share of a step.
            service, counted = np.diff(period.service), np.diff(period.in_service[0])
            share = np.divide(counted, service, np.zeros(period.steps), where=service > 0)
            if np.any(share < 1 - 1e-6):
                downtime, outages = downtime * share, rng.binomial(outages, np.clip(share, 0, 1))
            return Paths(downtime[None], outages.sum(axis=1)[None])

        return of_systems

    def time_left(self, outage: int, size: int, rng: np.random.Generator) -> Array:
        """Return `size` draws of how much longer the system's open outage lasts."""
        return self.simulator.time_left(size, rng)

    def assumptions(self, period: Period) -> list[str]:
        """Return sentences on the level, seasons, regular stops and covariates. Any may be ""."""
        return [
            self._level_in_words(),
            self._seasons_in_words(),
            self._stops_in_words(),
            sentences.of_covariates(period, self._effects_in_words()),
        ]

    def _log_reader(self, system: int, period: Period, edges: Array, size: int) -> ReadLog | None:
        """Return the reader, bound to one system and `size` paths, or None if there is no reader.

        The `edges` are those of the steps in the system's simulated time, with any wait before
        them.
        """
        if self.reader is None:
            return None
        counting = Counting(edges[-period.steps - 1 :], period.in_service[system])
        return partial(self.reader, system, counting, size)

    def _level_in_words(self) -> str:
        """Return a sentence on how the rate of outages is assumed to go on."""
        improves = bool(np.mean(self.simulator.draws["drift"][:, -1]) < 0)
        return sentences.of_stories(self.weights, improves)

    @property
    def _stream(self) -> Stream | FleetStream:
        """Return the stream of outages that has the covariates and the regular stops."""
        return self.simulator.stream

    def _effects_in_words(self) -> list[str]:
        """Return a phrase for each covariate's effect: its median factor on the rate of outages."""
        drawn, stream = self.simulator.draws, self._stream
        effects = []
        for name, term in zip(stream.effects, stream.design.coding.terms, strict=True):
            covariate, kind, against, *_ = term
            if kind:
                change = f"{covariate} = {kind}, against {against},"
            else:
                change = f"one unit more of {covariate}"
            factor = phrases.number(float(np.exp(np.median(drawn[name]))))
            effects.append(f"{change} multiplies the rate by {factor}")
        return effects

    def _seasons_in_words(self) -> str:
        """Return a sentence on the seasons that the forecast follows, or "" with none.

        The seasons that the record's own test finds are told in that test's figures.
        """
        stream = self.simulator.stream
        words = tested_seasons(stream.history, stream.design.stops).in_words()
        if "day" in stream.design.seasons:
            by_part = self.simulator.draws["day"].mean(axis=0) @ stream.design.kind_shares
            hour = stream.coords("")["hour"][int(by_part.argmax())]
            words.append(f"over the day, outages begin most often from {hour}:00 to {hour + 3}:00")
        return sentences.of_seasons(words)

    def _stops_in_words(self) -> str:
        """Return a sentence on how often regular stops come and how long they last, or ""."""
        drawn, stream = self.simulator.draws, self._stream
        if not len(stream.design.stops):
            return ""
        unit = stream.history.record.unit
        interval = phrases.length(float(np.median(drawn["stop_interval"])), unit)
        length = phrases.length(float(np.median(drawn["stop_length"])), unit)
        return self._timetable_in_words(interval, length)

    def _timetable_in_words(self, interval: str, length: str) -> str:
        """Return the sentence on regular stops, given their `interval` and `length` in words."""
        return (
            f"Stops of about {length} come regularly, every {interval}, and it counts from the "
            f"last of the record's {len(self._stream.design.stops):,}."
        )


@dataclass(frozen=True)
class FleetOnTheCalendar(OnTheCalendar):
    """Forecast a fleet by simulating its `Intensity` fit onward in calendar time.

    Its `simulator` has the stream of outages that the systems share.
    """

    fleet: FleetSimulator

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        """Draw what the systems share, and return a function that draws `size` paths of each."""
        waited = period.wait.calendar[:-1] if period.wait else np.zeros(0)
        futures = self.fleet.futures(np.append(waited, period.calendar), size, rng)
        running = period.from_now(lambda part: part.in_service, edges=True)

        def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
            """Draw these systems' downtime in each step and number of outages, on each path."""
            drawn = []
            for system in systems.tolist():
                read = self._log_reader(system, period, running[system], size)
                drawn.append(futures.of_system(system, running[system], rng, read))
            downtime, outages = map(np.array, zip(*drawn, strict=True))
            return Paths(downtime[..., len(waited) :], outages[..., len(waited) :].sum(axis=-1))

        return of_systems

    def time_left(self, outage: int, size: int, rng: np.random.Generator) -> Array:
        """Return `size` draws of how much longer an open outage lasts, given its index."""
        return self.fleet.time_left(outage, size, rng)

    def _level_in_words(self) -> str:
        """Return sentences on how the whole fleet's rate of outages is assumed to go on."""
        return f"{super()._level_in_words()} {_OF_FLEET}"

    @property
    def _stream(self) -> FleetStream:
        """Return the fleet's stream of outages, which has the covariates and the regular stops."""
        return self.fleet.stream

    def _timetable_in_words(self, interval: str, length: str) -> str:
        """Return sentences on a fleet's regular stops, given `interval` and `length` in words."""
        return (
            f"On {phrases.count(len(self._stream.timetables), 'system')}, stops come regularly, "
            f"and it counts from the last. Typically they last {length} and come every {interval}."
        )
