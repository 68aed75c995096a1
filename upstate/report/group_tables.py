"""Tables of periods, causes, contrasts, forecasts and backtests."""

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.phrases import number, percent
from upstate.report.tables import Table, fixed, p_value, rows_of

MOST_CAUSES = 20


def span(lower: float, upper: float, digits: int | None = None) -> str:
    # Rounded outward, a limit needs no long run of nines.
    upper = 1.0 if digits and round(upper, digits + 1) == 1 else upper
    return f"{percent(lower, digits)} to {percent(upper, digits)}"


def as_time(value: float, unit: str) -> str:
    return phrases.length(value, unit) if unit else number(value)


def as_mean(value: float | None, unit: str) -> str:
    return as_time(value, unit) if value is not None and np.isfinite(value) else "–"


def breakdown(table: xr.Dataset, most: int | None = None) -> Table:
    """Periods in order of time; other groups, the most downtime first.

    Shares past the `most` are summed in one row.
    """
    by, unit = table.attrs["by"], table.attrs["time_unit"]
    of_time = table.attrs["measure"] == "availability"
    title = by.capitalize() if "begin" not in table.coords or by.isalpha() else "Period"
    measure = "Availability" if of_time else "Share of downtime"
    header = [title, measure, f"{100 * table.attrs['level']:g}% interval", "Downtime", "Outages"]
    means = ["mtbf", "mttr"] if "mtbf" in table else []
    header += [name.upper() for name in means]
    if "equivalent_estimate" in table:
        header += [
            "Equivalent availability" if of_time else "Share of lost capacity",
            "Its interval",
        ]
    extras = {"budget_used": "Budget used", "direction": "Stands out"}
    result = Table(header + [name for key, name in extras.items() if key in table])
    lost = "equivalent_estimate" in table
    share = float(table["downtime"].sum() / table["observed"].sum())
    digits = phrases.decimals(share) if of_time else 3
    for name, row in rows_of(table.isel(group=slice(most)), "group"):
        cells = [name, percent(row["estimate"], digits), span(row["lower"], row["upper"], digits)]
        cells += [as_time(row["downtime"], unit), f"{row['outages']:,.0f}"]
        cells += [as_mean(row[mean], unit) for mean in means]
        if lost:
            estimate, *ends = (row[f"equivalent_{end}"] for end in ("estimate", "lower", "upper"))
            cells += [percent(estimate, digits), span(ends[0], ends[1], digits)]
        cells += [f"{row['budget_used']:,.0%}"] if "budget_used" in row else []
        result.rows.append(cells + ([row["direction"]] if "direction" in row else []))
    if most is not None and (rest := table.isel(group=slice(most, None))).sizes["group"]:
        cells = [
            f"other ({phrases.count(rest.sizes['group'], 'cause' if by == 'cause' else 'group')})",
            percent(float(rest["estimate"].sum()), digits),
            "",
        ]
        cells += [
            as_time(float(rest["downtime"].sum()), unit),
            f"{float(rest['outages'].sum()):,.0f}",
        ]
        cells += [""] * len(means)
        cells += [percent(float(rest["equivalent_estimate"].sum()), digits)] if lost else []
        result.rows.append(cells + [""] * (len(result.header) - len(cells)))
    return result


def contrast(table: xr.Dataset) -> Table:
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
    covers = f"{100 * table.attrs['level']:g}% covers"
    result = Table(["Forecaster", covers, "50% covers", "Score", "Ranks, low to high"], strong=0)
    for name in table["forecaster"].values:
        row = table.sel(forecaster=name)
        figures = (fixed(float(row[k]), 2) for k in ("coverage", "coverage_50", "relative_score"))
        result.rows.append([str(name), *figures, " ".join(map(str, row["histogram"].values))])
    return result


def forecast_by_cause(forecast: xr.Dataset, table: xr.Dataset) -> Table:
    """The downtime to expect from each cause. Unlike medians, those add up to the whole."""
    factor, shown = phrases.handy_unit(float(table["mean"].max()), forecast.attrs["time_unit"])
    header = [f"Expected downtime ({shown})", f"{100 * forecast.attrs['level']:g}% interval"]
    result, whole = Table(["Cause", *header, "Share"]), float(table["mean"].sum()) or 1.0
    for label, row in table.to_pandas().iterrows():
        ends = [factor * row[k] for k in ("estimate", "lower", "upper", "mean")]
        _, low, high, mean = phrases.drawn_numbers(ends, forecast.sizes["sample"])
        result.rows.append([str(label), mean, f"{low} to {high}", f"{row['mean'] / whole:.0%}"])
    return result


def forecast_by(forecast: xr.Dataset, table: xr.Dataset, by: str) -> Table:
    """The forecast for each part of a period, from its summary by group."""
    unit, level, draws = (
        forecast.attrs["time_unit"],
        forecast.attrs["level"],
        forecast.sizes["sample"],
    )
    table = table.assign(time=forecast["time_by_group"].variable)
    factor, shown = phrases.handy_unit(float(table["mean"].max()), unit)
    header = [f"Median downtime{f' ({shown})' if shown else ''}", f"{100 * level:g}% interval"]
    result = Table([by.capitalize() if by.isalpha() else "Period", *header, "Average availability"])
    for label, row in table.to_pandas().iterrows():
        ends = [row[k] for k in ("estimate", "lower", "upper")]
        middle, low, high = phrases.drawn_numbers([factor * end for end in ends], draws)
        share = "–"
        if not np.isnan(row["mean_availability"]):
            shares = [1 - lost / row["time"] for lost in (*ends, row["mean"])]
            share = phrases.drawn_percents(shares, draws)[-1]
        result.rows.append([str(label), middle, f"{low} to {high}", share])
    return result
