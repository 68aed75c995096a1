"""`upstate breakdown`."""

from typing import Annotated

import pandas as pd
from typer import Option

from upstate import estimators
from upstate.cli import common
from upstate.cli.common import Json, Level, TableFile, Target
from upstate.cli.flags import Load, takes_record
from upstate.data.notes import notes_of
from upstate.data.phrases import series
from upstate.errors import collect_warnings
from upstate.report import export, group_tables, terminal


@takes_record
def breakdown(
    load: Load,
    by: Annotated[
        str,
        Option(
            metavar="WHAT",
            help="week, month, quarter, year, a length, cause, system, or a kept column.",
        ),
    ] = "month",
    target: Target = None,
    measure: Annotated[
        str | None, Option(metavar="NAME", help="For a column: availability or downtime_share.")
    ] = None,
    level: Level = 0.95,
    output: TableFile = None,
    as_json: Json = False,
) -> None:
    """Show where the downtime comes from, by period, by cause or by a column, with intervals.

    upstate breakdown --example --by quarter --target 0.99
    upstate breakdown outages.csv --by cause
    """
    if output is not None:
        export.check_table_path(output)
    record, doubts = common.read(load)
    with collect_warnings() as raised:
        found = estimators.breakdown(record, by, level, target=target, measure=measure)
    told = common.tell(record, doubts + raised, notes_of(found))
    if output is not None:
        export.write_table(pd.DataFrame(terminal.records(found)), output)
    if as_json:
        facts = {name: found.attrs.get(name) for name in ("by", "measure", "level", "target")}
        terminal.print_json(told | facts | {"groups": terminal.records(found)})
        return
    terminal.say(*common.heading(record))
    shared_out = found.attrs["by"] == "cause" and found.attrs["measure"] == "downtime_share"
    terminal.show(group_tables.breakdown(found, group_tables.MOST_CAUSES if shared_out else None))
    if "stands_out" in found:
        names = found["group"].values[found["stands_out"].values].tolist()
        terminal.say(
            "", f"Beyond chance, among so many periods: {series(names) or 'none stands out'}."
        )
