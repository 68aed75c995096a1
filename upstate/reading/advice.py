"""Put arguments of `read` into words that can be pasted into a call or a command."""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pandas.api.types import is_list_like

from upstate.data.phrases import some
from upstate.errors import switch
from upstate.reading.arguments import ROLES, condition_texts, names_a_file, several
from upstate.reading.table import cell_text

_MOST_SHOWN = 12


def proposal(**arguments: Any) -> str:
    """Arguments with their values, as in "end='Closed' (--end Closed)"."""
    flags = (text for name, value in arguments.items() for text in _as_flags(name, value))
    return f"{as_call(arguments)} ({' '.join(flags)})"


def as_call(arguments: Mapping[str, Any]) -> str:
    """Arguments as they are written in Python."""
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def summary(arguments: Mapping[str, Any]) -> str:
    """The options that were applied, for a report. Columns are told elsewhere."""
    shown = {name: value for name, value in arguments.items() if name not in ROLES}
    shown |= {name: condition_texts(shown[name]) for name in ("where", "planned") if name in shown}
    if arguments.get("system") is False:
        shown["system"] = False
    return "; ".join(f"{name}: {_brief(value)}" for name, value in shown.items())


def _brief(value: Any) -> str:
    """A value in a few words. A file is given by its name alone, and a long table not at all."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and names_a_file(value)):
        return Path(value).name
    if isinstance(value, Mapping):
        value = [f"{cell_text(key) or 'blank'} = {_brief(one)}" for key, one in value.items()]
    if isinstance(value, tuple) and len(value) == 2:
        return " to ".join(map(_brief, value))
    if isinstance(value, list | tuple):
        return some(list(map(_brief, value)), _MOST_SHOWN)
    return "as given" if is_list_like(value) or hasattr(value, "read") else cell_text(value)


def _as_flags(name: str, value: Any) -> Iterator[str]:
    if name == "dayfirst":
        yield "--day-first" if value else "--month-first"
    elif value is False:
        yield "--one-system"
    elif isinstance(value, Mapping):
        yield from (f"{switch(name)} {_quoted(f'{k}={v}')}" for k, v in value.items())
    else:
        yield from (f"{switch(name)} {_quoted(str(one))}" for one in several(value))


def _quoted(text: str) -> str:
    """Text as one word of a command. Double quotes serve in sh, cmd.exe and PowerShell alike."""
    if re.fullmatch(r"[\w+./:-][\w+./:=-]*", text):
        return text
    if os.name == "nt":
        return '"' + text.replace('"', '""') + '"'
    # Within double quotes sh would expand these, and so run whatever a file's cell holds.
    return shlex.quote(text) if re.search(r'["$`\\]|![^=\s]', text) else f'"{text}"'
