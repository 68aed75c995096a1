"""Tables of a fleet's systems."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.phrases import number, percent
from upstate.data.precision import FLEET_DRAWS
from upstate.data.results import ranked
from upstate.report.group_tables import as_time, span
from upstate.report.tables import Table, rows_of

_ENDS = ("estimate", "lower", "upper")


def systems(table: xr.Dataset, unit: str, most: int) -> Table:
    """Every system, the worst first. Where they were pooled, its own record has no interval."""
    stem = "pooled_" * ("pooled_estimate" in table)
    header = ["System", _level_title(table), "Interval"] + ["Was up"] * bool(stem)
    header += ["Equivalent"] if "equivalent_estimate" in table else []
    has_rank = "reason" in table
    header = ["Rank"] * has_rank + [*header, "Outages", "Observed"] + ["Why"] * has_rank
    result = Table(header, words=(1, len(header) - 1) if has_rank else (0,))
    for name, row in rows_of(ranked.in_order(table).isel(system=slice(most)), "system"):
        estimate, lower, upper = (row[stem + end] for end in ("estimate", "lower", "upper"))
        digits = phrases.decimals(estimate)
        cells = [f"{row['rank']:,.0f}".replace("nan", "")] * has_rank
        cells += [name + " (retired)" * bool(row.get("retired"))]
        if stem:
            middle, low, high = _present(row)
            cells += [middle, f"{low} to {high}"]
        else:
            cells += [percent(estimate), span(lower, upper, digits)]
        cells += [percent(row["estimate"], digits)] * bool(stem)
        cells += [percent(row["equivalent_estimate"])] if "equivalent_estimate" in row else []
        cells += [f"{row['outages']:,.0f}", as_time(row["observed"], unit)]
        result.rows.append(cells + [ranked.why(row)] * has_rank)
    return result


def _present(row: Any) -> list[str]:
    """A system's present availability, and its limits."""
    return phrases.drawn_percents([row[f"pooled_{end}"] for end in _ENDS], FLEET_DRAWS)


def _level_title(table: xr.Dataset) -> str:
    if "pooled_estimate" not in table:
        return "Availability"
    return "Present availability" if "reason" in table else "Pooled availability"


def the_worst(table: xr.Dataset, forecast: xr.Dataset) -> Table:
    """The list of the worst, from `Comparison.systems` or the like, with the forecast behind it."""
    unit, level = forecast.attrs["time_unit"], forecast.attrs["level"]
    period = forecast.attrs.get("name", f"next {phrases.period(forecast.attrs['period'], unit)}")
    if "rank" not in table:  # it was saved before systems had reasons
        rank = table["forecast_mean"].to_series().rank(method="first", ascending=False)
        table = table.assign(rank=("system", rank.values))
    listed, passed_over = ranked.listed(table)
    pooled = "pooled_estimate" in table
    header = ["Rank", "System", f"Mean downtime, {period}", f"{100 * level:g}% interval"]
    header += [_level_title(table)] * pooled
    result = Table([*header, "Why"], words=(1, len(header)))
    for name, row in listed.iterrows():
        factor, handy = phrases.handy_unit(row["forecast_mean"], unit)
        ends = [factor * row[f"forecast_{end}"] for end in ("mean", "lower", "upper", "mean")]
        _, lower, upper, mean = phrases.drawn_numbers(ends, forecast.sizes["sample"])
        cells = [f"{row['rank']:,.0f}", str(name), f"{mean} {handy * bool(unit)}".strip()]
        cells += [f"{lower} to {upper}"] + (_present(row)[:1] if pooled else [])
        result.rows.append([*cells, ranked.why(row) or "nothing stands out"])
    if len(passed_over):
        total = passed_over["forecast_mean"].sum()
        factor, handy = phrases.handy_unit(total, unit)
        lost = f"{number(factor * total, digits=2)} {handy * bool(unit)}".strip() + " in all"
        cells = ["", f"{len(passed_over):,} more", lost, *[""] * (1 + pooled)]
        result.rows.append([*cells, "down now, with the ranks passed over"])
    return result


def effects(table: xr.Dataset) -> Table:
    result = Table(["Covariate", "Against", "Mean of", "Factor", "Interval"], words=(0, 1, 2))
    for row in table.to_dataframe().reset_index().to_dict("records") if table else ():
        if np.isnan(row["estimate"]):  # it is known only at failures
            continue
        spell = "up times" if row["spell"] == "up" else "repairs"
        factor, low, high = phrases.drawn_numbers([row[end] for end in _ENDS], FLEET_DRAWS, 4)
        result.rows.append([row["covariate"], row["against"], spell, factor, f"{low} to {high}"])
    return result
