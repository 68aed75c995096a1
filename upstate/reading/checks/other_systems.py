"""Unused columns that may tell systems apart: by their names, their places or their rows."""

from collections.abc import Iterator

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
    changes = roles.rows is not None and "state" in roles.rows
    if "system" in roles.given or "up" in roles.taken or (options.one_system and not changes):
        return
    head, known = table.head(_LOOKED_AT), roles.taken.get("system")
    rows = None if roles.rows is None else roles.rows.reindex(head.frame.index)
    group = pd.factorize(head.text(known))[0] if known else np.zeros(len(head.frame), int)
    used = [table.names.index(name.split(" + ")[0]) for name in _leading(table, roles)]
    is_polled = changes and rows is not None and run_starts(rows["state"].to_numpy()).mean() < 0.8
    found: list[str] = []
    sure = False
    for name in roles.unused:
        words = set(naming.words(name))
        in_turn = is_polled and _take_turns(head, name, group)
        if (words & _ABOUT_OUTAGES and not in_turn) or not contents.could_name_systems(head, name):
            continue
        codes, values = pd.factorize(head.text(name))
        finer = pd.factorize(group * len(values) + codes)[0]
        # An outage's own id stands on one row, or on those of its start and its end.
        least = 1.01 if known else 2.5 if changes else 1.5
        if finer.max() == group.max() or len(values) * least > len(codes):
            continue
        named = bool(words & _OWNERS or naming.candidates("system", [name])) or not table.headed
        clashing = 0.0 if rows is None or known else _parted(rows, group, finer, named)
        if name == FILE and table.parts:
            likely = roles.rows is not None and _at_once(roles.rows, table.text(name))
        else:
            place = table.names.index(name)
            likely = named or in_turn or place < min(used, default=0)
            likely |= table.names[place - 1] in found and bool(values.str.len().max() <= 4)
        if clashing or (likely and name not in roles.kept and not options.one_system):
            found, group, sure = [*found, name], finer, sure or clashing > 0.25
    if found:
        parts = [name for name in table.names if name in (*found, known)]
        which = f"Column{'s' * (len(found) > 1)} {naming.listing(found)}"
        yield Alternative(
            f"{which} may tell systems apart",
            {"system": parts if len(parts) > 1 else parts[0]},
            {} if options.one_system else {"system": known or False},
            sure and not options.one_system,
        )


def _take_turns(table: Table, name: str, group: Array) -> bool:
    """Whether a few values come round and round within a system, as the checks of a poll do."""
    codes, values = pd.factorize(table.frame[name])
    if not 1 < len(values) <= min(_MOST_CHECKS, len(codes) / _LEAST_ROUNDS):
        return False
    rows = np.argsort(group, kind="stable")
    round_later = codes[rows][len(values) :] == codes[rows][: -len(values)]
    return bool(round_later.mean() > 0.8 and run_starts(codes[rows]).mean() > 0.8)


def _leading(table: Table, roles: Roles) -> list[str]:
    """A system's name is usually written before its times, and its site before that."""
    wanted = ["system"] if "system" in roles.taken else roles.taken
    return [roles.taken[k] for k in wanted if roles.taken[k].split(" + ")[0] in table.names]


def _at_once(rows: pd.DataFrame, labels: pd.Series) -> bool:
    """Whether files cover the same time, but for outages that several have, as exports do."""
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
    """The share of rows that clash, if finer groups end that where chance would not; else 0.

    A state that repeats is no proof of anything, so it counts as the least of clashes.
    """
    shuffled = np.random.default_rng(1).permutation(finer)
    before, after, by_chance = (_clashes(rows, own) for own in (group, finer, shuffled))
    unlikely = 4 * after[0] <= by_chance[0] and by_chance[0] - after[0] >= 3
    unlikely |= after[0] == 0 and before[0] >= max(len(rows) / 4, 2 * finer.max() + 2)
    halved = 2 * after < before
    return max(before[0] / len(rows) * (halved[0] and (named or unlikely)), 0.1 * halved[1])


def _clashes(rows: pd.DataFrame, group: Array) -> Array:
    """How many rows overlap one before them or share its moment, and how many repeat its state."""
    order = time_order(group, np.nan_to_num(rows["start"].to_numpy()))
    rows, group = rows.iloc[order], group[order]
    if "state" in rows:
        return np.array(
            [np.sum(~run_starts(group, rows[k].to_numpy())) for k in ("start", "state")]
        )
    reached = rows["end"].groupby(group).cummax().groupby(group).shift()
    return np.array([np.sum(rows["start"] < reached), 0])
