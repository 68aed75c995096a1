"""Tables of periods, causes, contrasts, forecasts and backtests."""

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.phrases import number, percent
from upstate.data.results import ENDS
from upstate.report.tables import Table, fixed, p_value, rows_of

MOST_CAUSES = 20


def span(lower: float, upper: float, digits: int | None = None) -> str:
    """Return an interval of shares as "98.1% to 99.5%". `digits` are the shares' decimals."""
    # Rounded outward, a limit needs no long run of nines.
    upper = 1.0 if digits and round(upper, digits + 1) == 1 else upper
    return f"{percent(lower, digits)} to {percent(upper, digits)}"


def as_time(value: float, unit: str) -> str:
    """Return a length of time in words, or as a bare number if the record has no unit."""
    return phrases.length(value, unit) if unit else number(value)


def as_mean(value: float | None, unit: str) -> str:
    """Return a mean time in words, or a dash if it is missing or not finite."""
    return as_time(value, unit) if value is not None and np.isfinite(value) else "–"


def breakdown(table: xr.Dataset, most: int | None = None) -> Table:
    """Return the result of `estimators.breakdown` as a table of text, a row for each group.

    Periods are in order of time; other groups, the most downtime first. Groups past the first
    `most` are summed in one row.
    """
    result, unit = Table(_breakdown_header(table)), table.attrs["time_unit"]
    share_down = float(table["downtime"].sum() / table["observed"].sum())
    digits = phrases.decimals(share_down) if table.attrs["measure"] == "availability" else 3
    for name, row in rows_of(table.isel(group=slice(most)), "group"):
        cells = [name, percent(row["estimate"], digits), span(row["lower"], row["upper"], digits)]
        cells += [as_time(row["downtime"], unit), f"{row['outages']:,.0f}"]
        if "mtbf" in row:
            cells += [as_mean(row["mtbf"], unit), as_mean(row["mttr"], unit)]
        if "equivalent_estimate" in row:
            cells.append(percent(row["equivalent_estimate"], digits))
            cells.append(span(row["equivalent_lower"], row["equivalent_upper"], digits))
        if "budget_used" in row:
            cells.append(f"{row['budget_used']:,.0%}")
        if "direction" in row:
            cells.append(row["direction"])
        result.rows.append(cells)
    if most is not None and table.sizes["group"] > most:
        cells = _summed_row(table.isel(group=slice(most, None)), digits)
        result.rows.append(cells + [""] * (len(result.header) - len(cells)))
    return result


def _breakdown_header(table: xr.Dataset) -> list[str]:
    """Return the headings of the columns that a breakdown has."""
    by, is_availability = table.attrs["by"], table.attrs["measure"] == "availability"
    title = by.capitalize() if "begin" not in table.coords or by.isalpha() else "Period"
    measure = "Availability" if is_availability else "Share of downtime"
    header = [title, measure, f"{100 * table.attrs['level']:g}% interval", "Downtime", "Outages"]
    if "mtbf" in table:
        header += ["MTBF", "MTTR"]
    if "equivalent_estimate" in table:
        equivalent = "Equivalent availability" if is_availability else "Share of lost capacity"
        header += [equivalent, "Its interval"]
    if "budget_used" in table:
        header.append("Budget used")
    if "direction" in table:
        header.append("Stands out")
    return header


def _summed_row(groups: xr.Dataset, digits: int) -> list[str]:
    """Return the first cells of one row that sums these groups of a breakdown, with no interval."""
    kind = "cause" if groups.attrs["by"] == "cause" else "group"
    cells = [
        f"other ({phrases.count(groups.sizes['group'], kind)})",
        percent(float(groups["estimate"].sum()), digits),
        "",
        as_time(float(groups["downtime"].sum()), groups.attrs["time_unit"]),
        f"{float(groups['outages'].sum()):,.0f}",
    ]
    if "mtbf" in groups:
        cells += ["", ""]
    if "equivalent_estimate" in groups:
        cells.append(percent(float(groups["equivalent_estimate"].sum()), digits))
    return cells


def contrast(table: xr.Dataset) -> Table:
    """Return a table of the ratios, after over before, with their intervals and p-values."""
    result = Table(
        ["After over before", "Ratio", f"{100 * table.attrs['level']:g}% interval", "p"], strong=0
    )
    stems = {"Unavailability": "", "Failure rate": "failure_ratio_", "Repair time": "repair_ratio_"}
    if np.isfinite(table.get("posterior_estimate", np.nan)):
        stems[f"Unavailability, by {table.attrs['model']}"] = "posterior_"
    for name, stem in stems.items():
        estimate = table[stem[:-1] if "ratio" in stem else f"{stem}estimate"]
        ends = " to ".join(number(float(table[stem + end])) for end in ("lower", "upper"))
        p = p_value(float(table.get(f"{stem}p_value", np.nan)))
        result.rows.append([name, number(float(estimate)), ends, p])
    return result


def backtest(table: xr.Dataset) -> Table:
    """Return a table of each forecaster's coverage, relative score and histogram of ranks."""
    covers = f"{100 * table.attrs['level']:g}% covers"
    result = Table(["Forecaster", covers, "50% covers", "Score", "Ranks, low to high"], strong=0)
    for name in table["forecaster"].values:
        row = table.sel(forecaster=name)
        figures = (fixed(float(row[k]), 2) for k in ("coverage", "coverage_50", "relative_score"))
        result.rows.append([str(name), *figures, " ".join(map(str, row["histogram"].values))])
    return result


def forecast_by_cause(forecast: xr.Dataset, table: xr.Dataset) -> Table:
    """Return a table of the mean downtime from each cause. Unlike medians, those add up."""
    factor, shown = phrases.handy_unit(float(table["mean"].max()), forecast.attrs["time_unit"])
    header = [f"Expected downtime ({shown})", f"{100 * forecast.attrs['level']:g}% interval"]
    result, whole = Table(["Cause", *header, "Share"]), float(table["mean"].sum()) or 1.0
    for label, row in table.to_pandas().iterrows():
        ends = [factor * row[k] for k in (*ENDS, "mean")]
        _, low, high, mean = phrases.drawn_numbers(ends, forecast.sizes["sample"])
        result.rows.append([str(label), mean, f"{low} to {high}", f"{row['mean'] / whole:.0%}"])
    return result


def forecast_by(forecast: xr.Dataset, table: xr.Dataset, by: str) -> Table:
    """Return a table of the forecast for each part of a period, from its summary by group."""
    unit, level = forecast.attrs["time_unit"], forecast.attrs["level"]
    draws = forecast.sizes["sample"]
    table = table.assign(time=forecast["time_by_group"].variable)
    factor, shown = phrases.handy_unit(float(table["mean"].max()), unit)
    header = [f"Median downtime{f' ({shown})' if shown else ''}", f"{100 * level:g}% interval"]
    result = Table([by.capitalize() if by.isalpha() else "Period", *header, "Average availability"])
    for label, row in table.to_pandas().iterrows():
        ends = [row[k] for k in ENDS]
        middle, low, high = phrases.drawn_numbers([factor * end for end in ends], draws)
        share = "–"
        if not np.isnan(row["mean_availability"]):
            shares = [1 - lost / row["time"] for lost in (*ends, row["mean"])]
            share = phrases.drawn_percents(shares, draws)[-1]
        result.rows.append([str(label), middle, f"{low} to {high}", share])
    return result
