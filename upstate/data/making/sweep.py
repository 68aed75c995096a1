"""Walk along each system's time, through the layers of a log, and make cycles of it."""

import numpy as np

from upstate.data.arrays import Array
from upstate.data.calendar.service_hours import ServiceClock
from upstate.data.making.log_cycles import LogCycles
from upstate.data.record.cycles import CUT_BOTH, CUT_END, CUT_START, Spells
from upstate.data.stretches import Stretches, run_starts, sort_keys
from upstate.errors import DataError

_UNSEEN, _UP, _DOWN, _PLANNED, _OUT_OF_HOURS = range(5)
WATCHED, _FAILED, STOPPED, BLIND, CLOSED = 1, 2, 4, 8, 16

# The state for each set of layers: an outage outranks planned work, blindness outranks both, and
# time outside a system's own service hours outranks all.
_STATES = np.zeros(32, np.int8)
_STATES[CLOSED + WATCHED :: 2] = _OUT_OF_HOURS
_STATES[WATCHED] = _UP
_STATES[WATCHED | STOPPED] = _PLANNED
_STATES[[WATCHED | _FAILED, WATCHED | _FAILED | STOPPED]] = _DOWN


def edges_in_order(outages: Stretches, others: dict[int, Stretches]) -> tuple[Array, Array, Array]:
    """Return every start and end of the outages and the other layers, by system and then time.

    The three arrays are each edge's system, its time, and the bits of the layers that hold from it
    to the next. `others` has the layers by their bit. The outages must be in order, and apart.
    """
    # The outages are in order already, and are most of the edges, so the rest go in among them.
    by_layer = [_edges(layer.merged(0), bit) for bit, layer in others.items()]
    other_system, other_time, other_steps = map(np.concatenate, zip(*by_layer, strict=True))
    keys = sort_keys(other_system, other_time)
    order = np.argsort(keys, kind="stable")
    other_edges = other_system[order], other_time[order], other_steps[order]
    other_system, other_time, _ = other_edges
    begun = np.searchsorted(sort_keys(outages.system, outages.start), keys[order])
    # An edge lies within the last outage to have begun, or else after it.
    last_system, last_end = np.append(-1, outages.system)[begun], np.append(0, outages.end)[begun]
    within_outage = (last_system == other_system) & (last_end >= other_time)
    outage_edges_before = np.where(within_outage, 2 * begun - 1, 2 * begun)
    slots = outage_edges_before + np.arange(len(begun))
    is_outage_edge = np.ones(2 * len(outages) + len(slots), bool)
    is_outage_edge[slots] = False

    def interleaved(outage_column: Array, other_column: Array) -> Array:
        """Return one column for all the edges, with each value in its edge's place."""
        column = np.empty(len(is_outage_edge), outage_column.dtype)
        column[is_outage_edge] = outage_column
        column[slots] = other_column
        return column

    system, time, steps = map(interleaved, _edges(outages, _FAILED), other_edges)
    return system, time, np.cumsum(steps, dtype=np.int8)


def _edges(layer: Stretches, bit: int) -> tuple[Array, Array, Array]:
    """Return the system, the time and the step of each start and end of a layer, in turn.

    The step is the layer's bit at a start, and minus that at an end.
    """
    times = np.stack([layer.start, layer.end], axis=1, dtype=float).ravel()
    steps = np.tile(np.array([bit, -bit], np.int8), len(layer))
    return layer.system.astype(np.int32).repeat(2), times, steps


def sweep(
    system: Array,
    time: Array,
    layers: Array,
    clock: ServiceClock,
    planned_as: str,
    slack: float,
) -> LogCycles:
    """Walk along each system's time, and return cycles: up spells and the outages after.

    `system`, `time` and `layers` describe each edge, as `edges_in_order` gives them. Lengths are
    measured on `clock`, and those within `slack` are passed over. Planned work stops the clock if
    `planned_as` is "exclude", and otherwise censors the up time.
    """
    state = _STATES[layers & 31]
    with np.errstate(invalid="ignore"):
        reading = clock.reading(time)
        length = np.diff(reading, append=np.inf)
    # Steps of no length are passed over, and so are those in which the clock stands still.
    keep = (length > slack) | np.roll(run_starts(system), -1)
    stopping = state >= (_PLANNED if planned_as == "exclude" else _OUT_OF_HOURS)
    stops = np.flatnonzero(keep & stopping)
    keep[stops] = False
    edge = np.flatnonzero(keep)
    state, failed = state[keep], layers[keep] & _FAILED

    # Each run of steps in one state becomes a spell.
    changed = run_starts(state)
    length = length[keep]
    if not changed.all():
        length = np.add.reduceat(np.where(state == _UNSEEN, 0, length), np.flatnonzero(changed))
    # An edge of observation cuts a spell, unless the log shows the state changing just there.
    unbroken = (failed == np.roll(failed, 1))[changed]
    state, edge = state[changed], edge[changed]
    before, after = np.roll(state, 1), np.roll(state, -1)
    cut = np.zeros(len(state), np.int8)
    cut[(before == _UNSEEN) & unbroken] |= CUT_START
    cut[(after == _UNSEEN) & np.roll(unbroken, -1)] |= CUT_END

    # A cycle opens with an up spell, or with an outage that follows none.
    is_up, is_down = state == _UP, state == _DOWN
    opens = np.flatnonzero(is_up | (is_down & (before != _UP)))
    if not len(opens):
        raise DataError(
            "No observed time is left. Check the window, the service hours and the unmonitored "
            "periods."
        )

    def side(at: Array, there: Array, censored: Array) -> Spells:
        """Return the spells at the places `at`, with those that are not `there` made absent."""
        flags = np.where(there, cut[at], np.int8(CUT_BOTH))
        return Spells(np.where(there, length[at], 0), there & censored, flags)

    has_up = is_up[opens]
    after_up = np.where(has_up, opens + 1, opens)
    has_down = is_down[after_up]
    after_down = np.where(has_down, after_up + 1, after_up)
    up = side(opens, has_up, censored=after[opens] == _PLANNED)
    down = side(after_up, has_down, censored=np.zeros(len(opens), bool))
    first_edge, failing_edge, last_edge = edge[opens], edge[after_up], edge[after_down]

    # Each stop of the clock goes with the cycle in which it lies, if any.
    cycle = np.searchsorted(first_edge, stops) - 1
    paused = Stretches(cycle, reading[stops], reading[stops + 1])
    paused = paused[(cycle >= 0) & (stops < last_edge[cycle])].merged(0)
    owner = system[first_edge].astype(np.intp)
    return LogCycles(
        up=up,
        down=down,
        system=owner,
        start=time[first_edge],
        fail=time[failing_edge],
        end=time[last_edge],
        clock=clock,
        stops=paused,
        slack=slack,
    )
