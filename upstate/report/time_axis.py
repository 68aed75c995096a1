"""The horizontal axis of a plot over a record's time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.units import SECONDS
from upstate.report import canvas
from upstate.report.text import visible

_DAY = 86400  # seconds. matplotlib counts dates in days since 1970.


@dataclass(frozen=True)
class TimeAxis:
    """Place a record's times along a plot's horizontal axis, at `origin` + `scale` × time."""

    origin: float
    scale: float
    label: str | None
    """None if the axis shows dates."""

    @classmethod
    def of(cls, record: Record) -> "TimeAxis":
        """Return the axis for a record: of dates if it has them, and else of a unit that suits."""
        dates, unit, times = record.dates, record.unit, record.cycles.times
        if dates.known:
            return cls(dates.zero.timestamp() / _DAY, SECONDS[unit] / _DAY, None)
        scale, name = phrases.handy_unit(float(times.end.max() - times.begin.min()) / 2, unit)
        return cls(0.0, scale, f"Time ({visible(name)})" if unit else "Time (the file's unit)")

    def __call__(self, times: Any) -> Array:
        """Return where times on the record's clock, or dates, lie along the axis."""
        times = np.asarray(times)
        if times.dtype.kind == "M":
            return times.astype("datetime64[s]").astype(np.int64) / _DAY
        return self.origin + self.scale * times

    def mark(self, axes: Any, width: float) -> None:
        """Put ticks, as dates or as labelled numbers, on the axes of a plot so many inches wide."""
        if self.label is None:
            canvas.as_dates(axes.xaxis, 9 if width > canvas.NARROW else 5)
        else:
            axes.set_xlabel(self.label)
            canvas.as_numbers(axes.xaxis, 7 if width > canvas.NARROW else 3)
