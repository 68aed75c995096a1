"""Rows whose end is earlier than their start."""

import numpy as np

from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.data.units import SECONDS
from upstate.reading.columns.naming import Roles
from upstate.reading.table import Alternative, Table
from upstate.reading.times.clock import Clock

_DAY = SECONDS["days"]


def settled(
    table: Table, roles: Roles, start: Array, end: Array, clock: Clock
) -> tuple[Array, Array]:
    """Return the rows' (starts, ends), mended where an end is earlier than its start.

    Such an end is put on the next day or exchanged with its start, as `end_before_start` says.
    Where both times share one date, the next day is assumed. Other such rows stay as they are.
    """
    early, rule = end < start, clock.options.end_before_start
    if not early.any():
        return start, end
    if rule is None:
        table.ledger.assumed += _alternatives(table, roles, start - end, clock)
    swapped = early if rule == "swap" else np.zeros_like(early)
    overnight = np.zeros_like(early)
    if clock.origin is not None and (roles.overnight or rule == "next-day"):
        swapped = swapped & (start - end < _DAY / 2)  # where that gives the shorter outage
        overnight = early & ~swapped
    if overnight.any():
        table.notes.append(f"Took {count(int(overnight.sum()), 'outage')} to end the next day.")
    if swapped.any():
        rows = table.places(table.frame.index[swapped])
        table.notes.append(
            f"Swapped the start and end of {count(int(swapped.sum()), 'row')}: {rows}."
        )
    end = np.where(overnight, end + _DAY, end)
    return np.where(swapped, end, start), np.where(swapped, start, end)


def _alternatives(table: Table, roles: Roles, lead: Array, clock: Clock) -> list[Alternative]:
    """Return at most one other reading, with start and end swapped in all rows or in single ones.

    `lead` is each start less its end.
    """
    first, last = (roles.taken[role].rpartition(" + ")[2] for role in ("start", "end"))
    if roles.overnight:
        exchange_is_shorter = bool(np.nansum(lead % _DAY) < np.nansum(-lead % _DAY))
    else:
        exchange_is_shorter = not np.any(lead < 0)
    mostly = int(np.sum(lead > 0)) > max(1, int(np.sum(lead < 0)))
    if mostly and exchange_is_shorter and not {"start", "end"} <= roles.given.keys():
        sign = (
            f"In most rows {last!r} is earlier than {first!r}, so it may be when the system "
            "stopped, and the other when it started again"
        )
        as_named = {"start": first, "end": last}
        if roles.overnight:
            as_named["end_before_start"] = "next-day"
        return [Alternative(sign, {"start": last, "end": first}, as_named, sure=True)]
    slips = (lead > 0) & (lead < _DAY / 2)
    if not (roles.overnight and slips.any()):
        return []
    longest = clock.describe(_DAY - lead[slips].min())
    sign = (
        f"The end is before the start in {count(int(slips.sum()), 'row')} "
        f"({table.places(table.frame.index[slips])}). On the next day, that makes an outage of "
        f"{longest}, but the two times may be swapped"
    )
    return [Alternative(sign, {"end_before_start": "swap"}, {"end_before_start": "next-day"})]
