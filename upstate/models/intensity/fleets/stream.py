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
    """What the systems share, as the stream of one system that has all their time up."""

    burst_memory: ClassVar[float] = settings.SHARED_BURST_MEMORY
    together: Tally
    log_weights: Array | None = None
    """By how much the systems' own factors raise the rate, on average, shaped (step, kind)."""

    @cached_property
    def tally(self) -> Tally:
        return self.together

    @cached_property
    def stops(self) -> None:
        return None

    @cached_property
    def coefficients(self) -> dict[str, Array]:
        return {k: pattern for k, pattern in super().coefficients.items() if k not in RELAPSES}

    def offset(self, burst: Any) -> Any:
        if self.log_weights is None:
            return super().offset(burst)
        return super().offset(burst) + self.rows[:, : len(self.log_weights)] @ self.log_weights


@dataclass(frozen=True)
class FleetStream:
    history: History
    design: Design

    @cached_property
    def tally(self) -> FleetTally:
        return FleetTally.of(self.history, self.design)

    @cached_property
    def shared(self) -> SharedStream:
        return SharedStream(
            self.history, replace(self.design, coding=Coding()), self.tally.together
        )

    @cached_property
    def own(self) -> Own:
        cells = self.design.cells
        kind = cells.kind[np.searchsorted(cells.band, np.arange(cells.band[-1] + 1))]
        counts = self.tally.counts.sum(axis=(0, 1)) + cells.prior_counts @ cells.of_band
        return Own(kind, counts / np.bincount(kind, counts)[kind])

    @cached_property
    def effects(self) -> list[str]:
        """The names of the covariates' effects."""
        return Stream(self.history, self.design).effects

    @property
    def coefficients(self) -> list[str]:
        """The names of all the parameters in which the log rates are linear."""
        return [*self.shared.coefficients, *self.effects]

    @cached_property
    def stop_places(self) -> dict[int, Array]:
        """For each system that has regular stops, their places among the outages."""
        places = self.design.stops
        system = self.history.outages.system[places]
        return {int(one): places[system == one] for one in np.unique(system)}

    @cached_property
    def timetables(self) -> list[Stops]:
        """The regular stops of each of those systems, timed by the `stop_clock`."""
        outages, clock = self.history.outages, self.stop_clock(self.history.calendar.now)
        if clock.size:
            outages = replace(outages, begin=np.interp(outages.begin, *clock))
        return [Stops.of(outages, places) for places in self.stop_places.values()]

    @cached_property
    def too_new(self) -> Array:
        """Whether each system's record is too short to show regular stops like the others'."""
        if not self.timetables:
            return np.zeros(self.history.systems, bool)
        interval = np.exp(np.median([stops.log_intervals.mean() for stops in self.timetables]))
        up = self.history.up
        time_up = np.bincount(up.system, up.end - up.start, self.history.systems)
        found = time_up < settings.INTERVALS_TO_SHOW * interval
        found[[*self.stop_places]] = False
        return np.asarray(found)

    def stop_clock(self, until: float) -> Array:
        """Times on the record's service clock, and the readings of one that stops keep to.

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
        history, places = self.history, self.design.stops
        begin, length = history.outages.begin[places], history.outages.length[places]
        profile = Seasons.of(history.record, history.up, begin, length).profile(length > 0)
        return {name: factors for name, factors in profile.items() if name == "year"}

    @cached_property
    def parameters(self) -> list[str]:
        """The names of those that have a prior which a user can replace."""
        of_stops = OF_STOPS if self.timetables else ()
        return [*self.shared.parameters, *self.effects, *self.own.parameters, *of_stops]

    def dims(self, prefix: str) -> dict[str, tuple[str, ...]]:
        """Everything that a draw holds, with its dimensions."""
        return {
            **dict.fromkeys(self.parameters, ()),
            **self.shared.dims(prefix),
            **dict.fromkeys(OF_STOPS if self.timetables else (), (f"{prefix}stopping_system",)),
            "own_effect": ("system", f"{prefix}band"),
            "own_level": ("system", f"{prefix}kind"),
            "unrest": ("system",),
        }

    def coords(self, prefix: str) -> dict[str, list[Any]]:
        """The labels along those dimensions. A band is labelled by its least length."""
        cells, names = self.design.cells, self.history.calendar.names
        first = np.diff(cells.band, prepend=-1) > 0
        stopping = {f"{prefix}stopping_system": names[[*self.stop_places]].tolist()}
        return {
            **self.shared.coords(prefix),
            "system": names.tolist(),
            f"{prefix}band": np.exp(cells.edges[first]).tolist(),
            **(stopping if self.timetables else {}),
        }
