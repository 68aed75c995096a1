"""The report: one page that needs no other file and runs no script."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from upstate.data import phrases
from upstate.data.dataset import notes_of
from upstate.report import canvas, record_plots, tables
from upstate.report.text import visible

if TYPE_CHECKING:
    from upstate.validation import Comparison

_MOST_SYSTEM_ROWS = 1000

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("upstate.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: value if isinstance(value, Markup) else visible(value),
)


def _both_widths(draw: Callable[[float], canvas.Plot]) -> dict[str, str]:
    """A drawing for a desk and another for a phone, since shrinking one makes it unreadable."""
    return {"wide": canvas.data_uri(draw(8.0)), "narrow": canvas.data_uri(draw(3.7))}


def _headline(result: "Comparison") -> dict[str, str]:
    row = result.intervals.sel({"method": result.recommended})
    if row["estimate"].isnull():
        return {}
    ends = [float(row[name]) for name in ("estimate", "lower", "upper")]
    estimate, lower, upper = (phrases.percent(end, phrases.decimals(*ends)) for end in ends)
    downtime, _, spread = phrases.yearly_downtime(*ends).partition(" (")
    return {
        "estimate": estimate,
        "interval": f"{lower} to {upper}",
        "downtime": downtime,
        "spread": f"{spread.rstrip(')')} {downtime.split()[-1]}",
    }


def page(result: "Comparison") -> str:
    data, unit = result.data, result.data.attrs.get("time_unit", "")
    headline = _headline(result)
    plots: dict[str, Any] = {"timeline": partial(record_plots.plot_timeline, data)}
    if headline:
        plots["intervals"] = partial(record_plots.plot_intervals, result)
    if result.reliability or result.transient:
        plots["curves"] = partial(record_plots.plot_curves, result)
    if result.systems:
        plots["systems"] = partial(record_plots.plot_systems, result.systems)
    return _TEMPLATES.get_template("report.html").render(
        result=result,
        source=data.attrs.get("source", ""),
        cycles=phrases.count(data.sizes["cycle"], "cycle"),
        level=f"{100 * result.settings['level']:g}%",
        headline=headline,
        plots={name: _both_widths(draw) for name, draw in plots.items()},
        notes=notes_of(data),
        curve_notes=notes_of(result.transient),
        record=tables.record(data),
        means=tables.means(result.means, unit),
        intervals=tables.all_intervals(result),
        systems=tables.systems(result.systems, unit, _MOST_SYSTEM_ROWS) if result.systems else None,
        ranking=tables.ranking(result.ranking),
        checks=tables.checks(result.checks),
        predictive=tables.predictive(result.predictive),
        calibration=tables.calibration(result.calibration),
        agreement=tables.agreement(result.agreement),
        samplers=tables.samplers(result),
        priors=tables.priors(result),
    )


def fragment(result: "Comparison") -> str:
    """The verdict and the main tables, unstyled, for a notebook."""
    return _TEMPLATES.get_template("fragment.html").render(
        result=result,
        intervals=tables.all_intervals(result),
        ranking=tables.ranking(result.ranking),
    )
