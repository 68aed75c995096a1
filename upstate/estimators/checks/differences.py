"""Do systems differ for good, in how often they fail or in how long their repairs take?

Counts that vary widely do not show it, since bursts and irregular up times do that too. What shows
it is that a system's past foretells its distant future.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.estimators.checks import sums
from upstate.estimators.shared.failure_times import FailureTimes

_LEAST_SPELLS = 5  # for a test to be run
_PRIOR_SPELLS = 4  # a system's past mean is shrunk as if by so many more spells of score 0
_WEIBULL_SHAPES = np.geomspace(0.2, 1, 12)  # among which the up times' shape is fitted
_RATE_PERIODS = (8, 48)  # the fewest and the most periods in which failures are counted
_PEARSON_PENALTY = 10  # the factor on the p-value of Pearson's test of the totals
_SPELLS_PER_PERIOD, _MOST_PERIODS = 20, 16  # for taking out the fleet's level on a shared clock
_STAGES = 8  # of a system's record, which stand for periods where there is no shared clock
_CORRELATION_GAIN = 1.5  # the factor on the lag-1 correlation for which a test of lengths allows
_MOST_CORRELATION = 0.9


def tests(times: FailureTimes, shared: bool) -> Iterator[tuple[str, sums.Result]]:
    """Yield the name and the result of each test that a fleet's systems differ for good.

    One is of how often they fail, and one, if there are repairs, of how long those take. `shared`
    says whether the systems share a clock.
    """
    yield "differences_up", _rates(times) if shared else _lengths(times, times.record.up, shared)
    if times.record.repairs is not None:
        yield "differences_down", _lengths(times, times.record.down, shared)


def _rates(times: FailureTimes) -> sums.Result:
    """Test whether the systems of a fleet on one clock differ for good in their failure rates.

    The statistic is the variance of the systems' rates, over the square of their mean.

    Counts in distant periods must go together, which a burst or a fleet-wide change does not bring
    about. And that must not be the work of a few long up times: either a system's up times are
    alike, or the counts vary far more than those times' own irregularity allows.
    """
    record, failures = times.record, int(times.failed.sum())
    if failures < _LEAST_SPELLS or not times.span > 0:
        return sums.UNTESTED
    periods = int(np.clip(failures / len(record.starts) / 2, *_RATE_PERIODS))
    counts, time = times.by_period(times.failed, periods)
    expected = time * np.nan_to_num(counts.sum(axis=0) / time.sum(axis=0), posinf=0)
    period = np.arange(counts.shape[-1])
    lag = np.abs(np.subtract.outer(period, period))
    distant = _covariance(counts, expected, lag >= max(2, periods // 6))
    # Regular up times keep their phase, so distant counts go together while totals hardly vary.
    overall = _covariance(counts, expected, lag > 0)
    scores, variances = _scores(record.up, record.resolution, log_rank=True)
    p_alike = special.ndtr(-_foretold(scores, variances, record, record.position))
    p_uneven = _beyond_irregularity(counts.sum(axis=-1), expected.sum(axis=-1), record)
    p_value = np.max(
        [distant.p_value, overall.p_value, np.fmin(p_alike, _PEARSON_PENALTY * p_uneven)]
    )
    return distant._replace(p_value=p_value)


def _covariance(counts: Array, expected: Array, paired: Array) -> sums.Result:
    """Test whether systems that fail more than is due in one period do so in paired periods.

    `counts` and `expected` are shaped (system, period), and `paired` marks pairs of periods. The
    statistic is the covariance of the excesses, relative to the expected counts. The test is
    one-sided.
    """
    excess, due = counts - expected, np.maximum(expected.sum(axis=0), 1e-300)
    share = expected / due
    overlap = share.T @ share
    # Fitting each period's rate uses up one system's worth of its variation.
    kept = np.maximum(1 - np.diag(overlap), 0)
    second = np.where(kept > 1e-9, np.sum(excess**2, axis=0) / kept, 0)
    third, products = np.sum(excess**3, axis=0), excess.T @ excess
    links = paired * np.sqrt(np.outer(second, second) * np.sqrt(np.outer(kept, kept)) * overlap)
    variance, scale = np.sum(links**2) / 2, np.sum(paired * (expected.T @ expected)) / 2
    if not (variance > 1e-12 and scale > 0):
        return sums.UNTESTED
    total = np.sum(paired * products) / 2
    cumulant = np.sum(paired * np.outer(third, third) * overlap) / 2
    cumulant += np.trace(links @ links @ links) * np.sqrt(np.median(overlap[links > 0]))
    # Bursts that span two periods make the terms alike, and their sum more variable.
    lasting = np.mean(products[paired])
    near = max(np.mean(np.diag(products, 1)) - max(lasting, 0), 0) / np.mean(second)
    sd = np.sqrt(variance) * (1 + 2 * near)
    return sums.Result(
        total / scale, sums.upper_tail(total / sd, cumulant / variance**1.5), sd / scale
    )


def _scores(spells: Spells, resolution: float, log_rank: bool = False) -> tuple[Array, Array]:
    """Return each spell's score, which is high for a short one, and that score's variance.

    The scores are Peto's, or with `log_rank` the log-rank test's. Both allow for censoring.

    What is left of a spell at the start of a watch has its own law, so those are ranked apart.
    """
    scores, variances = np.zeros((2, len(spells.length)))
    for group in (spells.start_seen, spells.present & ~spells.start_seen):
        ended = spells.end_seen[group]
        place = np.unique(np.rint(spells.length[group] / resolution * 16), return_inverse=True)[1]
        hazard = np.bincount(place, ended) / np.cumsum(np.bincount(place)[::-1])[::-1]
        before = np.ones_like(hazard) if log_rank else np.cumprod(np.append(1, 1 - hazard))[:-1]
        scores[group] = ended * before[place] - np.cumsum(before * hazard)[place]
        variances[group] = np.cumsum(before**2 * hazard * (1 - hazard))[place]
    return scores, variances


def _earlier(values: Array, record: Cycles, known: Array) -> Array:
    """Return, for each cycle, the sum of the first `known` values of its system."""
    running, first = np.append(0, np.cumsum(values)), np.repeat(record.starts, record.counts)
    return running[first + known] - running[first]


def _foretold(scores: Array, variances: Array, record: Cycles, known: Array) -> float:
    """Return the z score for whether a system's earlier scores foretell its later ones.

    Each cycle's score is multiplied by the mean of its system's first `known` scores. The sum is a
    martingale if all spells have one law. It is NaN if that sum has no variance.
    """
    # A mean, shrunk while it rests on little, keeps the busiest systems from drowning the rest.
    past = _earlier(scores, record, known) / (known + _PRIOR_SPELLS)
    variance = past**2 @ variances
    return float(past @ scores / np.sqrt(variance)) if variance > 1e-12 else np.nan


def _beyond_irregularity(counts: Array, expected: Array, record: Cycles) -> float:
    """Return the p-value that systems' failure counts vary only as irregular up times allow.

    `counts` and `expected` are each system's totals. This is Pearson's test, which sees a fleet in
    which some systems never fail. It is NaN with too few up times.
    """
    up = record.up[record.up.start_seen]
    if up.end_seen.sum() < _LEAST_SPELLS or not up.length.any():
        return np.nan
    logs = np.log(np.maximum(up.length, record.resolution / 2) / up.length.max())
    log_likelihoods = [
        np.log(k) + k * logs[up.end_seen].mean() - np.log(np.exp(k * logs).sum())
        for k in _WEIBULL_SHAPES
    ]
    shape = _WEIBULL_SHAPES[np.argmax(log_likelihoods)]
    # Counts vary as the up times' squared coefficient of variation. Here it is a Weibull's, and
    # is squared again and raised by half to leave room for heavier tails.
    allowed = 1.5 * (special.gamma(1 + 2 / shape) / special.gamma(1 + 1 / shape) ** 2 - 1) ** 2
    counts, expected = counts[expected > 0], expected[expected > 0]
    weights = 1 / np.maximum(expected, expected.mean())
    variance = weights**2 @ (2 * expected**2 + expected)
    third = weights**3 @ (8 * expected**3 + 22 * expected**2 + expected)
    excess = weights @ ((counts - expected) ** 2 / allowed - expected)
    return sums.upper_tail(excess / np.sqrt(variance), third / variance**1.5)


def _lengths(times: FailureTimes, spells: Spells, shared: bool) -> sums.Result:
    """Test whether systems differ for good in the lengths of these spells, up or down.

    The statistic is the rank correlation of two spells of one system, well apart. `shared` says
    whether the systems share a clock.
    """
    record, used = times.record, spells.start_seen
    if used.sum() < _LEAST_SPELLS or not times.span > 0:
        return sums.UNTESTED
    scores, variances = _scores(spells.only(used), record.resolution)
    weights = used * (times.weights if shared else 1.0)
    # What the whole fleet's spells did in a period says nothing of any one system.
    if shared:
        periods = np.clip(used.sum() // _SPELLS_PER_PERIOD, 1, _MOST_PERIODS)
        period = times.cells(times.fail, times.span / periods)
    else:
        period = _STAGES * record.position // record.counts.max()
    means = np.bincount(period, weights * scores) / np.maximum(np.bincount(period, weights), 1e-300)
    scores, variances = weights * (scores - means[period]), weights**2 * variances
    known = record.position // 2  # the older half, and never the spell just before
    within = sums.centred(scores[None], used[None], record, ranked=False)
    runs = sums.lagged(within, used[None], record)
    rho = np.clip(np.nan_to_num(_CORRELATION_GAIN * runs.z * runs.se)[0], 0, _MOST_CORRELATION)
    z = _foretold(scores, variances, record, known) * np.sqrt((1 - rho) / (1 + rho))
    pairs = weights @ _earlier(weights, record, known)
    if not (pairs > 0 and np.isfinite(z)):
        return sums.UNTESTED
    statistic = _earlier(scores, record, known) @ scores / pairs
    statistic *= (weights @ weights) / variances.sum()
    return sums.Result(float(statistic), special.ndtr(-z), np.sqrt((1 + rho) / (1 - rho) / pairs))
