"""Tests of what the simpler methods assume: no trend, season or dependence, and systems alike."""

import numpy as np
import xarray as xr
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycle_times import shares_a_clock
from upstate.data.record.cycles import Cycles, require_cycles
from upstate.errors import DependenceWarning, TrendWarning, warn
from upstate.estimators.checks import dependence, differences, drift, together, trend
from upstate.estimators.checks.seasons import Seasons
from upstate.estimators.shared import failure_times

__all__ = ["check_assumptions"]

DESCRIPTIONS = {
    "laplace": "Trend in failures (Laplace)",
    "lewis_robinson": "Trend in failures (Lewis–Robinson)",
    "trend_up_rank": "Trend in up times, by ranks",
    "trend_up_robust": "Trend in up times, allowing for dependence",
    "trend_down_rank": "Trend in repairs, by ranks",
    "trend_down_robust": "Trend in repairs, allowing for dependence",
    "serial_up": "Up time on the one before",
    "serial_down": "Repair on the one before",
    "up_down": "Repair on the up time before it",
    "down_up": "Up time on the repair before it",
    "serial_up_rank": "Up time on the one before, by ranks",
    "serial_down_rank": "Repair on the one before, by ranks",
    "up_down_rank": "Repair on the up time before it, by ranks",
    "down_up_rank": "Up time on the repair before it, by ranks",
    "trend_up_calendar": "Trend in the failure rate, on calendar time",
    "trend_down_calendar": "Trend in repairs, on calendar time",
    "differences_up": "Differences between systems in failure rate",
    "differences_down": "Differences between systems in repairs",
    "start_together": "Outages that start together (most systems at once)",
    "end_together": "Outages that end together (most systems at once)",
    "season_year": "Season of the year (F)",
    "season_week": "Season of the week (F)",
}

# The tests behind each verdict. Ranks keep their size however heavy the tails are.
VERDICTS = {
    "trend": ("trend_up_robust", "trend_down_robust", "trend_up_calendar", "trend_down_calendar"),
    "serial_dependence": ("serial_up_rank", "serial_down_rank"),
    "up_down_dependence": ("up_down_rank", "down_up_rank"),
    "differences": ("differences_up", "differences_down"),
    "common_outages": ("start_together", "end_together"),
    "season": ("season_year", "season_week"),
}
_OF_FLEETS = ("differences", "common_outages")
SIZE = 0.01
_SHORT = 20  # failures of a system


def _run(cycles: Cycles) -> dict[str, tuple[Array, Array, Array]]:
    with np.errstate(divide="ignore", invalid="ignore"):
        results = {
            name: (statistic, 2 * special.ndtr(-np.abs(z)), se)
            for tests in (trend.tests, dependence.tests)
            for name, (statistic, z, se) in tests(cycles)
        }
        if len(cycles.starts) > 1:
            results |= _run_on_fleet(cycles)
    # Systems that fail together repeat each other's evidence, and in a short record the fading of
    # one burst looks like a trend. The calendar allows for both, so there it must agree.
    doubtful = _verdicts(results, SIZE).get("common_outages", False) | (
        cycles.up.end_seen.sum(axis=-1) < _SHORT * len(cycles.starts)
    )
    for side in cycles.sides:
        if f"trend_{side}_calendar" in results:
            statistic, p_value, se = results[f"trend_{side}_robust"]
            _, calendar, calendar_se = results[f"trend_{side}_calendar"]
            held = doubtful & np.isfinite(calendar)
            results[f"trend_{side}_robust"] = (
                statistic,
                np.where(held, np.maximum(p_value, calendar), p_value),
                np.where(held, np.maximum(se, calendar_se), se),
            )
    return results


def _run_on_fleet(cycles: Cycles) -> dict[str, tuple[Array, Array, Array]]:
    shared = shares_a_clock(cycles)
    tables: dict[str, Array] = {}
    for row, on_one_clock in enumerate(shared):
        times = failure_times.FailureTimes.of(cycles.select(row))
        found = list(differences.tests(times, on_one_clock))
        if on_one_clock and times.span > 0:
            found = [*drift.tests(times), *found, *together.tests(times)]
        for name, result in found:
            if name not in tables:
                tables[name] = np.full((3, len(shared)), np.nan)
            tables[name][:, row] = result
    return {name: (table[0], table[1], table[2]) for name, table in tables.items()}


def _verdicts(results: dict[str, tuple[Array, Array, Array]], size: float) -> dict[str, Array]:
    none = np.zeros(len(results["laplace"][1]), bool)
    verdicts = {}
    for verdict, names in VERDICTS.items():
        if verdict in _OF_FLEETS and "differences_up" not in results:
            continue
        p_values = [results[name][1] for name in names if name in results]
        if verdict == "season" and not p_values:
            continue
        verdicts[verdict] = np.logical_or.reduce(
            [none, *(p * len(p_values) < size for p in p_values)]
        )
    return verdicts


def check_assumptions(data: RecordLike) -> xr.Dataset:
    """Test a record for trend, serial dependence, and dependence between up and down times.

    Those tests compare complete spells, within a system. A fleet is also tested for lasting
    differences between its systems and, if they share a clock, for a trend on calendar time and
    for outages that start or end together.

    Returns:
        `statistic` and two-sided `p_value` along `check`, with a `description`. The statistic is a
        z score for Laplace and Lewis–Robinson, positive when failures come ever sooner, and a
        correlation for the rest; it is NaN where the times do not vary. `se` is its standard
        deviation where there is nothing to find, and so shows what the test could miss. `trend`,
        `serial_dependence` and `up_down_dependence` are verdicts from the rank tests, each wrongly
        true for about 1% of records with independent cycles.

        A fleet also has the verdicts `differences` and `common_outages`, from one-sided tests, and
        its `trend` takes in the tests on calendar time. docs/methods.md gives their statistics.

        A record with dates, and three weeks of them, has the verdict `season`: whether outages keep
        to days of the week or, given two years, to months. If so, that attribute says when.
    """
    record = Record.of(data)
    cycles, batched = record.batch, "replicate" in record.data.dims
    require_cycles(cycles, 3)
    results, seasons = _run(cycles), Seasons()
    if not batched and record.is_dated:
        seasons = Seasons.of_record(record)
    for name, test in seasons.tests.items():
        results[f"season_{name}"] = tuple(np.array([[test.statistic], [test.p_value], [np.nan]]))
    statistic, p_value, se = (
        np.stack(field, axis=-1) for field in zip(*results.values(), strict=True)
    )
    result = xr.Dataset(
        {
            "statistic": (("replicate", "check"), statistic),
            "p_value": (("replicate", "check"), p_value),
            "se": (("replicate", "check"), se),
            **{name: ("replicate", found) for name, found in _verdicts(results, SIZE).items()},
        },
        coords={
            "check": list(results),
            "description": ("check", [DESCRIPTIONS[n] for n in results]),
        },
        attrs={"season": "; and ".join(seasons.in_words())} if seasons.found else {},
    )
    if batched:
        return result.assign_coords(replicate=record.data["replicate"].values)
    return result.isel(replicate=0)


def warn_unless_independent(cycles: Cycles, within_cycle: bool = True) -> None:
    """Warn if a record, or more than a fifth of the first replicates, fails a check."""
    found = _verdicts(_run(cycles.select(slice(50))), SIZE / 2)
    for name in _OF_FLEETS:
        found.pop(name, None)
    if not within_cycle:
        del found["up_down_dependence"]
    for name, flagged in found.items():
        if flagged.mean() > 0.2:
            category = TrendWarning if name == "trend" else DependenceWarning
            what = (
                "a trend"
                if name == "trend"
                else name.replace("up_down", "up–down").replace("_", " ")
            )
            warn(
                category(
                    f"The record shows {what}, which this method does not allow for. Its "
                    "estimate may be biased and its interval too short."
                )
            )
