"""What a log says happened, and the rules by which it is to become cycles."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from upstate.data.arrays import Array
from upstate.data.calendar.service_hours import ServiceClock
from upstate.data.stretches import Stretches


@dataclass(frozen=True)
class Log:
    """Hold what a file says happened, as stretches of time, before any rule is applied."""

    outages: Stretches
    planned: Stretches = field(default_factory=Stretches)
    unmonitored: Stretches = field(default_factory=Stretches)
    observed: Stretches | None = None
    """When each system was watched, if the file itself says so."""
    in_service: Stretches | None = None
    """Limits on each system's own time, as from a roster."""
    rows: tuple[Stretches, Stretches] | None = None
    """The outages and the planned work row by row, if rows that repeat a state were joined."""
    lost: Array | None = None
    """For each row of the table, the share of the capacity that it loses. Last is 1, for no row."""
    polled: bool = False

    @property
    def by_row(self) -> tuple[Stretches, Stretches]:
        """Return the outages and the planned work as the file's rows state them, none joined."""
        return self.rows or (self.outages, self.planned)

    def down_before(self, early: Stretches) -> "Log":
        """Return the log with outages added that were under way when it began, and have no row."""
        rows = None if self.rows is None else (early + self.rows[0], self.rows[1])
        return replace(self, outages=early + self.outages, rows=rows)


@dataclass(frozen=True)
class Rules:
    """Hold the rules by which a log becomes cycles. Times are on the log's own axis."""

    planned_as: str
    window: tuple[float, float] | None = None
    min_outage: float = 0.0
    merge_gap: float = 0.0
    service: Callable[[float, float], ServiceClock] | None = None
    """Gives the clock of the service hours that all systems share, between two times."""
    closed: Callable[[float, float], Stretches] | None = None
    """Gives the time outside each system's own service hours, where those differ."""
    describe: Callable[[float], str] = str
    """Puts a length in words."""
    down_threshold: float = 1.0
    """The share of its capacity that a system must lose to be down."""
    step: float = 0.0
    """To which the times are rounded, if that can hide a whole outage."""
    may_be_clipped: bool = False
    """Whether the export may have closed, at its last moment, the outages that were still open."""
