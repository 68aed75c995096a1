"""Write down how a file was read, with each open question as a choice to make."""

import os
import re
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from upstate.data.calendar.dates import zone_name
from upstate.errors import DataError, UpstateWarning, collect_warnings
from upstate.reading import formats, stages
from upstate.reading.arguments import ROLES, Arguments
from upstate.reading.columns import filters
from upstate.reading.formats import toml
from upstate.reading.options import Options
from upstate.reading.recipes import ANSWER, FILES, FORMAT_VERSION, options_of
from upstate.reading.stages import Reading
from upstate.reading.survey import Read, Survey, survey

_WIDTH = 98
_INTRODUCTION = (
    "How upstate reads this kind of file. Use it with --recipe, or with recipe= in Python. Each "
    "name is an argument of upstate.read, and a flag overrides it."
)
_HOW_TO_ANSWER = (
    "Open questions. To answer one, remove the # before a line under it, and edit that if need be."
)
_EXAMPLES = {
    "window": ["START", "END"],
    "timezone": "Area/City",
    **dict.fromkeys(
        ("start", "end", "time", "duration", "state", "up", "down", "system"), "COLUMN"
    ),
    "capacity": "COLUMN OR NUMBER",
    "time_unit": "UNIT",
}
"""What stands in for an answer that cannot be chosen from a list."""


class Draft(NamedTuple):
    """Hold the text of a recipe, and what came of reading the file."""

    text: str
    found: Survey
    questions: int


def draft(source: Any, given: Arguments, folder: Path) -> Draft:
    """Return a recipe for a file and these arguments of `read`, to be kept in this folder."""
    options, loaded = options_of(given), formats.load(source)

    def read(tried: Options) -> Reading:
        return stages.read_opened(formats.open_all(loaded, tried), tried)

    found = survey(read, options)
    if found.reading is not None and found.reading.understood is None:
        raise DataError(
            "A finished record needs no recipe. Save one for the log that it came from."
        )
    doubts = [(text, _choices(doubt)) for text, doubt in found.questions]
    # A guess that is still in question must not be stated, or that would end the question.
    in_question = {name for _, choices in doubts for choice in choices for name in choice}
    stated = _decided(read, found, options, in_question) | options.arguments
    lines = [*_comment(_INTRODUCTION), f"format_version = {FORMAT_VERSION}"]
    lines += [
        f"{name} = {toml.written(_portable(name, value, folder))}" for name, value in stated.items()
    ]
    lines += _columns(found)
    if "system" in stated and found.reading:
        lines.append(f"systems_seen = {len(set(found.reading.data['system'].values))}")
    questions = [(text, choices) for text, choices in doubts if choices]
    lines += ["", *_comment(_HOW_TO_ANSWER)] if questions else []
    for number, (text, choices) in enumerate(questions, start=1):
        lines += ["", *_comment(f"{number}. {text}")]
        lines += [_choice(number, choice) for choice in choices]
    for text in (text for text, choices in doubts if not choices):
        lines += ["", *_comment(f"Still to be seen to: {text}")]
    return Draft("\n".join(lines) + "\n", found, len(questions))


def _choice(number: int, choice: Arguments) -> str:
    """Return the commented-out line that gives one choice for a question.

    Of a question's choices only one can hold, but several forms may be filled in.
    """
    (name, value), *more = choice.items()
    if not more and _EXAMPLES.get(name) == value:
        return f"# {name} = {toml.written(value)}"
    return f"# {ANSWER}{number} = {toml.written(choice)}"


def _choices(doubt: DataError | UpstateWarning) -> list[Arguments]:
    """Return the answers that a doubt offers, or else a form for each argument it asks for."""
    named = dict.fromkeys(re.findall(r"--(\w+)", str(doubt).replace("time-unit", "time_unit")))
    return [*doubt.choices] or [{name: _EXAMPLES[name]} for name in named if name in _EXAMPLES]


def _decided(read: Read, found: Survey, options: Options, in_question: set[str]) -> Arguments:
    """Return the reader's own decisions, as far as arguments can state them and change nothing."""
    if found.reading is None or found.reading.understood is None:
        return {}
    understood = found.reading.understood
    if understood.table.export is not None:  # its format settles them all
        return {}
    # Of a date and a time of day that were joined, the time names both.
    decided = {role: name.rpartition(" + ")[2] for role, name in understood.columns.items()}
    decided = {role: name for role, name in decided.items() if role in (*ROLES, "cause")}
    decided |= understood.table.ledger.decided
    if "state" in in_question or "down_states" in in_question:
        in_question = in_question | {"meanings"}
    for answer in found.trials:
        options = options.answered(answer)
    unsaid = decided.keys() - in_question - options.arguments.keys()
    wanted = {name: value for name, value in decided.items() if name in unsaid and value != {}}

    def changes_nothing(more: Arguments) -> bool:
        """Tell whether the record is the same when these further arguments are given."""
        assert found.reading is not None
        with collect_warnings(), suppress(DataError):
            return read(options.answered(more)).data.equals(found.reading.data)
        return False

    if changes_nothing(wanted):
        return wanted
    safe: Arguments = {}
    for name, value in wanted.items():
        if changes_nothing(safe | {name: value}):
            safe[name] = value
    return safe


def _columns(found: Survey) -> list[str]:
    """Return the lines that list the header, by which a later export is checked."""
    if found.reading is None or found.reading.understood is None:
        return []
    (table, roles, options), header = found.reading.understood, found.reading.header
    if table.export is not None:
        return []
    used = {piece for name in roles.taken.values() for piece in name.split(" + ")}
    for conditions in (options.where, options.planned):
        used.update(filter(None, filters.columns_in(conditions, table)))
    needed = [name for name in header if name in used or name not in roles.unexplained]
    return [
        "",
        *_comment("It is an error if a later file lacks one of the needed columns."),
        f"needed_columns = {toml.written(needed)}",
        f"other_columns = {toml.written([name for name in header if name not in needed])}",
    ]


def _portable(name: str, value: Any, folder: Path) -> Any:
    """Return a value as a recipe states it: a zone by name, and a file from the recipe's folder."""
    if name == "timezone":
        return zone_name(value)
    if name == "unmonitored" and isinstance(value, list):
        return [_portable(name, item, folder) for item in value]
    if name in FILES and isinstance(value, str | os.PathLike):
        path = Path(value).expanduser().resolve()
        with suppress(ValueError):  # on Windows, no path leads to another drive
            path = Path(os.path.relpath(path, folder.resolve()))
        return path.as_posix()
    return value


def _comment(text: str) -> list[str]:
    """Return text as lines of comment. They have two marks, so that none passes for a choice."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"## {line}" for line in textwrap.wrap(printable, _WIDTH - 1, break_on_hyphens=False)]
