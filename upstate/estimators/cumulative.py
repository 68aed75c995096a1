"""The mean cumulative number of failures of a system."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycles import Cycles
from upstate.data.results import Interval, tail_of
from upstate.errors import SparseDataWarning, warn
from upstate.estimators.shared import failure_times
from upstate.estimators.shared.batches import estimate
from upstate.estimators.shared.intervals import normal_quantile

_POINTS = 201
_LEAST_DISPERSION = 0.25  # A few systems can agree by chance.


def mean_cumulative_failures(
    data: RecordLike, t: ArrayLike | None = None, level: float = 0.95
) -> xr.Dataset:
    """The mean number of failures that a system has had by time t, with a pointwise interval.

    This is Nelson's estimator: each failure adds one over the number of systems then watched, up or
    down. A steady rate gives a straight line, and a rising one a curve that bends upward.

    With three systems or more, the variance is Lawless and Nadeau's, from the scatter between
    them. With fewer it is a Poisson count's, raised if up times are irregular or come in runs.

    Args:
        data: The shared dataset. It may hold failures alone.
        t: Times since the record began. In a table of durations every system begins at 0. The
            default is 201 times, evenly spaced up to the end of the record.
        level: The confidence level of each interval.

    Returns:
        `estimate`, `lower`, `upper` and `se` along `t`, which are NaN past the end of the record.
        The attribute `start` is the time on the dataset's own clock at which t is 0.
    """
    record = Record.of(data, by_time=True)
    batch = record.batch
    clocks = (
        failure_times.FailureTimes.of(batch.select(row)) for row in range(len(batch.up.length))
    )
    origin, span = np.min([(times.origin, times.span) for times in clocks], axis=0)
    moments = np.linspace(0, span, _POINTS) if t is None else check_times(t, "t")

    def kernel(cycles: Cycles) -> Interval:
        rows = range(len(cycles.up.length))
        curves = [
            _curve(failure_times.FailureTimes.of(cycles.select(row)), moments, level)
            for row in rows
        ]
        return Interval(*np.stack(curves, axis=1))

    note = (
        "The interval allows for differences between systems, which it takes to be independent."
        if len(batch.starts) > 2
        else "The interval is for a Poisson count, widened if up times are irregular or dependent."
    )
    measure, along = "mean_cumulative_failures", {"t": moments}
    result = estimate(kernel, record, measure, "nelson", level, along, notes=[note])
    return result.assign_attrs(start=float(origin))


def _curve(times: failure_times.FailureTimes, t: Array, level: float) -> Array:
    """The estimate, its two limits and its standard error."""
    slack, failures = 1e-3 * times.record.resolution, np.sort(times.failures)
    opens, closes = np.sort(times.opens), np.sort(times.closes)

    def watched(at: Array) -> Array:
        return np.searchsorted(opens, at + slack) - np.searchsorted(closes, at - slack)

    def running(steps: Array, at: Array) -> Array:
        return np.append(0, np.cumsum(steps))[np.searchsorted(failures, at)]

    steps = 1 / np.maximum(watched(failures), 1)
    mean, poisson = running(steps, t + slack), running(steps**2, t + slack)
    systems = len(times.record.starts)
    if systems > 2:
        # Each system's own steps, less those that the fleet took while it was watched.
        order, failed = np.argsort(t), times.fail[times.failed]
        place = np.searchsorted(t[order] + slack, failed, "right")
        place += times.system[times.failed] * (len(t) + 1)
        own = np.bincount(place, 1 / np.maximum(watched(failed), 1), systems * (len(t) + 1))
        left = own.reshape(systems, -1).cumsum(axis=-1, dtype=float)[:, np.argsort(order)]
        low, high = running(steps**2, times.opens - slack), running(steps**2, times.closes + slack)
        due = np.clip(poisson, low[:, None], high[:, None]) - low[:, None]
        left -= np.add.reduceat(due, np.searchsorted(times.watched, np.arange(systems)))
        present = np.maximum(np.minimum(np.searchsorted(opens, t + slack), systems), 2)
        variance = np.sum(left**2, axis=0) * present / (present - 1)
        # Where few systems are left, their scatter shows little and the count's own variance more.
        few = running(steps**2 * (steps > 0.4), t + slack)
        variance, freedom = variance + few, np.maximum(present - 1, 2)
        dispersion = np.where(mean > 0, np.maximum(variance / poisson, _LEAST_DISPERSION), 1)
    else:
        dispersion, freedom = _irregularity(times.record)
        variance = dispersion * poisson
    # Garwood's limits, for the Poisson count that would be as precise.
    tail = tail_of(level)
    wider = np.where(mean > 0, (special.stdtrit(freedom, tail) / normal_quantile(level)) ** 2, 1)
    ever = np.maximum(np.minimum(np.searchsorted(opens, t + slack), systems), 1)
    unit = np.where(mean > 0, poisson / mean, 1 / ever) * dispersion * wider
    lower = np.where(mean > 0, unit * special.gammaincinv(mean / unit, tail), 0)
    upper = np.where(t > 0, unit * special.gammainccinv(mean / unit + 1, tail), mean)
    if np.any(beyond := t > times.span + slack):
        warn(SparseDataWarning("No system was watched as long as the largest t, so it is NaN."))
    if np.interp(t.max(), *times.covered) < 0.99 * min(t.max(), times.span):
        warn(SparseDataWarning("For a time no system was watched. Failures then are left out."))
    return np.where(beyond, np.nan, [mean, lower, upper, np.sqrt(variance)])


def _irregularity(record: Cycles) -> tuple[Array, Array]:
    """The variance of a count over its mean, at least 1, and its degrees of freedom."""
    whole = np.logical_and.reduce([spells.complete for spells in record.sides.values()])
    lengths = np.sum([spells.length[whole] for spells in record.sides.values()], axis=0)
    if len(lengths) < 3 or np.ptp(lengths) <= 1e-9 * lengths.mean():
        return np.array(1.0), np.array(np.inf)
    left = lengths / lengths.mean() - 1
    rho = np.clip(left[1:] @ left[:-1] / (left @ left) + 1 / len(left), 0, 0.7)
    dispersion = left.var(ddof=1) * (1 + rho) / (1 - rho)
    return np.maximum(dispersion, 1), np.array(len(left) + 2.0)
