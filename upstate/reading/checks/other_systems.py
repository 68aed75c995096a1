"""Unused columns that may tell systems apart: by their names, their places or their rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.stretches import run_starts, time_order
from upstate.reading.columns import contents, naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options
from upstate.reading.table import FILE, Alternative, Table, vocabulary

_LOOKED_AT = 20_000  # rows
_MOST_CHECKS, _LEAST_ROUNDS = 50, 10
_MOST_CHANGING = 0.8  # the share of the rows that change the state, below which they are polls
_SHORT_CODE = 4  # characters: such a code just after a part of a name is taken as its next part
_SURE_CLASHING = 0.25  # the share of clashing rows above which they cannot be of one system
_REPEATS_ALONE = 0.1  # the share that stands for clashes which are only repeated states
_OWNERS = vocabulary(
    "site location line plant station region circuit farm building facility cluster rack depot id "
    "no nr number name tag serial url target endpoint instance hostname ip address escalator "
    "elevator lift crane compressor motor robot boiler chiller train bus router sensor reactor"
)
# A header with one of these words says what an outage was like, or who dealt with it.
_ABOUT_OUTAGES = vocabulary(
    "cause reason type kind category class severity priority impact level status state mode code "
    "alarm error fault failure event incident outage ticket order description title message "
    "comment comments note notes remarks source by user operator technician engineer team crew "
    "shift year quarter month week day weekday hour season cost mw kw capacity loss lost"
)


def alternatives(table: Table, roles: Roles, options: Options) -> Iterator[Alternative]:
    """Yield at most one other reading of a table, in which unused columns tell its systems apart.

    A column counts if its name or place suggests so, or if splitting the rows by it ends overlaps
    between them. Each column that counts splits the rows further, for the next to be judged by.
    """
    has_states = roles.rows is not None and "state" in roles.rows
    if "system" in roles.given or "up" in roles.taken or (options.one_system and not has_states):
        return
    head, system_column = table.head(_LOOKED_AT), roles.taken.get("system")
    rows = None if roles.rows is None else roles.rows.reindex(head.frame.index)
    group = np.zeros(len(head.frame), int)
    if system_column:
        group = pd.factorize(head.text(system_column))[0]
    used_places = [table.names.index(name.split(" + ")[0]) for name in _leading(table, roles)]
    is_polled = False
    if has_states and rows is not None:
        is_polled = run_starts(rows["state"].to_numpy()).mean() < _MOST_CHANGING
    least_rows = _least_rows_per_name(bool(system_column), has_states)
    chosen: list[str] = []
    sure = False
    for name in roles.unused:
        words = set(naming.words(name))
        in_turn = is_polled and _take_turns(head, name, group)
        if (words & _ABOUT_OUTAGES and not in_turn) or not contents.could_name_systems(head, name):
            continue
        codes, values = pd.factorize(head.text(name))
        finer = pd.factorize(group * len(values) + codes)[0]
        if finer.max() == group.max() or len(values) * least_rows > len(codes):
            continue
        named = bool(words & _OWNERS or naming.candidates("system", [name])) or not table.headed
        clashing = 0.0 if rows is None or system_column else _parted(rows, group, finer, named)
        if name == FILE and table.parts:
            likely = roles.rows is not None and _at_once(roles.rows, table.text(name))
        else:
            place = table.names.index(name)
            likely = named or in_turn or place < min(used_places, default=0)
            if table.names[place - 1] in chosen and values.str.len().max() <= _SHORT_CODE:
                likely = True
        if clashing or (likely and name not in roles.kept and not options.one_system):
            chosen.append(name)
            group = finer
            sure = sure or clashing > _SURE_CLASHING
    if chosen:
        yield _as_fleet(table, chosen, system_column, sure, options.one_system)


def _least_rows_per_name(has_systems: bool, has_states: bool) -> float:
    """Return how many rows a column's values must have on average, not to be ids of outages.

    An outage's own id stands on one row, or on those of its start and its end.
    """
    if has_systems:  # any repeat will do
        return 1.01
    return 2.5 if has_states else 1.5


def _as_fleet(
    table: Table, chosen: list[str], system_column: str | None, sure: bool, one_system: bool
) -> Alternative:
    """Return the reading in which the chosen columns, with any already in use, name the systems."""
    parts = [name for name in table.names if name in (*chosen, system_column)]
    noun = "Columns" if len(chosen) > 1 else "Column"
    return Alternative(
        f"{noun} {naming.listing(chosen)} may tell systems apart",
        if_so={"system": parts if len(parts) > 1 else parts[0]},
        if_not={} if one_system else {"system": system_column or False},
        sure=sure and not one_system,
    )


def _take_turns(table: Table, name: str, group: Array) -> bool:
    """Tell whether a few values come round and round within a system, as a poll's checks do."""
    codes, values = pd.factorize(table.frame[name])
    if not 1 < len(values) <= min(_MOST_CHECKS, len(codes) / _LEAST_ROUNDS):
        return False
    rows = np.argsort(group, kind="stable")
    round_later = codes[rows][len(values) :] == codes[rows][: -len(values)]
    return bool(round_later.mean() > 0.8 and run_starts(codes[rows]).mean() > 0.8)


def _leading(table: Table, roles: Roles) -> list[str]:
    """Return the columns in use before which a name of systems would be expected to stand.

    They are the column of systems if there is one, and else all that have a role. A system's name
    is usually written before its times, and its site before that.
    """
    names = [roles.taken["system"]] if "system" in roles.taken else roles.taken.values()
    return [name for name in names if name.split(" + ")[0] in table.names]


def _at_once(rows: pd.DataFrame, labels: pd.Series) -> bool:
    """Tell whether files cover the same time, but for outages that several have, as exports do."""
    files = labels.groupby(rows["start"]).transform("nunique") if "end" in rows else 1
    spans = (
        rows["start"]
        .where(pd.Series(files, rows.index) == 1)
        .groupby(labels)
        .agg(["min", "max"])
        .sort_values("min")
    )
    return bool((spans["min"] < spans["max"].cummax().shift()).any())


def _parted(rows: pd.DataFrame, group: Array, finer: Array, named: bool) -> float:
    """Return the share of a log's rows that clash in time, if a finer grouping ends most of that.

    `group` and `finer` number each row's system without and with a further column. Unless that is
    `named` as a system's would be, it must also do better than chance. If only repeated states are
    halved, which proves nothing, the result is a small fixed share. Otherwise it is 0.
    """
    shuffled = np.random.default_rng(1).permutation(finer)
    before = _clashes(rows, group)
    after = _clashes(rows, finer)
    by_chance = _clashes(rows, shuffled).in_time
    beats_chance = 4 * after.in_time <= by_chance and by_chance - after.in_time >= 3
    many_before = before.in_time >= max(len(rows) / 4, 2 * finer.max() + 2)
    ends_many = after.in_time == 0 and many_before
    share = 0.0
    if 2 * after.in_time < before.in_time and (named or beats_chance or ends_many):
        share = before.in_time / len(rows)
    if 2 * after.in_state < before.in_state:
        share = max(share, _REPEATS_ALONE)
    return share


class _Clashes(NamedTuple):
    """Count the rows that do not fit with an earlier row of their system."""

    in_time: int
    in_state: int


def _clashes(rows: pd.DataFrame, group: Array) -> _Clashes:
    """Count the rows that overlap an earlier one or share its moment, and that repeat its state.

    `rows` has each row's "start", and its "end" or its "state". Only rows with the same number in
    `group` are compared.
    """
    order = time_order(group, np.nan_to_num(rows["start"].to_numpy()))
    rows, group = rows.iloc[order], group[order]
    if "state" in rows:
        same_moment = ~run_starts(group, rows["start"].to_numpy())
        same_state = ~run_starts(group, rows["state"].to_numpy())
        return _Clashes(in_time=int(same_moment.sum()), in_state=int(same_state.sum()))
    latest_end = rows["end"].groupby(group).cummax().groupby(group).shift()
    return _Clashes(in_time=int(np.sum(rows["start"] < latest_end)), in_state=0)
