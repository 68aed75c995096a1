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
from upstate.estimators.summary import ASSUMPTIONS
from upstate.report.names import plain

if TYPE_CHECKING:
    from upstate.validation import Comparison

_ENDS = ("estimate", "lower", "upper")
_PLANS = {"": "This plan", "textbook_": "Textbook", "normal_": "Normal approximation"}


@dataclass
class Table:
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)
    words: tuple[int, ...] = (0,)
    """The columns that hold words. The rest hold numbers."""
    strong: int | None = None
    """The row to stress."""


def fixed(value: float, places: int) -> str:
    return "–" if np.isnan(value) else f"{value:z.{places}f}".replace("-", "−")


def p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else fixed(value, 3)


def rows_of(table: xr.Dataset, dim: str) -> list[tuple[str, dict]]:
    return (
        [(str(name), row.to_dict()) for name, row in table.to_dataframe().iterrows()]
        if table.sizes.get(dim)
        else []
    )


def extent(record: Record) -> str:
    cycles, fleet = record.cycles, ""
    if len(cycles.starts) > 1:  # each system's last cycle may have no failure
        failures = count(int(cycles.up.end_seen.sum()), "failure")
        fleet = f" on {len(cycles.starts):,} systems, with {failures}"
    return count(record.batch.size, "cycle") + fleet


def record(record: Record) -> Table:
    """How the record was understood."""
    data, cycles, unit = record.data, record.cycles, record.unit
    facts = {
        "Source": data.attrs.get("source"),
        "Read as": data.attrs.get("layout"),
        "Rows": data.attrs.get("rows") and f"{data.attrs['rows']:,}",
        "Columns used": data.attrs.get("columns"),
        "Columns not used": data.attrs.get("unused_columns"),
        "Recipe": data.attrs.get("recipe"),
        "Options": data.attrs.get("options"),
        "Time unit": unit or "not stated",
        "Resolution": phrases.length(cycles.resolution, unit)
        if is_rounded(cycles)
        else "unrounded",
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
    """The rows and the time that the file states, each difference, and what was counted."""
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
    """The decimals that show four digits of the largest amount, and two of the smallest."""
    smallest = min(abs(amount) for _, amount in lines if amount)
    return int(
        np.clip(max(3 - np.floor(np.log10(largest)), 1 - np.floor(np.log10(smallest))), 0, 6)
    )


def intervals(
    table: xr.Dataset,
    level: float,
    assumptions: dict[str, str] | None = None,
    draws: dict[str, float] | None = None,
) -> Table:
    """`draws` has the number behind each posterior."""
    described = ASSUMPTIONS | (assumptions or {})
    digits = max(4, phrases.decimals(*table["estimate"].values[:1]))
    result = Table(
        ["Method", "Estimate", f"{100 * level:g}% interval", "Assumes"], words=(0, 3), strong=0
    )
    for name, row in rows_of(table, "method"):
        if np.isnan(row["estimate"]):
            result.rows.append([plain(name), "–", "–", row["note"]])
            continue
        ends = [row[end] for end in _ENDS]
        estimate, lower, upper = (
            f"{ends[0]:.{max(digits, 6)}f}",
            *(f"{k:.{digits}f}" for k in ends[1:]),
        )
        if draws and name in draws:
            estimate, lower, upper = phrases.drawn_shares(ends, draws[name])
        result.rows.append([plain(name), estimate, f"{lower} to {upper}", described.get(name, "")])
    return result


def all_intervals(result: "Comparison") -> Table:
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
    names = {"mtbf": "Mean up time (MTBF)", "mttr": "Mean repair time (MTTR)"}
    rows = [
        [names[name], phrases.length(row["estimate"], unit, row["lower"], row["upper"])]
        for name, row in rows_of(table, "measure")
    ]
    return Table([], rows, (0, 1))


def cumulative(table: xr.Dataset, unit: str) -> Table:
    result = Table(["By", "Mean failures of a system", "Interval"])
    for t, row in rows_of(table, "t"):
        ends = f"{number(row['lower'])} to {number(row['upper'])}"
        result.rows.append([phrases.length(float(t), unit), number(row["estimate"]), ends])
    return result


def ranking(table: xr.Dataset) -> Table:
    result = Table(["Model", "Score", "Behind the best", "Weight", "Finding"], words=(0, 4))
    for name, row in rows_of(table, "model"):
        behind = f"{abs(row['elpd_diff']):.1f} ± {row['dse']:.1f}" if row["dse"] > 0 else "–"
        result.rows.append(
            [plain(name), fixed(row["elpd"], 1), behind, fixed(row["weight"], 2), row["note"]]
        )
    return result


def checks(table: xr.Dataset) -> Table:
    rows = rows_of(table[["statistic", "p_value"]], "check") if table else []
    return Table(
        ["Check", "Statistic", "p"],
        [
            [
                row["description"],
                fixed(row["statistic"], 0 if name.endswith("_together") else 2),
                p_value(row["p_value"]),
            ]
            for name, row in rows
        ],
    )


def predictive(table: xr.Dataset) -> Table:
    if not table.sizes.get("statistic"):
        return Table([])
    from upstate.models.fits.predictive import DESCRIPTIONS

    result = Table(["Does it reproduce", *map(str, table["model"].values)])
    for name in table["statistic"].values:
        row = table.sel(statistic=name)
        cells = zip(row["z"].values, row["rejected"].values, strict=True)
        result.rows.append(
            [
                DESCRIPTIONS[name][:1].upper() + DESCRIPTIONS[name][1:],
                *(("✗ " if no else "") + fixed(z, 1) for z, no in cells),
            ]
        )
    return result


def calibration(table: xr.Dataset) -> Table:
    result = Table(["Method", "Covers", "Too high", "Too low", "Mean width", "Failed"], strong=0)
    for name, row in rows_of(table.drop_dims(["end", "replicate"], errors="ignore"), "method"):
        covers = f"{row['coverage']:.1%} ± {100 * row['coverage_se']:.1f}"
        misses = (f"{row[side]:.1%}" for side in ("miss_above", "miss_below"))
        result.rows.append(
            [plain(name), covers, *misses, number(row["width"]), f"{row['failed']:,.0f}"]
        )
    return result


def agreement(table: xr.Dataset) -> Table:
    result = Table(["Measure", "Model", "Overlap", "Width ratio", "Mass inside"], words=(0, 1))
    for measure in table["measure"].values if table else ():
        part = table.sel({"measure": measure, "method": "auto"})
        label = measure.replace("_", " ").capitalize() + (
            "" if np.isnan(part["at"]) else f" at {number(float(part['at']))}"
        )
        for name, row in rows_of(part.dropna("model", subset=["overlap"]), "model"):
            result.rows.append(
                [
                    label,
                    name,
                    *(fixed(row[k], 2) for k in ("overlap", "width_ratio", "mass_inside")),
                ]
            )
            label = ""
    return result


def samplers(result: "Comparison") -> Table:
    table = Table(
        ["Model", "Sampler", "Effective draws", "Pareto k", "R-hat", "Divergences"], words=(0, 1)
    )
    for name, fit in result.fits.items():
        d = fit.diagnostics
        table.rows.append(
            [
                name,
                d["sampler"] + (" (fallback)" if d["fell_back"] else ""),
                f"{d['effective_draws']:,.0f}",
                fixed(d["pareto_k"], 2),
                fixed(d.get("r_hat", np.nan), 3),
                str(d.get("divergences", "–")),
            ]
        )
    return table


def priors(result: "Comparison") -> Table:
    table = Table(["Model", "Parameter", "Posterior median (95%)", "Prior"], words=(0, 1, 3))
    of_calendar = {result.intensity.model.name: result.intensity} if result.intensity else {}
    fits: dict[str, Any] = {**of_calendar, **result.fits}
    for label, fit in fits.items():
        for name, prior in fit.model.priors.items():
            ends = np.quantile(fit.posterior[name], [0.5, 0.025, 0.975]).tolist()
            draws = fit.diagnostics.get("effective_draws", precision.FLEET_DRAWS)
            middle, low, high = phrases.drawn_numbers(ends, draws, 6)
            table.rows.append([label, name, f"{middle} ({low} to {high})", str(prior)])
            label = ""
    return table


def study(table: xr.Dataset) -> Table:
    """A calibration study, with a row for each cell."""
    dims = [str(dim) for dim in table["coverage"].dims]
    shown = {
        "coverage": 3,
        "coverage_se": 3,
        "miss_above": 3,
        "miss_below": 3,
        "width": 4,
        "failed": 0,
    }
    result = Table([*dims, "covers", "±", "too high", "too low", "width", "failed"])
    for row in table[list(shown)].to_dataframe(dims).reset_index().to_dict("records"):
        result.rows.append(
            [*(str(row[dim]) for dim in dims), *(fixed(row[k], p) for k, p in shown.items())]
        )
    return result


def plans(plan: xr.Dataset) -> Table:
    """An acceptance test beside the textbook's and the normal approximation's."""
    rows = [
        [
            title,
            *(
                phrases.length(float(plan[name + k]), plan.attrs["time_unit"])
                for k in ("length", "allowed_downtime")
            ),
            *(f"{float(plan[f'{name}{k}_risk']):.1%}" for k in ("producer", "consumer")),
        ]
        for name, title in _PLANS.items()
    ]
    return Table(["", "Length", "Allowed", "Good fails", "Bad passes"], rows, strong=0)
