"""Make a Table of JSON or JSON Lines."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from upstate.data.phrases import count
from upstate.errors import DataError, RecordWarning, flag, warn
from upstate.reading.columns import naming
from upstate.reading.formats import monitors
from upstate.reading.formats.frames import from_frame
from upstate.reading.options import Options
from upstate.reading.table import Table

_ESCAPES = re.compile(r"(?i)\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w|(\\ud[89a-f]\w\w)")


def parse_json(text: str) -> Any:
    decoder, gap = json.JSONDecoder(), re.compile(r"\s*")
    # Half of a surrogate pair, as where a message was cut in an emoji, is no character.
    text = _ESCAPES.sub(lambda found: r"\ufffd" if found[1] else found[0], text)
    values, place = [], 0
    try:
        while (place := gap.match(text, place).end()) < len(text):  # type: ignore[union-attr]
            value, place = decoder.raw_decode(text, place)
            values.append(value)
    except json.JSONDecodeError as error:
        raise DataError(
            f"Line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). "
            "Correct it or export the file again."
        ) from None
    except RecursionError:
        raise DataError("The JSON is nested too deeply. Export a flat list of records.") from None
    except ValueError as error:
        raise DataError(f"The JSON cannot be read ({error}). Export it again.") from None
    return values[0] if len(values) == 1 else values


def from_document(content: Any, options: Options, notes: list[str]) -> Table:
    """A monitor's export, a list of records or a mapping of columns."""
    try:
        export = monitors.from_document(content, options, notes)
        return export or from_frame(_to_frame(content, notes), notes)
    except RecursionError:
        raise DataError("The JSON is nested too deeply. Export a flat list of records.") from None
    except (UnicodeError, OverflowError) as error:
        raise DataError(
            f"The JSON holds a value that cannot be read ({error}). Correct it."
        ) from None


def _to_frame(content: Any, notes: list[str]) -> pd.DataFrame:
    if isinstance(content, dict):
        content = _json_records(content)
    if isinstance(content, pd.DataFrame):
        return content
    if not all(isinstance(record, dict) for record in content):
        raise DataError("The JSON must be a list of objects, one for each row, with named fields.")
    return _unnested(pd.json_normalize(content), notes)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _unnested(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Records that hold no outage themselves may each hold a list of them, as a system's do."""
    lists = {
        name: sum(map(len, filter(_is_records, frame[name])))
        for name in frame.select_dtypes(object, exclude="str")
        if any(map(_is_records, frame[name]))
    }
    own = [name for name in frame if name not in lists]
    pairs = (("start", "end"), ("start", "duration"), ("up", "down"))
    if not lists or any(all(naming.candidates(role, own) for role in pair) for pair in pairs):
        return frame
    name = max(lists, key=lists.__getitem__)
    inner = frame[name].map(lambda value: value if _is_records(value) else [])
    rows = pd.json_normalize([row for listed in inner for row in listed])
    outer = frame[own].loc[frame.index.repeat(inner.map(len))].reset_index(drop=True)
    notes.append(f"Each entry of the lists {name!r} is a row, with the fields of its record.")
    if empty := int(np.sum(inner.map(len) == 0)):
        left = f"Left out {count(empty, 'record')} with no entries in {name!r}"
        warn(
            RecordWarning(f"{left}. If those are systems that never failed, give {flag('roster')}.")
        )
    if not naming.candidates("system", [*own, *rows]):
        telling = [k for k in own if frame[k].map(str).is_unique and not naming.recognised([k], ())]
        telling.sort(key=lambda k: naming.key(k) != "name")
        rows["system"] = outer[telling[0]] if telling else frame.index.repeat(inner.map(len)) + 1
    # A record's own time or status is that of its last entry, or of the export.
    stale = [
        k for k in own if k in rows or any(naming.candidates(r, [k]) for r in ("time", "state"))
    ]
    return _unnested(pd.concat([outer.drop(columns=stale), rows], axis=1), notes)


def _json_records(content: dict[str, Any]) -> Any:
    tables = [name for name, value in content.items() if _is_records(value)]
    alike = len({frozenset(content[name][0]) for name in tables}) == 1
    if len(tables) > 1 and alike and all(isinstance(value, list) for value in content.values()):
        return [{"system": name, "entries": rows} for name, rows in content.items()]
    nested = [value for value in content.values() if isinstance(value, dict)]
    if not tables and nested and all(any(map(_is_records, one.values())) for one in nested):
        if len(nested) == 1:
            return _json_records(nested[0])
        return [{"name": k} | one for k, one in content.items() if isinstance(one, dict)]
    if len(tables) > 1:
        raise DataError(
            f"The JSON holds several lists: {naming.listing(list(map(str, tables)))}. "
            "Export only one."
        )
    if tables:
        return content[tables[0]]
    try:
        if {"columns", "data"} <= content.keys():
            return pd.DataFrame(content["data"], columns=content["columns"])
        if all(map(pd.api.types.is_list_like, content.values())):
            return pd.DataFrame(content)
    except (ValueError, TypeError, AttributeError, KeyError):
        raise DataError("The JSON's columns differ in length. Give each row every field.") from None
    return [content]
