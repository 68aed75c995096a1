"""`upstate what-if`."""

from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

import upstate
from upstate.cli import common
from upstate.cli.common import Json, Level, Period, Seed, TableFile, Target
from upstate.cli.flags import Load, takes_record
from upstate.cli.scenarios import gathered
from upstate.data import phrases
from upstate.data.calendar.periods import default_period
from upstate.data.saving.writing import replacing
from upstate.errors import collect_warnings
from upstate.report import export, terminal

_NAMED = 5  # of the worst systems


@takes_record
def what_if(
    load: Load,
    period: Period = None,
    scenario: Annotated[
        list[str] | None,
        Option(
            metavar="NAME:KEYS",
            help='Such as "faster: repairs=0.5, cause=broken". The keys are failures, repairs, '
            "cap, cause, systems, worst and cost. Repeatable. Default: a tenth less of each cause.",
        ),
    ] = None,
    scenarios: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML file with a table for each scenario.")
    ] = None,
    downtime_cost: Annotated[
        float | None,
        Option(metavar="COST", help="Of one system down for one unit of time, such as an hour."),
    ] = None,
    target: Target = None,
    level: Level = 0.9,
    seed: Seed = 1,
    output: TableFile = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the ranking: .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Rank changes by the downtime that they would save.

    upstate what-if --example
    upstate what-if fleet.csv --scenario "fast: repairs=0.5" --scenario "new: failures=0, worst=30"
    """
    from upstate.report import scenario_tables  # it loads the models

    if output is not None:
        export.check_table_path(output)
    common.check_plot_path(plot)
    given = gathered(scenario or [], scenarios)
    record, doubts = common.read(load)
    length = period or default_period(record.dates, record.cycles.spans, target is not None)
    with collect_warnings() as raised:
        found = upstate.what_if(
            record,
            length,
            given,
            downtime_cost=downtime_cost,
            target=target,
            level=level,
            seed=seed,
        )
    told = common.tell(record, doubts + raised)
    rows = terminal.records(found.drop_dims(["sample", "system"], errors="ignore"))
    if output is not None:
        export.write_table(pd.DataFrame(rows), output)
    if plot is not None:
        with replacing(plot) as scratch:
            upstate.report.plot_what_if(found).savefig(scratch, dpi=150)
    worst = {
        name: found["system"]
        .values[found["changed"].sel(scenario=name).values]
        .astype(str)
        .tolist()
        for name, keys in (given or {}).items()
        if keys.get("worst") and "changed" in found
    }
    if as_json:
        facts = {name: value for name, value in found.attrs.items() if name not in told}
        terminal.print_json(told | facts | {"scenarios": rows, "worst": worst, "seed": seed})
        return
    terminal.say(*common.heading(record), found.attrs["verdict"])
    terminal.show(scenario_tables.savings(found))
    terminal.show(scenario_tables.worth(found))
    said = [f"{name!r} is for {phrases.some(names, _NAMED)}." for name, names in worst.items()]
    if downtime_cost is not None:
        unit = record.unit.removesuffix("s") or "unit of time"
        said.append(f"Each {unit} that a system is down costs {downtime_cost:,.10g}.")
    terminal.say("", *said, found.attrs["assumes"])
