"""Posterior predictive checks: does the record look like those that the fitted model makes?"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from upstate.data.arrays import Array
from upstate.data.ranks import time_ranks
from upstate.data.record.cycles import Cycles, Spells
from upstate.data.record.resolution import is_rounded
from upstate.errors import DataError
from upstate.models.base.protocol import Process
from upstate.models.simulation.windows import Windows, opens_midway
from upstate.probability.arrays import Params, count_draws, pick
from upstate.probability.layout import Layout

DESCRIPTIONS = {
    "autocorrelation_up": "dependence between successive up times",
    "autocorrelation_down": "dependence between successive repairs",
    "cross_correlation": "dependence between an up time and its repair",
    "spread_up": "the spread of the up times",
    "spread_down": "the spread of the repairs",
    "tail_up": "the longest up times",
    "tail_down": "the longest repairs",
    "ties": "how often an up time equals its repair",
    "trend_up": "the trend in the up times",
    "trend_down": "the trend in the repairs",
    "differences_up": "how much the systems differ in their failures",
    "differences_down": "how much the systems differ in their repairs",
    "failures": "the number of failures",
    "bursts": "how soon a system fails again",
}
REJECT_BEYOND = 3.7
"""Standard deviations. With ten statistics, about one well-specified fit in 500 goes past it."""
LEAST_CYCLES = 10
_BLOCK = 2**20  # the most cycles that are simulated at once
_WINDOWED = 200  # the most simulations of a whole fleet in its window


def _statistics(
    times: dict[str, Array], used: dict[str, Array], cycles: Cycles
) -> Iterator[tuple[str, Array]]:
    """Yield the name of each statistic of `DESCRIPTIONS` that applies, and its value by record.

    `times` has each side's times, shaped (records, cycles). `used` has, for each side to check, a
    mask of the cycles that count.
    """

    def rank_scores(x: Array) -> Array:
        """Return each row's ranks, centred and scaled so that a dot product is a correlation."""
        ranks = time_ranks(x, cycles.resolution) - (x.shape[1] + 1) / 2
        return ranks / np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-9)

    system, scores = np.cumsum(cycles.first), {}
    for side, kept in used.items():
        n = int(kept.sum())
        z = scores[side] = rank_scores(times[side][:, kept])
        follows = (~cycles.first & np.roll(kept, 1))[kept][1:]
        place = cycles.position[kept] - cycles.position[kept].mean()
        ordered = np.sort(times[side][:, kept], axis=1) + cycles.resolution / 2
        gini = ordered @ (2 * np.arange(n) - n + 1) / ((n - 1) * ordered.sum(axis=1))
        longest_twentieth = ordered[:, -math.ceil(n / 20) :].mean(axis=1)
        upper_quartile = ordered[:, (3 * n) // 4 - 1]
        yield f"autocorrelation_{side}", (z[:, 1:] * z[:, :-1]) @ follows
        yield f"spread_{side}", gini
        yield f"tail_{side}", np.log(longest_twentieth / upper_quartile)
        yield f"trend_{side}", z @ place / max(float(np.linalg.norm(place)), 1e-9)
        system_starts = np.flatnonzero(np.diff(system[kept], prepend=-1))
        if len(system_starts) > 1:
            sizes = np.diff(system_starts, append=n)
            by_system = np.add.reduceat(z, system_starts, axis=1)
            yield f"differences_{side}", by_system**2 @ (1 / sizes)
    if len(used) == 2:
        both = used["up"] & used["down"]
        up, down = times["up"][:, both], times["down"][:, both]
        if not np.array_equal(used["up"], used["down"]):
            scores = {"up": rank_scores(up), "down": rank_scores(down)}
        yield "cross_correlation", np.sum(scores["up"] * scores["down"], axis=1)
        yield "ties", np.sum(np.abs(up - down) < cycles.resolution / 2, axis=1) * 1.0


def _in_windows(system: Array, up: Spells, length: Array) -> dict[str, float]:
    """Return the statistics of one record of a fleet that was watched in windows, by name."""
    counts = np.bincount(system, up.end_seen, len(length))
    expected = np.maximum(counts.sum(), 1) * length / length.sum()
    # On the scale of roots, so that one very bad system does not decide alone.
    unlike = np.mean((np.sqrt(counts + 0.375) - np.sqrt(expected + 0.375)) ** 2)
    gaps = up.length[up.complete] / length[system[up.complete]]
    return {
        "differences_up": unlike / (1 + unlike),
        "failures": counts.sum(),
        "bursts": (np.sum(gaps < 0.1 / (1 + expected.mean())) + 0.5) / (len(gaps) + 1),
    }


def _window_statistics(
    model: Process, params: Params, cycles: Cycles, rng: np.random.Generator
) -> Iterator[tuple[str, float, Array]]:
    """Yield each window statistic's name, its observed value and its simulated values."""
    windows, systems, records = Windows.of(cycles), len(cycles.starts), []
    step = max(20_000 // systems, 1)
    for begin in range(0, count_draws(params), step):
        path, up, _ = windows.simulate(model, pick(params, slice(begin, begin + step)), rng)
        edges = np.flatnonzero(np.diff(path // systems, prepend=-1, append=-1))
        for rows in map(slice, edges[:-1], edges[1:]):
            records.append(_in_windows(path[rows] % systems, up[rows], windows.length))
    for name, value in _in_windows(np.cumsum(cycles.first) - 1, cycles.up, windows.length).items():
        simulated = np.array([record[name] for record in records])
        if name == "failures" and model.stationary:
            # Its mean is known exactly, which a lead-in misses if dependence is long.
            cycle = sum(model.mean_time(params, cycles, side) for side in cycles.sides)
            simulated *= np.mean(windows.length.sum() / cycle) / max(simulated.mean(), 1e-9)
        yield name, value, simulated


def _distance(name: str, observed: Any, simulated: Array) -> float:
    """Return by how many standard deviations a statistic's observed value misses its simulations.

    The statistic's `name` picks a scale that evens out its skew.
    """
    least_sd = 1e-3
    if name in ("ties", "failures"):
        observed, simulated, least_sd = np.sqrt(observed), np.sqrt(simulated), 0.5
    elif name.startswith("tail"):
        observed, simulated = np.log(observed + 0.01), np.log(simulated + 0.01)
    elif name.startswith(("spread", "differences", "bursts")):
        observed = special.logit(np.clip(observed, 1e-4, 1 - 1e-4))
        simulated = special.logit(np.clip(simulated, 1e-4, 1 - 1e-4))
    elif name.startswith(("auto", "cross", "trend")):
        observed = np.arctanh(np.clip(observed, -0.999, 0.999))
        simulated = np.arctanh(np.clip(simulated, -0.999, 0.999))
    return float((observed - simulated.mean()) / max(simulated.std(), least_sd))


def replicates(
    model: Process, params: Params, record: Cycles, rng: np.random.Generator
) -> Iterator[dict[str, Array]]:
    """Yield a simulated record for each draw, in blocks: each side's times, as (records, cycles).

    The spells are whole, and are laid out and rounded as the real record's are.
    """
    draws = count_draws(params)
    step = record.resolution if is_rounded(record) else None
    blocks = min(math.ceil(draws * record.size / _BLOCK), draws)
    for block in np.array_split(np.arange(draws), blocks):
        layout = Layout(record.position, len(block), covariates=record.covariates)
        drawn = model.random(pick(params, block), layout, rng)
        if step:
            yield {side: np.rint(drawn[side] / step) * step for side in record.sides}
        else:
            yield {side: drawn[side] for side in record.sides}


def has_changing_covariates(model: Process, record: Cycles) -> bool:
    """Tell whether the model uses covariates, and the record's change within up times.

    If so its simulations are unlike the record, since each up time in them has one value.
    """
    return record.up_stretches is not None and bool(getattr(model, "covariates", ()))


def _is_fair(spells: Spells) -> bool:
    """Tell whether a series has enough complete spells, and few enough others, to be checked."""
    if spells.complete.sum() < LEAST_CYCLES:
        return False
    partly_seen = np.sum(spells.present & ~spells.complete)
    return bool(partly_seen <= max(0.1 * spells.present.sum(), 2))


def check(
    model: Process, params: Params, cycles: Cycles, records: int, rng: np.random.Generator
) -> xr.Dataset:
    """Return a table of the record's statistics beside those of `records` simulated records.

    A series is left out if it is too short, or if over a tenth of its spells are censored or cut:
    the complete ones are then not a fair sample, and what hid the others is not modelled. A
    fleet in a short window has its failures checked instead on simulations of that window.
    """
    used = {side: spells.complete for side, spells in cycles.sides.items() if _is_fair(spells)}
    changing = has_changing_covariates(model, cycles)
    if changing:
        used.pop("up", None)
    statistics: list[tuple[str, float, Array]] = []
    params = pick(params, rng.integers(count_draws(params), size=records))
    if used:
        seen = {side: spells.length[None] for side, spells in cycles.sides.items()}
        blocks = [
            dict(_statistics(x, used, cycles)) for x in replicates(model, params, cycles, rng)
        ]
        for name, (value,) in _statistics(seen, used, cycles):
            statistics.append((name, value, np.concatenate([block[name] for block in blocks])))
    failures = cycles.up.end_seen.sum()
    enough_failures = failures >= max(LEAST_CYCLES, 10 * cycles.up.censored.sum())
    needs_windows = "up" not in used and not changing and len(cycles.starts) > 1
    if needs_windows and enough_failures and opens_midway(cycles):
        try:
            statistics += _window_statistics(model, pick(params, slice(_WINDOWED)), cycles, rng)
        except DataError:  # a trend so steep that failures never end
            statistics.append(("failures", failures, np.full(records, 1e6 * failures)))
    return judged(statistics)


def judged(statistics: list[tuple[str, float, Array]]) -> xr.Dataset:
    """Return the table of checks, from each statistic's name, observed value and simulated values.

    Along `statistic` it has `observed`, the simulated 95% range from `lower` to `upper`, `z` and
    `p_value`. One is `rejected` if its z is large and hardly any simulation is as extreme.
    """
    rows: dict[str, tuple[float, ...]] = {}
    for name, value, simulated in statistics:
        as_extreme = min(np.sum(simulated >= value), np.sum(simulated <= value))
        p_value = min(2 * (as_extreme + 1) / (len(simulated) + 1), 1.0)
        band = np.quantile(simulated, [0.025, 0.975])
        z = _distance(name, value, simulated)
        allowed = max(len(simulated) / 500, 1) if len(simulated) >= _WINDOWED else 0
        rejected = abs(z) > REJECT_BEYOND and as_extreme <= allowed
        rows[name] = (value, *band, z, p_value, float(rejected))
    names = [name for name in DESCRIPTIONS if name in rows]
    table = np.array([rows[name] for name in names]).reshape(len(names), 6)
    columns = ("observed", "lower", "upper", "z", "p_value")
    result = xr.Dataset(
        {column: ("statistic", table[:, k]) for k, column in enumerate(columns)},
        {"statistic": np.array(names, str)},
    )
    return result.assign(rejected=("statistic", table[:, 5] > 0))


def failures(result: xr.Dataset) -> list[str]:
    """Return a phrase for each rejected statistic in a table of checks, worst first."""
    failed = result.isel(statistic=result["rejected"].values)
    worst_first = np.argsort(-np.abs(failed["z"].values))
    return [DESCRIPTIONS[name] for name in failed["statistic"].values[worst_first]]
