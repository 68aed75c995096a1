"""The `upstate` command. Results go to standard output, and notes to standard error."""

import re
import sys
from concurrent.futures import BrokenExecutor
from typing import Annotated

import typer
from typer import Option

import upstate
from upstate.cli.backtest import backtest
from upstate.cli.breakdown import breakdown
from upstate.cli.calibrate import calibrate
from upstate.cli.contrast import contrast
from upstate.cli.estimate import estimate
from upstate.cli.forecast import forecast
from upstate.cli.help import Command
from upstate.cli.inspect import inspect
from upstate.cli.k_out_of_n import k_out_of_n
from upstate.cli.monitor import monitor
from upstate.cli.papers import papers
from upstate.cli.plan import plan
from upstate.cli.report import report
from upstate.cli.what_if import what_if
from upstate.errors import DataError
from upstate.report import terminal

app = typer.Typer(
    help="Availability of repairable systems, with intervals that cover.",
    add_completion=False,
    no_args_is_help=True,
    epilog="Try: upstate report --example. Each command has its own --help.",
    rich_markup_mode=None,
    context_settings={"max_content_width": 100},
    pretty_exceptions_enable=False,
)

for command in (
    report,
    estimate,
    inspect,
    forecast,
    monitor,
    what_if,
    k_out_of_n,
    plan,
    breakdown,
    contrast,
    backtest,
    calibrate,
    papers,
):
    app.command(cls=Command, short_help=str(command.__doc__).splitlines()[0])(command)


def _print_version(wanted: bool) -> None:
    """Print the version and exit, if --version was given."""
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


def main() -> None:
    """Run the command. Exit with status 2 on bad input, and 1 if a worker was killed."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=terminal.STAND_INS)
    try:
        app()
    except DataError as error:
        terminal.tell("Error", re.split(r"\n(?=Then, with )", str(error)))  # several questions
        sys.exit(2)
    except BrokenExecutor:
        message = "A worker process was killed, perhaps for lack of memory. Run the command again."
        terminal.tell("Error", [message])
        sys.exit(1)
