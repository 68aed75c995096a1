"""Hold the hours that a log states against those that its cycles count.

Each difference is measured on the stretches themselves, and the cycles come from the sweep, so a
slip in either leaves a remainder.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from upstate.data.arrays import Array
from upstate.data.calendar.service_hours import ServiceClock
from upstate.data.making.log_cycles import LogCycles
from upstate.data.record.account import Balance, Line
from upstate.data.stretches import Stretches

OVERLAP = "Overlap of rows, counted once"
CLOSED = "Outside service hours"
_UNMONITORED = "Unmonitored"
_PLANNED = "Planned work that stops the clock"
_ROUNDING = 1e-9  # of a total: sums of the same times in another order differ by less


@dataclass(frozen=True)
class Watch:
    """Hold when each system was watched, and the layers that take time out of that."""

    whole: Stretches
    """All the time that the window or the rows span."""
    limits: list[tuple[str, Stretches]]
    """The time that is left after each limit in turn, with the limit's name."""
    unmonitored: Stretches
    closed: Stretches
    """The time outside a system's own service hours."""
    clock: ServiceClock

    @property
    def observed(self) -> Stretches:
        """Return the stretches of time that are left after the last limit on observation."""
        return self.limits[-1][1]

    def stopped(self, seen: Stretches) -> tuple[list[Line], float]:
        """Return what observed stretches lose to gaps and closed hours, and the time left.

        The first is two lines of a balance, each a reason with a negative amount: for unmonitored
        time, and for time outside service hours.
        """
        watched = seen - self.unmonitored
        served = watched - self.closed
        running = served.total
        if self.clock.edges is not None:
            reading = self.clock.reading
            running = float(np.sum(reading(served.end) - reading(served.start)))
        lines = [(_UNMONITORED, watched.total - seen.total), (CLOSED, running - watched.total)]
        return lines, running

    def finite_total(self, spans: Stretches) -> float:
        """Return the total length of stretches, with infinite edges cut to the time watched.

        An unknown start or an open end is put at the edge of its system's time.
        """
        total = spans.total
        if np.isfinite(total):
            return total
        systems = max(spans.system.max(), self.whole.system.max(initial=0)) + 1
        first, last = _outer_edges([self.whole], systems)
        start = np.where(np.isinf(spans.start), first[spans.system], spans.start)
        end = np.where(np.isinf(spans.end), last[spans.system], spans.end)
        return float(np.sum(np.maximum(end - start, 0)))


def balances(
    steps: list[tuple[str, Stretches]],
    stated_work: Stretches,
    planned: Stretches,
    watch: Watch,
    cycles: LogCycles,
    slack: float,
) -> dict[str, Balance]:
    """Return two balances, "downtime" and "time", from what the log states to what is counted.

    Args:
        steps: The outages as the rows state them, and then after each rule, with its name.
        stated_work: The rows of planned work that is not counted as downtime.
        planned: The time for which that work stops the clock.
        watch: The time that counts.
        cycles: What the sweep made of all these.
        slack: The error that rounding may have left in the totals.
    """
    outages, observed = steps[-1][1], watch.observed
    totals = [watch.finite_total(spans) for _, spans in steps]
    planned_total = watch.finite_total(stated_work)
    seen = observed.within(replace(outages, row=None, share=None))[0]
    down, up = float(cycles.down.length.sum()), float(cycles.up.length.sum())
    downtime = Balance.drawn_up(
        (steps[0][0], totals[0] + planned_total),
        [
            (_PLANNED, -planned_total),
            *_differences([name for name, _ in steps], totals),
            ("Outside the time observed", seen.total - totals[-1]),
            *watch.stopped(seen)[0],
        ],
        ("Downtime counted", down),
        slack + _ROUNDING * totals[0],
    )
    spans = [("Time that the record spans", watch.whole), *watch.limits]
    lengths = [stretches.total for _, stretches in spans]
    work = planned & observed
    failed_too = work.within(seen)[0]  # where work overlaps a failure, the failure counts
    time = Balance.drawn_up(
        (spans[0][0], lengths[0]),
        [
            *_differences([name for name, _ in spans], lengths),
            *watch.stopped(observed)[0],
            (_PLANNED, watch.stopped(failed_too)[1] - watch.stopped(work)[1]),
        ],
        ("Time counted, up or down", up + down),
        slack + _ROUNDING * lengths[0],
    )
    return {"downtime": downtime, "time": time}


def _differences(names: list[str], totals: list[float]) -> list[Line]:
    """Return a line for each step after the first: its name, and how much it changed the total."""
    return list(zip(names[1:], np.diff(totals).tolist(), strict=True))


def spanned(*layers: Stretches) -> Stretches:
    """Return a stretch for each system, from its first finite edge in any layer to its last."""
    systems = max(layer.system.max(initial=-1) for layer in layers) + 1
    first, last = _outer_edges(layers, systems)
    return Stretches(np.arange(systems), first, last)[last > first]


def _outer_edges(layers: Sequence[Stretches], systems: int) -> tuple[Array, Array]:
    """Return each system's first and last finite edge in any layer, or inf and −inf with none."""
    first, last = np.full(systems, np.inf), np.full(systems, -np.inf)
    for layer in layers:
        for edges in (layer.start, layer.end):
            known = np.isfinite(edges)
            np.minimum.at(first, layer.system[known], edges[known])
            np.maximum.at(last, layer.system[known], edges[known])
    return first, last
