"""Read and write the TOML in which recipes and scenarios are kept."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from upstate.errors import DataError
from upstate.reading.formats import sources
from upstate.reading.table import within


def load(path: Path) -> dict[str, Any]:
    """Return the content of a TOML file, in whatever encoding an editor saved it."""
    content = sources.load(path)[0]
    with within(path.name):
        text = re.sub(r"\r\n?", "\n", sources.decode(content, None, []))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise DataError(f"{path} is nested too deeply to be read.") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = (
            f" The line is: {text.split(chr(10))[int(place[1]) - 1].strip()[:200]}" if place else ""
        )
        raise DataError(
            f"{path} is not valid TOML: {error}. Set each name once, put text in straight quotes, "
            f"and write a path with / in place of a backslash.{line}"
        ) from None


def written(value: Any) -> str:
    """Return a value as TOML, on one line.

    What is no number, truth value, list or mapping is written as text.
    """
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)} = {written(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(written, value)) + "]"
    plain = value if isinstance(value, int | float) else str(value)
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    """Return a name as a TOML key, in quotes unless it is plain."""
    return name if re.fullmatch(r"[a-z_]+", name) else written(name)
