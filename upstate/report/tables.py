"""Results as tables of text, for the terminal and the page alike."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from upstate.data import phrases, precision
from upstate.data.phrases import count, number
from upstate.data.record import Record
from upstate.data.record.account import Line, account_of
from upstate.data.record.resolution import is_rounded
from upstate.data.results import ENDS
from upstate.estimators.summary import ASSUMPTIONS
from upstate.report.names import capitalised, plain

if TYPE_CHECKING:
    from upstate.validation import Comparison

_PLANS = {"": "This plan", "textbook_": "Textbook", "normal_": "Normal approximation"}


@dataclass
class Table:
    """Hold a table's header and rows as text, for a terminal or a page to lay out."""

    header: list[str]
    rows: list[list[str]] = field(default_factory=list)
    words: tuple[int, ...] = (0,)
    """The columns that hold words. The rest hold numbers."""
    strong: int | None = None
    """The row to stress."""


def fixed(value: float, places: int) -> str:
    """Return a number to so many decimal `places` with a true minus sign, or a dash for NaN."""
    return "–" if np.isnan(value) else f"{value:z.{places}f}".replace("-", "−")


def p_value(value: float) -> str:
    """Return a p-value to three decimals, or as "< 0.001"."""
    return "< 0.001" if value < 0.001 else fixed(value, 3)


def rows_of(table: xr.Dataset, dim: str) -> list[tuple[str, dict]]:
    """Return each row's label and its values by column, for a table that lies along `dim`."""
    if not table.sizes.get(dim):
        return []
    return [(str(name), row.to_dict()) for name, row in table.to_dataframe().iterrows()]


def extent(record: Record) -> str:
    """Return the record's size in words: its cycles and, for a fleet, its systems and failures."""
    cycles, fleet = record.cycles, ""
    if len(cycles.starts) > 1:  # each system's last cycle may have no failure
        failures = count(int(cycles.up.end_seen.sum()), "failure")
        fleet = f" on {len(cycles.starts):,} systems, with {failures}"
    return count(record.batch.size, "cycle") + fleet


def record(record: Record) -> Table:
    """Return a table of how the record was read, and of its counts and its time up and down."""
    data, cycles, unit = record.data, record.cycles, record.unit
    rows = data.attrs.get("rows")
    resolution = phrases.length(cycles.resolution, unit) if is_rounded(cycles) else "unrounded"
    facts = {
        "Source": data.attrs.get("source"),
        "Read as": data.attrs.get("layout"),
        "Rows": f"{rows:,}" if rows else None,
        "Columns used": data.attrs.get("columns"),
        "Columns not used": data.attrs.get("unused_columns"),
        "Recipe": data.attrs.get("recipe"),
        "Options": data.attrs.get("options"),
        "Time unit": unit or "not stated",
        "Resolution": resolution,
        "Systems": f"{len(cycles.starts):,}",
        "Cycles": f"{cycles.size:,}",
    }
    for side, spells in cycles.sides.items():
        kinds = {"censored": spells.censored, "cut": spells.present & (spells.cut > 0)}
        unusual = [f"{int(flags.sum()):,} {kind}" for kind, flags in kinds.items() if flags.any()]
        total = phrases.length(float(spells.length.sum()), unit)
        facts[f"Time {side}"] = ", ".join(
            [f"{total} in {count(int(spells.present.sum()), 'spell')}", *unusual]
        )
    if cycles.repairs is None:
        facts["Time down"] = "not recorded"
    elif observed := float(cycles.up.length.sum() + cycles.down.length.sum()):
        facts["Share of time up"] = f"{cycles.up.length.sum() / observed:.6f}"
    return Table([], [[name, str(value)] for name, value in facts.items() if value], (0, 1))


def account(record: Record) -> Table:
    """Return a table that goes from the rows and the time that the file states to those counted.

    Each difference between the two has a signed line.
    """
    table, unit = Table(["The account", "", ""], words=(0, 2)), record.unit
    for name, balance in account_of(record.data).items():
        lines = [balance.stated, *balance.changes, balance.counted]
        largest = max(abs(amount) for _, amount in lines)
        places = 0 if name == "rows" or not largest else _places(lines, largest)
        for place, (label, amount) in enumerate(lines):
            is_change = 0 < place < len(lines) - 1
            figure = f"{amount:{'+' if is_change else ''},.{places}f}".replace("-", "−")
            table.rows.append([label, figure, "rows" if name == "rows" else unit])
        table.rows.append(["", "", ""])
    table.rows = table.rows[:-1]
    return table


def _places(lines: list[Line], largest: float) -> int:
    """Return the decimals, up to 6, to show four digits of `largest` and two of the least line."""
    smallest = min(abs(amount) for _, amount in lines if amount)
    for_largest = 3 - np.floor(np.log10(largest))
    for_smallest = 1 - np.floor(np.log10(smallest))
    return int(np.clip(max(for_largest, for_smallest), 0, 6))


def intervals(
    table: xr.Dataset,
    level: float,
    assumptions: dict[str, str] | None = None,
    draws: dict[str, float] | None = None,
) -> Table:
    """Return a table of each method's estimate of availability, its interval and what it assumes.

    `assumptions` adds descriptions to the estimators' own. `draws` has the number behind each
    posterior, which decides its digits.
    """
    described = ASSUMPTIONS | (assumptions or {})
    digits = max(4, phrases.decimals(*table["estimate"].values[:1]))
    result = Table(
        ["Method", "Estimate", f"{100 * level:g}% interval", "Assumes"], words=(0, 3), strong=0
    )
    for name, row in rows_of(table, "method"):
        if np.isnan(row["estimate"]):
            result.rows.append([plain(name), "–", "–", row["note"]])
            continue
        ends = [row[end] for end in ENDS]
        if draws and name in draws:
            estimate, lower, upper = phrases.drawn_shares(ends, draws[name])
        else:
            estimate = f"{row['estimate']:.{max(digits, 6)}f}"
            lower, upper = f"{row['lower']:.{digits}f}", f"{row['upper']:.{digits}f}"
        result.rows.append([plain(name), estimate, f"{lower} to {upper}", described.get(name, "")])
    return result


def all_intervals(result: "Comparison") -> Table:
    """Return the table of a comparison's intervals: by estimator, by model, and their average."""
    rejected = set(result.ranking["model"].values[result.ranking["rejected"].values])
    described = {
        name: fit.model.summary + (" (rejected)" if name in rejected else "")
        for name, fit in result.fits.items()
    }
    described["model_average"] = "the models, mixed by their weights"
    return intervals(
        result.intervals,
        result.settings["level"],
        described,
        precision.effective_draws(result.fits),
    )


def means(table: xr.Dataset, unit: str) -> Table:
    """Return a table of the MTBF and the MTTR, each with its interval, in words."""
    names = {"mtbf": "Mean up time (MTBF)", "mttr": "Mean repair time (MTTR)"}
    rows = [
        [names[name], phrases.length(row["estimate"], unit, row["lower"], row["upper"])]
        for name, row in rows_of(table, "measure")
    ]
    return Table([], rows, (0, 1))


def cumulative(table: xr.Dataset, unit: str) -> Table:
    """Return a table of a system's mean number of failures by each time, with intervals."""
    result = Table(["By", "Mean failures of a system", "Interval"])
    for t, row in rows_of(table, "t"):
        ends = f"{number(row['lower'])} to {number(row['upper'])}"
        result.rows.append([phrases.length(float(t), unit), number(row["estimate"]), ends])
    return result


def ranking(table: xr.Dataset) -> Table:
    """Return a table of each model's score, its gap to the best, its weight and its note."""
    result = Table(["Model", "Score", "Behind the best", "Weight", "Finding"], words=(0, 4))
    for name, row in rows_of(table, "model"):
        behind = f"{abs(row['elpd_diff']):.1f} ± {row['dse']:.1f}" if row["dse"] > 0 else "–"
        result.rows.append(
            [plain(name), fixed(row["elpd"], 1), behind, fixed(row["weight"], 2), row["note"]]
        )
    return result


def checks(table: xr.Dataset) -> Table:
    """Return a table of the checks of the record, each with its statistic and its p-value."""
    result = Table(["Check", "Statistic", "p"])
    if not table:
        return result
    for name, row in rows_of(table[["statistic", "p_value"]], "check"):
        statistic = fixed(row["statistic"], 0 if name.endswith("_together") else 2)
        result.rows.append([row["description"], statistic, p_value(row["p_value"])])
    return result


def predictive(table: xr.Dataset) -> Table:
    """Return a table of predictive checks: each statistic's z by model, with ✗ if rejected."""
    if not table.sizes.get("statistic"):
        return Table([])
    from upstate.models.fits.predictive import DESCRIPTIONS

    result = Table(["Does it reproduce", *map(str, table["model"].values)])
    for name in table["statistic"].values:
        row = table.sel(statistic=name)
        scores = zip(row["z"].values, row["rejected"].values, strict=True)
        cells = [("✗ " if rejected else "") + fixed(z, 1) for z, rejected in scores]
        result.rows.append([capitalised(DESCRIPTIONS[name]), *cells])
    return result


def calibration(table: xr.Dataset) -> Table:
    """Return a table of each method's coverage, misses, width and failures in simulations."""
    result = Table(["Method", "Covers", "Too high", "Too low", "Mean width", "Failed"], strong=0)
    for name, row in rows_of(table.drop_dims(["end", "replicate"], errors="ignore"), "method"):
        covers = f"{row['coverage']:.1%} ± {100 * row['coverage_se']:.1f}"
        misses = (f"{row[side]:.1%}" for side in ("miss_above", "miss_below"))
        result.rows.append(
            [plain(name), covers, *misses, number(row["width"]), f"{row['failed']:,.0f}"]
        )
    return result


def agreement(table: xr.Dataset) -> Table:
    """Return a table of how far each model agrees with the default interval, for each measure."""
    result = Table(["Measure", "Model", "Overlap", "Width ratio", "Mass inside"], words=(0, 1))
    if not table:
        return result
    for measure in table["measure"].values:
        part = table.sel({"measure": measure, "method": "auto"})
        label = measure.replace("_", " ").capitalize()
        if not np.isnan(part["at"]):
            label += f" at {number(float(part['at']))}"
        for name, row in rows_of(part.dropna("model", subset=["overlap"]), "model"):
            figures = [fixed(row[key], 2) for key in ("overlap", "width_ratio", "mass_inside")]
            result.rows.append([label, name, *figures])
            label = ""  # only a measure's first row names it
    return result


def samplers(result: "Comparison") -> Table:
    """Return a table of each model's sampler and its diagnostics."""
    table = Table(
        ["Model", "Sampler", "Effective draws", "Pareto k", "R-hat", "Divergences"], words=(0, 1)
    )
    for name, fit in result.fits.items():
        diagnostics = fit.diagnostics
        table.rows.append(
            [
                name,
                diagnostics["sampler"] + (" (fallback)" if diagnostics["fell_back"] else ""),
                f"{diagnostics['effective_draws']:,.0f}",
                fixed(diagnostics["pareto_k"], 2),
                fixed(diagnostics.get("r_hat", np.nan), 3),
                str(diagnostics.get("divergences", "–")),
            ]
        )
    return table


def priors(result: "Comparison") -> Table:
    """Return a table of each model's parameters, with the posterior median, interval and prior."""
    table = Table(["Model", "Parameter", "Posterior median (95%)", "Prior"], words=(0, 1, 3))
    intensity = {result.intensity.model.name: result.intensity} if result.intensity else {}
    fits: dict[str, Any] = {**intensity, **result.fits}
    for label, fit in fits.items():
        for name, prior in fit.model.priors.items():
            ends = np.quantile(fit.posterior[name], [0.5, 0.025, 0.975]).tolist()
            draws = fit.diagnostics.get("effective_draws", precision.FLEET_DRAWS)
            middle, low, high = phrases.drawn_numbers(ends, draws, 6)
            table.rows.append([label, name, f"{middle} ({low} to {high})", str(prior)])
            label = ""
    return table


def study(table: xr.Dataset) -> Table:
    """Return a calibration study as a table, with a row for each cell."""
    dims = [str(dim) for dim in table["coverage"].dims]
    places = {
        "coverage": 3,
        "coverage_se": 3,
        "miss_above": 3,
        "miss_below": 3,
        "width": 4,
        "failed": 0,
    }
    result = Table([*dims, "covers", "±", "too high", "too low", "width", "failed"])
    for row in table[list(places)].to_dataframe(dims).reset_index().to_dict("records"):
        result.rows.append(
            [*(str(row[dim]) for dim in dims), *(fixed(row[k], p) for k, p in places.items())]
        )
    return result


def plans(plan: xr.Dataset) -> Table:
    """Return a table of an acceptance test beside the textbook's and the normal approximation's."""
    table = Table(["", "Length", "Allowed", "Good fails", "Bad passes"], strong=0)
    unit = plan.attrs["time_unit"]
    for prefix, title in _PLANS.items():
        times = [float(plan[prefix + name]) for name in ("length", "allowed_downtime")]
        risks = [f"{float(plan[f'{prefix}{side}_risk']):.1%}" for side in ("producer", "consumer")]
        table.rows.append([title, *(phrases.length(time, unit) for time in times), *risks])
    return table
