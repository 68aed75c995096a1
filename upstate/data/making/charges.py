"""Which row of a log each moment of downtime, and each loss of capacity, is charged to."""

from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data.arrays import Array, spread
from upstate.data.stretches import Stretches, run_starts, sort_keys
from upstate.errors import DataError

TOLERANCE = 1e-9
"""Shares of the capacity that differ by less than this are the same."""
_MOST_OVERLAPS = 50_000_000


def earliest_open(rows: Stretches) -> Stretches:
    """Trim overlapping rows so that each moment is left with the earliest row that is open.

    Return them in order, without those left with no length. Ties go by the order given.
    """
    rows = rows[rows.end > rows.start].in_order()
    first_of_system = run_starts(rows.system)
    if np.all(first_of_system[1:] | (rows.start[1:] >= rows.end[:-1])):
        return rows
    earlier_end = np.roll(pd.Series(rows.end).groupby(rows.system).cummax().to_numpy(), 1)
    rows = replace(
        rows, start=np.where(first_of_system, rows.start, np.maximum(rows.start, earlier_end))
    )
    return rows[rows.end > rows.start]


def until_the_next(charges: Stretches) -> Stretches:
    """Return ordered stretches with each one's end moved to the start of its system's next.

    The last has no end. So a charge carries on through any gap that counts as down.
    """
    last = np.roll(run_starts(charges.system), -1)
    return replace(charges, end=np.where(last, np.inf, np.roll(charges.start, -1)))


def add_up(rows: Stretches, lost: Array, threshold: float) -> tuple[Stretches, Stretches]:
    """Add losses that overlap, up to the capacity, and return the time down and the losses.

    `lost` is the share that each row of the table loses. A row that puts the system down by itself
    comes before those that do not, and otherwise the earlier comes first. Downtime is charged to
    the first, and each row's loss is as much as those before it have left.
    """
    rows = rows[(rows.end > rows.start) & (lost[rows.rows] > 0)].in_order()
    rows = rows[np.argsort(lost[rows.rows] < threshold - TOLERANCE, kind="stable")]
    starts, ends = (sort_keys(rows.system, times) for times in (rows.start, rows.end))
    edges = np.sort(np.append(starts, ends), kind="stable")
    edges = edges[run_starts(edges)]
    first, last = np.searchsorted(edges, starts), np.searchsorted(edges, ends)
    if np.sum(last - first) > max(_MOST_OVERLAPS, 10 * len(rows)):
        raise DataError(
            "So many rows overlap that they are unlikely to be losses of one system. Name the "
            "column of systems with system= (--system)."
        )
    row, step = spread(first, last)
    order = np.argsort(step, kind="stable")
    row, step = rows.rows[row[order]], step[order]
    total = pd.Series(lost[row]).groupby(step).cumsum().to_numpy()
    share = np.where(total > 1 + TOLERANCE, 1 - (total - lost[row]), lost[row])
    pieces = Stretches(
        edges.real[step].astype(np.intp), edges.imag[step], edges.imag[step + 1], row
    )
    opens = run_starts(step)
    down = pieces[opens][total[np.roll(opens, -1)] >= threshold - TOLERANCE]
    return down, replace(pieces, share=share)[share > TOLERANCE]
