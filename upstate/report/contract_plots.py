"""Pictures for a contract: a budget of downtime burning down, and a test's chance of passing."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.record import Record, RecordLike
from upstate.errors import DataError
from upstate.report import canvas
from upstate.report.canvas import CHOSEN, DOWN, INK, MUTED, Plot
from upstate.report.text import visible
from upstate.report.time_axis import TimeAxis
from upstate.report.time_plots import downtime_of


def plot_budget(
    data: RecordLike, forecast: xr.Dataset, width: float = 8.0, *, ax: Any = None
) -> Plot:
    """Plot what is left of a target's budget of downtime, then the fan of `upstate.forecast`.

    The forecast must be of this record, and have a target. `width` is in inches. Return the figure.
    """
    if "budget" not in forecast:
        raise DataError("A budget needs a target. Make the forecast with target= (--target).")
    record = Record.on_calendar(data)
    timeline, now = record.timeline, record.calendar.now
    axis, budget = TimeAxis.of(record), float(forecast["budget"])
    begin = forecast.attrs.get("begins", now)
    ahead, down = begin + forecast["time"].values, downtime_of(record, forecast)
    shown = np.linspace(begin, ahead[0], 400)
    past = down.so_far(timeline.clock.reading(np.minimum(shown, now)))
    factor, unit = phrases.handy_unit(budget, forecast.attrs["time_unit"])
    fan = factor * (budget - forecast["fan"].values)
    with canvas.into(ax, 1, 1, (width, 2.9)) as (axes,):
        if ahead[0] > begin:
            left = factor * (budget - past + past[0])
            axes.plot(axis(shown), left, color=DOWN, lw=1.4, label="on record")
        if ahead[-1] > ahead[0]:
            canvas.fan(axes, axis(ahead), fan, forecast["quantile"].values)
        ends = axis(np.array([begin, ahead[-1]]))
        axes.plot(ends, [factor * budget, 0], color=MUTED, lw=0.9, ls=":", label="even pace")
        axes.axhline(0, color=INK, lw=0.9, ls="--", label="spent")
        # The whole fan is shown, but no more than two budgets below its median.
        lowest_median = min(fan[len(fan) // 2].min(), 0)
        lowest = max(min(fan.min(), 0), lowest_median - 2 * factor * budget)
        margin = 0.05 * (factor * budget - lowest)
        axes.set(xlim=ends, ylim=(lowest - margin, factor * budget + margin))
        goal = f"{100 * forecast.attrs['target']:.10g}%"
        axes.set_title(f"Budget left for {goal} ({visible(unit)})", color=MUTED)
        canvas.legend(
            axes,
            ax,
            loc="outside lower center",
            ncols=6 if width > canvas.NARROW else 3,
            handlelength=1.4,
        )
        axes.grid(axis="y")
        canvas.as_numbers(axes.yaxis, 5)
        axis.mark(axes, width)
    return axes.figure


def plot_plan(plan: xr.Dataset, width: float = 8.0, *, ax: Any = None) -> Plot:
    """Plot the chance of passing a test of `plan_test`, against the true availability.

    The textbook's plan and the two risks asked for are shown too. Return the figure.
    """
    with canvas.into(ax, 1, 1, (width, 3.0)) as (axes,):
        unit = plan.attrs["time_unit"]
        styles: dict[str, Any] = {"": {"color": CHOSEN}, "textbook_": {"color": MUTED, "ls": "--"}}
        for name, style in styles.items():
            length = visible(phrases.length(float(plan[f"{name}length"]), unit))
            label = f"{'textbook' if name else 'this'} plan, {length}"
            axes.plot(plan["availability"], plan[f"{name}pass_probability"], label=label, **style)
        risks, at = plan.attrs["risks"], [plan.attrs["acceptable"], plan.attrs["rejectable"]]
        axes.plot(at, [1 - risks[0], risks[1]], "o", color=INK, ms=5, label="asked for")
        axes.set(xlabel="true availability", ylim=(0, 1.02))
        axes.set_title("Chance of passing", color=MUTED)
        canvas.legend(axes, ax, loc="outside lower center", ncols=3 if width > canvas.NARROW else 1)
        axes.grid(axis="y")
        canvas.as_percent(axes.xaxis, 6 if width > canvas.NARROW else 3)
        canvas.as_percent(axes.yaxis, 5)
    return axes.figure
