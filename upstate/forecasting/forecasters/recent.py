"""A baseline, as a spreadsheet would give it: a period placed at random within the last six."""

from dataclasses import dataclass

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycle_times import time_since
from upstate.data.record.history import History
from upstate.forecasting.forecasters.protocol import Futures, Paths
from upstate.forecasting.period import Period

_PERIODS = 6


@dataclass(frozen=True)
class RecentPeriods:
    """Forecast by replaying a period placed at random within the record's last six."""

    history: History
    name = "recent periods"

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        history, outages = self.history, self.history.outages
        edges = period.service - period.service[0]
        # A record that is shorter than the period is stretched to fit.
        stretch = max(edges[-1] / history.span, 1)
        earliest = max(history.end - _PERIODS * edges[-1], history.begin)
        room = max(history.end - edges[-1] / stretch - earliest, 0)
        times = (earliest + room * rng.random((size, 1)) + edges / stretch).ravel()

        def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
            downtime, counts = [], []
            for rows in map(slice, *np.searchsorted(outages.system, [systems, systems + 1])):
                begin, end = outages.begin[rows], outages.begin[rows] + outages.length[rows]
                so_far = (time_since(begin, times) - time_since(end, times)).reshape(size, -1)
                steps = np.diff(so_far)
                downtime.append(stretch * steps * (steps > history.timeline.slack))
                counts.append(np.diff(np.searchsorted(begin, times).reshape(size, -1)).sum(axis=1))
            return Paths(np.array(downtime), np.array(counts))

        return of_systems
