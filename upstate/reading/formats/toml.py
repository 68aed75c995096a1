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
    """The content of a file, in whatever encoding an editor saved it."""
    content = sources.load(path)[0]
    with within(path.name):
        text = re.sub(r"\r\n?", "\n", sources.decode(content, None, []))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise DataError(f"{path} is nested too deeply to be read.") from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = (
            f" The line is: {text.split(chr(10))[int(found[1]) - 1].strip()[:200]}" if found else ""
        )
        raise DataError(
            f"{path} is not valid TOML: {error}. Set each name once, put text in straight quotes, "
            f"and write a path with / in place of a backslash.{line}"
        ) from None


def written(value: Any) -> str:
    """A value as TOML, on one line. What is no number, truth value, list or mapping is text."""
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)} = {written(one)}" for key, one in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(written, value)) + "]"
    plain = value if isinstance(value, int | float) else str(value)
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[a-z_]+", name) else written(name)
