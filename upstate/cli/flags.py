"""The command-line flags that mirror `read`, shared by every command that takes a file."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
import xarray as xr

from upstate.data.saving.writing import check_writable
from upstate.errors import DataError
from upstate.estimators.combined import combine
from upstate.reading import read
from upstate.reading.arguments import names_a_file
from upstate.reading.examples import example

_COLUMNS, _FORMAT, _MEANING = "Columns", "How the file is written", "What the record means"

# By the argument of `read`: its type, its panel in the help, what it takes, and what it does.
_FLAGS: dict[str, tuple[Any, str, str, str]] = {
    "recipe": (Path, _FORMAT, "FILE", "How to read the file, from inspect --save-recipe."),
    "up": (str, _COLUMNS, "COLUMN", "Up times, or times between failures."),
    "down": (str, _COLUMNS, "COLUMN", "Repair times."),
    "start": (str, _COLUMNS, "COLUMN", "When each outage began."),
    "end": (str, _COLUMNS, "COLUMN", "When each outage ended."),
    "duration": (str, _COLUMNS, "COLUMN", "How long each lasted; or a length, such as '1 day'."),
    "time": (str, _COLUMNS, "COLUMN", "When each event happened."),
    "state": (str, _COLUMNS, "COLUMN", "Each event or state: up/down, start/end."),
    "down_state": (list[str], _COLUMNS, "VALUE", "A state or phrase that means down. Repeatable."),
    "meaning": (
        list[str],
        _COLUMNS,
        "VALUE=MEANING",
        "A state is up, down, planned, unmonitored, or loses a share such as 0.3. Repeatable.",
    ),
    "failure_time": (str, _COLUMNS, "COLUMN", "Cumulative failure times."),
    "up_censored": (str, _COLUMNS, "COLUMN", "True where an up time is censored."),
    "down_censored": (str, _COLUMNS, "COLUMN", "True where a repair is censored."),
    "system": (list[str], _COLUMNS, "COLUMN", "Each row's system. Repeat it for a name in parts."),
    "cause": (str, _COLUMNS, "COLUMN", "Each outage's cause."),
    "cause_map": (Path, _MEANING, "FILE", "A table of phrase and cause, to gather free text."),
    "keep": (list[str], _COLUMNS, "COLUMN", "A column to keep with each cycle. Repeatable."),
    "lost": (str, _COLUMNS, "COLUMN", "The capacity that each outage loses, if not all."),
    "capacity_left": (str, _COLUMNS, "COLUMN", "The capacity that each outage leaves."),
    "capacity": (str, _COLUMNS, "COLUMN", "What a full outage loses; or a number."),
    "one_system": (bool, _COLUMNS, "", "Read all rows as one system."),
    "time_unit": (str, _FORMAT, "UNIT", "The unit of bare numbers, and of results."),
    "units": (list[str], _FORMAT, "COLUMN=UNIT", "One column's unit. Repeatable."),
    "resolution": (str, _FORMAT, "LENGTH", "The step to which times were recorded."),
    "timezone": (str, _FORMAT, "ZONE", "The zone of local times, such as Europe/Berlin."),
    "day_first": (bool, _FORMAT, "", "01/02/2024 is in February."),
    "month_first": (bool, _FORMAT, "", "01/02/2024 is in January."),
    "decimal": (str, _FORMAT, "MARK", "The decimal mark: . or ,"),
    "encoding": (str, _FORMAT, "NAME", "The text encoding, such as cp1251."),
    "sheet": (str, _FORMAT, "NAME", "The sheet of a workbook."),
    "pattern": (str, _FORMAT, "REGEX", "For a text log: a named group for each column."),
    "bad_rows": (str, _FORMAT, "RULE", "Rows that cannot be read: refuse or drop."),
    "end_before_start": (str, _FORMAT, "RULE", "Such an end means: next-day or swap."),
    "out_of_order": (str, _FORMAT, "RULE", "Such dates: keep, drop or swap-day-month."),
    "window": (tuple[str, str], _MEANING, "START END", "When observation began and ended."),
    "where": (list[str], _MEANING, "CONDITION", "Keep rows such as 'impact != maintenance'."),
    "planned": (list[str], _MEANING, "CONDITION", "Mark rows as planned, such as 'type = PM'."),
    "planned_as": (str, _MEANING, "RULE", "Planned time is: down, exclude or censor."),
    "unmonitored": (list[str], _MEANING, "START..END", "A period not to count, or a file of them."),
    "service_hours": (list[str], _MEANING, "HOURS", "When the clock runs: 'Mon-Fri 08:00-20:00'."),
    "min_outage": (str, _MEANING, "LENGTH", "Shorter outages count as up, such as '5 min'."),
    "merge_gap": (str, _MEANING, "LENGTH", "Outages this close together become one."),
    "missing_end": (str, _MEANING, "RULE", "Overtaken outages with no end are: open or drop."),
    "silence": (str, _MEANING, "RULE", "A gap in polls is: unmonitored, down or unchanged."),
    "overlaps": (str, _MEANING, "RULE", "Rows that overlap: merge or add."),
    "roster": (Path, _MEANING, "FILE", "All systems: names, or a table with dates in service."),
    "fleet_size": (int, _MEANING, "NUMBER", "The number of systems, failed or not."),
    "down_threshold": (
        str,
        _MEANING,
        "SHARE",
        "With --lost, the loss that means down. Default: 1.",
    ),
    "weigh_by_capacity": (bool, _MEANING, "", "Weigh systems so in equivalent availability."),
    "down_when": (str, _MEANING, "RULE", "Make a fleet one system, down when any, all or K are."),
}

_FILE = typer.Argument(
    help="CSV, TSV, xlsx, JSON, Parquet, netCDF or a monitor's export; - is standard input. "
    "Several files are read as one record.",
    metavar="FILE",
    show_default=False,
)
_EXAMPLE = typer.Option("--example", help="Use a simulated outage log in place of a file.")


def _parameter(name: str, kind: Any, typer_info: Any) -> inspect.Parameter:
    """Return a keyword-only parameter for Typer, which defaults to False if a bool, else None."""
    annotation = Annotated[kind if kind is bool else kind | None, typer_info]  # type: ignore[valid-type]
    default = False if kind is bool else None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


@dataclass(frozen=True)
class Load:
    """Hold the files and reading flags of a command. Call it to read them as one record."""

    files: list[str]
    example: bool
    given: dict[str, Any]

    def __call__(self) -> xr.Dataset:
        """Read the files, or make the example, and return the dataset."""
        if self.example == bool(self.files):
            raise DataError("Name a FILE, or pass --example, but not both.")
        if not self.example:
            return self.combined(read(self.files, **self.arguments()))
        if self.given:
            first = next(iter(self.given)).replace("_", "-")
            raise DataError(f"--{first} does not apply to --example.")
        return example()

    def arguments(self) -> dict[str, Any]:
        """Return the flags that were given, as keyword arguments of `read`."""
        return _as_arguments(
            {name: value for name, value in self.given.items() if name != "down_when"}
        )

    def combined(self, data: xr.Dataset) -> xr.Dataset:
        """Return a fleet as one system if --down-when was given, or else the data unchanged."""
        return combine(data, self.given["down_when"]) if "down_when" in self.given else data

    def each(self) -> list["Load"]:
        """Return a loader for each file by itself, with the same flags."""
        return [replace(self, files=[file]) for file in self.files]


def takes_record(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command FILE and the reading flags, in place of its first argument, `load`."""

    @wraps(command)
    def with_flags(file: list[str] | None, example: bool, **values: Any) -> None:
        """Check the output paths, then run the command with a `Load` of the reading flags."""
        given = {name: values.pop(name) for name in _FLAGS}
        given = {
            name: value for name, value in given.items() if value is not None and value is not False
        }
        _check_outputs(file or [], given, values)
        command(Load(file or [], example, given), **values)

    command_parameters = list(inspect.signature(command).parameters.values())[1:]
    parameters = [_parameter("file", list[str], _FILE), _parameter("example", bool, _EXAMPLE)]
    parameters += [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in command_parameters
    ]
    for name, (kind, panel, takes, text) in _FLAGS.items():
        option = typer.Option(
            f"--{name.replace('_', '-')}", help=text, metavar=takes or None, rich_help_panel=panel
        )
        parameters.append(_parameter(name, kind, option))
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def _check_outputs(files: list[str], given: dict[str, Any], options: dict[str, Any]) -> None:
    """Raise if any output path of a command cannot be written, or is one of its inputs.

    `given` has the reading flags, and `options` the command's own.
    """
    tables = [given.get("roster"), given.get("cause_map"), *given.get("unmonitored", ())]
    inputs = [*files, *tables, options.get("scenarios")]
    for source in inputs:
        check_output(options.get("save_recipe"), source)
    for name in ("output", "save", "export_to", "plot"):
        for source in [*inputs, given.get("recipe")]:
            check_output(options.get(name), source)


def check_output(path: Path | None, source: str | None) -> None:
    """Refuse an output that cannot be written, or is the input, before any work is done."""
    if path is None:
        return
    target = check_writable(path)
    if source and target == Path(source).expanduser().resolve():
        raise DataError(f"Writing {path} would overwrite the input. Name another file.")


def pair(text: str, separator: str, flag: str, form: str) -> tuple[str, str]:
    """Split a flag's text at its last separator, and return the two sides, stripped.

    If either is empty, raise a `DataError` that says which `form` the flag takes.
    """
    left, has_separator, right = text.rpartition(separator)
    if not (has_separator and left.strip() and right.strip()):
        raise DataError(f"{flag} takes {form}; got {text!r}.")
    return left.strip(), right.strip()


def _as_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """Turn the given flags into keyword arguments of `read`, in place, and return them."""
    for first, second in (("day_first", "month_first"), ("one_system", "system")):
        if first in given and second in given:
            raise DataError(f"--{first} and --{second} contradict each other.".replace("_", "-"))
    if given.pop("one_system", False):
        given["system"] = False
    for name, dayfirst in (("day_first", True), ("month_first", False)):
        if given.pop(name, False):
            given["dayfirst"] = dayfirst
    given["down_states"] = given.pop("down_state", ())
    given["units"] = dict(
        pair(text, "=", "--units", "COLUMN=UNIT") for text in given.get("units", ())
    )
    given["unmonitored"] = [
        Path(text)
        if names_a_file(text)
        else pair(text, "..", "--unmonitored", "START..END or a file")
        for text in given.get("unmonitored", ())
    ]
    given["meanings"] = dict(map(_meaning, given.pop("meaning", ())))
    return given


def _meaning(text: str) -> tuple[str, str]:
    """Split "VALUE=MEANING" into its two parts. An empty value, as in "=up", is a blank cell."""
    value, equals, meaning = text.rpartition("=")
    if not equals:
        raise DataError(f"--meaning takes VALUE=MEANING, as in 'Partial=0.3'; got {text!r}.")
    return value.strip(), meaning
