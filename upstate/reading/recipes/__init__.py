"""A recipe is a TOML file of the arguments of `read`. `docs/format.md` describes it."""

import difflib
import os
import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from upstate.errors import DataError, check_count, flag
from upstate.reading.arguments import (
    ROLES,
    Arguments,
    answered,
    checked,
    names_a_file,
    overridden,
    several,
)
from upstate.reading.formats import toml
from upstate.reading.options import Options, Recipe
from upstate.reading.table import within

FORMAT_VERSION = 1
ANSWER = "answer_"
FILES = ("roster", "cause_map", "unmonitored")
"""The arguments that may name a file, which a recipe does from its own folder."""

_NOT_ARGUMENTS = ("arguments", "recipe", "columns", "system_parts", "one_system")
_ARGUMENTS = [*ROLES, *(one.name for one in fields(Options) if one.name not in _NOT_ARGUMENTS)]


def options_of(given: Mapping[str, Any]) -> Options:
    """Return the options for these arguments of `read`, on top of those of any recipe they name."""
    path = given.get("recipe")
    arguments = checked({name: value for name, value in given.items() if name != "recipe"})
    if path is None:
        return Options.of(arguments, Recipe())
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"{flag('recipe')} takes the path of a TOML file; got {path!r}.")
    path = Path(path).expanduser()
    content = toml.load(path)
    with within(f"the recipe {path.name}"):
        _check_version(content.pop("format_version", None))
        needed = _pop_names(content, "needed_columns")
        others = _pop_names(content, "other_columns")
        systems = check_count("systems_seen", content.pop("systems_seen", 0), 0)
        stated = _arguments_in(content, path.parent)
    merged = overridden(stated, arguments)
    recipe = Recipe(
        path.name,
        stated=frozenset(merged.keys() - arguments.keys()),
        needed_columns=needed,
        other_columns=others,
        systems=systems,
    )
    return Options.of(merged, recipe.without_columns_of(stated, merged))


def _pop_names(content: dict[str, Any], key: str) -> list[str]:
    """Remove a list of columns from a recipe's content, and return it."""
    return list(map(str, several(content.pop(key, []))))


def _check_version(version: Any) -> None:
    """Raise unless a recipe's `format_version` is one that can be read."""
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise DataError(f"Its first line must be 'format_version = {FORMAT_VERSION}'.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"It has format {version}, and this upstate reads up to {FORMAT_VERSION}. "
            "Upgrade upstate."
        )


def _arguments_in(content: dict[str, Any], folder: Path) -> Arguments:
    """Return the arguments of a recipe's own lines, updated by each of its answers in turn."""
    answers = [content.pop(name) for name in list(content) if re.fullmatch(rf"{ANSWER}\d+", name)]
    arguments = checked(_known(content, folder))
    for answer in answers:
        if not isinstance(answer, dict):
            raise DataError(f"An answer is a table such as {{ dayfirst = true }}; got {answer!r}.")
        arguments = answered(arguments, _known(answer, folder))
    return arguments


def _known(content: dict[str, Any], folder: Path) -> Arguments:
    """Return the content with its files found from `folder`. Raise if a name is no argument."""
    for name in content:
        if name not in _ARGUMENTS:
            near = difflib.get_close_matches(name, _ARGUMENTS, 1)
            mend = f"Did you mean {near[0]}?" if near else "Its names are those of upstate.read."
            raise DataError(f"{name!r} is not an option. {mend}")
    return {
        name: _located(name, value, folder) if name in FILES else value
        for name, value in content.items()
    }


def _located(name: str, value: Any, folder: Path) -> Any:
    """Return an argument's value, with any file that it names taken from `folder`."""
    if name == "unmonitored" and isinstance(value, list):
        return [_located(name, item, folder) for item in value]
    is_file = isinstance(value, str) and (name != "unmonitored" or names_a_file(value))
    return folder / Path(value).expanduser() if is_file else value
