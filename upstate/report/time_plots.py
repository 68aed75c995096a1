"""Pictures on calendar time: availability, the forecast, a fleet's failures, and simulations."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.cbook import pts_to_prestep
from matplotlib.collections import LineCollection

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.record import Record, RecordLike
from upstate.data.record.pieces import Pieces
from upstate.data.record.timeline import Timeline
from upstate.data.results import ENDS
from upstate.errors import DataError, collect_warnings
from upstate.estimators import mean_cumulative_failures
from upstate.models import Fit
from upstate.models.fits import predictive
from upstate.models.simulation.windows import Windows, opens_midway
from upstate.report import canvas
from upstate.report.canvas import BETTER, CHOSEN, DOWN, INK, MUTED, POSTERIOR, Plot
from upstate.report.text import visible
from upstate.report.time_axis import TimeAxis

_POINTS, _PANEL_POINTS = 600, 200  # along a curve: about one for each point of its axes' width
_SIMULATIONS = 30
_TITLES = {"up": "Up times: share longer", "down": "Repairs: share longer"}


def _time_frame(record: Record) -> tuple[Timeline, TimeAxis, Array]:
    """Return the record's timeline, its axis for plots, and even times from its start to end."""
    moments = np.linspace(record.cycles.times.begin.min(), record.calendar.now, _POINTS)
    return record.timeline, TimeAxis.of(record), moments


def plot_availability(
    data: RecordLike,
    periods: xr.Dataset | None = None,
    path: xr.Dataset | None = None,
    target: float | None = None,
    width: float = 8.0,
    *,
    ax: Any = None,
) -> Plot:
    """Plot availability on calendar time, by period or as a path, and return the figure.

    Args:
        data: The record.
        periods: A `breakdown` by period, drawn as points with their intervals.
        path: One system's `availability_path`, drawn as a line in its band.
        target: An availability to mark.
        width: In inches.
        ax: Your own matplotlib axes to draw in. Their figure is returned.
    """
    if not periods and not path:
        raise DataError("Give a breakdown by period, an availability path, or both.")
    if path and "system" in path.coords and len(np.unique(path["system"])) > 1:
        raise DataError("Draw one system's path: path.where(path.system == name, drop=True).")
    _, axis, moments = _time_frame(Record.on_calendar(data))
    lows = [target or 1.0]
    with canvas.into(ax, 1, 1, (width, 2.7)) as (axes,):
        if path:
            lows += _draw_path(axes, axis, path)
        if periods:
            lows += _draw_periods(axes, axis, periods, moments[[0, -1]])
        if target is not None:
            axes.axhline(target, color=INK, lw=0.9, ls="--", label="target")
        reach = max(1 - min(lows), 1e-9)
        axes.set(
            xlim=axis(moments[[0, -1]]),
            ylim=(max(1 - 1.12 * reach, 0), 1 + 0.04 * reach),
        )
        axes.grid(axis="y")
        canvas.legend(
            axes,
            ax,
            loc="outside upper left",
            ncols=3 if width > canvas.NARROW else 2,
            handlelength=1.4,
        )
        canvas.as_percent(axes.yaxis, 5)
        axis.mark(axes, width)
    return axes.figure


def _draw_path(axes: Any, axis: TimeAxis, path: xr.Dataset) -> list[float]:
    """Draw a path of availability as steps in a band. Return the low values to keep in view."""
    at = axis(np.append(path["begin"], path["end"][-1]))
    middle, low, high = (np.append(path[k], path[k][-1]) for k in ENDS)
    axes.fill_between(at, low, high, step="post", color=POSTERIOR, alpha=0.15, lw=0)
    axes.step(at, middle, where="post", color=POSTERIOR, lw=1.6, label="level")
    return [middle.min(), low[-1]]


def _draw_periods(axes: Any, axis: TimeAxis, periods: xr.Dataset, span: Array) -> list[float]:
    """Draw each period's availability with its interval. Return the low values to keep in view.

    `span` is the record's start and end. A period's point is in the middle of its part of that.
    """
    # A sliver of a period at either end would set the scale, and says little.
    periods = periods.isel(group=periods["observed"] >= periods["observed"].median() / 4)
    edges = np.clip([axis(periods["begin"]), axis(periods["end"])], *axis(span))
    at = edges.mean(axis=0)
    axes.vlines(at, periods["lower"], periods["upper"], CHOSEN, lw=1, alpha=0.45)
    by = periods.attrs["by"]
    name = f"each {by}" if by.isalpha() else "each period"
    axes.plot(at, periods["estimate"], "o", color=CHOSEN, ms=3.5, label=name)
    for direction, mark, colour in (("worse", "v", DOWN), ("better", "^", BETTER)):
        marked = periods["direction"].values == direction
        if marked.any():
            label = f"{direction} than the rest"
            axes.plot(at[marked], periods["estimate"][marked], mark, color=colour, label=label)
    lows = []
    if "equivalent_estimate" in periods:
        style: dict[str, Any] = {"color": INK, "ms": 4.5, "mfc": "none", "mew": 0.9}
        axes.plot(at, periods["equivalent_estimate"], "s", label="equivalent", **style)
        lows.append(float(periods["equivalent_estimate"].min()))
    return [*lows, float(periods["estimate"].min()), float(periods["lower"].median())]


def plot_forecast(
    data: RecordLike, forecast: xr.Dataset, width: float = 8.0, *, ax: Any = None
) -> Plot:
    """Plot the downtime so far, continued by the fan of `upstate.forecast` for the same record.

    Any target's even pace is shown if it fits. `width` is in inches. Return the figure.
    """
    record = Record.on_calendar(data)
    timeline, axis, moments = _time_frame(record)
    period = forecast.attrs["period"]
    begin = forecast.attrs.get("begins", moments[-1])
    # So much of the past that the fan can still be read.
    until = min(moments[-1], begin + period)
    shown = np.linspace(max(moments[0], until - 5 * period), until, _POINTS)
    past = downtime_of(record, forecast).so_far(timeline.clock.reading(shown))
    fan = forecast["fan"].values
    before = past[-1] - fan[0, 0]  # the period's own downtime counts on from this
    factor, unit = phrases.handy_unit((before + fan[-1, -1]) / 2, forecast.attrs["time_unit"])
    ahead, fan = axis(begin + forecast["time"].values), factor * (before + fan)
    with canvas.into(ax, 1, 1, (width, 2.7)) as (axes,):
        axes.plot(axis(shown), factor * past, color=DOWN, lw=1.4)
        canvas.fan(axes, ahead, fan, forecast["quantile"].values)
        if "target" in forecast.attrs:
            counted = forecast.attrs["systems"] * period * forecast.attrs["running_share"]
            allowed = (1 - forecast.attrs["target"]) * counted
            if factor * (before + allowed) < 2 * fan.max() - factor * past[0]:
                budget = factor * (before + np.array([0, allowed]))
                ends = axis(np.array([begin, begin + period]))
                axes.plot(ends, budget, color=INK, lw=0.9, ls="--", label="target")
        axes.axvline(ahead[0], color=MUTED, lw=0.6)
        title = f"Downtime so far ({visible(unit)})"
        if "start" in forecast.attrs:
            dates = phrases.dates(forecast.attrs["start"], forecast.attrs["end"])
            gap = " " if width > canvas.MEDIUM else "\n"
            title += f",{gap}and forecast for {dates}"
        axes.set_title(title, color=MUTED)
        axes.set_xlim(float(axis(shown[0])), ahead[-1])
        axes.legend(loc="upper left", handlelength=1.4)
        axes.grid(axis="y")
        canvas.as_numbers(axes.yaxis, 5)
        axis.mark(axes, width)
    return axes.figure


def downtime_of(record: Record, forecast: xr.Dataset) -> Pieces:
    """Return the pieces of downtime on record of a forecast's system, or of the whole fleet."""
    down = record.timeline.down
    if "system" not in forecast.attrs:
        return down
    chosen = record.names.astype(str) == forecast.attrs["system"]
    return down[chosen[record.cycles.system[down.cycle]]]


def plot_failures(
    data: RecordLike, width: float = 8.0, level: float = 0.95, *, ax: Any = None
) -> Plot:
    """Plot a system's mean cumulative failures and, for a fleet with repairs, the number down.

    `level` is that of the band, and `width` is in inches. Return the figure.
    """
    record = Record.on_calendar(data)
    timeline, axis, moments = _time_frame(record)
    with collect_warnings():
        mean = mean_cumulative_failures(record, level=level).squeeze()
    cycles = record.cycles
    panels = 2 if cycles.repairs is not None and len(cycles.starts) > 1 else 1
    with canvas.into(ax, panels, 1, (width, 0.6 + 1.7 * panels), sharex=True) as grid:
        at = axis(mean.attrs["start"] + mean["t"].values)
        grid[0].fill_between(at, mean["lower"], mean["upper"], color=CHOSEN, alpha=0.15, lw=0)
        grid[0].plot(at, mean["estimate"], color=CHOSEN, lw=1.4)
        grid[0].set_title("Mean failures so far, for each system", color=MUTED)
        if panels > 1:
            grid[1].stairs(_most_down(timeline, moments), axis(moments), color=DOWN, fill=True)
            grid[1].set_title("Systems down at once", color=MUTED)
        for axes in grid:
            axes.set(xlim=axis(moments[[0, -1]]), ylim=(0, None))
            axes.grid(axis="y")
            canvas.as_numbers(axes.yaxis, 4)
        axis.mark(grid[-1], width)
    return axes.figure


def _most_down(timeline: Timeline, moments: Array) -> Array:
    """Return the most systems that were down at once between each moment and the next.

    The peak is taken so that a short common outage still shows.
    """
    starts, ends = map(np.sort, (timeline.down.begin, timeline.down.end))
    starts, moments = starts + timeline.slack, timeline.clock.reading(moments)

    def down_at(times: Array) -> Array:
        """Return the number of systems that are down at each of these times."""
        return np.searchsorted(starts, times, "right") - np.searchsorted(ends, times, "right")

    peak = down_at(moments[:-1])
    np.maximum.at(
        peak, np.clip(np.searchsorted(moments, starts) - 1, 0, len(peak) - 1), down_at(starts)
    )
    return peak


def plot_simulations(fit: Fit, width: float = 8.0, seed: int = 1, *, ax: Any = None) -> Plot:
    """Plot the record beside records simulated from a fit, and return the figure.

    A panel for up times and one for repairs show the share that are longer than each length. One
    system also gets its failures so far. `width` is in inches.
    """
    return canvas.together(simulation_panels(fit, seed), width, ax)


def simulation_panels(fit: Fit, seed: int = 1) -> list[canvas.Panel]:
    """Simulate records from a fit, and return the panels that show its own record among them."""
    record, unit = fit.record, fit.data.attrs.get("time_unit", "")
    if not all(spells.complete.any() for spells in record.sides.values()):
        raise DataError(
            "The record needs a complete spell of each kind, to be drawn beside others."
        )
    simulated = _simulated_lengths(fit, seed)
    lengths = {
        side: [*simulated[side], spells.length[spells.complete]]
        for side, spells in record.sides.items()
    }
    panels: list[canvas.Panel] = [
        partial(_draw_lengths, _TITLES[side], lengths[side], record.resolution, unit)
        for side in lengths
    ]
    if len(record.starts) == 1:
        panels.append(partial(_draw_failures, lengths["up"], record.resolution))
    return panels


def _draw_lengths(
    title: str, records: list[Array], resolution: float, unit: str, axes: Any
) -> None:
    """Draw the share of each record's spells that are longer than each length. The last is real."""
    seen, shortest = records[-1], resolution / 4
    factor, name = phrases.handy_unit(float(np.median(seen)), unit)
    axes.set(title=title, xscale="log", yscale="log", xlabel=visible(name))
    curves = [_share_longer(np.maximum(lengths, shortest) * factor) for lengths in records]
    _among_simulations(axes, curves, steps=True)
    axes.set_xlim(factor * max(np.quantile(seen, 0.02), shortest) / 2, None)
    canvas.as_powers(axes.xaxis, 4)
    canvas.as_powers(axes.yaxis, 5)


def _draw_failures(records: list[Array], resolution: float, axes: Any) -> None:
    """Draw the failures so far from each record's up times. The last record is the real one."""
    _among_simulations(axes, [_failures_so_far(times, resolution) for times in records])
    axes.set(title="Failures so far", xlabel="share of the running time")
    canvas.as_percent(axes.xaxis, 3)


def _simulated_lengths(fit: Fit, seed: int) -> dict[str, Any]:
    """Return, for "up" and any "down", the lengths of complete spells in each simulated record."""
    record = fit.record
    params, rng = fit.params(_SIMULATIONS), np.random.default_rng(seed)
    if len(record.starts) > 1 and opens_midway(record):
        path, *sides = Windows.of(record).simulate(fit.model, params, rng)
        rows_by_record = [path // len(record.starts) == k for k in range(_SIMULATIONS)]
        return {
            side: [spells.length[rows & spells.complete] for rows in rows_by_record]
            for side, spells in zip(record.sides, sides, strict=True)
        }
    blocks = list(predictive.replicates(fit.model, params, record, rng))
    return {
        side: np.concatenate([block[side] for block in blocks])[:, spells.complete]
        for side, spells in record.sides.items()
    }


def _share_longer(times: Array) -> Array:
    """Return a survival curve, shaped (2, point): some times, and the share at least as long.

    The points are evenly spread on a log scale of that share, so the longest times are all there.
    """
    left = np.unique(np.geomspace(1, max(len(times), 1), _PANEL_POINTS).round().astype(int))[::-1]
    left = left[: len(times)]
    return np.array([np.sort(times)[-left], left / max(len(times), 1)])


def _failures_so_far(times: Array, resolution: float) -> Array:
    """Return a curve, shaped (2, point), of the share of time gone and the failures by then.

    `times` are the up times, in order.
    """
    count = np.unique(np.linspace(0, len(times), _PANEL_POINTS).round().astype(int))
    return np.array([np.append(0, np.cumsum(times))[count] / max(times.sum(), resolution), count])


def _among_simulations(axes: Any, curves: list[Array], steps: bool = False) -> None:
    """Draw the last curve, the record's, over faint lines for the others, which are simulated.

    Each curve is shaped (2, point). With `steps`, they are drawn as staircases.
    """
    *others, observed = (pts_to_prestep(*curve) if steps else curve for curve in curves)
    faint = LineCollection([curve.T for curve in others], color=POSTERIOR, alpha=0.2, lw=0.7)
    axes.add_collection(faint)
    axes.plot(*observed, color=INK, lw=1.4)
