"""Make a Table of a log in plain text, whose lines have no delimiter."""

import re
from collections import Counter

import pandas as pd

from upstate.data.phrases import count
from upstate.errors import DataError, flag
from upstate.reading.formats.headers import below_header
from upstate.reading.options import Options
from upstate.reading.table import Ledger, Table

_MOMENT = r"^\[?(\d[\d/.-]{5,9}[ T]\d\d?:\d\d[\d:.]*(?: ?(?:Z|UTC|[AP]M|[-+]\d\d:?\d\d))?)\]?"
_LINE = _MOMENT + r"(?::| -)? +([^\s,;|].*)$"
_END_OF_A_TIME = r"[-+][\d:]+|[AP]M|UTC|[A-Z]{2,4}T"
_LOOKED_AT = 50  # lines


def is_plain_log(head: str) -> bool:
    """Tell whether a text that begins with `head` is a log in plain text, with no delimiter.

    Each entry must be a timestamp and then a message, with only a space between them.
    """
    lines = [line.rstrip() for line in head.splitlines()[:_LOOKED_AT] if line.strip()]
    entries = [re.match(_LINE, line.strip()) for line in lines if not _goes_on(line)]
    messages = [entry[2] for entry in entries if entry]
    if not messages or len(messages) < len(entries):
        return False
    delimited = all(re.search(r"[,;|\t]", message) for message in messages)
    return not delimited and not any(re.fullmatch(_END_OF_A_TIME, text) for text in messages)


def _goes_on(line: str) -> bool:
    """Tell whether a line is indented and has no time, as the second line of an entry is."""
    return line[:1].isspace() and not re.match(_MOMENT, line.strip())


def from_plain_log(text: str, options: Options, notes: list[str]) -> Table:
    """Return a table of the time and the message of each entry."""
    lines = pd.Series(text.splitlines(), dtype="str")
    grid = lines.str.strip().str.extract(_LINE)
    goes_on = (grid[0].isna() & lines.str.contains(r"^\s+[^\s\d\[]")).to_numpy(bool)
    if goes_on.any():
        notes.append(f"Skipped {count(int(goes_on.sum()), 'indented line')} with no time.")
    table = below_header(grid.fillna({0: lines, 1: ""}), " ", options, notes, headless=True)
    return table.without(goes_on[table.frame.index - 1], "Lines that go on from the one before")


def by_pattern(text: str, pattern: str, notes: list[str]) -> Table:
    """Return a table with a row for each line that has the pattern, and a column for each group."""
    compiled, lines = re.compile(pattern), text.splitlines()
    matched = {
        number: match.groupdict("")
        for number, line in enumerate(lines, start=1)
        if (match := compiled.search(line))
    }
    if not matched:
        first = next(line for line in lines if line.strip())
        raise DataError(f"No line holds {flag('pattern')}. The first line is {first[:200]!r}.")
    others = [n for n, line in enumerate(lines, start=1) if n not in matched and line.strip()]
    frame = pd.DataFrame(list(matched.values()), list(matched), dtype="str")
    left_out = {
        "Lines without the pattern": len(others),
        "Empty rows": sum(not line.strip() for line in lines),
    }
    ledger = Ledger(len(lines), Counter(left_out))
    table = Table(frame.apply(lambda column: column.str.strip()), notes=notes, ledger=ledger)
    if others:
        notes.append(
            f"Skipped {count(len(others), 'line')} without the pattern: {table.places(others)}."
        )
    return table
