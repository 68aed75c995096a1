"""How results print in a notebook or a console: the conclusion first, and then a small table."""

import textwrap
from collections.abc import Callable
from html import escape

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.notes import notes_of
from upstate.data.results import ENDS
from upstate.forecasting.scenarios import wording
from upstate.report import rounding, scenario_tables, tables
from upstate.report.tables import Table
from upstate.report.text import visible
from upstate.validation.comparison import findings, forecast_summary, verdict

_MOST_ROWS, _WIDTH = 12, 100
_MEASURES = {
    "limiting_availability": "Availability",
    "equivalent_availability": "Equivalent availability",
    "mtbf": "The mean time between failures",
    "mttr": "The mean time to repair",
}

Display = tuple[str, Table]


def as_text(kind: str, result: xr.Dataset) -> str:
    """Return a result as text for a console, or "" if it is not of the usual form."""
    if (display := _DISPLAYS[kind](result)) is None:
        return ""
    conclusion, table = display
    rows = [[visible(cell) for cell in row] for row in [table.header, *_first_rows(table)]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if place in table.words else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    parts = [textwrap.fill(visible(conclusion), _WIDTH), "\n".join(lines) if table.rows else ""]
    return "\n\n".join(filter(None, [*parts, textwrap.fill(_contents(result), _WIDTH)]))


def as_html(kind: str, result: xr.Dataset) -> str:
    """Return a result as HTML for a notebook, or "" if it is not of the usual form."""
    if (display := _DISPLAYS[kind](result)) is None:
        return ""
    conclusion, table = display

    def row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(visible(c))}</{tag}>" for c in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in _first_rows(table))
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(visible(conclusion))}</p>'
        + (f"<table>{row('th', table.header)}{body}</table>" if body else "")
        + f"<p><small>{escape(_contents(result))}</small></p></div>"
    )


def _first_rows(table: Table) -> list[list[str]]:
    """Return a table's first rows, with one more that counts any left out."""
    if (more := len(table.rows) - _MOST_ROWS) <= 0:
        return table.rows
    return [*table.rows[:_MOST_ROWS], [f"and {more:,} more", *[""] * (len(table.header) - 1)]]


def _contents(result: xr.Dataset) -> str:
    """Return a sentence that names the result's variables."""
    return f"An xarray Dataset of {phrases.some(list(map(str, result.data_vars)), 8)}."


def _estimate(result: xr.Dataset) -> Display | None:
    """Return the conclusion and the table for one estimate, or None if it has no plain one."""
    if result.sizes or result.attrs["measure"] not in _MEASURES:  # it has no plain conclusion
        return None
    measure, level = result.attrs["measure"], f"{100 * result.attrs['level']:g}%"
    ends = [float(result[end]) for end in ENDS]
    if measure.endswith("availability"):
        estimate, lower, upper = (phrases.percent(end, phrases.decimals(*ends)) for end in ends)
    else:
        estimate, lower, upper = map(phrases.number, ends)
        estimate += f" {result.attrs['time_unit'] or 'time units'}"
    conclusion = (
        f"{_MEASURES[measure]} is {estimate}, with a {level} interval from {lower} to {upper}."
    )
    names = [name for name in (*ENDS, "se") if name in result]
    row = [str(result.attrs["method"]), *(f"{float(result[name]):.6g}" for name in names)]
    return " ".join([conclusion, *notes_of(result)]), Table(["method", *names], [row])


def _forecast(result: xr.Dataset) -> Display:
    """Return a forecast's conclusion, and a table of each measure's median and interval."""
    unit = result.attrs["time_unit"]
    ahead = findings.forecast(forecast_summary.ForecastSummary(result, []), result.attrs["period"])
    sentences = [verdict.forecast({"forecast": ahead}, unit)]
    if "target_probability" in result:
        chance = phrases.chance(float(result["target_probability"]))
        sentences.append(f"The chance of meeting {100 * result.attrs['target']:.10g}% is {chance}.")
    table = Table(["", "Median", f"{100 * ahead['level']:g}% interval"])
    for measure in result["measure"].values.tolist():
        ends = [float(result[end].sel(measure=measure)) for end in ENDS]
        draws, title = verdict.draws_behind(ahead), measure.replace("_", " ").capitalize()
        if measure.endswith("availability"):
            middle, lower, upper = phrases.drawn_percents(ends, draws)
        elif measure.endswith("downtime"):
            middle, lower, upper, name = rounding.median_downtime(ends, unit, draws)
            title += f" ({name})"
        else:
            middle, lower, upper = verdict.whole_numbers(ends, draws)
        table.rows.append([title, middle, f"{lower} to {upper}"])
    return " ".join(sentences), table


def _monitor(result: xr.Dataset) -> Display:
    """Return the monitor's conclusion, and a table of the looks with news, the latest first."""
    news = result.isel(time=result["message"].values != "")
    rows = zip(news["time"].values[::-1], news["message"].values[::-1], strict=True)
    table = Table(["Look", "What it found"], [[str(t)[:10], text] for t, text in rows], (0, 1))
    return result.attrs["conclusion"], table


def _study(result: xr.Dataset) -> Display:
    """Return a conclusion on a calibration study's coverage, and the table of its cells."""
    coverage = result["coverage"]
    level = result["level"] if "level" in result.coords else result.attrs["level"]
    cells, short = int(coverage.count()), coverage + 2 * result["coverage_se"] < level
    least, most = np.nanmin(coverage, initial=1), np.nanmax(coverage, initial=0)
    conclusion = (
        f"On {phrases.count(result.attrs['replicates'], 'record')} a cell, simulated from "
        f"{result.attrs['source']}, coverage was {least:.3f} to {most:.3f}. It was over two "
        f"standard errors short in {int(short.sum()):,} of {phrases.count(cells, 'cell')}."
    )
    return conclusion if cells else "No method gave an interval.", tables.study(result)


_DISPLAYS: dict[str, Callable[[xr.Dataset], Display | None]] = {
    "estimate": _estimate,
    "forecast": _forecast,
    "monitor": _monitor,
    "study": _study,
    "plan": lambda plan: (plan.attrs["verdict"], tables.plans(plan)),
    "what-if": lambda gains: (wording.verdict(gains), scenario_tables.savings(gains)),
}
