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
    """Return unmonitored periods as the JSON text that a record keeps.

    Each period is of the system with that place among the names, or of `EVERY_SYSTEM`.
    """
    system = [None if place == EVERY_SYSTEM else str(names[place]) for place in periods.system]
    text = {"system": system, "start": listed(periods.start), "end": listed(periods.end)}
    return json.dumps(text, ensure_ascii=False)


def from_text(text: str, names: Array) -> Stretches:
    """Parse the JSON text into the periods of these named systems, and of `EVERY_SYSTEM`."""
    stored = json.loads(text)
    is_shared = np.array([name is None for name in stored["system"]], bool)
    system = pd.Index(names.astype(str)).get_indexer(stored["system"])
    start, end = times_of(stored["start"], -np.inf), times_of(stored["end"], np.inf)
    return Stretches(np.where(is_shared, EVERY_SYSTEM, system), start, end)[
        is_shared | (system >= 0)
    ]


def of_each(periods: Stretches, systems: int) -> Stretches:
    """Return the periods merged, with those of `EVERY_SYSTEM` copied to each of so many systems."""
    is_shared = periods.system == EVERY_SYSTEM
    shared = periods[is_shared].merged(0)
    copies = Stretches(
        np.arange(systems).repeat(len(shared)),
        np.tile(shared.start, systems),
        np.tile(shared.end, systems),
    )
    return (copies + periods[~is_shared]).merged(0)
