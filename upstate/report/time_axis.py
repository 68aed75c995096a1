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


@dataclass(frozen=True)
class TimeAxis:
    origin: float
    scale: float
    label: str | None
    """None if the axis shows dates."""

    @classmethod
    def of(cls, record: Record) -> "TimeAxis":
        dates, unit, times = record.dates, record.unit, record.cycles.times
        if dates.known:
            return cls(dates.zero.timestamp() / 86400, SECONDS[unit] / 86400, None)
        scale, name = phrases.handy_unit(float(times.end.max() - times.begin.min()) / 2, unit)
        return cls(0.0, scale, f"Time ({visible(name)})" if unit else "Time (the file's unit)")

    def __call__(self, times: Any) -> Array:
        """Where times on the record's clock, or dates, lie along the axis."""
        times = np.asarray(times)
        if times.dtype.kind == "M":
            return times.astype("datetime64[s]").astype(np.int64) / 86400
        return self.origin + self.scale * times

    def mark(self, axes: Any, width: float) -> None:
        if self.label is None:
            canvas.as_dates(axes.xaxis, 9 if width > 5 else 5)
        else:
            axes.set_xlabel(self.label)
            canvas.as_numbers(axes.xaxis, 7 if width > 5 else 3)
