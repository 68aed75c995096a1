"""Notice when the polls of a log were too few to catch its outages."""

import numpy as np
import pandas as pd

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.stretches import run_starts, time_order
from upstate.errors import RecordWarning, warn
from upstate.reading.outages.states import DOWN, UP
from upstate.reading.times.clock import Clock

# For exponential outages, a share p seen by one poll alone overstates the means by −log(1 − p)/p,
# which is 15% at this share. Fewer such outages than `_LEAST` show nothing.
_DOUBTFUL = 0.25
_LEAST = 3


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
