"""Notice where the polls of a log stopped, and when they were too few to catch its outages."""

import numpy as np
import pandas as pd

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.stretches import Stretches, run_starts, time_order
from upstate.errors import RecordWarning, warn
from upstate.reading.outages.states import DOWN, UP
from upstate.reading.table import Table
from upstate.reading.times.clock import Clock

# For exponential outages, a share p seen by one poll alone overstates the means by −log(1 − p)/p,
# which is 15% at this share. Fewer such outages than `_LEAST` show nothing.
_DOUBTFUL = 0.25
_LEAST = 3
_PATIENCE = 3  # steps for which a state may stand without a poll
_NEIGHBOURS = np.arange(1, 6)


def find_gaps(
    table: Table,
    name: str,
    system: Array,
    time: Array,
    states: Array,
    clock: Clock,
    until: float | None,
) -> Stretches:
    """The times at which a polled log was not polled. `until` is the end of the window."""
    order = time_order(system, time)
    order = order[run_starts(system[order], time[order])]
    system, time, states = system[order], time[order], states[order]
    last = np.roll(run_starts(system), -1)
    wait = np.where(last, np.nan, np.roll(time, -1) - time)
    wait[_trimmed(table, order, system)] = np.nan
    step = pd.Series(wait).groupby(system).quantile(0.5, "lower").reindex(system).to_numpy()
    on_step = np.abs(wait / step - 1) < 0.25
    written = pd.factorize(table.frame[name])[0][order]
    repeats = ~last & (written == np.roll(written, -1))
    export, patience = table.export, float(_PATIENCE)
    if export and export.step:
        step, patience = np.full(len(time), export.step), 1.5
    elif not (export and export.polled):
        regular, repeating = (np.sum(rows) / max(np.sum(~last), 1) for rows in (on_step, repeats))
        if np.sum(repeats & on_step) < 2 or regular < (0.5 if repeating > 1 / 3 else 0.75):
            return Stretches()
        # Between heartbeats, a change logged as it happened stands until the next change.
        for state in set(np.unique(states)) - set(np.unique(states[repeats & on_step])):
            own = (states == state) & ~run_starts(system)
            timed = np.abs(np.roll(wait / step, 1)[own] - 1) < 0.1
            if own.any() and timed.mean() < 0.75:
                step = np.where(states == state, np.nan, step)
    if until is not None:
        wait = np.where(last, until - time, wait)
    at = np.flatnonzero(wait > patience * step)
    step = step[at]
    if not (export and export.step):
        step = np.fmax(step, _step_nearby(system, np.where(last, np.nan, wait), at))
    at, step = (values[wait[at] > patience * step] for values in (at, step))
    if len(at):
        longest = at[wait[at].argmax()]
        table.notes.append(
            f"Found {phrases.count(len(at), 'gap')} in the polls. The longest lasts "
            f"{clock.describe(wait[longest])} from row "
            f"{table.place(table.frame.index[order[longest]])}. "
            "The state before a gap counts for one step, and the rest is unmonitored."
        )
    first = np.flatnonzero(run_starts(system) & (states != UP) & (until is not None))
    unseen = Stretches(system[first], np.full(len(first), -np.inf), time[first])
    return unseen + Stretches(
        system[at], time[at] + step, np.where(last, np.inf, np.roll(time, -1))[at]
    )


def _trimmed(table: Table, order: Array, system: Array) -> Array:
    """The rows before a system's first plain poll, where the monitor has kept only the changes."""
    name = table.export.columns.get("change") if table.export else None
    if name is None:
        return np.zeros(len(order), bool)
    plain = ~table.text(name).str.lower().isin(["1", "true"]).to_numpy(bool)[order]
    early = ~pd.Series(plain).groupby(system).cummax().to_numpy(bool)
    if np.any(early & ~run_starts(system)):
        table.notes.append(
            "The oldest rows are changes alone. Each state was taken to last until the next, so "
            "any time for which the monitor was stopped then is not seen."
        )
    return early


def _step_nearby(system: Array, wait: Array, at: Array) -> Array:
    """The longer of the usual steps before and after some polls, since the step may change."""
    sides = []
    for near in (at[:, None] - _NEIGHBOURS, at[:, None] + _NEIGHBOURS):
        there = near.clip(0, len(wait) - 1)
        waits = np.where((near == there) & (system[there] == system[at, None]), wait[there], np.nan)
        middle = np.maximum(np.sum(~np.isnan(waits), axis=1) - 1, 0) // 2
        sides.append(np.sort(waits)[np.arange(len(at)), middle])
    return np.fmax(*sides)


def check_spacing(
    system: Array, time: Array, states: Array, clock: Clock, min_outage: float, notes: list[str]
) -> None:
    """Note the step of a polled log, and warn if many outages were caught by a single poll.

    Nothing is corrected: how many fell between polls depends on the law of the short outages,
    which is just what the polls do not show.
    """
    order = time_order(system, time)
    system, time, states = system[order], time[order], states[order]
    fresh = run_starts(system, time, states)
    system, time, states = system[fresh], time[fresh], states[fresh]
    changed = run_starts(system, states)
    repeats = np.flatnonzero(~changed & (states == UP))
    if 4 * len(repeats) < len(time):
        return
    steps = pd.Series(time[repeats] - time[repeats - 1]).groupby(system[repeats]).median()
    step = steps.reindex(system).to_numpy()
    ended = ~np.roll(run_starts(system), -1)
    begins = changed & (states == DOWN) & ended
    # Where changes are logged as they happen, between heartbeats, a short outage is not one step.
    one_step = np.abs((np.roll(time, -1) - time) / step - 1) < 0.25
    alone = begins & np.roll(changed, -1) & one_step
    usual = float(np.median(step[alone]) if alone.any() else steps.median())
    if min_outage > usual:
        return
    apart = phrases.length(usual * clock.scale, clock.unit)
    single, outages = int(alone.sum()), int(begins.sum())
    if single < max(_LEAST, _DOUBTFUL * outages):
        notes.append(f"Rows come about {apart} apart, so a shorter outage may have been missed.")
        return
    warn(
        RecordWarning(
            f"The polls are {apart} apart, and {single:,} of the {outages:,} outages were seen by "
            "one poll alone, so others probably fell between polls. MTBF, MTTR and reliability "
            "are then overstated, and the count of outages is too low. Availability is not "
            "biased. Poll more often, or use a log of the changes themselves."
        )
    )
