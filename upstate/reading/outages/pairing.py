"""Pair the rows of a log of events into stretches of time."""

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.data.stretches import Stretches, run_starts, time_order
from upstate.reading.outages.states import DOWN, OPENS, PLANNED, UNKNOWN, UNMONITORED, UP
from upstate.reading.table import Table


def between_changes(
    system: Array, time: Array, states: Array, notes: list[str], by_row: bool = False
) -> tuple[dict[int, Stretches], dict[int, Stretches]]:
    """Return the stretches in each state but up, where a state holds until the next change.

    They are keyed by state, and UNKNOWN is the time before a first "up".

    The second mapping has the same stretches cut at every row. It is empty unless `by_row`.
    """
    if not len(time):
        return {}, {}
    order = _in_order(system, time, states)
    system, time, states = system[order], time[order], states[order]
    changes = run_starts(system, states)
    if not changes.all():
        repeats = count(int(np.sum(~changes)), "row")
        notes.append(f"Passed over {repeats} that repeated the state before.")

    def stretches(rows: Array | slice) -> dict[int, Stretches]:
        """Return by state the stretches from each of these rows to the next of its system."""
        first, start, row_states = run_starts(system[rows]), time[rows], states[rows]
        end = np.where(np.roll(first, -1), np.inf, np.roll(start, -1))
        spans = Stretches(system[rows], start, end, order[rows])
        # A first event that says "up" gives no hint of what went before it.
        unseen = spans[first & (row_states == UP)]
        by_state = {state: spans[row_states == state] for state in (DOWN, PLANNED, UNMONITORED)}
        return by_state | {
            UNKNOWN: Stretches(unseen.system, np.full(len(unseen), -np.inf), unseen.start)
        }

    return stretches(changes), stretches(slice(None)) if by_row else {}


def _in_order(system: Array, time: Array, states: Array) -> Array:
    """Return the order of the rows by system and time.

    The file's order settles a tie, backwards where it runs newest first.
    """
    order = time_order(system, time)
    if run_starts(system[order], time[order]).all():
        return order
    steps = pd.Series(time).groupby(system).diff()
    later, earlier = np.bincount(system, steps > 0), np.bincount(system, steps < 0)
    if np.minimum(later, earlier).sum() > 0.2 * (later + earlier).sum():  # the file has no order
        return order[_as_changes(system[order], time[order], states[order])]
    backwards = np.where(later == earlier, earlier.sum() > later.sum(), earlier > later)
    direction = np.where(backwards[system], -1, 1)
    return np.lexsort((np.arange(len(time)) * direction, time, system))


def _as_changes(system: Array, time: Array, states: Array) -> Array:
    """Order an up and a down at one instant so that each is a change."""
    states, order = states.copy(), np.arange(len(states))
    new = run_starts(system, time)
    first = run_starts(system)
    for k in np.flatnonzero(new[:-1] & ~new[1:] & np.roll(new, -2)[:-1]).tolist():
        before = UP if first[k] else states[k - 1]
        if states[k] == before != states[k + 1]:
            states[k], states[k + 1] = states[k + 1], states[k]
            order[k], order[k + 1] = k + 1, k
    return order


def pair_faults(
    table: Table, name: str, system: Array, time: Array, states: Array
) -> tuple[Stretches, Array]:
    """Pair starts and ends into faults, which may overlap. Return them and each one's first row."""
    opens_first = np.argsort(states, kind="stable")
    order = opens_first[time_order(system[opens_first], time[opens_first])]
    system, time, opens = system[order], time[order], states[order] == OPENS
    depth = pd.Series(np.where(opens, 1, -1)).groupby(system).cumsum()
    lowest = depth.groupby(system).cummin().clip(upper=0).to_numpy()
    orphan = lowest < np.where(run_starts(system), 0, np.roll(lowest, 1))
    stray = np.zeros(len(time), bool)
    stray[order] = orphan & (pd.Series(opens).groupby(system).cumsum() > 0).to_numpy()
    table.refuse(
        name, stray, "ends an outage that never started", "Add its start or remove the row"
    )
    if orphan.any():
        table.notes.append(
            f"Took {count(int(orphan.sum()), 'outage')} with an end and no start as begun before "
            "the log."
        )
    starts = Stretches(system[orphan], np.full(orphan.sum(), -np.inf), time[orphan])
    level = depth.to_numpy() - lowest
    # Within one level of nesting, starts and ends alternate.
    level = np.where(opens, level, level + 1)
    rows = np.flatnonzero(~orphan)
    rows = rows[np.lexsort((level[rows], system[rows]))]
    closed = np.roll(~opens[rows], -1)
    end = np.where(closed, np.roll(time[rows], -1), np.inf)
    faults = starts + Stretches(system[rows], time[rows], end)[opens[rows]]
    return faults, np.append(order[orphan], order[rows[opens[rows]]])
