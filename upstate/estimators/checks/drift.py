"""Does a fleet's failure rate, or the length of its repairs, drift over calendar time?

Each system is compared with itself over its own time in service. A drift must stand out both from
the scatter between periods, which common outages raise, and from the scatter between systems, which
bursts and irregular up times raise.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.ranks import ranks
from upstate.estimators.checks import sums, trend
from upstate.estimators.shared.failure_times import FailureTimes

_PERIODS = 32  # whose scatter a drift must stand out from
_SLICES = 8  # of equal time for each period, from which periods of equal expected count are made
_LEAST_FAILURES = 8  # for a test to be run
_CAPPED = 0.8  # longer repairs than this quantile count as equal


def tests(times: FailureTimes) -> Iterator[tuple[str, sums.Result]]:
    """Yield the name and the result of each test for a drift over a fleet's calendar time.

    One is of the failure rate, and one, if there are repairs, of their length.
    """
    yield "trend_up_calendar", _failures(times)
    if times.record.repairs is not None:
        yield "trend_down_calendar", _repairs(times)


def _from_middle(times: FailureTimes, used: Array) -> tuple[Array, Array]:
    """Return how long after the middle of its system's service each `used` failure came.

    The second array is the variance of each, if failures fall evenly over the time watched.
    """
    length, centre = times.closes - times.opens, (times.closes + times.opens) / 2
    total = np.maximum(np.bincount(times.watched, length), 1e-300)
    middle = np.bincount(times.watched, length * centre) / total
    spread = length * (length**2 / 12 + (centre - middle[times.watched]) ** 2)
    system = times.system[used]
    return times.fail[used] - middle[system], (np.bincount(times.watched, spread) / total)[system]


def _failures(times: FailureTimes) -> sums.Result:
    """Test whether a fleet's failure rate drifts over calendar time, by Laplace's test.

    The statistic is the mean lateness of a failure, in standard deviations. The p-value is the
    largest of three: against the scatter between systems, that between periods, and ageing.
    """
    used = times.by_chance
    if used.sum() < _LEAST_FAILURES:
        return sums.UNTESTED
    weights, system = times.weights[used], times.system[used]
    late, spread = _from_middle(times, used)
    score, information = weights @ late, weights @ spread
    if not information > 0:
        return sums.UNTESTED
    scatter = _grouped_variance(weights * (late - spread * score / information), system)
    z = score / np.sqrt(max(scatter, information / 4))
    by_period, dispersion = _between_periods(times, np.sign(score))
    p_value = np.max([2 * special.ndtr(-abs(z)), by_period, _beyond_age(times, np.sign(score))])
    se = np.sqrt(max(scatter / information, dispersion, 1) / weights.sum())
    return sums.Result(score / np.sqrt(information * weights.sum()), p_value, se)


def _grouped_variance(values: Array, group: Array) -> float:
    """Return the variance of the sum of centred values, from the sums of their groups."""
    groups = len(np.unique(group))
    return float(np.sum(np.bincount(group, values) ** 2) * groups / max(groups - 1, 1))


def _between_periods(times: FailureTimes, sign: float) -> tuple[float, float]:
    """Test for a trend in failure counts, over periods that should hold equally many.

    It returns the p-value for a slope in the direction of `sign`, doubled, and the counts'
    dispersion about that line, which is 1 for Poisson counts. Both are NaN with under four periods.
    """
    counts, time = times.by_period(times.weights * times.by_chance, _SLICES * _PERIODS)
    rates = np.nan_to_num(counts.sum(axis=-1) / time.sum(axis=-1), posinf=0)
    expected = rates @ time
    period = ((np.cumsum(expected) - expected / 2) / expected.sum() * _PERIODS + 1e-6).astype(int)
    period = np.minimum(period, _PERIODS - 1)
    seen, due = np.bincount(period, counts.sum(axis=0)), np.bincount(period, expected)
    place = np.flatnonzero(due > 0)
    if len(place) < 4:
        return np.nan, np.nan
    residuals = 2 * (np.sqrt(seen[place] + 0.375) - np.sqrt(due[place] + 0.375))
    residuals, centred = residuals - residuals.mean(), place - place.mean()
    slope = residuals @ centred / (centred @ centred)
    dispersion = np.sum((residuals - slope * centred) ** 2) / (len(place) - 2)
    t = sign * slope * np.sqrt(centred @ centred / max(dispersion, 1e-12))
    return min(2 * special.stdtr(len(place) - 2, -t), 1), dispersion


def _beyond_age(times: FailureTimes, sign: float) -> float:
    """Return the p-value for a drift in the direction of `sign`, beyond what age explains.

    Systems that all start afresh take a while to reach their steady rate, which is no trend. For
    them, this is Cox's score test that, at the same time since the last repair, the hazard depends
    on when that repair was. For other fleets it is 0, and so vetoes nothing.
    """
    record = times.record
    known = record.up.start_seen
    if known[record.starts].mean() < 0.5 or len(times.closing) > len(record.starts) / 2:
        return 0.0
    age = np.rint(record.up.length[known] / record.resolution * 16)
    order = np.argsort(-age)
    began = (times.fail - record.up.length)[known][order] / times.span
    failed = times.failed[known][order]
    at_risk = np.searchsorted(-age[order], -age[order], "right")[failed]
    mean = np.cumsum(began)[at_risk - 1] / at_risk
    square = np.cumsum(began**2)[at_risk - 1] / at_risk
    z = np.sum(began[failed] - mean) / np.sqrt(max(np.sum(square - mean**2), 1e-12))
    p_value = min(2 * special.ndtr(-sign * z), 1)
    if sign < 0:
        return p_value
    # Later spells come mostly from the worse systems, which mimics a rise. So each system's own up
    # times must shorten too. That test is weaker, and is held to a tenth of the standard.
    up = record.up[None]
    within = sums.cross(*trend.ranks_and_places(up, record), up.complete, record).z[0]
    return np.fmax(p_value, special.ndtr(within) / 5)


def _repairs(times: FailureTimes) -> sums.Result:
    """Test whether a fleet's repairs grow longer or shorter over calendar time.

    The statistic is the correlation of a repair's rank by length with its time.
    """
    down = times.record.down
    used = times.by_chance & down.present
    if used.sum() < _LEAST_FAILURES:
        return sums.UNTESTED
    # Late repairs can be seen whole only if they are short. So all are capped, and the last go.
    cap = np.quantile(down.length[used], _CAPPED)
    watch_ends = np.maximum.reduceat(times.closes, np.unique(times.watched, return_index=True)[1])
    used &= times.fail + cap <= watch_ends[times.system] + times.record.resolution / 16
    used &= down.end_seen | (down.length >= cap)
    steps = np.rint(np.minimum(down.length[used], cap) / times.record.resolution * 16)
    if used.sum() < _LEAST_FAILURES or np.ptp(steps) == 0:
        return sums.UNTESTED
    weights = times.weights[used]
    rank = ranks(steps)
    rank = rank - np.average(rank, weights=weights)
    late, _ = _from_middle(times, used)
    late = late - np.average(late, weights=weights)
    score, spread = weights @ (rank * late), weights @ late**2
    parts = weights * late * (rank - late * score / spread)
    period = times.cells(times.fail[used], times.span / _PERIODS)
    scale = np.sqrt(spread * (weights @ rank**2))
    plain = scale**2 / weights.sum()
    by_period = _grouped_variance(parts, period)
    by_system = _grouped_variance(parts, times.system[used])
    sd = np.sqrt(max(by_period, by_system, plain))

    freedom = max(len(np.unique(period)) - 2, 1)
    return sums.Result(score / scale, 2 * special.stdtr(freedom, -abs(score) / sd), sd / scale)
