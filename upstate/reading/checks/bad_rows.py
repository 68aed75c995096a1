"""Leave out the rows that cannot be read, and bound what they could have changed."""

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import phrases
from upstate.data.notes import add_notes
from upstate.errors import DataError, RecordWarning, warn
from upstate.reading.checks.questions import MATERIAL
from upstate.reading.columns.naming import Roles
from upstate.reading.table import BadRows, Table


def _rows_of(refusals: list[BadRows]) -> list[int]:
    """Return the numbers of all the refused rows, in order."""
    return sorted({row for refusal in refusals for row in refusal.rows})


def check_few(table: Table, refusals: list[BadRows]) -> None:
    """Raise if leaving out the latest refused rows cannot help, or over half of the rows are bad.

    If most rows are bad, the fault is in the reading, and leaving them out would hide it.
    """
    *earlier, latest = refusals
    if _rows_of(refusals) == _rows_of(earlier) or not np.isin(latest.rows, table.frame.index).all():
        raise DataError(str(latest))
    if 2 * len(_rows_of(refusals)) > len(table.frame):
        raise DataError(f"{latest} Over half of the rows are bad, which is too many to leave out.")


def without(table: Table, refusals: list[BadRows]) -> Table:
    """Return the table without the rows that were refused, which its ledger counts as bad."""
    if not refusals:
        return table
    return table.without(table.frame.index.isin(_rows_of(refusals)), "Bad rows")


def report(data: xr.Dataset, table: Table, refusals: list[BadRows], roles: Roles) -> None:
    """Note the rows that were left out. It is a warning if they could matter."""
    rows = _rows_of(refusals)
    fault = str(refusals[0]).partition(". ")[0]
    left_out = f"Left out {phrases.count(len(rows), 'bad row')}: {table.places(rows)}. {fault}."
    if "down" not in data:
        share = len(rows) / max(int((data["up_cut"] < 2).sum()), 1)
        bound = f"If each was a failure, there were {share:.1%} more than are counted."
    elif roles.shape == "events":
        bound, share = _if_states_changed(data, _reach(table, rows, roles))
    else:
        bound, share = _if_outages(data, len(rows))
    if share > MATERIAL:
        warn(RecordWarning(f"{left_out} {bound}"))
    else:
        add_notes(data, f"{left_out} {bound}")


def _if_outages(data: xr.Dataset, rows: int) -> tuple[str, float]:
    """Bound the availability, if each of so many bad rows was an outage.

    Return the bound in words, and the share of the downtime by which the rows could change it.
    """
    down, up = data["down"].values, float(data["up"].sum())
    if not down.any():
        return "There is no other outage by which to judge how long they were.", np.inf
    total, missed = up + down.sum(), min(rows * down.max(), up)
    longest = phrases.length(down.max(), data.attrs["time_unit"])
    return (
        f"If none was longer than the longest outage that is left ({longest}), the availability is "
        f"between {phrases.percent((up - missed) / total)} and {phrases.percent(up / total)}."
    ), missed / down.sum()


def _if_states_changed(data: xr.Dataset, reach: float) -> tuple[str, float]:
    """Bound the availability, if the state is in doubt for a time `reach`.

    Return the bound in words, and that time as a share of the downtime.
    """
    up, down = float(data["up"].sum()), float(data["down"].sum())
    least = np.clip((up - reach) / (up + down), 0, 1)
    most = np.clip((up + reach) / (up + down), 0, 1)
    return (
        "Whatever the state was between the rows on each side of them, the availability is "
        f"between {phrases.percent(least)} and {phrases.percent(most)}."
    ), reach / down if down else np.inf


def _reach(table: Table, rows: list[int], roles: Roles) -> float:
    """Return the total time between the rows on each side of the bad ones, in each system."""
    assert roles.rows is not None
    index = table.frame.index
    is_bad = index.isin(rows)
    time = pd.Series(roles.rows["start"].groupby(level=0).first().reindex(index).to_numpy())
    named = roles.taken.get("system") in table.names
    system = table.text(roles.taken["system"]).to_numpy() if named else np.zeros(len(index))
    sides = pd.DataFrame(
        {"system": system, "from": time.groupby(system).ffill(), "to": time.groupby(system).bfill()}
    )
    # A row that names no known system, or stands at an edge, may reach as far as any wait does.
    longest_wait = time.dropna().groupby(system[time.notna()]).diff().abs().max()
    gaps = sides[is_bad].drop_duplicates()
    return float((gaps["to"] - gaps["from"]).abs().fillna(longest_wait).sum())
