"""The parameters of one stream of a fleet's outages: those that are shared, and each system's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.history import History
from upstate.estimators.checks.seasons import Days, Profile, Seasons
from upstate.models.intensity import settings
from upstate.models.intensity.design import Design
from upstate.models.intensity.fleets.own import Own
from upstate.models.intensity.fleets.tally import FleetTally
from upstate.models.intensity.stream import OF_STOPS, RELAPSES, Stops, Stream
from upstate.models.intensity.tally import Tally
from upstate.probability.coding import Coding


@dataclass(frozen=True)
class SharedStream(Stream):
    """Hold what a fleet's systems share, as the stream of one system that has all their time up."""

    level_memory: ClassVar[float] = settings.SHARED_LEVEL_MEMORY
    burst_memory: ClassVar[float] = settings.SHARED_BURST_MEMORY
    together: Tally
    log_weights: Array | None = None
    """By how much the systems' own factors raise the rate, on average, shaped (step, kind)."""

    @cached_property
    def tally(self) -> Tally:
        """Return the counts and the times up of all the systems together."""
        return self.together

    @cached_property
    def stops(self) -> None:
        """Return None, since regular stops are each system's own."""
        return None

    @cached_property
    def coefficients(self) -> dict[str, Array]:
        """Return what a unit of each coefficient adds to the predictors. There are no relapses."""
        return {k: pattern for k, pattern in super().coefficients.items() if k not in RELAPSES}

    def offset(self, burst: Any) -> Any:
        """Return the predictors when all else is 0, with any `log_weights` added in the steps."""
        if self.log_weights is None:
            return super().offset(burst)
        return super().offset(burst) + self.rows[:, : len(self.log_weights)] @ self.log_weights


@dataclass(frozen=True)
class FleetStream:
    """Hold a fleet's full or partial outages, and give the parameters, shared and own."""

    history: History
    design: Design

    @cached_property
    def tally(self) -> FleetTally:
        """Return the counts of outages and the times up, by system and for all together."""
        return FleetTally.of(self.history, self.design)

    @cached_property
    def shared(self) -> SharedStream:
        """Return the stream of what the systems share, which has seasons but no covariates."""
        return SharedStream(
            self.history, replace(self.design, coding=Coding()), self.tally.together
        )

    @cached_property
    def own(self) -> Own:
        """Return the form of each system's own effects: each band's kind, and its share of that."""
        cells = self.design.cells
        kind = cells.kind[np.searchsorted(cells.band, np.arange(cells.band[-1] + 1))]
        counts = self.tally.counts.sum(axis=(0, 1)) + cells.prior_counts @ cells.of_band
        return Own(kind, counts / np.bincount(kind, counts)[kind])

    @cached_property
    def effects(self) -> list[str]:
        """Return the names of the parameters that are the covariates' effects."""
        return Stream(self.history, self.design).effects

    @property
    def coefficients(self) -> list[str]:
        """Return the names of all the parameters in which the log rates are linear."""
        return [*self.shared.coefficients, *self.effects]

    @cached_property
    def stop_places(self) -> dict[int, Array]:
        """Return, for each system that has regular stops, their indices among the outages."""
        places = self.design.stops
        systems = self.history.outages.system[places]
        return {int(system): places[systems == system] for system in np.unique(systems)}

    @cached_property
    def timetables(self) -> list[Stops]:
        """Return the regular stops of each system that has any, timed by the `stop_clock`."""
        outages, clock = self.history.outages, self.stop_clock(self.history.calendar.now)
        if clock.size:
            outages = replace(outages, begin=np.interp(outages.begin, *clock))
        return [Stops.of(outages, places) for places in self.stop_places.values()]

    @cached_property
    def too_new(self) -> Array:
        """Tell, for each system, whether its record is too short to show stops like the others'."""
        if not self.timetables:
            return np.zeros(self.history.systems, bool)
        interval = np.exp(np.median([stops.log_intervals.mean() for stops in self.timetables]))
        up = self.history.up
        time_up = np.bincount(up.system, up.end - up.start, self.history.systems)
        too_short = time_up < settings.INTERVALS_TO_SHOW * interval
        too_short[[*self.stop_places]] = False
        return np.asarray(too_short)

    def stop_clock(self, until: float) -> Array:
        """Return the clock that stops keep to, as two rows: service times, and its readings.

        It reaches from the record's start to the calendar's time `until`.

        It runs faster in the months in which the fleet's regular stops begin, as refuelling does in
        spring and autumn. If they have no such season, it is empty.
        """
        if not self._stop_season:
            return np.zeros((2, 0))
        history = self.history
        days = Days.of(history.calendar, history.record.cycles.times.begin.min(), until)
        return np.array([days.edges, days.clock(self._stop_season, days.edges)])

    @cached_property
    def _stop_season(self) -> Profile:
        """Return the season over the year in when regular stops begin. It is empty with none."""
        history, places = self.history, self.design.stops
        begin, length = history.outages.begin[places], history.outages.length[places]
        profile = Seasons.of(history.record, history.up, begin, length).profile(length > 0)
        return {name: factors for name, factors in profile.items() if name == "year"}

    @cached_property
    def parameters(self) -> list[str]:
        """Return the names of the parameters that have a prior which a user can replace."""
        of_stops = OF_STOPS if self.timetables else ()
        return [*self.shared.parameters, *self.effects, *self.own.parameters, *of_stops]

    def dims(self, prefix: str) -> dict[str, tuple[str, ...]]:
        """Return the dimensions of everything that a draw holds, by its name.

        `prefix` is the stream's, and begins the names of the dimensions that streams do not share.
        """
        return {
            **dict.fromkeys(self.parameters, ()),
            **self.shared.dims(prefix),
            **dict.fromkeys(OF_STOPS if self.timetables else (), (f"{prefix}stopping_system",)),
            "own_effect": ("system", f"{prefix}band"),
            "own_level": ("system", f"{prefix}kind"),
            "unrest": ("system",),
        }

    def coords(self, prefix: str) -> dict[str, list[Any]]:
        """Return the labels along each dimension of a draw. A band's is its least length."""
        cells, names = self.design.cells, self.history.calendar.names
        first = np.diff(cells.band, prepend=-1) > 0
        stopping = {f"{prefix}stopping_system": names[[*self.stop_places]].tolist()}
        return {
            **self.shared.coords(prefix),
            "system": names.tolist(),
            f"{prefix}band": np.exp(cells.edges[first]).tolist(),
            **(stopping if self.timetables else {}),
        }
