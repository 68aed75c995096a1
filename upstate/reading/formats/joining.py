"""Put the tables of several files one under another."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.errors import DataError
from upstate.reading.columns import naming
from upstate.reading.table import FILE, Export, Ledger, Part, Table, as_text


def join(tables: Sequence[tuple[str, Table]]) -> Table:
    """Return one table of several (name, table) pairs, one under another.

    Columns are matched by name, and a column `file` says where each row came from.
    """
    if not tables:
        raise DataError("No file was given. Check the list or the pattern.")
    labels = distinct_labels([name for name, _ in tables])
    names: list[str] = []
    frames: list[pd.DataFrame] = []
    parts, notes, offset = [], [f"Read {len(tables)} files as one record."], 0
    for label, (source, table) in zip(labels, tables, strict=True):
        free = [name for name in names if name not in table.names]
        frame = table.frame.rename(columns=lambda name, free=free: naming.find(name, free) or name)
        if not frame.columns.is_unique:
            frame = table.frame
        if len(frame) and any(
            source == n and frame.equals(f) for (n, _), f in zip(tables, frames, strict=False)
        ):
            raise DataError(f"{label} repeats an earlier file. Give each file once.")
        names += [name for name in frame.columns if name not in names]
        parts.append(Part(label, offset, tuple(frame.columns)))
        frames.append(frame)
        offset += int(frame.index.to_numpy().max(initial=0))
        shared = all(table.notes == other.notes for _, other in tables)
        notes += [note if shared else f"In {label}: {note}" for note in table.notes]
    joined = pd.DataFrame({name: _column(name, frames) for name in names})
    if naming.find(FILE, names) is None:
        joined[FILE] = pd.Series(np.repeat(labels, list(map(len, frames))), dtype="str")
    joined.index = np.concatenate([f.index + p.offset for f, p in zip(frames, parts, strict=True)])
    shifts = {table.excel_shift for _, table in tables} - {None}
    if len(shifts) > 1 or any(table.units != tables[0][1].units for _, table in tables):
        raise DataError("The files differ in their units or date systems. Save them alike.")
    return replace(
        tables[0][1],
        frame=joined,
        notes=list(dict.fromkeys(notes)),
        export=_export([table.export for _, table in tables]),
        parts=tuple(parts),
        excel_shift=next(iter(shifts), None),
        ledger=_ledger([table.ledger for _, table in tables]),
        faults=tuple(
            fault._replace(rows=fault.rows + part.offset)
            for (_, table), part in zip(tables, parts, strict=True)
            for fault in table.faults
        ),
    )


def _ledger(ledgers: list[Ledger]) -> Ledger:
    """Return the sum of several files' ledgers. Their decisions are kept only if all agree."""
    left_out = sum((ledger.left_out for ledger in ledgers), Counter[str]())
    alike = all(ledger.decided == ledgers[0].decided for ledger in ledgers)
    rows = sum(ledger.rows for ledger in ledgers)
    return Ledger(rows, left_out, decided=ledgers[0].decided if alike else {})


def distinct_labels(names: Sequence[str]) -> list[str]:
    """Return the names of several files, numbered if any two are alike."""
    if len(set(names)) == len(names):
        return list(names)
    return [f"{name} ({k})" for k, name in enumerate(names, start=1)]


def _column(name: str, frames: list[pd.DataFrame]) -> pd.Series:
    """Return one column from all the frames in turn, with blanks where a frame lacks it."""
    pieces = [f[name] if name in f else pd.Series("", f.index, dtype="str") for f in frames]
    if len({piece.dtype for piece in pieces}) > 1:
        pieces = list(map(as_text, pieces))
    return pd.concat(pieces, ignore_index=True)


def _export(exports: list[Export | None]) -> Export | None:
    """Return what is known of several exports of one monitor together, or None if none is one."""
    if len({export.monitor if export else None for export in exports}) > 1:
        raise DataError("The files are not all exports of one monitor. Read each kind by itself.")
    if not (known := [export for export in exports if export]):
        return None
    oldest: dict[str, list[Any]] = defaultdict(list)
    for kind, time in (pair for export in known for pair in export.cut_short.items()):
        oldest[kind].append(time)
    return replace(
        known[0],
        step=known[0].step if len({export.step for export in known}) == 1 else None,
        cut_short={kind: None if None in times else min(times) for kind, times in oldest.items()},
        listed=(sum(e.listed[0] for e in known), max(e.listed[1] for e in known)),
    )


def check_columns(table: Table, used: Iterable[str]) -> None:
    """Raise if one of a table's several files lacks a column among those `used`.

    Its cells would pass for empty.
    """
    written = {name for part in table.parts for name in part.columns}
    # A joined column, such as "date + time", needs each of its pieces.
    needed = {piece for name in used for piece in (name, *name.split(" + "))}
    for name in sorted(written & needed):
        for part in table.parts:
            if part.columns and name not in part.columns:
                raise DataError(
                    f"{part.name} has no column {name!r}; its columns are "
                    f"{naming.listing(part.columns)}. Give every file the same header."
                )


def without_repeats(table: Table) -> Table:
    """Return the table without the rows that an earlier file has too, as where exports overlap."""
    if not table.parts:
        return table
    cells = table.frame[[name for name in table.names if name != FILE]]
    file_number = pd.Series(_part_of_each_row(table), cells.index)
    content = pd.util.hash_pandas_object(cells, index=False).to_numpy()
    first_file = file_number.groupby(content).transform("min")
    repeated = (file_number > first_file).to_numpy()
    if repeated.any():
        table.notes.append(f"Skipped {count(int(repeated.sum()), 'row')} that an earlier file has.")
    return table.without(repeated, "Rows that an earlier file has")


def superseded(table: Table, system: Array, start: Array, end: Array, lost: str | None) -> Array:
    """Return a mask of the rows whose outage another file knows better, and note them.

    `system`, `start` and `end` are by row, with NaN for an open end, and `lost` is any column of
    losses. Rows with the same system, start and loss are one outage.

    An outage that one file leaves open is taken from the file that reaches furthest. Partial
    outages would add up, so of those the one that lasts longest is taken.
    """
    is_open = np.isnan(end)
    if not table.parts or not (lost or is_open.any()):
        return np.zeros(len(start), bool)
    rows = pd.DataFrame({"part": _part_of_each_row(table), "end": end, "closed": ~is_open})
    file_reach = pd.Series(np.fmax(start, end)).groupby(rows["part"]).transform("max")
    loss = table.text(lost).to_numpy() if lost else np.zeros(len(start))
    rows["outage"] = rows.groupby([system, start, loss], dropna=False).ngroup()
    some_open = ~rows.groupby("outage")["closed"].transform("all")
    rows["known_until"] = file_reach.where(some_open, rows["end"])
    best_file = rows.sort_values(["known_until", "closed"]).groupby("outage")["part"].last()
    dropped = (rows["part"] != rows["outage"].map(best_file)) & (some_open | bool(lost))
    if dropped.any():
        table.ledger.left_out["Rows that a later export corrects"] += int(dropped.sum())
        table.notes.append(
            f"Skipped {count(int(dropped.sum()), 'row')} whose outage has another end in a later "
            "export."
        )
    return dropped.to_numpy()


def handed_over(table: Table, system: Array, start: Array, end: Array, lost: str | None) -> Array:
    """Return the rows' ends, with an outage that the next export takes up ended where that begins.

    Such an export gives the outage from its own first moment. An open row would then never end,
    and a partial outage would count twice.
    """
    if not (lost or np.isnan(end).any()):
        return end
    loss = table.text(lost).to_numpy() if lost else 0
    rows = pd.DataFrame({"system": system, "loss": loss, "start": start, "end": end})
    rows["row"], part, end = np.arange(len(rows)), _part_of_each_row(table), end.copy()
    outage, changed = ["system", "loss"], 0
    for number, first in rows["start"].groupby(part).min().items():
        taken_up = rows[(part == number) & (start == first)]
        under_way = rows[(part != number) & (start < first) & ~(end <= first)]
        under_way = under_way if lost else under_way[under_way["end"].isna()]
        # Outages that are alike pair off in the order of their ends.
        sides = (side.sort_values("end") for side in (under_way, taken_up))
        earlier, later = (side.assign(k=side.groupby(outage).cumcount()) for side in sides)
        pairs = earlier.merge(later, on=[*outage, "k"], suffixes=("", "_later"))
        pairs = pairs[~(pairs["end"] > pairs["end_later"])]
        end[pairs["row"]] = first
        changed += len(pairs)
    if changed:
        table.notes.append(f"Took {count(changed, 'outage')} to go on in the next export.")
    return end


def _part_of_each_row(table: Table) -> Array:
    """Return the number of each row's file, counting from 1."""
    return np.searchsorted([part.offset for part in table.parts], table.frame.index)
