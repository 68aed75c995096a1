"""Records that the model makes over the time of a real one, and checks against that one."""

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.making.log import Log, Rules
from upstate.data.making.outages import to_cycles
from upstate.data.record import terms
from upstate.data.record.history import History
from upstate.data.stretches import Stretches
from upstate.models.fits import predictive
from upstate.models.intensity.simulation import Simulator

_AT_ONCE = 2_000_000  # outages of simulated records


def as_record(history: History, outages: Array) -> xr.Dataset:
    """Return simulated outages, as rows of start and end, as a record over a history's time.

    Under service hours it runs on their clock, and so has no dates.
    """
    record = history.record
    log = Log(Stretches(np.zeros(len(outages), np.intp), outages[:, 0], outages[:, 1]))
    cycles = to_cycles(log, 1, Rules("down", (history.begin, history.end)), [])
    data = cycles.to_dataset(record.names, 1, None, record.unit, ["Simulated from Intensity."])
    if record.is_dated and record.calendar.hours is None:
        dates = {"origin": record.dates.origin, "timezone": record.dates.timezone}
        data.attrs |= {name: value for name, value in dates.items() if value}
    return terms.stamped(data)


def check(simulator: Simulator, records: int, rng: np.random.Generator) -> xr.Dataset:
    """Compare statistics of the record with those of simulated ones, in the time watched."""
    history = simulator.stream.history
    watched = history.timeline.stretches(history.timeline.watched)
    watched = watched.merged(history.timeline.wide_slack)
    resolution, simulated = history.record.cycles.resolution, []
    chosen = rng.integers(len(simulator), size=records)
    for part in np.array_split(chosen, 1 + records * len(history.outages) // _AT_ONCE):
        for outages in simulator.select(part).again(rng):
            latest = watched.latest(np.zeros(len(outages), int), outages[:, 0])
            begin, end = outages[(latest >= 0) & (outages[:, 0] < watched.end[latest])].T
            simulated.append(_statistics(begin, np.minimum(end, history.end) - begin, resolution))
    seen = _statistics(history.outages.begin, history.outages.length, resolution)
    return predictive.judged(
        [
            (
                name,
                value,
                np.array([statistics[name] for statistics in simulated if name in statistics]),
            )
            for name, value in seen.items()
        ]
    )


def _statistics(begin: Array, down: Array, resolution: float) -> dict[str, float]:
    """Return the outages' count and, with enough, each side's spread, tail and autocorrelation."""
    statistics = {"failures": float(len(begin))}
    if len(begin) < predictive.LEAST_CYCLES:
        return statistics
    up = np.diff(begin) - down[:-1]
    for side, times in (("up", up), ("down", down)):
        times = np.maximum(times, resolution)
        logs = np.log(times) - np.log(times).mean()
        statistics[f"spread_{side}"] = 1 - float(np.exp(np.log(times).mean()) / times.mean())
        statistics[f"tail_{side}"] = float(times.max() / times.mean())
        statistics[f"autocorrelation_{side}"] = float(logs[1:] @ logs[:-1] / (logs @ logs + 1e-9))
    return statistics
