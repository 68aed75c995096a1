"""The time to read or refuse wide workbooks, over what openpyxl takes to load each."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd

import upstate as us
from benchmarks.tables import print_table, seconds

ROWS, COLUMNS = 5000, 40
_WORDS = ["the", "pump", "was", "down", "until", "a", "crew", "fixed", "its", "seal", "up", "ok"]


def sheets() -> Iterator[tuple[str, dict[str, Any], bool]]:
    """Simulated sheets whose columns invite many guesses, and whether each has a header."""
    rng = np.random.default_rng(1)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(100, 900, ROWS).cumsum(), "m")
    end, others = start + pd.Timedelta("30min"), range(COLUMNS - 2)
    log = {"Start": start, "End": end}

    def prose() -> list[str]:
        return [f"{' '.join(words)} {k}" for k, words in enumerate(rng.choice(_WORDS, (ROWS, 20)))]

    def states() -> Any:
        return rng.choice(["Fault", "Running", "Stop"], ROWS)

    worded = end.strftime("%d %b %Y %I:%M %p")
    yield "Numbers", log | {f"Load {k}": rng.random(ROWS) for k in others}, True
    yield "Columns of states", log | {f"Status {k}": states() for k in others}, True
    yield "Further ends, in words", log | {f"Restored {k}": worded for k in others}, True
    yield "Lengths, in words", log | {f"Duration {k}": f"{k}h 5m" for k in others}, True
    yield "Prose", {"Date": start} | {f"Text {k}": prose() for k in range(COLUMNS - 1)}, True
    yield "Prose with no header", {"": start} | {str(k): prose() for k in range(COLUMNS - 1)}, False
    formulas = {f"Cost {k}": [f"=A{row}*{k}" for row in range(2, ROWS + 2)] for k in others}
    yield "Formulas with no stored value", log | formulas, True


def outcome(path: Path) -> str:
    """Whether the workbook is read or refused."""
    with suppress(us.DataError):
        us.read(path)
        return "read"
    return "refused"


def rows(path: Path) -> Iterator[list[str]]:
    """A line of the table for each sheet."""
    for name, columns, headed in sheets():
        pd.DataFrame(columns).to_excel(path, index=False, header=headed)
        works = (partial(outcome, path), partial(openpyxl.load_workbook, path))
        ours, theirs = (seconds(work, repeats=1) for work in works)
        yield [name, outcome(path), f"{ours:.1f} s", f"{theirs:.1f} s", f"{ours / theirs:.1f}"]


def main() -> None:
    warnings.simplefilter("ignore", us.UpstateWarning)
    with tempfile.TemporaryDirectory() as folder:
        header = ["Other columns", "Outcome", "upstate", "openpyxl", "Ratio"]
        print_table(header, rows(Path(folder) / "sheet.xlsx"))


if __name__ == "__main__":
    main()
