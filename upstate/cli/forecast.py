"""`upstate forecast`."""

from pathlib import Path
from typing import Annotated

import pandas as pd
import xarray as xr
from typer import Exit, Option

import upstate
from upstate.cli import common
from upstate.cli.common import Json, Level, Period, Seed, Target
from upstate.cli.flags import Load, pair, takes_record
from upstate.data.calendar.periods import default_period
from upstate.data.results import ENDS
from upstate.data.saving.writing import replacing
from upstate.errors import DataError, collect_warnings
from upstate.report import export, fleet_tables, group_tables, terminal


@takes_record
def forecast(
    load: Load,
    period: Period = None,
    target: Target = None,
    min_chance: Annotated[
        float | None,
        Option(metavar="SHARE", help="Exit with status 3 if the target's chance is below this."),
    ] = None,
    for_system: Annotated[
        str | None,
        Option(metavar="NAME", help="One system of a fleet. Default: the fleet's total."),
    ] = None,
    model: Annotated[
        str | None,
        Option(metavar="NAME", help="The model, such as Renewal. Default: Intensity."),
    ] = None,
    by: Annotated[
        str | None,
        Option(metavar="PERIOD", help="Also forecast each month, week or quarter; or each cause."),
    ] = None,
    credit: Annotated[
        list[str] | None,
        Option(metavar="BELOW=OWED", help="A share of the fee, such as 0.99=0.10. Repeatable."),
    ] = None,
    level: Level = 0.9,
    seed: Seed = 1,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE", help="Write each system's forecast, as .csv or .xlsx."
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the fan, or a named period's budget: .png, .svg, .pdf."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Forecast the downtime and the outages of the coming period.

    upstate forecast --example --period '90 days'
    upstate forecast outages.csv --period 'this quarter' --target 0.99 --plot budget.png
    upstate forecast outages.csv --period 2027 --by month --credit 0.99=0.10 --credit 0.95=0.25
    """
    # These load the models, which other commands do without.
    from upstate.forecasting import worst
    from upstate.forecasting.forecast import safe_targets
    from upstate.forecasting.groups import summary as by_group
    from upstate.forecasting.outlook import Outlook
    from upstate.models.intensity.fleets.fit import FleetFit
    from upstate.report import scenario_tables
    from upstate.validation.comparison import findings, forecast_summary, verdict
    from upstate.validation.comparison.found import Found

    if output is not None:
        export.check_table_path(output)
    common.check_plot_path(plot)
    if min_chance is not None and (target is None or not 0 < min_chance <= 1):
        raise DataError("--min-chance takes a share such as 0.8, and needs --target.")
    tiers = _tiers(credit) if credit else None
    record, doubts = common.read(load)
    outlook = Outlook.of(record, model, seed)
    length = period or default_period(record.dates, record.cycles.spans, target is not None)
    each = output is not None or (len(record.names) > 1 and for_system is None)
    with collect_warnings() as raised:
        ahead = upstate.forecast(
            outlook, length, target, for_system, level, seed, by=by, by_system=each, credits=tiers
        )
        # For a fleet these take three more forecasts, so they wait for a target.
        wanted = ahead.sizes["model"] and (target is not None or len(record.names) == 1)
        safe = safe_targets(outlook, level, seed, for_system) if wanted else {}
    told = common.tell(record, doubts + raised)
    found: Found = {
        "forecast": findings.forecast(
            forecast_summary.ForecastSummary(ahead, []), ahead.attrs["period"]
        )
    }
    found["left_open"] = record.left_open(for_system)
    if target is not None:
        found["target"] = {"target": target, "next_period": float(ahead["target_probability"])}
    if output is not None:
        names = [f"system_{end}" for end in ENDS]
        frame = pd.DataFrame(terminal.records(ahead[names]))
        export.write_table(
            frame.rename(columns=lambda k: k.replace("system_", "downtime_")), output
        )
    if plot is not None:
        with replacing(plot) as scratch:
            burns = target is not None and "name" in ahead.attrs
            draw = upstate.report.plot_budget if burns else upstate.report.plot_forecast
            draw(record, ahead).savefig(scratch, dpi=150)
    if as_json:
        terminal.print_json(
            told
            | dict(found["forecast"])
            | {"target": found.get("target"), "system": for_system, "seed": seed}
            | {"budget": findings.budget(ahead), "safe_targets": safe}
            | ({"groups": terminal.records(by_group(ahead))} if by else {})
            | ({"credit": scenario_tables.credit(ahead)} if tiers else {})
        )
        _require_chance(ahead, min_chance)
        return
    unit = record.unit
    whose = "" if for_system is None else f". The forecast is for {for_system}."
    terminal.say(*common.heading(record, whose), verdict.forecast(found, unit))
    if budget := findings.budget(ahead):
        terminal.say(verdict.budget(budget, unit, bool(found["left_open"])))
    terminal.say(*filter(None, [verdict.promise(safe, level)]))
    if tiers:
        terminal.say(scenario_tables.credit_in_words(ahead))
    if by and by.strip().casefold() == "cause":
        terminal.show(group_tables.forecast_by_cause(ahead, by_group(ahead)))
    elif by:
        terminal.show(group_tables.forecast_by(ahead, by_group(ahead), by))
    if ahead.attrs["systems"] > 1 and ahead.sizes["model"]:
        fit = outlook.fit if isinstance(outlook.fit, FleetFit) else None
        terminal.show(fleet_tables.the_worst(worst.of_systems(record, fit, ahead, level), ahead))
    _require_chance(ahead, min_chance)


def _require_chance(ahead: xr.Dataset, least: float | None) -> None:
    if least is not None and float(ahead["target_probability"]) < least:
        terminal.tell("Alarm", [f"The chance of meeting the target is below {100 * least:g}%."])
        raise Exit(common.ALARM)


def _tiers(given: list[str]) -> dict[float, float]:
    form = "an availability and the share of the fee owed below it, such as 0.99=0.10 or 99%=10%"
    tiers = {}
    for text in given:
        below, owed = pair(text, "=", "--credit", form)
        try:
            tiers[_share(below)] = _share(owed)
        except ValueError:
            raise DataError(f"--credit takes {form}; got {text!r}.") from None
    if len(tiers) < len(given):
        raise DataError("--credit names one availability twice. Give each tier once.")
    return tiers


def _share(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)
