"""Hold the names of columns against what they contain."""

import re
from itertools import islice

import numpy as np
import pandas as pd

from upstate.errors import DataError
from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.outages import states
from upstate.reading.table import Table, is_blank, sample
from upstate.reading.times import numbers, timestamps
from upstate.reading.times.clock import holds_dates

_MOST_VALUES = 50  # of one column, whose words are studied: a table may have many such columns
_MOST_STATES = 10
_CALENDAR = {
    "year": lambda dates: [dates.year, dates.year % 100],
    "week": lambda dates: [dates.isocalendar().week],
    "day": lambda dates: [dates.day, dates.day_of_year, dates.day_of_week, dates.day_of_week + 1],
    "hour": lambda dates: [dates.hour],
    "minute": lambda dates: [dates.minute],
}
_TRUE_OR_FALSE = {
    *states.YES_OR_NO,
    "y",
    "n",
    "t",
    "f",
    "ja",
    "nein",
    "wahr",
    "falsch",
    "oui",
    "non",
}
_CODES = r"(?!\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}).*"  # addresses and tags pass for dates
FORESEEN = frozenset(("planned", "estimated", "expected", "scheduled", "target", "due", "eta"))
_RECOVERY = re.compile(
    r"restor|recover|repair|resol|resum|return|restart|fixed|reconnect|energi[sz]"
)


def hint(table: Table, roles: Roles) -> None:
    """Update `roles` with what the table's cells show and the columns' names do not.

    Columns whose content belies their names are barred, a column of states may be taken, and
    columns may be hinted as the end of an outage or, where there is no header, for other roles.
    """
    if not table.headed and not roles.given.keys() - {"system", "state"}:
        _without_header(table, roles)
    _bar_misnamed(table, roles)
    if roles.options("time") and not roles.given.keys() - {"system", "time"}:
        _find_states(table, roles)
    lengths = (*roles.options("duration"), *roles.options("down"))
    has_named_length = any(map(naming.key, lengths))  # a bare unit has no key
    if roles.options("start") and not roles.options("end") and not has_named_length:
        _hint_recovery_as_end(table, roles)


def _bar_misnamed(table: Table, roles: Roles) -> None:
    """Bar from any role a "failure" that holds 0 and 1, and a "day" that is part of a date."""
    for name in roles.unused:
        if naming.key(name) in ("failure", "failed") and _matches(table, name, "[01]"):
            roles.barred.add(name)
        if not naming.key(name) and naming.unit_in(name) and _is_calendar(table, roles, name):
            roles.barred.add(name)
            table.notes.append(
                f"Column {name!r} is part of a date, so it was not used as a length."
            )


def _hint_recovery_as_end(table: Table, roles: Roles) -> None:
    """Hint as the end of an outage the columns such as "restart" that hold suitable times."""
    named = [name for name in roles.unused if names_recovery(name)]
    dated = [name for name in named if holds_dates(table, name)]
    start = roles.options("start")[0]
    if not holds_dates(table, start):  # on a numeric clock, as Excel's is
        began = _numbers(table, start)
        ends = {name: _numbers(table, name) for name in named}
        roles.hinted["end"] = [
            name
            for name, end in ends.items()
            if np.any(end > began) and not np.any(end < began) and np.ptp(began) > 0
        ]
    elif dated:
        clocks = [name for name in named if _matches(table, name, timestamps.TIME_OF_DAY)]
        roles.hinted["end"] = dated + clocks


def _find_states(table: Table, roles: Roles) -> None:
    """Take as the states the one column whose cells plainly say up and down, if there is one.

    It wins over a column that is only called a status.
    """
    if any(_says_states(table, name) for name in roles.options("state")):
        return
    columns = [name for name in roles.unused if _is_flag(table, name)]
    if not columns and not (roles.options("end") or roles.options("down")):
        columns = [name for name in roles.unused if _says_states(table, name, both=True)]
    if len(columns) == 1:
        roles.taken["state"] = columns[0]
        roles.barred |= {name for name in roles.options("duration") if not naming.unit_in(name)}


def _says_states(table: Table, name: str, both: bool = False) -> bool:
    """Tell whether most of a column's cells name a state.

    With `both`, there must be enough returns to service for the rows not to be all failures.
    """
    seen = sample(table.frame[name], 2000).value_counts().head(_MOST_VALUES)
    meanings = seen.groupby(states.meanings_of(list(seen.index), naming.key(name))).sum()
    up, down = (meanings.get(state, 0) for state in (states.UP, states.DOWN))
    if both:
        return 2 * (up + down) > seen.sum() and 0 < down <= 2 * up
    return 2 * meanings.get(states.UNKNOWN, 0) < seen.sum()


def could_name_systems(table: Table, name: str) -> bool:
    """Tell whether a column's cells could be the names of systems.

    They could not if the column is empty, or holds true and false, states, dates or measurements.
    """
    seen = sample(table.frame[name], 2000)
    if seen.empty:
        return bool((table.text(name) != "").any())
    keys = set(map(states.key, seen.unique()[:_MOST_VALUES]))
    if keys <= {"0", "1"}:  # these may be units, unless the table has other such flags
        flag_columns = (
            other
            for other in table.names
            if _matches(table, other, "[01]") and not _marks_rows(other)
        )
        cells = table.text(name)
        return len(keys) == 1 or all(table.text(other).equals(cells) for other in flag_columns)
    meanings = {states.meaning(key) for key in list(keys)[:20]}
    has_fractions = table.frame[name].dtype.kind == "f" and np.any(table.frame[name] % 1 > 0)
    are_shares = seen.str.fullmatch(r"-?0[.,]\d+|[01]").all()
    are_flags = keys <= _TRUE_OR_FALSE or meanings == {states.UP, states.DOWN}
    if are_flags or has_fractions or are_shares:
        return False
    return not holds_dates(table, name) or _matches(table, name, _CODES)


def take_addresses(table: Table, roles: Roles) -> None:
    """Hint as the systems a column of network addresses that are polled in turn.

    Addresses that merely follow one another are not systems.
    """
    head = table.head(2000)
    for name in roles.unexplained:
        if name not in roles.barred and _matches(head, name, timestamps.ADDRESS):
            cells = head.text(name)
            if (cells != cells.shift()).sum() > 2 * cells.nunique():
                roles.hinted["system"] = [name]


def pairs_of_dates(table: Table, roles: Roles) -> list[dict[str, str]]:
    """Return the first two columns of dates as choices of start and end, if one comes later."""
    dated = list(islice((name for name in roles.unused if holds_dates(table, name)), 2))
    orders = [dated, dated[::-1]] if len(dated) == 2 else []
    return [{"start": start, "end": end} for start, end in orders if follows(table, end, start)]


def _marks_rows(name: str) -> bool:
    """Tell whether a column's name says that it gives a state, a time or a mark of censoring."""
    roles = ("state", "start", "up", "down", "duration", "up_censored", "down_censored")
    return naming.key(name) in states.FLAGS or any(
        naming.candidates(role, [name]) for role in roles
    )


def names_recovery(name: str) -> bool:
    """Tell whether a column's name speaks of a return to service that has happened."""
    words = naming.words(name)
    begins = {"start", "started", "begin", "began", "requested"}
    return any(map(_RECOVERY.match, words)) and not (FORESEEN | begins).intersection(words)


def follows(table: Table, later: str, earlier: str) -> bool:
    """Tell whether one column's dates are often after another's, and seldom before."""
    step = _dates(table, later) - _dates(table, earlier)
    return bool((step > pd.Timedelta(0)).sum() > 4 * (step < pd.Timedelta(0)).sum())


def _some(table: Table, name: str) -> Table:
    """Return a table of about 100 cells from all along one column."""
    return Table(table.frame[[name]].iloc[:: max(1, len(table.frame) // 100)])


def _numbers(table: Table, name: str) -> np.ndarray:
    """Return some of a column's cells as numbers, with NaN for any that are none."""
    return numbers.to_numbers(_some(table, name).text(name).str.replace(",", "."), ".")


def _dates(table: Table, name: str) -> pd.Series:
    """Return some of a column's dates as they are written, with NaT for any that are not plain."""
    some = _some(table, name)
    text = some.text(name)
    blank = is_blank(text) | ~text.str.contains(timestamps.DATE_LIKE, case=False).to_numpy(bool)
    for dayfirst in (False, True):
        try:
            times = timestamps.read_timestamps(some, name, blank, dayfirst, None)[0]
        except DataError:
            continue
        return pd.Series(times)
    return pd.Series(pd.NaT, range(len(text)), dtype="datetime64[us]")


def _is_calendar(table: Table, roles: Roles, name: str) -> bool:
    """Tell whether a column such as "Day" is a part of the date, and not a length in that unit."""
    unit = (naming.unit_in(name) or "").removesuffix("s")
    values = _numbers(table, name)
    singular = naming.words(name) == (unit,)
    if unit not in _CALENDAR or not len(values) or np.any(values % 1 > 0):
        return False
    other_names = {"".join(naming.words(other)) for other in table.names if other != name}
    if singular and (holds_dates(table, name) or {"month", "year"} & other_names):
        return True
    if singular and unit == "year" and np.all(values > 1900):
        return True
    return (singular or len(set(values)) > 3) and any(
        np.mean(part.to_numpy(float, na_value=np.nan) == values) > 0.7
        for other in roles.names
        if holds_dates(table, other)
        for part in _CALENDAR[unit](_dates(table, other).dt)
    )


def _is_flag(table: Table, name: str) -> bool:
    """Tell whether a column such as "up" holds yes and no, and not lengths of time."""
    if naming.key(name) not in states.FLAGS:
        return False
    seen = set(map(states.key, sample(table.frame[name])))
    return bool(seen) and seen <= set(states.YES_OR_NO)


def _matches(table: Table, name: str, pattern: str) -> bool:
    """Tell whether a sample of a column has filled cells, and all of them match the pattern."""
    seen = sample(table.frame[name])
    return bool(len(seen) and seen.str.fullmatch(pattern).all())


def _agree(table: Table, names: list[str]) -> bool:
    """Tell whether columns give the same state in every row in which two of them give one."""
    by_column = []
    for name in names:
        codes, values = pd.factorize(table.head(_MOST_VALUES).text(name))
        meanings = states.meanings_of(list(values), "")[codes]
        by_column.append(np.where(meanings == states.UNKNOWN, np.nan, meanings))
    return not np.any(np.fmax.reduce(by_column) > np.fmin.reduce(by_column))


def _without_header(table: Table, roles: Roles) -> None:
    """Hint roles by content alone, for a table that has no header.

    One column of moments and one of states are events; two of moments are outages.
    """
    unix = r"[12]\d{9}(?:\d{3}|\.\d+)?"
    moments = [
        column
        for column in roles.unused
        if holds_dates(table, column) or _matches(table, column, unix)
    ]
    clocks = [column for column in roles.unused if _matches(table, column, timestamps.TIME_OF_DAY)]
    others = [name for name in roles.unused if name not in moments + clocks]
    meanings = {
        column: states.meanings_of(list(sample(table.frame[column]).unique()[:_MOST_VALUES]), "")
        for column in others
    }
    worded = [name for name in others if np.any(meanings[name] != states.UNKNOWN)]
    if len(worded) > 1 and _agree(table, worded):
        worded = [min(worded, key=lambda name: np.sum(meanings[name] == states.UNKNOWN))]
    if len(moments) == 2 and not clocks:
        roles.hinted |= {"start": moments[:1], "end": moments[1:], "state": worded}
        table.notes.append(f"Columns {moments[0]} and {moments[1]} were taken as start and end.")
    elif len(moments) == 1 and len(clocks) < 2:
        two_valued = [column for column in others if _matches(table, column, "(?i)[01]|true|false")]
        if state_columns := roles.options("state") or worded or two_valued:
            roles.hinted |= {"time": moments + clocks, "state": state_columns}
        elif not others:
            roles.hinted["time"] = moments + clocks


def could_be_states(table: Table, roles: Roles) -> list[str]:
    """Return a list of the unused column with the fewest values, if any has just a few.

    Words come before numbers.
    """
    values = {name: table.text(name).unique() for name in roles.unexplained}
    few = [name for name in values if 1 < len(values[name]) <= _MOST_STATES]
    return sorted(few, key=lambda name: (_matches(table, name, r"[\d.]+"), len(values[name])))[:1]
