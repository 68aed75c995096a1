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
    """Return arguments as text for a call and a command: "end='Closed' (--end Closed)"."""
    flags = (text for name, value in arguments.items() for text in _as_flags(name, value))
    return f"{as_call(arguments)} ({' '.join(flags)})"


def as_call(arguments: Mapping[str, Any]) -> str:
    """Return the arguments as they are written in a Python call."""
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def summary(arguments: Mapping[str, Any]) -> str:
    """Return one line of the arguments of `read` that were applied, for a report.

    It is written as "name: value; name: value". Arguments that name columns are left out, since
    those are reported elsewhere.
    """
    shown = {name: value for name, value in arguments.items() if name not in ROLES}
    shown |= {name: condition_texts(shown[name]) for name in ("where", "planned") if name in shown}
    if arguments.get("system") is False:
        shown["system"] = False
    return "; ".join(f"{name}: {_brief(value)}" for name, value in shown.items())


def _brief(value: Any) -> str:
    """Return an argument's value in a few words, for a report.

    A file is given by its name alone, a pair as "a to b", and a table or a stream as "as given".
    """
    if isinstance(value, os.PathLike) or (isinstance(value, str) and names_a_file(value)):
        return Path(value).name
    if isinstance(value, Mapping):
        value = [f"{cell_text(key) or 'blank'} = {_brief(item)}" for key, item in value.items()]
    if isinstance(value, tuple) and len(value) == 2:
        return " to ".join(map(_brief, value))
    if isinstance(value, list | tuple):
        return some(list(map(_brief, value)), _MOST_SHOWN)
    if is_list_like(value) or hasattr(value, "read"):
        return "as given"
    return cell_text(value)


def _as_flags(name: str, value: Any) -> Iterator[str]:
    """Yield the command-line flags that stand for one argument of `read`."""
    if name == "dayfirst":
        yield "--day-first" if value else "--month-first"
    elif value is False:
        yield "--one-system"
    elif isinstance(value, Mapping):
        yield from (f"{switch(name)} {_quoted(f'{k}={v}')}" for k, v in value.items())
    else:
        yield from (f"{switch(name)} {_quoted(str(item))}" for item in several(value))


def _quoted(text: str) -> str:
    """Return text as one word of a shell command, in quotes if it needs them.

    Double quotes serve in sh, cmd.exe and PowerShell alike.
    """
    if re.fullmatch(r"[\w+./:-][\w+./:=-]*", text):
        return text
    if os.name == "nt":
        return '"' + text.replace('"', '""') + '"'
    # Within double quotes sh would expand these, and so run whatever a file's cell holds.
    return shlex.quote(text) if re.search(r'["$`\\]|![^=\s]', text) else f'"{text}"'
