"""The terms that give a record's times their meaning, as each of its cycles carries them.

The unit, the origin and the rest are attributes of the dataset. xarray drops attributes freely,
and a join keeps only those of its first part. So every cycle also carries the terms on which it
was made, and a log's cycle carries the time at which it then ended. `docs/format.md` has the text.
"""

import json
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import phrases
from upstate.data.record.entries import TIMELINE
from upstate.data.record.variables import cycles_of
from upstate.data.stretches import run_starts
from upstate.data.units import SECONDS
from upstate.errors import DataError

TERMS = "cycle_terms"
END = "cycle_check"
"""When each cycle of a log ended. A plainer name would pass for that of an outage's end."""
ENCODING = {"dtype": "S1", "zlib": True}
"""Saved as compressed characters, the repeated text of the terms takes next to no room."""

_SHORT = (
    *("format_version", "time_unit", "resolution", "origin", "timezone"),
    *("down_threshold", "weighed_by"),
)
_LONG = ("service_hours", "roster", "unmonitored", "open_outages")
"""A cycle carries only a checksum of these."""
_OF_LOSSES = {"down_threshold", "weighed_by"}
_HARMLESS = {"format_version", "resolution"}
"""Parts of a join may differ in these."""

JOIN = "Join records with upstate.read([a, b]), which puts them on one calendar."


def stamped(data: xr.Dataset) -> xr.Dataset:
    """The dataset with its present attributes as the terms of every cycle."""
    text = json.dumps(_terms_in(data), ensure_ascii=False, separators=(",", ":"))
    every = np.broadcast_to(np.array(text, object), data.sizes["cycle"])
    return data.assign_coords({TERMS: xr.Variable("cycle", every, None, ENCODING, fastpath=True)})


def with_present_ends(data: xr.Dataset) -> xr.Dataset:
    """A log's dataset with the times at which its cycles now end as the true ones."""
    if "start" not in data or data["up"].ndim > 1:
        return data
    return data.assign({END: ("cycle", cycles_of(data).times.end[0])})


def _terms_in(data: xr.Dataset) -> dict[str, Any]:
    given = {name: np.asarray(data.attrs.get(name, "")).item() for name in (*_SHORT, *_LONG)}
    found = {name: value for name, value in given.items() if value != ""}
    found |= {name: f"{zlib.crc32(found[name].encode()):08x}" for name in _LONG if name in found}
    return found | ({TIMELINE: True} if TIMELINE in data.coords else {})


class Checked(NamedTuple):
    """What the terms of a dataset's cycles show about it."""

    data: xr.Dataset
    """It has the attributes that it had lost."""
    conflict: str = ""
    """Why the cycles cannot be put on one calendar."""
    losses_conflict: str = ""
    """Why their partial outages cannot be added up."""
    doubts: tuple[str, ...] = ()


def check(data: xr.Dataset) -> Checked:
    """Hold a dataset's attributes against the terms of its cycles."""
    parts = _distinct(data)
    if not parts:
        return Checked(data.copy(deep=False))
    stated = sorted({part["time_unit"] for part in parts if "time_unit" in part})
    if len(stated) > 1:
        raise DataError(f"The dataset joins times in {phrases.series(stated)}. {JOIN}")
    data = _restored(data, parts)
    names = dict.fromkeys(name for part in parts for name in part if name not in _HARMLESS)
    differing = [name for name in names if any(p.get(name) != parts[0].get(name) for p in parts)]
    if "start" not in data:  # then no date rests on them
        differing = [name for name in differing if name in _OF_LOSSES]
    if differing:
        conflict = f"The dataset joins records that differ in {_named(differing)}. {JOIN}"
        return Checked(data, conflict, conflict if _OF_LOSSES & {*differing} else "")
    return _against_attributes(data, parts[0])


def _distinct(data: xr.Dataset) -> list[dict[str, Any]]:
    if TERMS not in data.variables:
        return []
    texts = np.atleast_1d(data.variables[TERMS].values)
    texts = texts.flat[:1] if not any(texts.strides) else texts.ravel()
    try:
        return [dict(json.loads(text)) for text in pd.unique(texts[run_starts(texts)])]
    except (TypeError, ValueError):
        raise DataError(
            f"The coordinate {TERMS!r} was changed, so the record's times have lost their meaning. "
            f"Read the log again. {JOIN}"
        ) from None


def _restored(data: xr.Dataset, parts: list[dict[str, Any]]) -> xr.Dataset:
    """The dataset with the attributes that xarray dropped, or took from another part of a join."""
    carried = {name: part[name] for part in parts for name in _SHORT if name in part}
    attrs = dict(data.attrs) if "format_version" in data.attrs else carried | data.attrs
    steps = [part["resolution"] for part in parts if "resolution" in part]
    if attrs.get("resolution") in steps:
        attrs["resolution"] = min(steps)
    # The threshold is a fact about the cycles, which no attribute can change.
    attrs.pop("down_threshold", None)
    attrs |= {name: carried[name] for name in ["down_threshold"] if name in carried}
    if "origin" in carried and "start" not in data:
        attrs.pop("origin", None)
    restored = data.copy(deep=False)
    restored.attrs = attrs
    return restored


def _against_attributes(data: xr.Dataset, then: dict[str, Any]) -> Checked:
    if "start" not in data:
        then = {name: then[name] for name in ("time_unit", *_OF_LOSSES) if name in then}
    now = _terms_in(data)
    if lost := [name for name in _LONG if name in then and name not in now]:
        conflict = (
            f"The dataset has lost {_named(lost)} from its attributes, which its dates need. Put "
            "them back with assign_attrs, or read the log again."
        )
        return Checked(data, conflict)
    # A unit or an origin may be given to a record that had none, and any zone to show dates in.
    free = {*_HARMLESS, "timezone", *({"time_unit", "origin"} - then.keys())}
    names = then.keys() | now.keys() if "start" in data else then.keys()
    changed = sorted(name for name in names - free if then.get(name) != now.get(name))
    if not changed:
        return Checked(data)
    if converted := _converted(data, then, changed):
        return Checked(converted)
    doubt = (
        f"The dataset no longer has the {_named(changed)} that its cycles were made with. If you "
        f"meant that, say so with data.drop_vars({TERMS!r}). If it is part of a join, use the "
        "record that it came from."
    )
    return Checked(data, doubts=(doubt,))


def _converted(data: xr.Dataset, then: dict[str, Any], changed: list[str]) -> xr.Dataset | None:
    """The dataset stamped afresh, if all of its times were rightly put in another unit."""
    sizes = [SECONDS.get(terms.get("time_unit", "")) for terms in (then, data.attrs)]
    timed = then.keys() & {"roster", "unmonitored", "open_outages"}
    if changed != ["time_unit"] or timed or END not in data or not (sizes[0] and sizes[1]):
        return None
    fresh = stamped(with_present_ends(data))
    return fresh if np.allclose(fresh[END] * sizes[1], data[END] * sizes[0], 1e-9) else None


def _named(names: Sequence[str]) -> str:
    return phrases.series([*map(repr, names)])
