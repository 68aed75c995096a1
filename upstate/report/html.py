"""The report: one page that needs no other file and runs no script."""

from typing import Any

import jinja2
from markupsafe import Markup

from upstate.data.notes import cautions_of, notes_of
from upstate.data.precision import FLEET_DRAWS
from upstate.report import (
    brief,
    canvas,
    contract_plots,
    fleet_tables,
    group_tables,
    pictures,
    record_plots,
    scenario_tables,
    summary,
    tables,
    time_plots,
)
from upstate.report.pictures import AtTwoWidths, InPanels, Wanted
from upstate.report.text import visible
from upstate.validation import Comparison
from upstate.validation.comparison.one_system import OneSystem

_MOST_SYSTEM_ROWS, _TOP = 1000, 4

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("upstate.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: value if isinstance(value, Markup) else visible(value),
)


def warm_up() -> None:
    """Load the template and the fonts now, so that each process that is forked later need not."""
    _TEMPLATES.get_template("report.html")
    with canvas.new(2, 2) as plot:
        plot.subplots().set(xticks=[], yticks=[0], title="a")
    canvas.data_uri(plot)


def _plots(result: Comparison, best: str | None) -> Wanted:
    """Return each plot that the result has the figures for, the slowest to draw first.

    `best` names the model whose simulations are shown.
    """
    record, cycles = result.full_record, result.full_record.cycles
    has_failed, has_repairs = bool(cycles.up.end_seen.any()), cycles.repairs is not None
    plots: Wanted = {}
    if result.systems:
        plots["systems"] = AtTwoWidths(record_plots.plot_systems, result.systems)
    if has_repairs and has_failed:
        plots["intervals"] = AtTwoWidths(record_plots.plot_intervals, result)
    plots["timeline"] = AtTwoWidths(record_plots.plot_timeline, record)
    if has_failed and (len(cycles.starts) > 1 or not has_repairs):
        level = result.settings["level"]
        plots["failures"] = AtTwoWidths(time_plots.plot_failures, record, level=level)
    if result.periods or result.path:
        plots["availability"] = AtTwoWidths(
            time_plots.plot_availability, record, result.periods, result.path, _target(result)
        )
    if result.forecast:
        plots["forecast"] = AtTwoWidths(time_plots.plot_forecast, record, result.forecast)
    if result.budget:
        plots["budget"] = AtTwoWidths(contract_plots.plot_budget, record, result.budget)
    if summary.plan_is_useful(result):
        plots["plan"] = AtTwoWidths(contract_plots.plot_plan, result.plan)
    if best:
        plots["simulations"] = InPanels(time_plots.simulation_panels, result.fits[best])
    if result.reliability or result.transient:
        plots["curves"] = InPanels(record_plots.curve_panels, result)
    return plots


def _target(result: Comparison) -> float | None:
    """Return the availability that the comparison was asked to meet, if there was one."""
    return result.settings.get("target", {}).get("target")


def _contents(
    result: Comparison, plots: dict[str, Any], said: dict[str, dict[str, str]]
) -> dict[str, dict[str, str]]:
    """Return, for each of the page's two parts, the titles of the sections it has, by anchor.

    `plots` are those that were drawn, and `said` has the paragraphs of each section.
    """
    has_models = result.fits or result.findings.get("models", {}).get("rejected")
    parts: dict[str, list[tuple[str, str, Any]]] = {
        "In detail": [
            ("ahead", "Now and ahead", said["ahead"] or "forecast" in plots),
            ("sources", "Where the downtime comes from", result.periods),
            ("systems", "Each system", result.systems),
            ("record", "The record", True),
        ],
        "For the statistician": [
            ("summary", "In words", said["summary"]),
            ("intervals", "Every interval", "intervals" in plots),
            ("models", "Which model predicts best", has_models),
            ("checks", "Trend, season and dependence", tables.checks(result.checks).rows),
            ("curves", "Over time", "curves" in plots),
            ("coverage", "Would the intervals cover on records like this one?", result.calibration),
            ("details", "Samplers and priors", tables.samplers(result).rows),
        ],
    }
    return {
        part: {anchor: title for anchor, title, is_there in headings if is_there}
        for part, headings in parts.items()
    }


def page(result: Comparison) -> str:
    """Return the HTML of the whole report. A table that does not apply is passed on as empty."""
    data, unit = result.data, result.data.attrs.get("time_unit", "")
    accepted = [k for k in result.fits if not result.ranking["rejected"].sel(model=k)]
    best = next(iter([*accepted, *result.fits]), None)
    systems, causes = result.systems, result.causes
    plots, said = pictures.draw(_plots(result, best)), summary.further_words(result)
    return _TEMPLATES.get_template("report.html").render(
        result=result,
        contents=_contents(result, plots, said),
        said=said,
        source=data.attrs.get("source", ""),
        extent=tables.extent(result.full_record),
        level=f"{100 * result.settings['level']:g}%",
        tiles=summary.tiles(result),
        lead=summary.lead(result),
        contract=summary.contract(result),
        doubts=summary.doubts(result),
        best=best,
        best_is_accepted=bool(accepted),
        plots=plots,
        notes=notes_of(data),
        notes_of=notes_of,
        record=tables.record(result.full_record),
        account=tables.account(result.full_record),
        means=tables.means(result.means, unit),
        intervals=tables.all_intervals(result) if "choice" in result.verdict else None,
        top_causes=causes and group_tables.breakdown(causes, _TOP),
        first_looks=result.what_if and scenario_tables.savings(result.what_if),
        where_to_look=result.what_if and scenario_tables.where_to_look(result.what_if),
        first_systems="forecast_mean" in systems
        and fleet_tables.the_worst(systems, result.forecast),
        forced=summary.forced(result),
        periods=result.periods and group_tables.breakdown(result.periods),
        causes=causes and group_tables.breakdown(causes, group_tables.MOST_CAUSES),
        systems=systems and fleet_tables.systems(systems, unit, _MOST_SYSTEM_ROWS),
        effects=fleet_tables.effects(result.effects),
        ranking=tables.ranking(result.ranking),
        backtest=result.backtest and group_tables.backtest(result.backtest),
        checks=tables.checks(result.checks),
        predictive=tables.predictive(result.predictive),
        calibration=tables.calibration(result.calibration),
        agreement=tables.agreement(result.agreement),
        samplers=tables.samplers(result),
        priors=tables.priors(result),
    )


def brief_page(result: Comparison) -> str:
    """Return the HTML of the one printed page for a manager."""
    words, record = brief.of(result), result.full_record
    wanted: Wanted = {}
    if result.periods and result.findings["record"]["outages"] >= brief.FEW_OUTAGES:
        wanted["availability"] = AtTwoWidths(
            time_plots.plot_availability, record, result.periods, None, _target(result)
        )
    if result.forecast and not words.systems:  # a fleet's list takes the room of this plot
        wanted["forecast"] = AtTwoWidths(time_plots.plot_forecast, record, result.forecast)
    return _TEMPLATES.get_template("brief.html").render(
        source=result.data.attrs.get("source", ""), brief=words, plots=pictures.draw(wanted)
    )


def page_of_system(result: OneSystem) -> str:
    """Return the HTML of the page for one system of a fleet."""
    fleet = result.fleet
    wanted: Wanted = {}
    if result.forecast:
        wanted["forecast"] = AtTwoWidths(time_plots.plot_forecast, fleet, result.forecast)
    if result.own:
        wanted["timeline"] = AtTwoWidths(record_plots.plot_timeline, result.own)
    return _TEMPLATES.get_template("system.html").render(
        result=result,
        source=fleet.data.attrs.get("source", ""),
        extent=tables.extent(fleet),
        tiles=summary.now_and_ahead(result.findings, result.level, fleet.unit, FLEET_DRAWS),
        doubts=[*cautions_of(fleet.data), *summary.doubts_of_fits(result.findings)],
        plots=pictures.draw(wanted),
        causes=result.causes and group_tables.breakdown(result.causes, group_tables.MOST_CAUSES),
        notes=notes_of(fleet.data),
    )


def fragment(result: Comparison) -> str:
    """Return the HTML of the verdict and the main tables, unstyled, for a notebook."""
    return _TEMPLATES.get_template("fragment.html").render(
        result=result,
        intervals=tables.all_intervals(result),
        ranking=tables.ranking(result.ranking),
    )
