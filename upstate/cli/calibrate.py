"""`upstate calibrate`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import upstate
from upstate.cli.common import Json, Scheduler, Seed, Workers, check_plot_path, connect
from upstate.cli.flags import check_output, pair
from upstate.data.phrases import count
from upstate.data.saving.writing import replacing
from upstate.errors import DataError, collect_warnings
from upstate.report import tables, terminal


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


def calibrate(
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL", help="A model's name, such as EAR1, or a saved fit or report (.nc)."
        ),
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
        list[str] | None,
        Option("--n", "-n", metavar="NUMBERS", help="Numbers of cycles, such as 25,75."),
    ] = None,
    method: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Estimators or models, such as auto,iid,EAR1."),
    ] = None,
    replicates: Annotated[int, Option(help="Records in each cell.")] = 2000,
    measure: Annotated[
        str,
        Option(
            metavar="NAME",
            help="Or mtbf, mttr, ratio, interval_reliability, or another estimator's name.",
        ),
    ] = "limiting_availability",
    x: Annotated[
        list[str] | None,
        Option("--x", metavar="NUMBERS", help="Lengths, for interval reliability."),
    ] = None,
    t: Annotated[
        list[str] | None,
        Option("--t", metavar="NUMBERS", help="Times, for a measure that has them."),
    ] = None,
    level: Annotated[
        list[str] | None, Option(metavar="NUMBERS", help="Levels. Default: 0.95.")
    ] = None,
    censoring: Annotated[
        list[str] | None,
        Option(metavar="NUMBERS", help="Mean censoring time of up spells, and then of repairs."),
    ] = None,
    resolution: Annotated[float | None, Option(help="Round times to this step.")] = None,
    period: Annotated[
        list[str] | None, Option(metavar="NUMBERS", help="Fixed periods, in place of --n.")
    ] = None,
    systems: Annotated[int, Option(help="Systems in each record.")] = 1,
    seed: Seed = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="FILE", help="Keep progress here, and go on from it.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Save the study as netCDF.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw coverage to a .png, .svg or .pdf file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Simulate records from a model, and count how often each interval covers.

    upstate calibrate EAR1 -p mean_up=6 -p mean_down=2 -p rho_up=0,0.5 -n 25,75
    """
    source: Any = model
    if model.endswith(".nc"):
        saved = upstate.load(model)
        source = next(iter(saved.fits.values()), None) if hasattr(saved, "fits") else saved
    for path in (output, plot):
        check_output(path, model)
    check_plot_path(plot)
    params = dict(pair(text, "=", "--param", "NAME=VALUES") for text in param or ())
    with ExitStack() as stack, collect_warnings() as doubts:
        study = upstate.validation.calibrate(
            source,
            {name: _one_or_more(_numbers([text], "--param")) for name, text in params.items()},
            _numbers(n, "--n", int),
            _numbers(method, "--method", str),
            replicates,
            seed,
            stack.enter_context(connect(scheduler)) if scheduler else None,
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
