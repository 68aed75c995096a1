"""Hold dates against the file's own order, which shows slips that no single date does."""

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.data.stretches import run_starts
from upstate.reading.options import Options
from upstate.reading.table import Alternative, Table

_LOOKED_AT = 5000  # rows
_LEAST_ROWS = 8  # fewer may be in order by chance
_IN_ORDER = 0.9  # the share of the steps that must go one way, for a file to have an order
_FAR = 0.1  # of the others' span: a date that is no further out hardly stretches the record
_UP_TO_12 = r"(0?[1-9]|1[0-2])"
_YEAR_FIRST = r"^\d{4}-\d\d-\d\d"


def with_day_and_month_swapped(table: Table, name: str) -> Table:
    """Return the table with day and month swapped in a column, wherever both fit a month.

    Undo what a spreadsheet does to dates of the other order: it swaps all that it can.

    It keeps those as dates, which come here year first, and leaves the rest as text.
    """
    text = table.text(name)
    if text.str.contains(_YEAR_FIRST).any():
        pattern, swapped = r"^(\d{4})-(\d\d)-(0[1-9]|1[0-2])", r"\1-\3-\2"
    else:
        pattern, swapped = rf"^{_UP_TO_12}([/.-]){_UP_TO_12}([/.-])", r"\3\2\1\4"
    table.notes.append(f"In column {name!r}, day and month were swapped wherever both fit a month.")
    return table.with_column(name, text.str.replace(pattern, swapped, regex=True))


def doubt_day_and_month(table: Table, name: str, times: Array, options: Options) -> None:
    """Add a question to the table's ledger if day and month seem swapped in column `name`.

    `times` are its dates as they were read. The signs are that swapping puts the file in order, or
    that just those dates which allow it are written year first, as a spreadsheet leaves them.
    """
    if options.out_of_order is not None and "out_of_order" not in options.recipe.stated:
        return
    dates = pd.DatetimeIndex(times[:_LOOKED_AT]).dropna()
    if options.timezone is not None:
        dates = dates.tz_localize("UTC").tz_convert(options.timezone)
    year, month, day = (np.asarray(part) for part in (dates.year, dates.month, dates.day))
    as_read = year * 10_000 + month * 100 + day
    swapped = np.where(day <= 12, year * 10_000 + day * 100 + month, as_read)
    if np.array_equal(as_read, swapped):
        return
    before, after = _steps_back(as_read), _steps_back(swapped)
    allowed = min(before / 4, (1 - _IN_ORDER) * len(dates))
    swapping_sorts = len(dates) >= _LEAST_ROWS and before > 0 and after <= allowed
    swap, keep = {"out_of_order": "swap-day-month"}, {"out_of_order": "keep"}
    sign = f"In column {name!r}, day and month may have been swapped, as a spreadsheet does: "
    questions = table.ledger.assumed
    if options.out_of_order == "swap-day-month":  # by a recipe, which this export may not need
        if swapping_sorts:
            sign = f"Column {name!r} is in order only if day and month are left as they are"
            questions.append(Alternative(sign, keep, swap, sure=True, always=True))
    elif options.out_of_order is None and after <= before and _is_half_typed(table, name):
        sign += "only dates that allow it are written year first"
        questions.append(Alternative(sign, swap, keep, sure=swapping_sorts, always=True))
    elif swapping_sorts:
        sign += "the file is in order only if they are swapped back"
        questions.append(Alternative(sign, swap, keep, always=True))


def _steps_back(values: Array) -> int:
    """Count the steps from one value to the next that go against the way in which most go."""
    steps = np.diff(values)
    return int(min(np.sum(steps < 0), np.sum(steps > 0)))


def _is_half_typed(table: Table, name: str) -> bool:
    """Tell whether dates are year first where day and month could be swapped, and only there."""
    if table.frame[name].dtype.kind == "M":
        return False
    text = table.head(_LOOKED_AT).text(name)
    typed, short = text.str.contains(_YEAR_FIRST), text.str.contains(r"^\d\d?[/.-]\d\d?[/.-]")
    either_way = text.str.contains(r"^\d{4}-\d\d-(?:0\d|1[0-2])|^(?:(?:0?\d|1[0-2])[/.-]){2}")
    return bool(typed.any() and short.any() and (typed == either_way)[typed | short].all())


def strays(table: Table, system: Array, time: Array, options: Options) -> Array:
    """Return a mask of the rows to drop for a time that is out of order and far from the others.

    `system` and `time` are by row. Rows are dropped only with `out_of_order="drop"`. If the user
    has not said what to do with them, a question is added to the table's ledger instead.

    """
    stray = np.zeros(len(time), bool)
    unlimited = options.window is None and options.roster is None
    if options.out_of_order == "drop" or (options.out_of_order is None and unlimited):
        stray = _far_out_of_order(system, time)
    if not stray.any():
        return stray
    rows = f"{count(int(stray.sum()), 'row')} ({table.places(table.frame.index[stray])})"
    if options.out_of_order == "drop":
        table.notes.append(f"Left out {rows} whose time breaks the file's order.")
        table.ledger.left_out["Times that break the file's order"] += int(stray.sum())
        return stray
    sign = (
        f"The time in {rows} breaks the file's order and lies far outside the others, so it may be "
        "a slip that stretches the record"
    )
    drop, keep = {"out_of_order": "drop"}, {"out_of_order": "keep"}
    table.ledger.assumed.append(Alternative(sign, drop, keep, moot_after=("out_of_order",)))
    return np.zeros(len(time), bool)


def _far_out_of_order(system: Array, time: Array) -> Array:
    """Return a mask of single rows that break the file's order and lie far outside all the rest.

    `system` and `time` are by row. None is marked unless the file is nearly in order of time,
    rising or falling.
    """
    same_system = ~run_starts(system)[1:] | (system.max(initial=0) == 0)
    steps = np.diff(time)[same_system]
    if 2 * len(steps) <= len(time):  # the systems take turns
        steps = np.diff(time)
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    allowed = max(2.0, (1 - _IN_ORDER) * len(steps))
    if len(time) < _LEAST_ROWS or not 0 < min(rising, falling) <= min(allowed, len(steps) / 4):
        return np.zeros(len(time), bool)
    time = time if rising > falling else -time
    previous, following = np.append(-np.inf, time[:-1]), np.append(time[1:], np.inf)
    breaks = (previous <= following) & ((time < previous) | (time > following))
    low, high = np.nanmin(time[~breaks]), np.nanmax(time[~breaks])
    margin = _FAR * (high - low)
    return breaks & ((time < low - margin) | (time > high + margin))
