"""The periods that do not count, as a record keeps them. `docs/format.md` describes the text."""

import json

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.calendar.schedule import listed, times_of
from upstate.data.stretches import Stretches

UNMONITORED = "unmonitored"
EVERY_SYSTEM = -1


def to_text(periods: Stretches, names: Array) -> str:
    """Each period is of the system with that place among the names, or of `EVERY_SYSTEM`."""
    system = [None if k == EVERY_SYSTEM else str(names[k]) for k in periods.system]
    text = {"system": system, "start": listed(periods.start), "end": listed(periods.end)}
    return json.dumps(text, ensure_ascii=False)


def from_text(text: str, names: Array) -> Stretches:
    """The periods of the systems with these names, and those of `EVERY_SYSTEM`."""
    stored = json.loads(text)
    of_all = np.array([name is None for name in stored["system"]], bool)
    system = pd.Index(names.astype(str)).get_indexer(stored["system"])
    start, end = times_of(stored["start"], -np.inf), times_of(stored["end"], np.inf)
    return Stretches(np.where(of_all, EVERY_SYSTEM, system), start, end)[of_all | (system >= 0)]


def of_each(periods: Stretches, systems: int) -> Stretches:
    """The periods merged, with those of `EVERY_SYSTEM` given to each."""
    of_all = periods.system == EVERY_SYSTEM
    shared = periods[of_all].merged(0)
    each = Stretches(
        np.arange(systems).repeat(len(shared)),
        np.tile(shared.start, systems),
        np.tile(shared.end, systems),
    )
    return (each + periods[~of_all]).merged(0)
