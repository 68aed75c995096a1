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
_FLEET_VERDICTS = ("differences", "common_outages")
SIZE = 0.01
_SHORT = 20  # failures of a system, under which a trend must show on the calendar too
_SAMPLED = 50  # replicates of a batch that are checked for a warning
_WARNING_SHARE = 0.2  # of those, beyond which the warning is given

_Results = dict[str, tuple[Array, Array, Array]]
"""By the name of each test: its statistic, p-value and standard error, one for each replicate."""


def _run(cycles: Cycles) -> _Results:
    """Run the tests of trend and dependence on a batch, and those of a fleet if it is one.

    It returns each test's (statistic, p-value, standard error) by name, each along the replicates.
    """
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
    fail_together = _verdicts(results, SIZE).get("common_outages", False)
    is_short = cycles.up.end_seen.sum(axis=-1) < _SHORT * len(cycles.starts)
    doubtful = fail_together | is_short
    for side in cycles.sides:
        if f"trend_{side}_calendar" in results:
            statistic, p_value, se = results[f"trend_{side}_robust"]
            _, calendar_p_value, calendar_se = results[f"trend_{side}_calendar"]
            must_agree = doubtful & np.isfinite(calendar_p_value)
            results[f"trend_{side}_robust"] = (
                statistic,
                np.where(must_agree, np.maximum(p_value, calendar_p_value), p_value),
                np.where(must_agree, np.maximum(se, calendar_se), se),
            )
    return results


def _run_on_fleet(cycles: Cycles) -> _Results:
    """Test each fleet for differences and, on a shared clock, for drift and common outages.

    It returns each test's (statistic, p-value, standard error) by name, each along the replicates,
    and NaN where the test did not apply.
    """
    shared = shares_a_clock(cycles)
    tables: dict[str, Array] = {}
    for row, on_one_clock in enumerate(shared):
        times = failure_times.FailureTimes.of(cycles.select(row))
        results = list(differences.tests(times, on_one_clock))
        if on_one_clock and times.span > 0:
            results = [*drift.tests(times), *results, *together.tests(times)]
        for name, result in results:
            if name not in tables:
                tables[name] = np.full((3, len(shared)), np.nan)
            tables[name][:, row] = result
    return {name: (table[0], table[1], table[2]) for name, table in tables.items()}


def _verdicts(results: _Results, size: float) -> dict[str, Array]:
    """Tell, for each verdict such as "trend", which replicates show it at significance `size`.

    A verdict is true if any of its tests rejects, after Bonferroni's correction. The verdicts on
    fleets and seasons are left out if their tests were not run.
    """
    none = np.zeros(len(results["laplace"][1]), bool)
    verdicts = {}
    for verdict, names in VERDICTS.items():
        if verdict in _FLEET_VERDICTS and "differences_up" not in results:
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
    results = _run(cycles)
    seasons = Seasons()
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
            **{name: ("replicate", flagged) for name, flagged in _verdicts(results, SIZE).items()},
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
    """Warn if a record, or over a fifth of the first replicates, shows trend or dependence.

    Dependence between up times and repairs counts only with `within_cycle`.
    """
    verdicts = _verdicts(_run(cycles.select(slice(_SAMPLED))), SIZE / 2)
    for name in _FLEET_VERDICTS:
        verdicts.pop(name, None)
    if not within_cycle:
        del verdicts["up_down_dependence"]
    for name, flagged in verdicts.items():
        if flagged.mean() > _WARNING_SHARE:
            warn(_warning_of(name))


def _warning_of(verdict: str) -> TrendWarning | DependenceWarning:
    """Return the warning that the record shows what this verdict names."""
    consequence = (
        "which this method does not allow for. Its estimate may be biased and its interval too "
        "short."
    )
    if verdict == "trend":
        return TrendWarning(f"The record shows a trend, {consequence}")
    what = verdict.replace("up_down", "up–down").replace("_", " ")
    return DependenceWarning(f"The record shows {what}, {consequence}")
