"""Refuse states that were only guessed from messages, unless the log's own order bears them out."""

import numpy as np

from upstate.data.arrays import Array
from upstate.data.stretches import run_starts, time_order
from upstate.errors import DataError, flag, offering
from upstate.reading.advice import proposal
from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.outages import states
from upstate.reading.table import Table, sample
from upstate.reading.times.clock import Clock

_LONGEST_MESSAGE = 12  # words: a program's message is shorter, and a person's notice longer
_ALTERNATING = 0.8  # the least share of the rows that change the state, in a log of changes
_LONGEST_POLL = 3600  # seconds: rows that come so often are a program's, however irregular


def refuse_weak_guess(
    table: Table, roles: Roles, system: Array, time: Array, state: Array, clock: Clock
) -> None:
    """Raise if states were guessed from messages that neither alternate nor come as polls do.

    A notice may speak of a fault or a recovery that is long past, and not of its own moment.
    """
    name = roles.taken["state"]
    seen = sample(table.frame[name])
    plain = [states.meaning(cell, naming.key(name)) != states.UNKNOWN for cell in seen.unique()]
    if not states.is_worded(seen) and all(plain):
        return
    rows = time_order(system, time)
    follows = ~run_starts(system[rows])
    if not follows.any():
        return
    changes = run_starts(state[rows])[follows].mean()
    waits = np.diff(time[rows], prepend=np.nan)[follows]
    usual = float(np.median(waits))
    regular = len(waits) > 3 and np.mean(np.abs(waits - usual) <= 0.25 * usual) >= 0.75
    frequent = clock.origin is not None and usual <= _LONGEST_POLL
    brief = seen.str.count(r"\S+").max() <= _LONGEST_MESSAGE
    if (changes < 0.5 and (regular or frequent)) or (changes >= _ALTERNATING and brief):
        return
    if brief and (regular or frequent or state.max() >= states.OPENS):
        return
    as_failures, as_states = {"failure_time": roles.taken["time"]}, {"state": name}
    error = DataError(
        f"No column gives a state, and the text of {name!r} is too weak a sign of one, so no "
        "availability follows. If each row is a notice of a failure, say "
        f"{proposal(**as_failures)}, or give each a length with {flag('duration')}. If each says "
        f"what the state became at its time, say {proposal(**as_states)}."
    )
    raise offering(error, as_failures, as_states)
