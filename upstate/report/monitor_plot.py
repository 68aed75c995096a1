"""The monitor's evidence over time."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.errors import DataError
from upstate.report import canvas
from upstate.report.canvas import BETTER, CHOSEN, DOWN, INK, MUTED, POSTERIOR
from upstate.report.text import visible

_TOP = 1.6  # thresholds: the age of one outage can be very many
_SHADES = {
    "learning": (MUTED, "learning"),
    "alarm": (DOWN, "an alarm stands"),
    "stopped": ("#b08900", "export stopped"),
}
_COLOURS = (CHOSEN, POSTERIOR, BETTER, "#7b4bb3", INK)


def plot_monitor(
    watch: xr.Dataset, width: float = 8.0, *, ax: Any = None, title: str | None = None
) -> Any:
    """Plot each kind of evidence that things are worse, with the threshold and the alarms."""
    if "evidence" not in watch:
        raise DataError("This plot takes the result of upstate.monitor.")
    time, state = watch["time"].values, watch["state"].values
    with canvas.into(ax, 1, 1, (width, 3.4)) as (axes,):
        for sign, colour in zip(watch["sign"].values, _COLOURS, strict=False):
            evidence = watch["evidence"].sel(sign=sign).values.clip(max=_TOP)
            evidence = np.where(state == "learning", np.nan, evidence)
            axes.plot(time, evidence, color=colour, lw=1.1, label=sign)
        axes.axhline(1, color=DOWN, lw=1, ls="--", label="threshold")
        alarms = time[watch["alarm"].values]
        axes.plot(alarms, np.full(len(alarms), _TOP + 0.07), "v", color=DOWN, label="alarm")
        for name, (colour, label) in _SHADES.items():
            if np.any(within := state == name):
                until_next = within | np.append(False, within[:-1])
                shade = {"color": colour, "alpha": 0.12, "lw": 0, "label": label}
                axes.fill_between(time, 0, _TOP + 0.15, where=until_next, **shade)
        axes.set(ylim=(0, _TOP + 0.15), yticks=[0, 0.5, 1, 1.5], ylabel="Evidence")
        allowed = f"{watch.attrs['false_alarms']:g} false alarms a year"
        axes.set_title(visible(title or f"Has it got worse? The threshold allows {allowed}"))
        if time.dtype.kind == "M":
            canvas.as_dates(axes.xaxis, 9 if width > canvas.NARROW else 5)
        else:
            axes.set_xlabel(f"Time ({watch.attrs['time_unit']})")
            canvas.as_numbers(axes.xaxis, 7)
        canvas.legend(axes, ax, loc="outside lower center", ncols=5 if width > canvas.MEDIUM else 2)
    return axes.figure
