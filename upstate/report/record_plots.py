"""Pictures of one record, and of what was inferred from it."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.record import Record, RecordLike
from upstate.data.results import ENDS
from upstate.data.results.ranked import listed
from upstate.errors import DataError
from upstate.report import canvas
from upstate.report.canvas import CHOSEN, DOWN, MUTED, POSTERIOR, RULE, Plot
from upstate.report.names import plain
from upstate.report.text import visible
from upstate.report.time_axis import TimeAxis

if TYPE_CHECKING:
    from upstate.validation import Comparison

_MOST_SYSTEMS = 25
_COLUMNS = 900  # into which a timeline's width is divided
_RENEWAL_TITLE = "Renewal function M(t)"


def _label(name: Any, most: int = 26) -> str:
    """Return a name as safe text of at most `most` characters, with an ellipsis if it is cut."""
    text = visible(name)
    return text if len(text) <= most else text[: most - 1] + "…"


def _label_rows(axes: Any, labels: list[str]) -> None:
    """Label the vertical axis with a row for each label, the first at the top, and no line."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.8)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _whisker(
    axes: Any, row: float, interval: xr.Dataset, colour: str, hollow: bool = False
) -> None:
    """Draw an interval as a horizontal line at the height `row`, with a dot at its estimate."""
    axes.plot(
        [interval["lower"], interval["upper"]],
        [row, row],
        color=colour,
        lw=2,
        solid_capstyle="butt",
    )
    axes.plot(
        interval["estimate"], row, "o", color=colour, ms=5.5, mfc="white" if hollow else colour
    )


def plot_intervals(result: "Comparison", width: float = 8.0, *, ax: Any = None) -> Plot:
    """Draw a forest plot of every interval for availability, with each posterior's density.

    The recommended interval is shaded, and a rejected model's dot is hollow. Return the figure.
    """
    table = result.intervals.dropna("method", subset=["estimate"])
    names = table["method"].values.tolist()
    if not names:
        raise DataError("The record has no down times, so there are no intervals to draw.")
    low, high = float(table["lower"].min()), float(table["upper"].max())
    edges = np.linspace(max(low - (high - low) / 8, 0), min(high + (high - low) / 8, 1), 161)
    blur = np.exp(-(np.linspace(-3, 3, 25) ** 2) / 2)
    draws = {name: fit.posterior["availability"] for name, fit in result.fits.items()}
    if result.average:
        draws["model_average"] = result.average["availability"]
    rejected = set(result.ranking["model"].values[result.ranking["rejected"].values])
    with canvas.into(ax, 1, 1, (width, 0.75 + 0.33 * len(names))) as (axes,):
        chosen = table.sel({"method": result.recommended})
        axes.axvspan(float(chosen["lower"]), float(chosen["upper"]), color=CHOSEN, alpha=0.08, lw=0)
        for row, name in enumerate(names):
            colour = POSTERIOR if name in draws else MUTED
            if name == result.recommended:
                colour = CHOSEN
            if name in draws:
                density = np.convolve(np.histogram(draws[name], edges)[0], blur, "same")
                top = row - 0.62 * density / max(density.max(), 1e-9)
                axes.fill_between(
                    (edges[1:] + edges[:-1]) / 2, row, top, color=colour, alpha=0.22, lw=0
                )
            _whisker(axes, row, table.sel({"method": name}), colour, name in rejected)
        _label_rows(
            axes, [_label(plain(name) if width > canvas.NARROW else name, 36) for name in names]
        )
        axes.get_yticklabels()[names.index(result.recommended)].set(color=CHOSEN, weight="bold")
        axes.set(xlim=edges[[0, -1]], xlabel="Availability")
        canvas.as_percent(axes.xaxis, 8 if width > canvas.NARROW else 4)
        axes.grid(axis="x")
    return axes.figure


def plot_systems(systems: xr.Dataset, width: float = 8.0, *, ax: Any = None) -> Plot:
    """Plot a fleet's least available systems, from `limiting_availability(data, by_system=True)`.

    Of a comparison's `systems` it draws the list of the worst, at their present levels, with a
    cross at what each did over the record.
    """
    pooled = "pooled_estimate" in systems
    worst = systems.sel(system=listed(systems, _MOST_SYSTEMS)[0].index.to_numpy())
    on_record = worst["estimate"].values
    if pooled:
        worst = worst.assign({end: worst[f"pooled_{end}"] for end in ENDS})
    with canvas.into(ax, 1, 1, (width, 0.8 + 0.24 * worst.sizes["system"])) as (axes,):
        for row in range(worst.sizes["system"]):
            _whisker(axes, row, worst.isel(system=row), POSTERIOR if pooled else CHOSEN)
        if pooled:
            axes.plot(on_record, range(len(on_record)), "x", color=MUTED, ms=4)
        _label_rows(
            axes,
            [_label(name, 26 if width > canvas.NARROW else 14) for name in worst["system"].values],
        )
        axes.set_xlabel("Availability")
        canvas.as_percent(axes.xaxis, 8 if width > canvas.NARROW else 4)
        axes.grid(axis="x")
    return axes.figure


def _covered(begin: Array, end: Array, edges: Array) -> list[tuple[float, float]]:
    """Return the start and the width of each run of columns that any interval touches.

    The intervals run from `begin` to `end`, and the columns lie between the `edges`. So a million
    spells draw as a few bars.
    """
    first = np.clip(np.searchsorted(edges, begin, "right") - 1, 0, len(edges) - 2)
    last = np.clip(np.searchsorted(edges, end), first + 1, len(edges) - 1)
    depth = np.cumsum(
        np.bincount(first, minlength=len(edges)) - np.bincount(last, minlength=len(edges))
    )
    turns = edges[np.flatnonzero(np.diff(depth > 0, prepend=False))]
    return list(zip(turns[::2], turns[1::2] - turns[::2], strict=True))


def plot_timeline(data: RecordLike, width: float = 8.0, *, ax: Any = None) -> Plot:
    """Plot when each system was up and down, with the downtime adding up beneath.

    Of a large fleet it shows the systems that were down longest. For failure-only data it counts
    failures. `width` is in inches, and `ax` is two axes of your own. Return the figure.
    """
    record = Record.on_calendar(data)
    cycles, axis = record.cycles, TimeAxis.of(record)
    down = np.zeros(cycles.size) if cycles.repairs is None else cycles.down.length
    begin, end = axis(cycles.times.begin), axis(cycles.times.end)
    edges = np.linspace(begin.min(), max(end.max(), begin.min() + 1e-9), _COLUMNS + 1)
    systems = np.argsort(-np.add.reduceat(down, cycles.starts), kind="stable")[:_MOST_SYSTEMS]
    if cycles.repairs is None:
        title = "Failures so far"
        so_far: Array = np.searchsorted(np.sort(end[cycles.up.end_seen]), edges, "right")
    else:
        factor, unit = phrases.handy_unit(down.sum() / 2, record.unit)
        title = f"Downtime so far ({unit})"
        so_far = record.timeline.downtime_by((edges - axis.origin) / axis.scale) * factor
    labels = [""]
    if len(cycles.starts) > 1:
        labels = [
            _label(name, 22 if width > canvas.NARROW else 10) for name in record.names[systems]
        ]
    height = max(0.5, 0.2 * len(systems))
    layout = {"sharex": True, "height_ratios": [height, 1.5]}
    with canvas.into(ax, 2, 1, (width, 2.2 + height), **layout) as (strip, total):
        _draw_lanes(strip, record, systems, axis, edges)
        _label_rows(strip, labels)
        strip.set_ylim(len(systems) - 0.5, -0.5)
        strip.tick_params(axis="x", length=0)
        strip.spines["bottom"].set_visible(False)
        total.plot(edges, so_far, color=DOWN, lw=1.4)
        total.set_title(title, color=MUTED)
        total.set(xlim=edges[[0, -1]], ylim=(0, None))
        total.grid(axis="y")
        canvas.as_numbers(total.yaxis, 4)
        axis.mark(total, width)
    return total.figure


def _draw_lanes(axes: Any, record: Record, systems: Array, axis: TimeAxis, edges: Array) -> None:
    """Draw a row for each of these systems: grey while it was watched, and red while it was down.

    The bars are rounded out to columns, whose `edges` are positions along the `axis`.
    """
    cycles, timeline = record.cycles, record.timeline
    if cycles.repairs is None:
        failed, down = cycles.up.end_seen, timeline.up[:0]
    else:
        failed, down = cycles.down.present, timeline.down
    failure_times = axis(cycles.times.fail)
    watched_begin, watched_end = map(axis, timeline.on_calendar(timeline.watched))
    down_begin, down_end = map(axis, timeline.on_calendar(down))
    watched_system, down_system = cycles.system[timeline.watched.cycle], cycles.system[down.cycle]
    for row, system in enumerate(systems):
        seen, out = watched_system == system, down_system == system
        bars = _covered(watched_begin[seen], watched_end[seen], edges)
        axes.broken_barh(bars, (row - 0.4, 0.8), color=RULE, lw=0)
        # A failure with no downtime is marked too.
        failures = failure_times[(cycles.system == system) & failed]
        begin, end = np.append(down_begin[out], failures), np.append(down_end[out], failures)
        axes.broken_barh(_covered(begin, end, edges), (row - 0.4, 0.8), color=DOWN, lw=0.25)


def plot_curves(result: "Comparison", width: float = 8.0, *, ax: Any = None) -> Plot:
    """Plot R(x), A(t), its average, R(t) and M(t), by the default estimator and the best model.

    Each curve that the comparison has gets a panel, with its band. Return the figure.
    """
    return canvas.together(curve_panels(result), width, ax)


def curve_panels(result: "Comparison") -> list[canvas.Panel]:
    """Return a panel for each of a comparison's curves. One has a legend if its methods are new."""
    curves = [("Interval reliability R(x)", result.reliability, "x")] if result.reliability else []
    for measure, title in (
        ("point_availability", "Point availability A(t)"),
        ("average_availability", "Average over [0, t]"),
        ("reliability", "Reliability R(t)"),
        ("renewal_function", _RENEWAL_TITLE),
    ):
        if measure in result.transient.coords.get("measure", ()):
            curves.append((title, result.transient.sel(measure=measure), "t"))
    if not curves:
        raise DataError("This comparison has no curves, since its record is too short.")
    unit = result.data.attrs.get("time_unit", "")
    panels: list[canvas.Panel] = []
    in_legend = None
    for title, table, dim in curves:
        table = table.dropna("method", how="all", subset=["estimate"])
        methods = table["method"].values.tolist()
        panels.append(partial(_draw_curves, title, table, dim, unit, methods != in_legend))
        in_legend = methods
    return panels


def _draw_curves(
    title: str, table: xr.Dataset, dim: str, unit: str, with_legend: bool, axes: Any
) -> None:
    """Draw each method's curve of one measure in its band, along the table's dimension `dim`."""
    factor, name = phrases.handy_unit(float(table[dim].max()) / 2, unit)
    at = table[dim].values * factor
    for method in table["method"].values:
        curve = table.sel({"method": method})
        estimate, lower, upper = (curve[end].values for end in ENDS)
        colour = CHOSEN if method == "auto" else POSTERIOR
        axes.fill_between(at, lower, upper, color=colour, alpha=0.16, lw=0)
        axes.plot(at, estimate, color=colour, lw=1.5, label=_label(method))
    axes.set(title=title, xlabel=f"{dim} ({visible(name)})" if unit else dim, xlim=at[[0, -1]])
    if with_legend:
        axes.legend(loc="best", handlelength=1.2)
    axes.grid(axis="y")
    if title == _RENEWAL_TITLE:
        canvas.as_numbers(axes.yaxis, 5)
    else:
        canvas.as_percent(axes.yaxis, 5)
    canvas.as_numbers(axes.xaxis, 4)
