"""The `upstate` command. Results go to standard output, and notes to standard error."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
import xarray as xr
from typer import Option

import upstate
from upstate.data.dataset import as_record, notes_of
from upstate.data.phrases import count
from upstate.data.writing import replacing
from upstate.errors import DataError, UpstateWarning, collect_warnings
from upstate.estimators import summary
from upstate.flags import check_output, pair, takes_record
from upstate.report import export, tables, terminal

app = typer.Typer(
    help="Availability of repairable systems, with intervals that cover.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

Load = Callable[[], xr.Dataset]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Level = Annotated[float, Option(help="The level of the intervals.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]

_SYSTEMS_SHOWN = 10


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"upstate {upstate.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _read(load: Load) -> tuple[xr.Dataset, list[UpstateWarning]]:
    with collect_warnings() as doubts:
        return load(), doubts


def _tell(data: xr.Dataset, doubts: list[UpstateWarning]) -> dict[str, Any]:
    """Print what reading did and what is in doubt, and return the same for JSON."""
    notes = [note for note in notes_of(data) if note not in map(str, doubts)]
    terminal.tell("Note", notes)
    for doubt in doubts:
        terminal.tell(type(doubt).__name__, [doubt])
    cycles = as_record(data)
    return {
        "cycles": cycles.size,
        "systems": len(cycles.starts),
        "time_unit": data.attrs.get("time_unit") or None,
        "resolution": cycles.resolution,
        "exposure": sum(float(spells.length.sum()) for spells in cycles.sides.values()),
        "planned_as": data.attrs.get("planned_as"),
        "notes": notes,
        "warnings": [{"name": type(doubt).__name__, "message": str(doubt)} for doubt in doubts],
    }


def _answers(result: Any, level: float) -> dict[str, Any]:
    """The part of the JSON that `estimate` and `report` share."""
    ends = ("estimate", "lower", "upper")
    chosen = result.intervals.sel({"method": "auto"})
    checks = result.checks or xr.Dataset()
    return {
        "level": level,
        "availability": {"method": "auto", **{end: chosen[end] for end in ends}},
        **{
            str(name): {end: result.means[end].sel(measure=name) for end in ends}
            for name in result.means["measure"].values
        },
        "intervals": terminal.records(result.intervals),
        "checks": {str(name): found for name, found in checks.items() if not found.dims},
        "by_system": terminal.records(result.systems or xr.Dataset()),
    }


def _show_record(data: xr.Dataset, result: Any) -> None:
    unit = data.attrs.get("time_unit", "")
    terminal.show(tables.means(result.means, unit))
    if result.systems:
        terminal.show(tables.systems(result.systems, unit, _SYSTEMS_SHOWN))
        if (more := result.systems.sizes["system"] - _SYSTEMS_SHOWN) > 0:
            terminal.say(f"The other {count(more, 'system')} did better. --json lists them all.")


def _title(data: xr.Dataset) -> str:
    systems = len(as_record(data).starts)
    fleet = f" on {systems:,} systems" if systems > 1 else ""
    return f"{data.attrs.get('source')}: {count(data.sizes['cycle'], 'cycle')}{fleet}"


@app.command()
@takes_record
def inspect(load: Load, as_json: Json = False) -> None:
    """Show how a file is understood: columns, unit, resolution, cycles, and what was dropped."""
    data, doubts = _read(load)
    table = tables.record(data)
    if as_json:
        facts = {name: data.attrs.get(name) for name in ("source", "layout", "rows", "columns")}
        terminal.print_json(facts | _tell(data, doubts))
        return
    table.rows += [["Note", note] for note in notes_of(data)]
    terminal.show(table)


@app.command()
@takes_record
def estimate(
    load: Load,
    level: Level = 0.95,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Also write a .csv or .xlsx table.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Estimate availability with confidence intervals. Quick, and fits no model."""
    if output is not None:
        export.check_table_path(output)
    data, doubts = _read(load)
    as_record(data).require_repairs()
    found = summary.summarise(data, level)
    told = _tell(data, [*doubts, *found.warnings])
    if output is not None:
        rows = terminal.records(found.intervals) + [
            {"method": "auto"} | row for row in terminal.records(found.systems or xr.Dataset())
        ]
        export.write_table(pd.DataFrame(rows), output)
    if as_json:
        terminal.print_json(told | _answers(found, level))
        return
    terminal.say(_title(data), summary.answer(found.intervals.sel({"method": "auto"}), level))
    terminal.say(*summary.findings(found.checks, int(as_record(data).up.complete.sum())))
    terminal.show(tables.intervals(found.intervals, level))
    _show_record(data, found)


@app.command()
@takes_record
def report(
    load: Load,
    output: Annotated[Path, Option("--output", "-o", help="The page to write.")] = Path(
        "report.html"
    ),
    save: Annotated[Path | None, Option(help="Also save the results as netCDF.")] = None,
    target: Annotated[
        float | None, Option(help="Give the chance of meeting this availability, such as 0.99.")
    ] = None,
    period: Annotated[
        float | None,
        Option(help="The coming period for the target, in the record's unit. Default: a year."),
    ] = None,
    model: Annotated[
        list[str] | None, Option(help="A model to fit. Repeatable. Default: all.")
    ] = None,
    sampler: Annotated[str, Option(help="importance or nuts.")] = "importance",
    level: Level = 0.95,
    seed: Seed = 1,
    as_json: Json = False,
) -> None:
    """Fit the models, compare them with the confidence intervals, and write an HTML report."""
    data, doubts = _read(load)
    as_record(data).require_repairs()
    with collect_warnings() as raised:
        result = upstate.validation.compare(
            data, model, seed, level=level, sampler=sampler, target=target, period=period
        )
    result.to_html(output)
    if save is not None:
        result.save(save)
    told = _tell(data, doubts + raised)
    if as_json:
        more = {
            "recommended": result.recommended,
            "verdict": result.verdict,
            "ranking": terminal.records(result.ranking),
        }
        terminal.print_json(
            told
            | _answers(result, level)
            | more
            | {"target": result.settings.get("target"), "seed": seed, "report": str(output)}
        )
    else:
        terminal.say(_title(data), *result.verdict.values())
        terminal.show(tables.all_intervals(result))
        _show_record(data, result)
    terminal.tell("Wrote", filter(None, (output, save)))


def _numbers(texts: list[str] | None, flag: str, kind: type = float) -> list[Any] | None:
    try:
        return [kind(part) for text in texts for part in text.split(",")] if texts else None
    except ValueError:
        noun = "whole numbers" if kind is int else "numbers"
        raise DataError(
            f"{flag} takes {noun} with commas between; got {' '.join(texts or [])!r}."
        ) from None


def _one_or_more(values: list[Any] | None) -> Any:
    return values[0] if values and len(values) == 1 else values


def _connect(scheduler: str) -> Any:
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


@app.command()
def calibrate(
    model: Annotated[
        str, typer.Argument(help="A model's name, such as EAR1, or a saved fit or report (.nc).")
    ],
    param: Annotated[
        list[str] | None,
        Option(
            "--param",
            "-p",
            metavar="NAME=VALUES",
            help="A parameter, such as rho_up=0.25,0.5. Repeatable.",
        ),
    ] = None,
    n: Annotated[
        list[str] | None, Option("--n", "-n", help="Numbers of cycles, such as 25,75.")
    ] = None,
    method: Annotated[
        list[str] | None, Option(help="Estimators or models, such as auto,iid,EAR1.")
    ] = None,
    replicates: Annotated[int, Option(help="Records in each cell.")] = 2000,
    measure: Annotated[
        str, Option(help="Or interval_reliability, point_availability, average_availability.")
    ] = "limiting_availability",
    x: Annotated[list[str] | None, Option("--x", help="Lengths, for interval reliability.")] = None,
    t: Annotated[
        list[str] | None, Option("--t", help="Times, for point and average availability.")
    ] = None,
    level: Annotated[list[str] | None, Option(help="Levels. Default: 0.95.")] = None,
    censoring: Annotated[
        list[str] | None, Option(help="Mean censoring time of up spells, and then of repairs.")
    ] = None,
    resolution: Annotated[float | None, Option(help="Round times to this step.")] = None,
    period: Annotated[list[str] | None, Option(help="Fixed periods, in place of --n.")] = None,
    systems: Annotated[int, Option(help="Systems in each record.")] = 1,
    seed: Seed = 1,
    workers: Annotated[int | None, Option(help="Local cores. Default: all.")] = None,
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address.")] = None,
    checkpoint: Annotated[
        Path | None, Option(help="Keep progress here, and go on from it.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Save the study as netCDF.")
    ] = None,
    plot: Annotated[Path | None, Option(help="Draw coverage to a .png, .svg or .pdf file.")] = None,
    as_json: Json = False,
) -> None:
    """Simulate records from a model, and count how often each interval covers."""
    source: Any = model
    if model.endswith(".nc"):
        saved = upstate.load(model)
        source = next(iter(saved.fits.values()), None) if hasattr(saved, "fits") else saved
    for path in (output, plot):
        check_output(path, model)
    if plot is not None and plot.suffix not in (".png", ".svg", ".pdf"):
        raise DataError(f"Cannot write {plot}: name a .png, .svg or .pdf file.")
    params = dict(pair(text, "=", "--param", "NAME=VALUES") for text in param or ())
    with ExitStack() as stack, collect_warnings() as doubts:
        study = upstate.validation.calibrate(
            source,
            {name: _one_or_more(_numbers([text], "--param")) for name, text in params.items()},
            _numbers(n, "--n", int),
            _numbers(method, "--method", str),
            replicates,
            seed,
            stack.enter_context(_connect(scheduler)) if scheduler else None,
            measure=measure,
            x=_numbers(x, "--x"),
            t=_numbers(t, "--t"),
            level=_one_or_more(_numbers(level or ["0.95"], "--level")),
            censoring=_one_or_more(_numbers(censoring, "--censoring")),
            resolution=resolution,
            period=_numbers(period, "--period"),
            systems=systems,
            workers=workers,
            checkpoint=checkpoint,
        )
    terminal.tell("CalibrationWarning", doubts)
    if as_json:
        terminal.print_json(
            study.attrs | {"cells": terminal.records(study.drop_dims(["replicate", "end"]))}
        )
    else:
        terminal.say(
            f"{measure} on {count(replicates, 'record')} a cell, simulated from "
            f"{study.attrs['source']}"
        )
        terminal.show(tables.study(study))
    if output is not None:
        with replacing(output) as scratch:
            study.to_netcdf(scratch, engine="h5netcdf")
    if plot is not None:
        with replacing(plot) as scratch:
            upstate.report.plot_coverage(study).savefig(scratch, dpi=150)


@app.command()
def papers(
    replicates: Annotated[int, Option(help="Records in each cell.")] = 2000, seed: Seed = 1
) -> None:
    """Rerun the papers' tables, with printed and recomputed figures side by side."""
    for title, frame in upstate.validation.rerun_papers(replicates, seed).items():
        print(f"{title}\n{frame.to_string(float_format='{:.4f}'.format)}\n")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(
            stream, "reconfigure"
        ):  # a console that lacks a character should not end the run
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except DataError as error:
        terminal.tell("Error", [error])
        sys.exit(2)
