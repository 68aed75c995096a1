"""A fit of `Intensity`, as a forecaster."""

from dataclasses import dataclass

import numpy as np

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.forecasting import draws, sentences
from upstate.forecasting.forecasters.protocol import Futures, Paths
from upstate.forecasting.period import Period
from upstate.models.intensity import measures
from upstate.models.intensity.design import tested_seasons
from upstate.models.intensity.fleets.simulation import FleetSimulator
from upstate.models.intensity.fleets.stream import FleetStream
from upstate.models.intensity.simulation import Simulator

_COST = 2  # a level that wanders gives some paths far more outages than the record's pace would
_OF_FLEET = "That is for the fleet as a whole; each system has its own level beside it."


@dataclass(frozen=True)
class OnTheCalendar:
    simulator: Simulator | FleetSimulator
    name = "Intensity"

    @property
    def shared(self) -> Simulator:
        """The stream of one system, or that which a fleet's systems share."""
        simulator = self.simulator
        return simulator.shared if isinstance(simulator, FleetSimulator) else simulator

    @property
    def weights(self) -> dict[str, float]:
        return measures.stories(self.shared)

    def affordable(self, period: Period) -> int:
        return draws.affordable(period, _COST)

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        if isinstance(self.simulator, FleetSimulator):
            return _of_fleet(self.simulator, period, size, rng)
        waited = period.wait.calendar[:1] if period.wait else np.zeros(0)
        moments = np.append(waited, period.calendar)

        def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
            downtime, outages = (
                part[:, len(waited) :] for part in self.shared.ahead(moments, size, rng)
            )
            # The system runs on through time that does not count, which takes its share of a step.
            service, counted = np.diff(period.service), np.diff(period.in_service[0])
            share = np.divide(counted, service, np.zeros(period.steps), where=service > 0)
            if np.any(share < 1 - 1e-6):
                downtime, outages = downtime * share, rng.binomial(outages, np.clip(share, 0, 1))
            return Paths(downtime[None], outages.sum(axis=1)[None])

        return of_systems

    def time_left(self, outage: int, size: int, rng: np.random.Generator) -> Array:
        if isinstance(self.simulator, FleetSimulator):
            return self.simulator.time_left(outage, size, rng)
        return self.simulator.time_left(size, rng)

    def assumptions(self, period: Period) -> list[str]:
        drawn, stream = self.simulator.draws, self.simulator.stream
        effects = []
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
        improves = bool(np.mean(drawn["drift"][:, -1]) < 0)
        return [
            sentences.of_stories(self.weights, improves),
            _OF_FLEET * isinstance(self.simulator, FleetSimulator),
            self._of_seasons(),
            self._of_stops(),
            sentences.of_covariates(period, effects),
        ]

    def _of_seasons(self) -> str:
        """The seasons that the record's own test finds are told in that test's figures."""
        stream = self.shared.stream
        words = tested_seasons(stream.history, stream.design.stops).in_words()
        if "day" in stream.design.seasons:
            by_part = self.simulator.draws["day"].mean(axis=0) @ stream.design.kind_shares
            hour = stream.coords("")["hour"][int(by_part.argmax())]
            words.append(f"over the day, outages begin most often from {hour}:00 to {hour + 3}:00")
        return sentences.of_seasons(words)

    def _of_stops(self) -> str:
        drawn, stream = self.simulator.draws, self.simulator.stream
        if not len(stream.design.stops):
            return ""
        interval, length = (
            phrases.length(float(np.median(drawn[name])), stream.history.record.unit)
            for name in ("stop_interval", "stop_length")
        )
        if isinstance(stream, FleetStream):
            return (
                f"On {phrases.count(len(stream.timetables), 'system')}, stops come regularly, and "
                f"it counts from the last. Typically they last {length} and come every {interval}."
            )
        return (
            f"Stops of about {length} come regularly, every {interval}, and it counts from the "
            f"last of the record's {len(stream.design.stops):,}."
        )


def _of_fleet(
    simulator: FleetSimulator, period: Period, size: int, rng: np.random.Generator
) -> Futures:
    waited = period.wait.calendar[:-1] if period.wait else np.zeros(0)
    futures = simulator.futures(np.append(waited, period.calendar), size, rng)
    running = period.from_now(lambda own: own.in_service, edges=True)

    def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
        drawn = [futures.of_system(system, running[system], rng) for system in systems]
        downtime, outages = (
            np.array(each)[..., len(waited) :] for each in zip(*drawn, strict=True)
        )
        return Paths(downtime, outages.sum(axis=-1))

    return of_systems
