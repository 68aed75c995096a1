"""Scenarios as the command takes them: in flags, or in a TOML file."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from upstate.errors import DataError
from upstate.reading.formats import toml

_LISTS = ("cause", "systems")
_FORM = '--scenario takes a name and its keys, such as "faster: repairs=0.5, cause=broken"'


def gathered(flags: list[str], path: Path | None) -> dict[str, Any] | None:
    """Those of the file and then those of the flags, or None if there are none."""
    scenarios = {} if path is None else _of_file(path)
    for text in flags:
        name, keys = _of_flag(text)
        if name in scenarios:
            raise DataError(f"Two scenarios are called {name!r}. Give each its own name.")
        scenarios[name] = keys
    return scenarios or None


def _of_flag(text: str) -> tuple[str, dict[str, Any]]:
    """One with no name is called by its keys. A cause may hold commas and colons."""
    name, colon, keys = text.partition(":")
    if not colon or "=" in name:
        name, keys = text, text
    found: dict[str, Any] = {}
    for part in re.split(r"[,;]\s*(?=\w+\s*=)", keys):
        key, equals, value = (word.strip() for word in part.partition("="))
        if not (key and equals and value):
            raise DataError(f"{_FORM}; got {text!r}.")
        if key in _LISTS:
            found.setdefault(key, []).append(value)
        elif key in found:
            raise DataError(f"The scenario {text!r} gives {key} twice. Give it once.")
        else:
            found[key] = _number(value)
    return name.strip() or text, found


def _number(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def _of_file(path: Path) -> dict[str, Any]:
    tables = toml.load(path)
    if loose := [key for key, value in tables.items() if not isinstance(value, dict)]:
        raise DataError(
            f"In {path}, {loose[0]} is not a scenario. Begin each with its name, as in "
            "[faster], and give the period and the cost of downtime as flags."
        )
    if not tables:
        raise DataError(f"{path} holds no scenario. Begin each with its name, as in [faster].")
    return tables
