"""A long run of cycles that are like a record's or a model's, to run a test on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.data.record import Record, RecordLike
from upstate.errors import DataError, SparseDataWarning, warn
from upstate.models import Fit, Model
from upstate.models.base.protocol import parameters_of
from upstate.probability.arrays import columns
from upstate.probability.layout import Layout

_LEAST_CYCLES, _ENOUGH_CYCLES = 10, 100
_HEAVIEST_TAIL = 0.6  # one over Pareto's index
_MARGIN = 0.8  # standard errors of the record's variance, by which a test is lengthened
_PATH = 4000  # cycles of a model in one series


class Source(NamedTuple):
    draw: Callable[[int, np.random.Generator], tuple[Array, Array]]
    """So many up times, in units of their mean, and the repairs that follow them."""
    mean_repair: float
    unit: str
    words: str
    stretch: float = 1.0
    """How much longer than the draws suggest a test must be, for what they lack."""


def of_model(source: Model | Fit, params: Any) -> Source:
    fit = source if isinstance(source, Fit) else None
    model: Any = fit.model if fit else source
    if not model.stationary or model.least_systems > 1:
        raise DataError(
            f"{model.name} has no one long-run availability to test. Give the record itself, or a "
            "model such as Renewal or Regimes."
        )
    given = fit.params(1000) if fit else columns(parameters_of(model, params or {}))
    if "mean_down" not in given:
        raise DataError("A test plan needs repair times, and this model has none.")

    def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        paths = -(-size // _PATH)
        own = {name: values[np.arange(paths) % len(values)] for name, values in given.items()}
        times = model.random(own, Layout(np.arange(_PATH), paths), rng)
        down = times["down"] * (mean / own["mean_down"])
        return (times["up"] / own["mean_up"]).ravel(), down.ravel()

    mean = float(np.median(given["mean_down"]))
    return Source(
        draw, mean, fit.data.attrs.get("time_unit", "") if fit else "", f"those of {model.name}"
    )


def of_record(data: RecordLike) -> Source:
    """Runs of the record's own cycles, as in Politis and Romano's stationary bootstrap.

    A long test meets repairs longer than any on record, so the longest few are drawn afresh from
    the Pareto tail that Hill's estimator gives them.
    """
    full = Record.of(data, by_time=True)
    record = full.cycles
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
    up, threshold = up / up.mean(), np.sort(down)[-1 - int(np.sqrt(size))]
    long = (down > threshold) & (threshold > 0)
    index = min(np.log(down[long] / threshold).mean(), _HEAVIEST_TAIL) if long.any() else 0.0
    mean = float(np.where(long, threshold / (1 - index), down).mean())

    excess = down / down.mean() - up
    ranks = (np.argsort(np.argsort(x, kind="stable")) * (np.ptp(x) > 0) for x in (up, down))
    memory = [_inflation(series) for series in (excess, *ranks)]
    run = 1.0 if max(memory) <= 1 else min(size ** (1 / 3) * max(memory) ** (2 / 3), size / 4)
    # Runs are cut short, and so keep only a part of the dependence.
    lags = _correlations(excess)[1 : size // 2]
    kept = max(1 + 2 * lags @ (1 - 1 / run) ** np.arange(1, size // 2), 0.1)
    error = np.std(excess**2) / (np.mean(excess**2) or 1) * np.sqrt(max(memory[0], 1) / size)

    def draw(total: int, rng: np.random.Generator) -> tuple[Array, Array]:
        steps = np.where(rng.random(total) < 1 / run, rng.integers(size, size=total), 1)
        place = np.cumsum(steps) % size
        repairs, fresh = down[place], long[place]
        repairs[fresh] = threshold * np.exp(index * rng.standard_exponential(fresh.sum()))
        return up[place], repairs

    stretch = max(memory[0] / kept, 1) * (1 + _MARGIN * error)
    return Source(draw, mean, full.unit, "like the record's", float(stretch))


def _as_of_one_system(times: Array, system: Array) -> Array:
    """A fleet's times, scaled so that each system has the fleet's mean.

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
    power = np.abs(np.fft.rfft(series - series.mean())) ** 2
    found = np.fft.irfft(power, len(series))
    return found / (found[0] or 1)


def _inflation(series: Array) -> float:
    """A long sum's variance over that of independent terms, by the autoregression of least BIC."""
    size, lags = len(series), _correlations(series)
    best = (0.0, 1.0)
    for order in range(1, min(size // 10, 12) + 1 if lags[0] else 0):
        weights = linalg.lstsq(linalg.toeplitz(lags[:order]), lags[1 : order + 1])[0]
        rest = max(1 - weights @ lags[1 : order + 1], 1e-9)
        score = size * np.log(rest) + order * np.log(size)
        best = min(best, (score, min(rest / max(1 - weights.sum(), 1e-9) ** 2, size / 4)))
    return float(best[1])
