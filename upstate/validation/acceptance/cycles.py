"""A long run of cycles that are like a record's or a model's, to run a test on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError, SparseDataWarning, warn
from upstate.models import Fit, Model
from upstate.models.base.protocol import parameters_of
from upstate.probability.arrays import columns
from upstate.probability.layout import Layout

_LEAST_CYCLES, _ENOUGH_CYCLES = 10, 100
_HEAVIEST_TAIL = 0.6  # one over Pareto's index
_MARGIN = 0.8  # standard errors of the record's variance, by which a test is lengthened
_PATH = 4000  # cycles of a model in one series
_POSTERIOR_DRAWS = 1000
_LEAST_KEPT = 0.1  # the floor on the variance inflation that bootstrap runs are taken to keep
_MOST_ORDER = 12  # of the autoregression that measures dependence


class Source(NamedTuple):
    """Describes the cycles on which a test is simulated: how to draw them, and their scale."""

    draw: Callable[[int, np.random.Generator], tuple[Array, Array]]
    """So many up times, in units of their mean, and the repairs that follow them."""
    mean_repair: float
    unit: str
    words: str
    """What the times are like, to follow "Its times are"."""
    stretch: float = 1.0
    """How much longer than the draws suggest a test must be, for what they lack."""


def of_model(source: Model | Fit, params: Any) -> Source:
    """Return a source of cycles from a model at `params`, or from a fit's posterior."""
    fit = source if isinstance(source, Fit) else None
    model: Any = fit.model if fit else source
    if not model.stationary or model.least_systems > 1:
        raise DataError(
            f"{model.name} has no one long-run availability to test. Give the record itself, or a "
            "model such as Renewal or Regimes."
        )
    given = fit.params(_POSTERIOR_DRAWS) if fit else columns(parameters_of(model, params or {}))
    if "mean_down" not in given:
        raise DataError("A test plan needs repair times, and this model has none.")

    def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Simulate at least `size` up times, in units of their mean, and their repairs."""
        paths = -(-size // _PATH)
        by_path = {name: values[np.arange(paths) % len(values)] for name, values in given.items()}
        times = model.random(by_path, Layout(np.arange(_PATH), paths), rng)
        down = times["down"] * (mean / by_path["mean_down"])
        return (times["up"] / by_path["mean_up"]).ravel(), down.ravel()

    mean = float(np.median(given["mean_down"]))
    return Source(
        draw, mean, fit.data.attrs.get("time_unit", "") if fit else "", f"those of {model.name}"
    )


def of_record(data: RecordLike) -> Source:
    """Return a source that draws runs of the record's own complete cycles.

    This is Politis and Romano's stationary bootstrap. A long test meets repairs longer than any on
    record, so the longest few are drawn afresh from the Pareto tail that Hill's estimator gives.
    """
    record = Record.of(data, by_time=True)
    up, down = _complete_cycles(record.cycles)
    size = len(up)
    up = up / up.mean()
    threshold = np.sort(down)[-1 - int(np.sqrt(size))]
    long = (down > threshold) & (threshold > 0)
    index = min(np.log(down[long] / threshold).mean(), _HEAVIEST_TAIL) if long.any() else 0.0
    mean = float(np.where(long, threshold / (1 - index), down).mean())
    run, stretch = _run_and_stretch(up, down)

    def draw(total: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw `total` up times, in units of their mean, and repairs, in runs from the record."""
        steps = np.where(rng.random(total) < 1 / run, rng.integers(size, size=total), 1)
        place = np.cumsum(steps) % size
        repairs, fresh = down[place], long[place]
        repairs[fresh] = threshold * np.exp(index * rng.standard_exponential(fresh.sum()))
        return up[place], repairs

    return Source(draw, mean, record.unit, "like the record's", stretch)


def _complete_cycles(record: Cycles) -> tuple[Array, Array]:
    """Return the up and down times of the complete cycles, as if they were one system's.

    It raises if they are too few or all alike, and warns if they are few.
    """
    whole = record.up.complete & record.down.complete
    up, down, size = record.up.length[whole], record.down.length[whole], int(whole.sum())
    if size < _LEAST_CYCLES or not (up.any() and down.any()):
        raise DataError(
            f"A plan from a record needs {_LEAST_CYCLES} whole cycles with some downtime, and this "
            f"has {size}. Give a mean repair time in its place (--mean-repair), or a model."
        )
    if size < _ENOUGH_CYCLES:
        few = f"With {count(size, 'whole cycle')}, the record may lack the long repairs and the bad"
        warn(SparseDataWarning(f"{few} spells that a test will meet, so its risks may be higher."))
    if not (np.ptp(up) > record.resolution / 2 or np.ptp(down) > record.resolution / 2):
        raise DataError(
            "Every cycle of the record is the same, so it does not show the chance that a test "
            "must allow for. Give a mean repair time in its place (--mean-repair), or a model."
        )
    if len(record.starts) > 1:
        up, down = (_as_of_one_system(times, record.system[whole]) for times in (up, down))
    return up, down


def _run_and_stretch(up: Array, down: Array) -> tuple[float, float]:
    """Return the mean length of a bootstrap run, and the factor by which to lengthen a test.

    The factor makes up for the dependence that runs lose, and for the error in the record's
    variance. `up` is in units of its mean.
    """
    size = len(up)
    excess = down / down.mean() - up
    ranks = (np.argsort(np.argsort(x, kind="stable")) * (np.ptp(x) > 0) for x in (up, down))
    memory = [_inflation(series) for series in (excess, *ranks)]
    run = 1.0 if max(memory) <= 1 else min(size ** (1 / 3) * max(memory) ** (2 / 3), size / 4)
    # Runs are cut short, and so keep only a part of the dependence.
    lags = _correlations(excess)[1 : size // 2]
    kept = max(1 + 2 * lags @ (1 - 1 / run) ** np.arange(1, size // 2), _LEAST_KEPT)
    error = np.std(excess**2) / (np.mean(excess**2) or 1) * np.sqrt(max(memory[0], 1) / size)
    return run, float(max(memory[0] / kept, 1) * (1 + _MARGIN * error))


def _as_of_one_system(times: Array, system: Array) -> Array:
    """Return a fleet's times, scaled so that each system has the fleet's mean.

    A test is of one system, and differences between systems would pass for dependence in time. A
    system's mean is trusted by its credibility: see Bühlmann and Straub (1970).
    """
    system = np.unique(system, return_inverse=True)[1]
    counts = np.bincount(system)
    if not 1 < len(counts) < len(times):
        return times
    means = np.bincount(system, times) / counts
    relative = np.divide(times, means[system], np.ones(len(times)), where=means[system] > 0)
    # In logs, since systems differ by factors. A mean's error there is its times' scatter.
    errors = np.sum((relative - 1) ** 2) / (len(times) - len(counts)) / counts
    logs = np.log(np.maximum(means, 1e-3 * times.mean())) + errors / 2
    centre = np.average(logs, weights=counts)
    between = max(np.average((logs - centre) ** 2 - errors, weights=counts), 1e-12)
    scaled = times * np.exp((centre - logs) * between / (between + errors))[system]
    return np.asarray(scaled * times.mean() / scaled.mean())


def _correlations(series: Array) -> Array:
    """Return a series' circular autocorrelation at each lag from 0. All are 0 if it is flat."""
    power = np.abs(np.fft.rfft(series - series.mean())) ** 2
    covariances = np.fft.irfft(power, len(series))
    return covariances / (covariances[0] or 1)


def _inflation(series: Array) -> float:
    """Return the variance of a long sum of the series, over that for independent terms.

    It comes from the autoregression of least BIC, and is 1 if none beats independence.
    """
    size, correlations = len(series), _correlations(series)
    if not correlations[0]:
        return 1.0
    best = (0.0, 1.0)  # the BIC and the inflation of independent terms
    for order in range(1, min(size // 10, _MOST_ORDER) + 1):
        weights = linalg.lstsq(linalg.toeplitz(correlations[:order]), correlations[1 : order + 1])[
            0
        ]
        unexplained = max(1 - weights @ correlations[1 : order + 1], 1e-9)
        score = size * np.log(unexplained) + order * np.log(size)
        inflation = min(unexplained / max(1 - weights.sum(), 1e-9) ** 2, size / 4)
        best = min(best, (score, inflation))
    return float(best[1])
