"""What happened within each cycle, as the record keeps it: JSON text along `cycle`.

Each cycle carries its own, counted from its own start, so that any selection of cycles has just the
timeline that belongs to it. `docs/format.md` describes the text.
"""

import json
from dataclasses import dataclass, fields
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.record.cycles import CUT_END, Cycles
from upstate.data.stretches import run_starts

TIMELINE = "cycle_timeline"
CAPACITY = "system_capacity"

KINDS = ("cycle", "stop", "down", "lost")
CYCLE, STOP, DOWN, LOST = range(4)
_CELLS = 5  # in a row of the text


@dataclass(frozen=True)
class Entries:
    """Stretches within cycles. Offsets and lengths count time up and down, and no other."""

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
        return cls(*np.broadcast_arrays(kind, cycle, offset, length, share, label))

    @classmethod
    def none(cls) -> "Entries":
        return cls.of(STOP, np.zeros(0, np.intp), 0.0, 0.0)

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, index: Array) -> "Entries":
        return Entries(*(getattr(self, field.name)[index] for field in fields(self)))

    def __add__(self, other: "Entries") -> "Entries":
        names = [field.name for field in fields(self)]
        return Entries(*(np.append(getattr(self, k), getattr(other, k)) for k in names))

    def only(self, kind: int) -> "Entries":
        return self[self.kind == kind]


def attach(data: xr.Dataset, entries: Entries, labels: list[dict[str, Any]]) -> None:
    """Give the record these entries as its timeline."""
    text = np.full(data.sizes["cycle"], "", object)
    if len(entries):
        own = np.flatnonzero(np.bincount(entries.cycle))
        # The lengths are there only to be checked against, for which single precision is enough.
        up, down = (data[side].values[own].astype(np.float32) for side in ("up", "down"))
        entries = entries[np.argsort(entries.cycle, kind="stable")]
        described = [json.dumps(label, ensure_ascii=False, allow_nan=False) for label in labels]
        shares, distinct = pd.factorize(entries.share)
        rows = _joined(
            _text([f',["{kind}",' for kind in KINDS]).take(entries.kind),
            *(entries.offset, ",", entries.length, ",", _text(distinct).take(shares)),
            _text([f",{label}]" for label in ["null", *described]]).take(entries.label + 1),
        )
        bounds = np.append(np.flatnonzero(run_starts(entries.cycle)), len(entries))
        rows = pc.binary_join(pa.LargeListArray.from_arrays(bounds, rows), _text(""))
        whole = _joined('[["cycle",', up, ",", down, ",1,null]", rows, "]")
        text[own] = whole.to_numpy(zero_copy_only=False)
    data.coords[TIMELINE] = xr.Variable("cycle", text, fastpath=True)


def _text(values: Any) -> Any:
    if isinstance(values, str):
        return pa.scalar(values, pa.large_string())
    return pa.array(values).cast(pa.large_string())


def _joined(*parts: Any) -> Any:
    return pc.binary_join_element_wise(*map(_text, parts), _text(""))


def read(data: xr.Dataset, record: Cycles) -> tuple[Entries, list[dict[str, Any]]] | None:
    """The record's entries and their labels. None if its times were changed under them."""
    text = data[TIMELINE].values[: record.size] if TIMELINE in data.coords else np.zeros(0, str)
    own = np.flatnonzero(~pd.isna(text) & (text != ""))
    if not len(own):
        return Entries.none(), []
    try:
        # All the cycles' rows are parsed as one list, and all their cells taken as one.
        rows = json.loads(f"[{','.join(cycle[1:-1] for cycle in text[own])}]")
        cells = list(chain.from_iterable(rows))
        kinds, *numbers, described = (cells[k::_CELLS] for k in range(_CELLS))
        offset, length, share = np.array(numbers, float)
        label, distinct = pd.factorize(
            pd.Series([found and tuple(found.items()) for found in described], dtype=object)
        )
    except (ValueError, TypeError, AttributeError):
        return None
    kind = pd.Index(KINDS).get_indexer(pd.Index(kinds, dtype=object))
    if len(cells) != _CELLS * len(rows) or np.sum(kind == CYCLE) != len(own):
        return None
    cycle = own[np.cumsum(kind == CYCLE) - 1]
    entries = Entries(kind, cycle, offset, length, share, label)
    if not _fits(entries.only(CYCLE), record):
        return None
    # A cycle that was cut short keeps what lies before the cut.
    room = (record.up.length + record.down.length)[cycle] - offset
    length = np.where(kind == STOP, length, np.minimum(length, room))
    entries = Entries(kind, cycle, offset, length, share, label)
    return entries[(kind != CYCLE) & (length > 0) & (room > -1e-9 * offset)], [*map(dict, distinct)]


def _fits(written: Entries, record: Cycles) -> bool:
    """Whether each spell is as long as when its entries were written, or has since been cut."""
    if record.repairs is None:
        return False
    for spells, then in zip(record.sides.values(), (written.offset, written.length), strict=True):
        now, cut = spells.length[written.cycle], spells.cut[written.cycle] & CUT_END > 0
        if not np.all(np.isclose(now, then, 1e-6, 0) | (cut & (now < then))):
            return False
    return True
