"""The scenarios of a what-if, ranked."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.results import ENDS
from upstate.errors import DataError
from upstate.forecasting.scenarios import wording
from upstate.report import canvas
from upstate.report.canvas import CHOSEN, MUTED
from upstate.report.text import visible

_LABEL_WIDTH, _LONGEST_LABEL = 38, 90


def plot_what_if(
    result: xr.Dataset, width: float = 8.0, *, ax: Any = None, title: str | None = None
) -> Any:
    """Plot each scenario's expected saving, with its interval and the range of what may come.

    The best is at the top. If downtime has a cost, it shows the net gain.
    """
    if "saved" not in result:
        raise DataError("This plot takes the result of upstate.what_if.")
    table = wording.ranked(result)
    factor, unit = phrases.handy_unit(float(abs(table["estimate"]).max()), table.attrs["time_unit"])
    cost, label = np.zeros(1), f"Downtime saved ({unit})"
    if "net_gain" in table:
        factor, cost, label = table.attrs["downtime_cost"], table["cost"].values, "Net gain"
    middle, lower, upper, least, most = (
        factor * table[end].values - cost for end in (*ENDS, "saved_lower", "saved_upper")
    )
    rows, level = np.arange(len(middle)), f"{100 * table.attrs['level']:g}%"
    with canvas.into(ax, 1, 1, (width, 1.5 + 0.42 * len(rows))) as (axes,):
        axes.axvline(0, color=MUTED, lw=0.8)
        axes.hlines(
            rows, least, most, color=CHOSEN, alpha=0.2, lw=11, label=f"what may come ({level})"
        )
        axes.hlines(
            rows, lower, upper, color=CHOSEN, lw=2, label=f"the expectation's {level} interval"
        )
        axes.plot(middle, rows, "o", color=CHOSEN, label="expected")
        axes.set_yticks(rows, [_label(name) for name in table["scenario"].values])
        axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"{label}, if each change has its effect")
        axes.set_title(visible(title or f"What each change buys over {wording.when(table)}"))
        canvas.as_numbers(axes.xaxis, 7)
        axes.grid(axis="x")
        canvas.legend(axes, ax, loc="outside lower center", ncols=3 if width > canvas.MEDIUM else 1)
    return axes.figure


def _label(name: str) -> str:
    """Return a scenario's name wrapped into lines, without its middle if it is very long."""
    text = visible(name)
    short = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL // 2]}…{text[-30:]}"
    return textwrap.fill(short, _LABEL_WIDTH)
