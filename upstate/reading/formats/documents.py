"""Make a Table of JSON or JSON Lines."""

import json
import re
from typing import Any

import pandas as pd

from upstate.errors import DataError
from upstate.reading.columns import naming
from upstate.reading.formats import monitors
from upstate.reading.formats.frames import from_frame
from upstate.reading.options import Options
from upstate.reading.table import Table


def parse_json(text: str) -> Any:
    decoder, gap = json.JSONDecoder(), re.compile(r"\s*")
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
        return export or from_frame(_to_frame(content), notes)
    except RecursionError:
        raise DataError("The JSON is nested too deeply. Export a flat list of records.") from None
    except (UnicodeError, OverflowError) as error:
        raise DataError(
            f"The JSON holds a value that cannot be read ({error}). Correct it."
        ) from None


def _to_frame(content: Any) -> pd.DataFrame:
    if isinstance(content, dict):
        content = _json_records(content)
    if isinstance(content, pd.DataFrame):
        return content
    if not all(isinstance(record, dict) for record in content):
        raise DataError("The JSON must be a list of objects, one for each row, with named fields.")
    return pd.json_normalize(content)


def _json_records(content: dict[str, Any]) -> Any:
    tables = [
        name
        for name, value in content.items()
        if isinstance(value, list) and value and isinstance(value[0], dict)
    ]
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
