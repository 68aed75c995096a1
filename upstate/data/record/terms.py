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
    """Return the dataset with its unit, origin and other terms copied onto every cycle.

    They are taken from its present attributes, and kept as JSON in a coordinate that survives
    joins.
    """
    text = json.dumps(_terms_in(data), ensure_ascii=False, separators=(",", ":"))
    on_each_cycle = np.broadcast_to(np.array(text, object), data.sizes["cycle"])
    return data.assign_coords(
        {TERMS: xr.Variable("cycle", on_each_cycle, None, ENCODING, fastpath=True)}
    )


def with_present_ends(data: xr.Dataset) -> xr.Dataset:
    """Return a log's dataset with the times at which its cycles now end as the true ones."""
    if "start" not in data or data["up"].ndim > 1:
        return data
    return data.assign({END: ("cycle", cycles_of(data).times.end[0])})


def _terms_in(data: xr.Dataset) -> dict[str, Any]:
    """Return the attributes that give a dataset's times their meaning, long ones as checksums.

    Those that are missing or empty are left out. A timeline is noted too, if there is one.
    """
    terms = {}
    for name in (*_SHORT, *_LONG):
        value = np.asarray(data.attrs.get(name, "")).item()
        if value != "":
            terms[name] = f"{zlib.crc32(value.encode()):08x}" if name in _LONG else value
    if TIMELINE in data.coords:
        terms[TIMELINE] = True
    return terms


class Checked(NamedTuple):
    """Hold a dataset, with what the terms that its cycles carry show to be wrong with it."""

    data: xr.Dataset
    """It has the attributes that it had lost."""
    conflict: str = ""
    """Why the cycles cannot be put on one calendar."""
    losses_conflict: str = ""
    """Why their partial outages cannot be added up."""
    doubts: tuple[str, ...] = ()


def check(data: xr.Dataset) -> Checked:
    """Compare a dataset's attributes with the terms (unit, origin and so on) on its cycles.

    Return it with lost attributes restored, and with any conflict or doubt. Raise if it joins times
    in different units.
    """
    parts = _distinct_terms(data)
    if not parts:
        return Checked(data.copy(deep=False))
    time_units = sorted({part["time_unit"] for part in parts if "time_unit" in part})
    if len(time_units) > 1:
        raise DataError(f"The dataset joins times in {phrases.series(time_units)}. {JOIN}")
    data = _restored(data, parts)
    names = dict.fromkeys(name for part in parts for name in part if name not in _HARMLESS)
    differing = [
        name for name in names if any(other.get(name) != parts[0].get(name) for other in parts)
    ]
    if "start" not in data:  # then no date rests on them
        differing = [name for name in differing if name in _OF_LOSSES]
    if differing:
        conflict = f"The dataset joins records that differ in {_named(differing)}. {JOIN}"
        losses_differ = any(name in _OF_LOSSES for name in differing)
        return Checked(data, conflict, losses_conflict=conflict if losses_differ else "")
    return _against_attributes(data, parts[0])


def _distinct_terms(data: xr.Dataset) -> list[dict[str, Any]]:
    """Return each different set of terms that the dataset's cycles carry. A join has several."""
    if TERMS not in data.variables:
        return []
    texts = np.atleast_1d(data.variables[TERMS].values)
    is_broadcast = not any(texts.strides)
    texts = texts.flat[:1] if is_broadcast else texts.ravel()
    try:
        return [dict(json.loads(text)) for text in pd.unique(texts[run_starts(texts)])]
    except (TypeError, ValueError):
        raise DataError(
            f"The coordinate {TERMS!r} was changed, so the record's times have lost their meaning. "
            f"Read the log again. {JOIN}"
        ) from None


def _restored(data: xr.Dataset, parts: list[dict[str, Any]]) -> xr.Dataset:
    """Return a copy of the dataset with its attributes restored from the terms of its `parts`.

    xarray may have dropped them, or taken them from another part of a join.
    """
    carried = {name: part[name] for part in parts for name in _SHORT if name in part}
    attrs = dict(data.attrs) if "format_version" in data.attrs else carried | data.attrs
    steps = [part["resolution"] for part in parts if "resolution" in part]
    if attrs.get("resolution") in steps:
        attrs["resolution"] = min(steps)
    # The threshold is a fact about the cycles, which no attribute can change.
    attrs.pop("down_threshold", None)
    if "down_threshold" in carried:
        attrs["down_threshold"] = carried["down_threshold"]
    if "origin" in carried and "start" not in data:
        attrs.pop("origin", None)
    restored = data.copy(deep=False)
    restored.attrs = attrs
    return restored


def _against_attributes(data: xr.Dataset, original: dict[str, Any]) -> Checked:
    """Compare the terms that the cycles were made with against the dataset's present attributes.

    Return the dataset with a conflict if it lost one that its dates need, or a doubt if one was
    changed. A right change of unit is accepted.
    """
    if "start" not in data:
        original = {name: original[name] for name in ("time_unit", *_OF_LOSSES) if name in original}
    present = _terms_in(data)
    if lost := [name for name in _LONG if name in original and name not in present]:
        conflict = (
            f"The dataset has lost {_named(lost)} from its attributes, which its dates need. Put "
            "them back with assign_attrs, or read the log again."
        )
        return Checked(data, conflict)
    # A unit or an origin may be given to a record that had none, and any zone to show dates in.
    may_change = {*_HARMLESS, "timezone", *({"time_unit", "origin"} - original.keys())}
    names = original.keys() | present.keys() if "start" in data else original.keys()
    changed = sorted(name for name in names - may_change if original.get(name) != present.get(name))
    if not changed:
        return Checked(data)
    if converted := _converted(data, original, changed):
        return Checked(converted)
    doubt = (
        f"The dataset no longer has the {_named(changed)} that its cycles were made with. If you "
        f"meant that, say so with data.drop_vars({TERMS!r}). If it is part of a join, use the "
        "record that it came from."
    )
    return Checked(data, doubts=(doubt,))


def _converted(data: xr.Dataset, original: dict[str, Any], changed: list[str]) -> xr.Dataset | None:
    """Return the dataset stamped afresh if its times were rightly put in another unit, or None."""
    old_unit = SECONDS.get(original.get("time_unit", ""))
    new_unit = SECONDS.get(data.attrs.get("time_unit", ""))
    timed = original.keys() & {"roster", "unmonitored", "open_outages"}
    if changed != ["time_unit"] or timed or END not in data or not (old_unit and new_unit):
        return None
    fresh = stamped(with_present_ends(data))
    return fresh if np.allclose(fresh[END] * new_unit, data[END] * old_unit, 1e-9) else None


def _named(names: Sequence[str]) -> str:
    """List names in quotes, as in "'a', 'b' and 'c'"."""
    return phrases.series([*map(repr, names)])
