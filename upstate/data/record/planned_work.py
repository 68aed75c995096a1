"""How much of a record's downtime is planned work, where that was counted as downtime."""

from typing import TypedDict

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.phrases import percent
from upstate.data.record import Record

_LARGE = 0.2
BEGAN_PLANNED = "began_planned"
"""The coordinate that is 1 where a cycle's outage began as planned work, and 0 elsewhere."""


class Planned(TypedDict):
    share: float
    availability: float
    """With the clock stopped during that work."""
    rows: str
    """The condition that was guessed to mark it, or "" if the user or a monitor said."""


class Forced(TypedDict):
    """The record's figures with the clock stopped during planned work."""

    availability: float
    outages: int
    downtime: float
    mtbf: float | None
    mttr: float | None


def _totals(data: xr.Dataset) -> list[float]:
    return [float(data[side].values.sum()) for side in ("up", "down")]


def keep(data: xr.Dataset, excluded: xr.Dataset, rows: str) -> None:
    """The record's own totals go with the others, to show later whether it was cut or changed."""
    cycles = Record.of(excluded).cycles
    counted = cycles.down.present, cycles.up.end_seen, cycles.down.end_seen
    data.attrs |= {
        "planned_totals": np.array(_totals(data) + _totals(excluded)),
        "planned_rows": rows,
        "forced_counts": np.array([np.sum(flags) for flags in counted]),
    }


def began_in_it(record: Record) -> Array:
    """Whether each cycle's outage began as planned work."""
    if BEGAN_PLANNED not in record.data.coords:
        return np.zeros(record.cycles.size, bool)
    return np.asarray(record.data[BEGAN_PLANNED].values[: record.cycles.size] == 1)


def is_unmarked(record: Record) -> bool:
    """Whether planned work counts as downtime, and the record does not say which outages it was."""
    data = record.data
    return data.attrs.get("planned_as") == "down" and BEGAN_PLANNED not in data.coords


def forced(data: xr.Dataset) -> Forced | None:
    """It is None if no planned work was counted as downtime, or the record was changed since."""
    totals = _kept_totals(data)
    if totals is None or "forced_counts" not in data.attrs or np.isclose(totals[1], totals[3]):
        return None
    (up, down), (outages, failures, repairs) = totals[2:], map(int, data.attrs["forced_counts"])
    return Forced(
        availability=up / (up + down),
        outages=outages,
        downtime=down,
        mtbf=up / failures if failures else None,
        mttr=down / repairs if repairs else None,
    )


def _kept_totals(data: xr.Dataset) -> list[float] | None:
    totals = data.attrs.get("planned_totals")
    if totals is None or not np.allclose(totals[:2], _totals(data), rtol=1e-9, atol=0):
        return None
    return [*map(float, totals)]


def large_part(data: xr.Dataset) -> Planned | None:
    if (totals := _kept_totals(data)) is None:
        return None
    _, down, up_without, down_without = totals
    if not down_without < (1 - _LARGE) * down:
        return None
    without = up_without / (up_without + down_without)
    return Planned(
        share=1 - down_without / down, availability=without, rows=data.attrs["planned_rows"]
    )


def in_words(planned: Planned) -> str:
    rows = f" (rows with {planned['rows']})" * bool(planned["rows"])
    return (
        f"Planned work{rows} is counted as downtime, and is {planned['share']:.0%} of it. Without "
        f"it, availability over the record was {percent(planned['availability'])}. To leave it out "
        f"of every figure, give {'--planned and ' * bool(rows)}--planned-as exclude."
    )
