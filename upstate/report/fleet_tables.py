"""Tables of a fleet's systems."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.phrases import number, percent
from upstate.data.precision import FLEET_DRAWS
from upstate.data.results import ENDS, ranked
from upstate.report import rounding
from upstate.report.group_tables import as_time, span
from upstate.report.tables import Table, rows_of


def systems(table: xr.Dataset, unit: str, most: int) -> Table:
    """Return a table of a fleet's systems, the worst first, and at most `most` of them.

    If they were pooled, the interval is for the pooled level. A system's own record then has none,
    and is given under "Was up".
    """
    pooled, has_rank = "pooled_estimate" in table, "reason" in table
    header = ["System", _level_title(table), "Interval"]
    if pooled:
        header.append("Was up")
    if "equivalent_estimate" in table:
        header.append("Equivalent")
    header += ["Outages", "Observed"]
    if has_rank:
        header = ["Rank", *header, "Why"]
    result = Table(header, words=(1, len(header) - 1) if has_rank else (0,))
    for name, row in rows_of(ranked.in_order(table).isel(system=slice(most)), "system"):
        cells = [f"{name} (retired)" if row.get("retired") else name]
        if pooled:
            middle, low, high = _present(row)
            was_up = percent(row["estimate"], phrases.decimals(row["pooled_estimate"]))
            cells += [middle, f"{low} to {high}", was_up]
        else:
            digits = phrases.decimals(row["estimate"])
            cells += [percent(row["estimate"]), span(row["lower"], row["upper"], digits)]
        if "equivalent_estimate" in row:
            cells.append(percent(row["equivalent_estimate"]))
        cells += [f"{row['outages']:,.0f}", as_time(row["observed"], unit)]
        if has_rank:
            rank = "" if np.isnan(row["rank"]) else f"{row['rank']:,.0f}"
            cells = [rank, *cells, ranked.why(row)]
        result.rows.append(cells)
    return result


def _present(row: Any) -> list[str]:
    """Return a system's present availability and its two limits, as percentages in text."""
    return phrases.drawn_percents([row[f"pooled_{end}"] for end in ENDS], FLEET_DRAWS)


def _level_title(table: xr.Dataset) -> str:
    """Return the heading for the column of availability, by whether the systems were pooled."""
    if "pooled_estimate" not in table:
        return "Availability"
    return "Present availability" if "reason" in table else "Pooled availability"


def the_worst(table: xr.Dataset, forecast: xr.Dataset) -> Table:
    """Return a table of the systems with the most downtime to expect, and the reason for each.

    `table` is `Comparison.systems` or the like, and `forecast` is the one behind it. A last row
    sums any systems that are down now and were passed over.
    """
    unit, level = forecast.attrs["time_unit"], forecast.attrs["level"]
    period = forecast.attrs.get("name", f"next {phrases.period(forecast.attrs['period'], unit)}")
    if "rank" not in table:  # it was saved before systems had reasons
        rank = table["forecast_mean"].to_series().rank(method="first", ascending=False)
        table = table.assign(rank=("system", rank.values))
    listed, passed_over = ranked.listed(table)
    pooled = "pooled_estimate" in table
    header = ["Rank", "System", f"Mean downtime, {period}", f"{100 * level:g}% interval"]
    if pooled:
        header.append(_level_title(table))
    result = Table([*header, "Why"], words=(1, len(header)))
    for name, row in listed.iterrows():
        lost = rounding.mean_downtime(row, unit, forecast.sizes["sample"])
        mean = f"{lost.figure} {lost.unit}" if unit else lost.figure
        cells = [f"{row['rank']:,.0f}", str(name), mean, f"{lost.lower} to {lost.upper}"]
        if pooled:
            cells.append(_present(row)[0])
        result.rows.append([*cells, ranked.why(row) or "nothing stands out"])
    if len(passed_over):
        total = passed_over["forecast_mean"].sum()
        factor, handy_unit = phrases.handy_unit(total, unit)
        amount = number(factor * total, digits=2)
        in_all = f"{amount} {handy_unit} in all" if unit else f"{amount} in all"
        cells = ["", f"{len(passed_over):,} more", in_all]
        cells += [""] * (len(header) - len(cells))
        result.rows.append([*cells, "down now, with the ranks passed over"])
    return result


def effects(table: xr.Dataset) -> Table:
    """Return a table of the factors by which covariates multiply mean up times and repairs."""
    result = Table(["Covariate", "Against", "Mean of", "Factor", "Interval"], words=(0, 1, 2))
    if not table:
        return result
    for row in table.to_dataframe().reset_index().to_dict("records"):
        if np.isnan(row["estimate"]):  # it is known only at failures
            continue
        spell = "up times" if row["spell"] == "up" else "repairs"
        factor, low, high = phrases.drawn_numbers([row[end] for end in ENDS], FLEET_DRAWS, 4)
        result.rows.append([row["covariate"], row["against"], spell, factor, f"{low} to {high}"])
    return result
