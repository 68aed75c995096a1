"""What the commands share: their usual flags, and how they tell of a record."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from typer import Option

from upstate.cli.flags import Load
from upstate.data.notes import notes_of
from upstate.data.phrases import NO_UNIT, count
from upstate.data.record import Record
from upstate.data.results import ENDS
from upstate.errors import DataError, RecordWarning, UpstateWarning, collect_warnings, distinct
from upstate.report import fleet_tables, tables, terminal

Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Level = Annotated[float, Option(metavar="SHARE", help="The level of the intervals.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Target = Annotated[
    float | None, Option(metavar="SHARE", help="An availability to meet, such as 0.99.")
]
Period = Annotated[
    str | None,
    Option(
        metavar="WHEN",
        help="A length such as '90 days', or a period such as 2025-Q3, 'this month' or START..END. "
        "Default: up to a year.",
    ),
]
TableFile = Annotated[
    Path | None, Option("--output", "-o", metavar="FILE", help="Also write a .csv or .xlsx table.")
]
TypicalRepair = Annotated[
    str | None,
    Option(metavar="LENGTH", help="The mean repair time to assume if there is no outage."),
]
Workers = Annotated[int | None, Option(help="Local cores. Default: all.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler's address.")]

ALARM, CANNOT_JUDGE = 3, 4
"""Exit statuses. A crash gives 1, and bad input 2."""

_SYSTEMS_SHOWN = 10
_IF_INDEPENDENT = ("independent_availability", "independent_lower", "independent_upper")
FAILURES_ALONE = (
    "No availability follows, since the rows were read as failure times alone. If the file has "
    "more, name it with --end, --down or --state, or give --duration a length such as '1 day'."
)


def read(load: Load) -> tuple[Record, list[UpstateWarning]]:
    """Read and check the files, and return the record with the warnings that this raised."""
    with collect_warnings() as doubts:
        return Record.of(load(), by_time=True), doubts


def tell(record: Record, doubts: list[UpstateWarning], more: Iterable[str] = ()) -> dict[str, Any]:
    """Print a record's notes and warnings, and return them with its basic facts, for JSON.

    `doubts` are the warnings, and `more` are notes to add to those of the record.
    """
    data, cycles, left_open = record.data, record.cycles, record.left_open()
    doubts = list(distinct(doubts).values())
    notes = [note for note in (*notes_of(data), *more) if note not in map(str, doubts)]
    if not data.attrs.get("time_unit"):
        notes.append(NO_UNIT)
    if "down" not in data:
        notes.insert(0, FAILURES_ALONE)
    _print_notes_and_warnings(notes, doubts, left_open)
    return {
        "cycles": cycles.size,
        "systems": len(cycles.starts),
        "time_unit": data.attrs.get("time_unit") or None,
        "resolution": cycles.resolution,
        "exposure": sum(float(spells.length.sum()) for spells in cycles.sides.values()),
        "planned_as": data.attrs.get("planned_as"),
        **{name: data.attrs.get(name) for name in _IF_INDEPENDENT},
        "notes": notes,
        "warnings": [{"name": type(doubt).__name__, "message": str(doubt)} for doubt in doubts],
    }


def _print_notes_and_warnings(
    notes: list[str], doubts: list[UpstateWarning], left_open: str
) -> None:
    """Print to standard error the sentence on open outages, then the notes, then the warnings."""
    terminal.tell(RecordWarning.__name__, [left_open] if left_open else [])
    terminal.tell("Note", [note for note in notes if note != left_open])
    for doubt in doubts:
        if str(doubt) != left_open:
            terminal.tell(type(doubt).__name__, [doubt])


def answers(result: Any, level: float) -> dict[str, Any]:
    """Return the part of the JSON that `estimate` and `report` share: estimates and checks."""
    chosen = result.intervals.sel({"method": "auto"})
    checks = result.checks or xr.Dataset()
    equivalent = None
    if result.equivalent:
        equivalent = {end: result.equivalent[end] for end in ENDS}
        equivalent["weighed_by"] = result.equivalent.attrs["weighed_by"]
    return {
        "level": level,
        "availability": {"method": "auto", **{end: chosen[end] for end in ENDS}},
        **{
            str(name): {end: result.means[end].sel(measure=name) for end in ENDS}
            for name in result.means["measure"].values
        },
        "equivalent_availability": equivalent,
        "intervals": terminal.records(result.intervals),
        "checks": {str(name): check for name, check in checks.items() if not check.dims},
        "by_system": terminal.records(result.systems or xr.Dataset()),
    }


def show_record(record: Record, result: Any) -> None:
    """Print the table of a result's mean times and, for a fleet, that of its worst systems."""
    unit = record.unit
    terminal.show(tables.means(result.means, unit))
    if result.systems:
        terminal.show(fleet_tables.systems(result.systems, unit, _SYSTEMS_SHOWN))
        more = result.systems.sizes["system"] - _SYSTEMS_SHOWN
        if more > 0:
            terminal.say(f"The other {count(more, 'system')} did better. --json lists them all.")


def heading(record: Record, more: str = "") -> list[str]:
    """Return the first lines of a command's output: any open outages, then the record's extent.

    `more` is added to the end of the last line.
    """
    data = record.data
    alone = "" if "down" in data else "Failure times alone, so no availability follows. "
    name = f"{alone}{data.attrs.get('source')}: {tables.extent(record)}{more}"
    left_open = record.left_open()
    return [left_open, name] if left_open else [name]


def check_plot_path(path: Path | None) -> None:
    """Raise a `DataError` if a path is given and is not of a .png, .svg or .pdf file."""
    if path is not None and path.suffix not in (".png", ".svg", ".pdf"):
        raise DataError(f"Cannot write {path}: name a .png, .svg or .pdf file.")


def connect(scheduler: str) -> Any:
    """Return a Dask client of the scheduler at this address, or raise a `DataError`."""
    try:
        from distributed import Client
    except ImportError:
        raise DataError(
            "--scheduler needs Dask. Install upstate with its extra: '.[distributed]'."
        ) from None
    try:
        return Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"No Dask scheduler answers at {scheduler} ({error}).") from None
