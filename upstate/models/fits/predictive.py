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
_WINDOWED = 200  # the most simulations of a whole fleet in its window


def _statistics(
    times: dict[str, Array], used: dict[str, Array], cycles: Cycles
) -> Iterator[tuple[str, Array]]:
    """For records shaped (records, cycles), on the series and the cycles that are in use."""

    def rank_scores(x: Array) -> Array:
        ranks = time_ranks(x, cycles.resolution) - (x.shape[1] + 1) / 2
        return ranks / np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-9)

    system, scores = np.cumsum(cycles.first), []
    for side, whole in used.items():
        n, z = int(whole.sum()), rank_scores(times[side][:, whole])
        scores.append(z)
        follows = (~cycles.first & np.roll(whole, 1))[whole][1:]
        place = cycles.position[whole] - cycles.position[whole].mean()
        ordered = np.sort(times[side][:, whole], axis=1) + cycles.resolution / 2
        gini = ordered @ (2 * np.arange(n) - n + 1) / ((n - 1) * ordered.sum(axis=1))
        longest = ordered[:, -math.ceil(n / 20) :].mean(axis=1)
        yield f"autocorrelation_{side}", (z[:, 1:] * z[:, :-1]) @ follows
        yield f"spread_{side}", gini
        yield f"tail_{side}", np.log(longest / ordered[:, (3 * n) // 4 - 1])
        yield f"trend_{side}", z @ place / max(float(np.linalg.norm(place)), 1e-9)
        if len(runs := np.flatnonzero(np.diff(system[whole], prepend=-1))) > 1:
            sizes = np.diff(runs, append=n)
            yield f"differences_{side}", np.add.reduceat(z, runs, axis=1) ** 2 @ (1 / sizes)
    if len(used) == 2:
        up, down = (times[side][:, used["up"] & used["down"]] for side in used)
        same = np.array_equal(used["up"], used["down"])
        one, two = scores if same else (rank_scores(up), rank_scores(down))
        yield "cross_correlation", np.sum(one * two, axis=1)
        yield "ties", np.sum(np.abs(up - down) < cycles.resolution / 2, axis=1) * 1.0


def _in_windows(system: Array, up: Spells, length: Array) -> dict[str, float]:
    """For one record of a fleet that was watched in windows."""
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
    model: Process, p: Params, cycles: Cycles, rng: np.random.Generator
) -> Iterator[tuple[str, float, Array]]:
    windows, systems, found = Windows.of(cycles), len(cycles.starts), []
    step = max(20_000 // systems, 1)
    for begin in range(0, count_draws(p), step):
        path, up, _ = windows.simulate(model, pick(p, slice(begin, begin + step)), rng)
        edges = np.flatnonzero(np.diff(path // systems, prepend=-1, append=-1))
        for own in map(slice, edges[:-1], edges[1:]):
            found.append(_in_windows(path[own] % systems, up[own], windows.length))
    for name, value in _in_windows(np.cumsum(cycles.first) - 1, cycles.up, windows.length).items():
        simulated = np.array([each[name] for each in found])
        if name == "failures" and model.stationary:
            # Its mean is known exactly, which a lead-in misses if dependence is long.
            cycle = sum(model.mean_time(p, cycles, side) for side in cycles.sides)
            simulated *= np.mean(windows.length.sum() / cycle) / max(simulated.mean(), 1e-9)
        yield name, value, simulated


def _distance(name: str, observed: Any, simulated: Array) -> float:
    """How many standard deviations out the record lies, on a scale that evens out skew."""
    floor = 1e-3
    if name in ("ties", "failures"):
        observed, simulated, floor = np.sqrt(observed), np.sqrt(simulated), 0.5
    elif name.startswith("tail"):
        observed, simulated = np.log(observed + 0.01), np.log(simulated + 0.01)
    elif name.startswith(("spread", "differences", "bursts")):
        observed, simulated = (
            special.logit(np.clip(v, 1e-4, 1 - 1e-4)) for v in (observed, simulated)
        )
    elif name.startswith(("auto", "cross", "trend")):
        observed, simulated = (np.arctanh(np.clip(v, -0.999, 0.999)) for v in (observed, simulated))
    return float((observed - simulated.mean()) / max(simulated.std(), floor))


def replicates(
    model: Process, params: Params, record: Cycles, rng: np.random.Generator
) -> Iterator[dict[str, Array]]:
    """For each draw, a few at a time, whole spells laid out and rounded as the record's are."""
    draws, step = count_draws(params), record.resolution if is_rounded(record) else None
    for part in np.array_split(
        np.arange(draws), min(math.ceil(draws * record.size / 2**20), draws)
    ):
        drawn = model.random(
            pick(params, part), Layout(record.position, len(part), {}, record.covariates), rng
        )
        yield {k: np.rint(drawn[k] / step) * step if step else drawn[k] for k in record.sides}


def has_changing_covariates(model: Process, record: Cycles) -> bool:
    """If so, its simulations are unlike the record, since each up time in them has one value."""
    return record.up_stretches is not None and bool(getattr(model, "covariates", ()))


def check(
    model: Process, p: Params, cycles: Cycles, records: int, rng: np.random.Generator
) -> xr.Dataset:
    """Each statistic of the record beside those of simulated records.

    A series is left out if it is too short, or if over a tenth of its spells are censored or cut:
    the complete ones are then not a fair sample, and what hid the others is not modelled. A
    fleet in a short window has its failures checked instead on simulations of that window.
    """
    used = {
        side: spells.complete
        for side, spells in cycles.sides.items()
        if spells.complete.sum() >= LEAST_CYCLES
        and np.sum(spells.present & ~spells.complete) <= max(0.1 * spells.present.sum(), 2)
    }
    changing = has_changing_covariates(model, cycles)
    used = {side: whole for side, whole in used.items() if side == "down" or not changing}
    pairs: list[tuple[str, float, Array]] = []
    p = pick(p, rng.integers(count_draws(p), size=records))
    if used:
        seen = {side: spells.length[None] for side, spells in cycles.sides.items()}
        blocks = [dict(_statistics(x, used, cycles)) for x in replicates(model, p, cycles, rng)]
        for name, (value,) in _statistics(seen, used, cycles):
            pairs.append((name, value, np.concatenate([block[name] for block in blocks])))
    failures = cycles.up.end_seen.sum()
    plain = failures >= max(LEAST_CYCLES, 10 * cycles.up.censored.sum()) and not changing
    if "up" not in used and plain and len(cycles.starts) > 1 and opens_midway(cycles):
        try:
            pairs += _window_statistics(model, pick(p, slice(_WINDOWED)), cycles, rng)
        except DataError:  # a trend so steep that failures never end
            pairs.append(("failures", failures, np.full(records, 1e6 * failures)))
    return judged(pairs)


def judged(pairs: list[tuple[str, float, Array]]) -> xr.Dataset:
    """The table of checks, from each statistic's name, observed value and simulated values."""
    rows: dict[str, tuple[float, ...]] = {}
    for name, value, simulated in pairs:
        beyond = min(np.sum(simulated >= value), np.sum(simulated <= value))
        p_value = min(2 * (beyond + 1) / (len(simulated) + 1), 1.0)
        band = np.quantile(simulated, [0.025, 0.975])
        alone = beyond <= max(len(simulated) / 500, len(simulated) >= _WINDOWED)
        rows[name] = (value, *band, _distance(name, value, simulated), p_value, float(alone))
    names = [name for name in DESCRIPTIONS if name in rows]
    table = np.array([rows[name] for name in names]).reshape(len(names), 6)
    columns = ("observed", "lower", "upper", "z", "p_value")
    result = xr.Dataset(
        {c: ("statistic", table[:, k]) for k, c in enumerate(columns)},
        {"statistic": np.array(names, str)},
    )
    return result.assign(
        rejected=(
            "statistic",
            (np.abs(table[:, 3]) > REJECT_BEYOND) & (table[:, 5] > 0),
        )
    )


def failures(result: xr.Dataset) -> list[str]:
    """What the model gets wrong, worst first."""
    failed = result.isel(statistic=result["rejected"].values)
    return [
        DESCRIPTIONS[name]
        for name in failed["statistic"].values[np.argsort(-np.abs(failed["z"].values))]
    ]
