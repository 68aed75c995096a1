"""The report: one page that needs no other file and runs no script."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import jinja2
from markupsafe import Markup

from upstate.data.notes import cautions_of, notes_of
from upstate.data.precision import FLEET_DRAWS
from upstate.errors import DataError, collect_warnings
from upstate.inference import cores, pools
from upstate.report import (
    brief,
    canvas,
    contract_plots,
    fleet_tables,
    group_tables,
    record_plots,
    scenario_tables,
    summary,
    tables,
    time_plots,
)
from upstate.report.text import visible
from upstate.validation import Comparison
from upstate.validation.comparison.one_system import OneSystem

_MOST_SYSTEM_ROWS, _TOP = 1000, 4
_WIDTHS = {"wide": 8.0, "narrow": 3.7}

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


def _both_widths(draw: Callable[..., canvas.Plot]) -> dict[str, str]:
    """A drawing for a desk and another for a phone, since shrinking one makes it unreadable."""
    # A wearing fleet's simulations may never fill the window. The page has the record's warnings.
    with suppress(DataError), collect_warnings():
        return {name: canvas.data_uri(draw(width=inches)) for name, inches in _WIDTHS.items()}
    return {}


def _plots(result: Comparison, best: str | None) -> dict[str, Any]:
    data, record = result.full_record, result.full_record.cycles
    target = result.settings.get("target", {}).get("target")
    fleet, failed = len(record.starts) > 1, bool(record.up.end_seen.any())
    wanted = {  # the slowest first
        "curves": (result.reliability or result.transient)
        and partial(record_plots.plot_curves, result),
        "simulations": best and partial(time_plots.plot_simulations, result.fits[best]),
        "intervals": (record.repairs is not None and failed)
        and partial(record_plots.plot_intervals, result),
        "timeline": partial(record_plots.plot_timeline, data),
        "availability": (result.periods or result.path)
        and partial(time_plots.plot_availability, data, result.periods, result.path, target),
        "forecast": result.forecast and partial(time_plots.plot_forecast, data, result.forecast),
        "budget": result.budget and partial(contract_plots.plot_budget, data, result.budget),
        "plan": summary.plan_is_useful(result) and partial(contract_plots.plot_plan, result.plan),
        "failures": (failed and (fleet or record.repairs is None))
        and partial(time_plots.plot_failures, data, level=result.settings["level"]),
        "systems": result.systems and partial(record_plots.plot_systems, result.systems),
    }
    return _drawn(wanted)


def _drawn(wanted: dict[str, Any]) -> dict[str, Any]:
    """The drawings of those that are functions."""
    jobs = {name: partial(_both_widths, draw) for name, draw in wanted.items() if callable(draw)}
    # Drawing holds the interpreter's lock, so threads would gain nothing.
    plots = cores.call_each(jobs, pools.forks_or(pools.HERE))
    return {name: drawings for name, drawings in plots.items() if drawings}


def _contents(
    result: Comparison, plots: dict[str, Any], said: dict[str, dict[str, str]]
) -> dict[str, dict[str, str]]:
    """The headings that the page has, by their anchors, in each of its two parts."""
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
    data, unit = result.data, result.data.attrs.get("time_unit", "")
    accepted = [k for k in result.fits if not result.ranking["rejected"].sel(model=k)]
    best = next(iter([*accepted, *result.fits]), None)
    systems, causes = result.systems, result.causes
    plots, said = _plots(result, best), summary.further_words(result)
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
    """The one printed page for a manager."""
    words, record = brief.of(result), result.full_record
    target = result.settings.get("target", {}).get("target")
    wanted = {
        "availability": result.periods
        and result.findings["record"]["outages"] >= brief.FEW_OUTAGES
        and partial(time_plots.plot_availability, record, result.periods, None, target),
        # A fleet's list of systems takes the room of this plot.
        "forecast": result.forecast
        and not words.systems
        and partial(time_plots.plot_forecast, record, result.forecast),
    }
    return _TEMPLATES.get_template("brief.html").render(
        source=result.data.attrs.get("source", ""), brief=words, plots=_drawn(wanted)
    )


def page_of_system(result: OneSystem) -> str:
    """The page of one system of a fleet."""
    fleet, ahead = result.fleet, result.forecast
    wanted = {
        "forecast": ahead and partial(time_plots.plot_forecast, fleet, ahead),
        "timeline": result.own and partial(record_plots.plot_timeline, result.own),
    }
    return _TEMPLATES.get_template("system.html").render(
        result=result,
        source=fleet.data.attrs.get("source", ""),
        extent=tables.extent(fleet),
        tiles=summary.now_and_ahead(result.findings, result.level, fleet.unit, FLEET_DRAWS),
        doubts=[*cautions_of(fleet.data), *summary.doubts_of_fits(result.findings)],
        plots=_drawn(wanted),
        causes=result.causes and group_tables.breakdown(result.causes, group_tables.MOST_CAUSES),
        notes=notes_of(fleet.data),
    )


def fragment(result: Comparison) -> str:
    """The verdict and the main tables, unstyled, for a notebook."""
    return _TEMPLATES.get_template("fragment.html").render(
        result=result,
        intervals=tables.all_intervals(result),
        ranking=tables.ranking(result.ranking),
    )
