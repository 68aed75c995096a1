"""What happened within each cycle, as the record keeps it: JSON text along `cycle`.

Each cycle carries its own, counted from its own start, so that any selection of cycles has just the
timeline that belongs to it. `docs/format.md` describes the text.
"""

import json
from dataclasses import dataclass, fields, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.record.cycles import CUT_END, Cycles
from upstate.data.stretches import SAME_MOMENT, run_starts

TIMELINE = "cycle_timeline"
CAPACITY = "system_capacity"

KINDS = ("cycle", "stop", "down", "lost")
CYCLE, STOP, DOWN, LOST = range(4)
_CELLS = 5  # in a row of the text


@dataclass(frozen=True)
class Entries:
    """Hold stretches within cycles: stops of the clock, parts of outages, or lost capacity.

    Each column has an item for each entry. Offsets are from the cycle's start. They and the lengths
    count time up and down, and no other.
    """

    kind: Array
    cycle: Array
    offset: Array
    length: Array
    share: Array
    label: Array
    """A number that stands for the cause and the kept values, or −1 for the cycle's own."""

    @classmethod
    def of(
        cls, kind: int, cycle: Array, offset: Any, length: Any, share: Any = 1.0, label: Any = -1
    ) -> "Entries":
        """Return entries of one kind, with the other columns broadcast to one length."""
        return cls(*np.broadcast_arrays(kind, cycle, offset, length, share, label))

    @classmethod
    def none(cls) -> "Entries":
        """Return an empty set of entries."""
        return cls.of(STOP, np.zeros(0, np.intp), 0.0, 0.0)

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, index: Array) -> "Entries":
        """Return the entries that a mask or an array of indices picks."""
        return Entries(*(getattr(self, field.name)[index] for field in fields(self)))

    def __add__(self, other: "Entries") -> "Entries":
        """Return these entries followed by the others."""
        names = [field.name for field in fields(self)]
        return Entries(*(np.append(getattr(self, name), getattr(other, name)) for name in names))

    def only(self, kind: int) -> "Entries":
        """Return the entries of one kind, such as `STOP`."""
        return self[self.kind == kind]


def attach(data: xr.Dataset, entries: Entries, labels: list[dict[str, Any]]) -> None:
    """Write the entries into the dataset, in place, as a coordinate of JSON text per cycle.

    `labels` has the cause and the kept values for which the entries' labels stand.
    """
    text = np.full(data.sizes["cycle"], "", object)
    if len(entries):
        with_entries = np.flatnonzero(np.bincount(entries.cycle))
        # The lengths are there only to be checked against, for which single precision is enough.
        up, down = (data[side].values[with_entries].astype(np.float32) for side in ("up", "down"))
        entries = entries[np.argsort(entries.cycle, kind="stable")]
        described = [json.dumps(label, ensure_ascii=False, allow_nan=False) for label in labels]
        share_codes, distinct_shares = pd.factorize(entries.share)
        rows = _joined(
            _arrow_text([f',["{kind}",' for kind in KINDS]).take(entries.kind),
            *(
                entries.offset,
                ",",
                entries.length,
                ",",
                _arrow_text(distinct_shares).take(share_codes),
            ),
            _arrow_text([f",{label}]" for label in ["null", *described]]).take(entries.label + 1),
        )
        bounds = np.append(np.flatnonzero(run_starts(entries.cycle)), len(entries))
        rows = pc.binary_join(pa.LargeListArray.from_arrays(bounds, rows), _arrow_text(""))
        cycle_texts = _joined('[["cycle",', up, ",", down, ",1,null]", rows, "]")
        text[with_entries] = cycle_texts.to_numpy(zero_copy_only=False)
    data.coords[TIMELINE] = xr.Variable("cycle", text, fastpath=True)


def _arrow_text(values: Any) -> Any:
    """Return a string as an Arrow scalar, or an array of values as an Arrow array of text."""
    if isinstance(values, str):
        return pa.scalar(values, pa.large_string())
    return pa.array(values).cast(pa.large_string())


def _joined(*parts: Any) -> Any:
    """Concatenate strings and arrays element by element, into an Arrow array of text."""
    return pc.binary_join_element_wise(*map(_arrow_text, parts), _arrow_text(""))


def read(data: xr.Dataset, record: Cycles) -> tuple[Entries, list[dict[str, Any]]] | None:
    """Parse the dataset's timeline, and return its entries with the values that label them.

    Return None if the text is damaged, or the cycles' times were changed after it was written.
    """
    text = data[TIMELINE].values[: record.size] if TIMELINE in data.coords else np.zeros(0, str)
    with_entries = np.flatnonzero(~pd.isna(text) & (text != ""))
    if not len(with_entries):
        return Entries.none(), []
    parsed = _parse(text[with_entries], with_entries)
    if parsed is None:
        return None
    entries, labels = parsed
    if not _fits(entries.only(CYCLE), record):
        return None
    return _cut_to_cycles(entries, record), labels


def _parse(texts: Array, cycles: Array) -> tuple[Entries, list[dict[str, Any]]] | None:
    """Return the entries and the labels in the JSON texts of these cycles, or None if damaged."""
    try:
        # All the cycles' rows are parsed as one list, and all their cells taken as one.
        rows = json.loads(f"[{','.join(text[1:-1] for text in texts)}]")
        cells = list(chain.from_iterable(rows))
        kinds, *numbers, described = (cells[column::_CELLS] for column in range(_CELLS))
        offset, length, share = np.array(numbers, float)
        hashable = [tuple(values.items()) if values else values for values in described]
        label, distinct = pd.factorize(pd.Series(hashable, dtype=object))
    except (ValueError, TypeError, AttributeError):
        return None
    kind = pd.Index(KINDS).get_indexer(pd.Index(kinds, dtype=object))
    if len(cells) != _CELLS * len(rows) or np.sum(kind == CYCLE) != len(cycles):
        return None
    cycle = cycles[np.cumsum(kind == CYCLE) - 1]
    return Entries(kind, cycle, offset, length, share, label), [dict(items) for items in distinct]


def _cut_to_cycles(entries: Entries, record: Cycles) -> Entries:
    """Return what lies within each cycle's present length, without the rows of kind `CYCLE`."""
    kind, offset = entries.kind, entries.offset
    room = (record.up.length + record.down.length)[entries.cycle] - offset
    length = np.where(kind == STOP, entries.length, np.minimum(entries.length, room))
    kept = (kind != CYCLE) & (length > 0) & (room > -SAME_MOMENT * offset)
    return replace(entries, length=length)[kept]


def _fits(written: Entries, record: Cycles) -> bool:
    """Tell whether each spell is as long as when its entries were written, or was cut since."""
    if record.repairs is None:
        return False
    for spells, then in zip(record.sides.values(), (written.offset, written.length), strict=True):
        now, cut = spells.length[written.cycle], spells.cut[written.cycle] & CUT_END > 0
        if not np.all(np.isclose(now, then, 1e-6, 0) | (cut & (now < then))):
            return False
    return True
