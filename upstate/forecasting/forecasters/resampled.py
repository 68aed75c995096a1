"""A baseline: past cycles drawn at random. In a fleet, all systems are taken to be alike."""

from dataclasses import dataclass

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.history import History
from upstate.forecasting.forecasters.protocol import Futures, Paths
from upstate.forecasting.period import Period


@dataclass(frozen=True)
class ResampledCycles:
    """Forecast by drawing past cycles at random, with all of a fleet's systems alike."""

    history: History
    name = "resampled"

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
            paths = len(systems) * size
            path, begin, length = self._outages(period.length, paths, rng)
            cell = path * period.steps + np.searchsorted(period.running[1:-1], begin)
            downtime = np.bincount(
                cell, np.minimum(length, period.length - begin), paths * period.steps
            )
            # Each outage counts in the step in which it begins.
            downtime = downtime.reshape(-1, size, period.steps).astype(float)
            downtime *= period.length / np.maximum(downtime.sum(-1, keepdims=True), period.length)
            return Paths(downtime, np.bincount(path, minlength=paths).reshape(-1, size))

        return of_systems

    def _outages(
        self, length: float, paths: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Draw outages on so many `paths`, and return each one's path, start and length."""
        record = self.history.record.cycles
        whole = record.up.complete & record.down.complete
        if self.history.systems > 1 or not whole.any():
            # A window cuts the long up times of a fleet, so its whole cycles would be too short.
            path = np.arange(paths).repeat(rng.poisson(self.history.pace * length, paths))
            repairs = record.down.length[record.down.end_seen]
            return path, length * rng.random(len(path)), rng.choice(repairs, len(path))
        up, down = record.up.length[whole], record.down.length[whole]
        steps = int(np.clip(length / np.mean(up + down), 8, max(2**20 // paths, 8)))
        live, clock, batches = np.arange(paths), np.zeros((paths, 1)), []
        while len(live):
            drawn = rng.integers(len(up), size=(len(live), steps))
            ends = clock + np.cumsum(up[drawn] + down[drawn], axis=1)
            begin = ends - down[drawn]
            row, column = np.nonzero(begin < length)
            batches.append((live[row], begin[row, column], down[drawn[row, column]]))
            going = ends[:, -1] < length
            live, clock = live[going], ends[going, -1:]
        path, begin, lasts = map(np.concatenate, zip(*batches, strict=True))
        return path, begin, lasts
