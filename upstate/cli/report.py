"""`upstate report`."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Option

import upstate
from upstate.cli import common
from upstate.cli.common import Json, Level, Period, Seed, Target, TypicalRepair
from upstate.cli.flags import Load, takes_record
from upstate.data.phrases import NO_UNIT
from upstate.data.precision import FLEET_DRAWS
from upstate.data.record import Record
from upstate.data.saving.writing import replacing
from upstate.errors import DataError, UpstateWarning, collect_warnings
from upstate.report import export, fleet_tables, group_tables, tables, terminal

_TOP = 4


@takes_record
def report(
    load: Load,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The page to write.")
    ] = Path("report.html"),
    brief: Annotated[
        bool, Option("--brief", help="Write one printed page in plain words, for a manager.")
    ] = False,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Also save the results as netCDF.")
    ] = None,
    export_to: Annotated[
        Path | None,
        Option(
            "--export",
            metavar="FILE",
            help="Also write all of a fleet's systems, as .csv or .xlsx.",
        ),
    ] = None,
    target: Target = None,
    period: Period = None,
    for_system: Annotated[
        str | None,
        Option(metavar="NAME", help="Write the page of one system, which borrows from the fleet."),
    ] = None,
    typical_repair: TypicalRepair = None,
    model: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A model to fit, such as Regimes, Fleet or Renewal. Repeatable. Default: all.",
        ),
    ] = None,
    backtest: Annotated[
        bool, Option("--backtest", help="Also score the models on the record's later periods.")
    ] = False,
    sampler: Annotated[str, Option(metavar="NAME", help="importance or nuts.")] = "importance",
    level: Level = 0.95,
    seed: Seed = 1,
    full: Annotated[
        bool, Option("--full", help="Print the whole verdict and every interval.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Estimate, fit the models, forecast, and write it all as one HTML page.

    upstate report --example
    upstate report outages.csv --target 0.99 -o march.html
    upstate report outages.csv --brief
    upstate report fleet.csv --for-system pump-7
    """
    record, doubts = common.read(load)
    if for_system is not None:
        others: dict[str, Any] = {
            "--brief": brief,
            "--save": save,
            "--export": export_to,
            "--model": model,
            "--backtest": backtest,
        }
        others |= {"--typical-repair": typical_repair, "--sampler": sampler != "importance"}
        if given := [flag for flag, value in others.items() if value]:
            raise DataError(
                f"{given[0]} is for the whole fleet's report. Leave it out, or --for-system."
            )
        _of_system(record, doubts, output, as_json, for_system, period, target, level, seed)
        return
    if export_to is not None:
        export.check_table_path(export_to)
        if "down" not in record.data or len(record.names) < 2:
            raise DataError(
                "--export writes the availability of a fleet's systems, and this record has none."
            )
    from upstate.inference import cores  # other commands start without it

    with collect_warnings() as raised, cores.meanwhile(_get_ready_to_draw):
        result = upstate.validation.compare(
            record,
            model or ([] if brief and not (save or full or as_json) else None),  # it shows none
            seed,
            level=level,
            sampler=sampler,
            target=target,
            period=period,
            typical_repair=typical_repair,
            backtest=backtest,
        )
    result.to_html(output, brief=brief)
    if save is not None:
        result.save(save)
    if export_to is not None:
        export.write_table(pd.DataFrame(terminal.records(result.systems)), export_to)
    told = common.tell(record, doubts + raised)
    if as_json:
        more = {
            "recommended": result.recommended,
            "verdict": result.verdict,
            "findings": result.findings,
            "ranking": terminal.records(result.ranking),
            "periods": terminal.records(result.periods),
            "causes": terminal.records(result.causes),
            "what_if": terminal.records(result.what_if.drop_dims("sample", errors="ignore")),
            "target": result.settings.get("target"),
            "seed": seed,
            "report": str(output),
        }
        terminal.print_json(told | common.answers(result, level) | more)
    elif full:
        said = (text for topic, text in result.verdict.items() if topic != "left_open")
        terminal.say(*common.heading(record), *said)
        if "down" in record.data:
            terminal.show(tables.all_intervals(result))
        terminal.show(tables.ranking(result.ranking))
        common.show_record(record, result)
    else:
        _first_screen(result, {str(doubt) for doubt in doubts + raised})
    terminal.tell("Wrote", filter(None, (output, save, export_to)))


def _of_system(
    record: Record, doubts: list[UpstateWarning], output: Path, as_json: bool, *asked: Any
) -> None:
    """`asked` are the arguments of `one_system.judge` that follow the record."""
    from upstate.report import html, summary  # they load matplotlib and the models
    from upstate.validation.comparison import one_system

    with collect_warnings() as raised:
        result = one_system.judge(record, *asked)
    with replacing(output) as scratch:
        scratch.write_text(html.page_of_system(result), encoding="utf-8")
    told = common.tell(record, doubts + raised)
    if as_json:
        more: dict[str, Any] = {
            "system": result.name,
            "verdict": result.verdict,
            "findings": result.findings,
        }
        more |= {"causes": terminal.records(result.causes), "seed": result.seed}
        terminal.print_json(told | more | {"report": str(output)})
    else:
        terminal.say(*common.heading(record, f". The page is for {result.name}."))
        _show_tiles(summary.now_and_ahead(result.findings, result.level, record.unit, FLEET_DRAWS))
        terminal.say("", *(text for topic, text in result.verdict.items() if topic != "left_open"))
    terminal.tell("Wrote", [output])


def _show_tiles(tiles: list[Any]) -> None:
    rows = [[*tile[:2], ", ".join(filter(None, tile[2:]))] for tile in tiles]
    terminal.show(tables.Table([], rows, (0, 2)))


def _get_ready_to_draw() -> None:
    from upstate.report import html  # it loads matplotlib

    html.warm_up()


def _first_screen(result: Any, told: set[str]) -> None:
    # They load the models, which other commands do without.
    from upstate.report import scenario_tables, summary

    terminal.say(*common.heading(result.full_record))
    _show_tiles(summary.tiles(result))
    topics = ("fleet", "backtest") if "down" in result.data else ("record", "wear")
    said = [*summary.lead(result), *(result.verdict[k] for k in topics if k in result.verdict)]
    said += summary.contract(result).values()
    told |= {NO_UNIT, *said}
    terminal.say("", *said, *(doubt for doubt in summary.doubts(result) if doubt not in told))
    if forced := summary.forced(result):
        terminal.show(forced)
    if "forecast_mean" in result.systems:
        terminal.show(fleet_tables.the_worst(result.systems, result.forecast))
    if result.causes:
        terminal.show(group_tables.breakdown(result.causes, _TOP))
    if result.what_if:
        terminal.say("", scenario_tables.where_to_look(result.what_if))
        terminal.show(scenario_tables.savings(result.what_if))
