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
    """Return the value of a JSON text, or the list of its values if there are several."""
    decoder, gap = json.JSONDecoder(), re.compile(r"\s*")
    # Half of a surrogate pair, as where a message was cut in an emoji, is no character.
    text = _ESCAPES.sub(lambda match: r"\ufffd" if match[1] else match[0], text)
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
    """Return a table of parsed JSON: a monitor's export, a list of records or a map of columns."""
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
    """Return parsed JSON as a frame, with a row for each record."""
    if isinstance(content, dict):
        content = _json_records(content)
    if isinstance(content, pd.DataFrame):
        return content
    if not all(isinstance(record, dict) for record in content):
        raise DataError("The JSON must be a list of objects, one for each row, with named fields.")
    return _unnested(pd.json_normalize(content), notes)


def _is_records(value: Any) -> bool:
    """Tell whether a value is a list that begins with a JSON object."""
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _unnested(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the frame with a row for each entry of its records' longest lists, if it needs that.

    Records that hold no outage themselves may each hold a list of them, as a system's do.
    """
    lists = {
        name: sum(map(len, filter(_is_records, frame[name])))
        for name in frame.select_dtypes(object, exclude="str")
        if any(map(_is_records, frame[name]))
    }
    plain_fields = [name for name in frame if name not in lists]
    pairs = (("start", "end"), ("start", "duration"), ("up", "down"))
    if not lists or any(
        all(naming.candidates(role, plain_fields) for role in pair) for pair in pairs
    ):
        return frame
    name = max(lists, key=lists.__getitem__)
    inner = frame[name].map(lambda value: value if _is_records(value) else [])
    rows = pd.json_normalize([row for listed in inner for row in listed])
    outer = frame[plain_fields].loc[frame.index.repeat(inner.map(len))].reset_index(drop=True)
    notes.append(f"Each entry of the lists {name!r} is a row, with the fields of its record.")
    if empty := int(np.sum(inner.map(len) == 0)):
        left = f"Left out {count(empty, 'record')} with no entries in {name!r}"
        warn(
            RecordWarning(f"{left}. If those are systems that never failed, give {flag('roster')}.")
        )
    if not naming.candidates("system", [*plain_fields, *rows]):
        identifying = [
            field
            for field in plain_fields
            if frame[field].map(str).is_unique and not naming.recognised([field], ())
        ]
        identifying.sort(key=lambda field: naming.key(field) != "name")
        rows["system"] = (
            outer[identifying[0]] if identifying else frame.index.repeat(inner.map(len)) + 1
        )
    # A record's own time or status is that of its last entry, or of the export.
    stale = [
        field
        for field in plain_fields
        if field in rows or any(naming.candidates(role, [field]) for role in ("time", "state"))
    ]
    return _unnested(pd.concat([outer.drop(columns=stale), rows], axis=1), notes)


def _json_records(content: dict[str, Any]) -> Any:
    """Return the list of records, or the frame of columns, that a JSON object holds."""
    tables = [name for name, value in content.items() if _is_records(value)]
    alike = len({frozenset(content[name][0]) for name in tables}) == 1
    if len(tables) > 1 and alike and all(isinstance(value, list) for value in content.values()):
        return [{"system": name, "entries": rows} for name, rows in content.items()]
    nested = [value for value in content.values() if isinstance(value, dict)]
    if not tables and nested and all(any(map(_is_records, inner.values())) for inner in nested):
        if len(nested) == 1:
            return _json_records(nested[0])
        return [{"name": key} | inner for key, inner in content.items() if isinstance(inner, dict)]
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
