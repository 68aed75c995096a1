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
    """Every start and end in order, with the bits of the layers that hold from it to the next."""

    def edges(layer: Stretches, bit: int) -> tuple[Array, Array, Array]:
        times = np.stack([layer.start, layer.end], axis=1, dtype=float).ravel()
        steps = np.tile(np.array([bit, -bit], np.int8), len(layer))
        return layer.system.astype(np.int32).repeat(2), times, steps

    # The outages are in order already, and are most of the edges, so the rest go in among them.
    few = [edges(layer.merged(0), bit) for bit, layer in others.items()]
    more = [np.concatenate(field) for field in zip(*few, strict=True)]
    keys = sort_keys(more[0], more[1])
    order = np.argsort(keys, kind="stable")
    more = [field[order] for field in more]
    begun = np.searchsorted(sort_keys(outages.system, outages.start), keys[order])
    # An edge lies within the last outage to have begun, or else after it.
    last_system, last_end = np.append(-1, outages.system)[begun], np.append(0, outages.end)[begun]
    places = 2 * begun - ((last_system == more[0]) & (last_end >= more[1]))
    slots = places + np.arange(len(places))
    of_outages = np.ones(2 * len(outages) + len(slots), bool)
    of_outages[slots] = False

    def merged(own: Array, added: Array) -> Array:
        every = np.empty(len(of_outages), own.dtype)
        every[of_outages], every[slots] = own, added
        return every

    system, time, steps = map(merged, edges(outages, _FAILED), more)
    return system, time, np.cumsum(steps, dtype=np.int8)


def sweep(
    system: Array,
    time: Array,
    layers: Array,
    clock: ServiceClock,
    planned_as: str,
    slack: float,
) -> LogCycles:
    """Walk along each system's time, and pair each up spell with the outage that ends it."""
    state = _STATES[layers & 31]
    with np.errstate(invalid="ignore"):
        reading = clock.reading(time)
        length = np.diff(reading, append=np.inf)
    keep = (length > slack) | np.roll(run_starts(system), -1)
    stopping = state >= (_PLANNED if planned_as == "exclude" else _OUT_OF_HOURS)
    stops = np.flatnonzero(keep & stopping)
    keep[stops] = False
    rows = np.flatnonzero(keep)
    state, failed = state[keep], layers[keep] & _FAILED
    changed = run_starts(state)
    length = length[keep]
    if not changed.all():
        length = np.add.reduceat(np.where(state == _UNSEEN, 0, length), np.flatnonzero(changed))
    # An edge of observation cuts a spell, unless the log shows the state changing just there.
    unbroken = (failed == np.roll(failed, 1))[changed]
    state, rows = state[changed], rows[changed]
    before, after = np.roll(state, 1), np.roll(state, -1)
    cut = ((before == _UNSEEN) & unbroken) * np.int8(CUT_START)
    cut += ((after == _UNSEEN) & np.roll(unbroken, -1)) * np.int8(CUT_END)
    is_up, is_down = state == _UP, state == _DOWN
    opens = np.flatnonzero(is_up | (is_down & (before != _UP)))
    if not len(opens):
        raise DataError(
            "No observed time is left. Check the window, the service hours and the unmonitored "
            "periods."
        )

    def side(at: Array, there: Array, censored: Array) -> Spells:
        flags = np.where(there, cut[at], np.int8(CUT_BOTH))
        return Spells(np.where(there, length[at], 0), there & censored, flags)

    has_up = is_up[opens]
    up = side(opens, has_up, after[opens] == _PLANNED)
    down = side(opens + has_up, is_down[opens + has_up], np.zeros(len(opens), bool))
    first, fails = rows[opens], rows[opens + has_up]
    last = rows[opens + has_up + is_down[opens + has_up]]
    cycle = np.searchsorted(first, stops) - 1
    paused = Stretches(cycle, reading[stops], reading[stops + 1])
    paused = paused[(cycle >= 0) & (stops < last[cycle])].merged(0)
    owner = system[first].astype(np.intp)
    return LogCycles(up, down, owner, time[first], time[fails], time[last], clock, paused, slack)
