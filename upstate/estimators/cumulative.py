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
_LARGE_STEP = 0.4  # a failure adds more than this to the mean if under three systems are watched
_MOST_CORRELATION = 0.7  # between successive cycles, that the variance allows for


def mean_cumulative_failures(
    data: RecordLike, t: ArrayLike | None = None, level: float = 0.95
) -> xr.Dataset:
    """Estimate a system's mean number of failures by time t, with a pointwise interval.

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
        """Return each replicate's curve and its interval, shaped (replicate, time)."""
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


class _Steps:
    """Hold what each failure adds to the mean count of failures: 1 over the systems watched."""

    def __init__(self, times: failure_times.FailureTimes) -> None:
        self.times = times
        self.slack = 1e-3 * times.record.resolution  # times that are closer are tied
        self._failures = np.sort(times.failures)
        self._opens, self._closes = np.sort(times.opens), np.sort(times.closes)
        self.sizes = self.size_at(self._failures)

    def size_at(self, moments: Array) -> Array:
        """Return one over the number of systems that were watched at each moment."""
        opened = np.searchsorted(self._opens, moments + self.slack)
        closed = np.searchsorted(self._closes, moments - self.slack)
        return 1 / np.maximum(opened - closed, 1)

    def entered(self, moments: Array) -> Array:
        """Count the watches that had opened by each moment, up to the number of systems."""
        opened = np.searchsorted(self._opens, moments + self.slack)
        return np.minimum(opened, len(self.times.record.starts))

    def running(self, values: Array, moments: Array) -> Array:
        """Sum `values`, one for each failure in order of time, up to each moment."""
        return np.append(0, np.cumsum(values))[np.searchsorted(self._failures, moments)]


def _curve(times: failure_times.FailureTimes, t: Array, level: float) -> Array:
    """Return one record's mean cumulative failures at the times `t`, shaped (4, time).

    The rows are the estimate, its lower and upper limits, and its standard error. They are NaN
    past the end of the record.
    """
    steps = _Steps(times)
    mean = steps.running(steps.sizes, t + steps.slack)
    poisson = steps.running(steps.sizes**2, t + steps.slack)
    if len(times.record.starts) > 2:
        variance, freedom = _between_systems(steps, t, poisson)
        dispersion = np.where(mean > 0, np.maximum(variance / poisson, _LEAST_DISPERSION), 1)
    else:
        dispersion, freedom = _irregularity(times.record)
        variance = dispersion * poisson
    # Garwood's limits, for the Poisson count that would be as precise.
    tail = tail_of(level)
    wider = np.where(mean > 0, (special.stdtrit(freedom, tail) / normal_quantile(level)) ** 2, 1)
    entered = np.maximum(steps.entered(t), 1)
    unit = np.where(mean > 0, poisson / mean, 1 / entered) * dispersion * wider
    lower = np.where(mean > 0, unit * special.gammaincinv(mean / unit, tail), 0)
    upper = np.where(t > 0, unit * special.gammainccinv(mean / unit + 1, tail), mean)
    beyond = t > times.span + steps.slack
    if np.any(beyond):
        warn(SparseDataWarning("No system was watched as long as the largest t, so it is NaN."))
    if np.interp(t.max(), *times.covered) < 0.99 * min(t.max(), times.span):
        warn(SparseDataWarning("For a time no system was watched. Failures then are left out."))
    return np.where(beyond, np.nan, [mean, lower, upper, np.sqrt(variance)])


def _between_systems(steps: _Steps, t: Array, poisson: Array) -> tuple[Array, Array]:
    """Return Lawless and Nadeau's variance of the curve at `t`, and its degrees of freedom.

    `poisson` is the variance there if the counts are Poisson: the sum of the squared steps.
    """
    times, slack, squares = steps.times, steps.slack, steps.sizes**2
    systems = len(times.record.starts)
    # Each system's own steps, less those that the fleet took while it was watched.
    order, failed = np.argsort(t), times.fail[times.failed]
    place = np.searchsorted(t[order] + slack, failed, "right")
    place += times.system[times.failed] * (len(t) + 1)
    own = np.bincount(place, steps.size_at(failed), systems * (len(t) + 1))
    residuals = own.reshape(systems, -1).cumsum(axis=-1, dtype=float)[:, np.argsort(order)]
    at_open = steps.running(squares, times.opens - slack)[:, None]
    at_close = steps.running(squares, times.closes + slack)[:, None]
    due = np.clip(poisson, at_open, at_close) - at_open
    residuals -= np.add.reduceat(due, np.searchsorted(times.watched, np.arange(systems)))
    present = np.maximum(steps.entered(t), 2)
    variance = np.sum(residuals**2, axis=0) * present / (present - 1)
    # Where few systems are left, their scatter shows little and the count's own variance more.
    from_few = steps.running(squares * (steps.sizes > _LARGE_STEP), t + slack)
    return variance + from_few, np.maximum(present - 1, 2)


def _irregularity(record: Cycles) -> tuple[Array, Array]:
    """Return a count's variance over its mean, at least 1, and its degrees of freedom.

    It follows from how much the complete cycles vary in length, and how alike neighbours are.
    """
    whole = np.logical_and.reduce([spells.complete for spells in record.sides.values()])
    lengths = np.sum([spells.length[whole] for spells in record.sides.values()], axis=0)
    if len(lengths) < 3 or np.ptp(lengths) <= 1e-9 * lengths.mean():
        return np.array(1.0), np.array(np.inf)
    deviations = lengths / lengths.mean() - 1
    rho = np.clip(
        deviations[1:] @ deviations[:-1] / (deviations @ deviations) + 1 / len(deviations),
        0,
        _MOST_CORRELATION,
    )
    dispersion = deviations.var(ddof=1) * (1 + rho) / (1 - rho)
    return np.maximum(dispersion, 1), np.array(len(deviations) + 2.0)
