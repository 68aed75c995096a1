"""`upstate backtest`."""

from contextlib import ExitStack
from typing import Annotated

from typer import Option

import upstate
from upstate.cli import common
from upstate.cli.common import Json, Level, Scheduler, Seed, Workers
from upstate.cli.flags import Load, takes_record
from upstate.data import phrases
from upstate.errors import CalibrationWarning, collect_warnings
from upstate.report import group_tables, terminal


@takes_record
def backtest(
    load: Load,
    period: Annotated[
        str | None,
        Option(metavar="LENGTH", help="Of each forecast. Default: a tenth of the record."),
    ] = None,
    by_system: Annotated[bool, Option("--by-system", help="Score each system of a fleet.")] = False,
    model: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="A model to score beside the default, such as Renewal. Repeatable."
        ),
    ] = None,
    level: Level = 0.9,
    seed: Seed = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Forecast the record's own later periods from its earlier ones, and score the forecasts.

    upstate backtest --example --period '120 days'
    """
    record, doubts = common.read(load)
    with ExitStack() as stack, collect_warnings() as raised:
        client = stack.enter_context(common.connect(scheduler)) if scheduler else None
        found = upstate.validation.backtest(
            record,
            period,
            seed,
            client,
            models=model or None,
            level=level,
            by_system=by_system,
            workers=workers,
        )
    told = common.tell(record, doubts + raised)
    if as_json:
        rows = terminal.records(found.drop_dims(["forecast", "decile"]))
        for row, counts in zip(rows, found["histogram"].values.tolist(), strict=True):
            row["histogram"] = counts
        terminal.print_json(
            told | found.attrs | {"forecasts": found.sizes["forecast"], "forecasters": rows}
        )
        return
    length = phrases.length(found.attrs["period"], found.attrs["time_unit"])
    terminal.say(
        *common.heading(record),
        f"{phrases.count(found.sizes['forecast'], 'forecast')} of {length} each. A score is a "
        "share of that of resampling, and less is better. The ranks count the outcomes in each "
        "tenth of their forecasts: even counts are right, and high ones at the ends mean that the "
        "intervals are too short.",
    )
    terminal.show(group_tables.backtest(found))
    warned = next((str(doubt) for doubt in raised if isinstance(doubt, CalibrationWarning)), "")
    terminal.say(*filter(None, [found.attrs["verdict"].replace(warned, "").strip()]))
