"""Tables of periods, causes, systems, contrasts, forecasts and backtests."""

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.phrases import number, percent
from upstate.data.ranks import long_down
from upstate.report.tables import Table, fixed, p_value, rows_of

MOST_CAUSES = 20
_FIRST = 5


def _span(lower: float, upper: float, digits: int | None = None) -> str:
    # Rounded outward, a limit needs no long run of nines.
    upper = 1.0 if digits and round(upper, digits + 1) == 1 else upper
    return f"{percent(lower, digits)} to {percent(upper, digits)}"


def _time(value: float, unit: str) -> str:
    return phrases.length(value, unit) if unit else number(value)


def breakdown(table: xr.Dataset, most: int | None = None) -> Table:
    """Periods in order of time; other groups, the most downtime first.

    Shares past the `most` are summed in one row.
    """
    by, unit = table.attrs["by"], table.attrs["time_unit"]
    of_time = table.attrs["measure"] == "availability"
    title = by.capitalize() if "begin" not in table.coords or by.isalpha() else "Period"
    measure = "Availability" if of_time else "Share of downtime"
    header = [title, measure, f"{100 * table.attrs['level']:g}% interval", "Downtime", "Outages"]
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
        cells = [name, percent(row["estimate"], digits), _span(row["lower"], row["upper"], digits)]
        cells += [_time(row["downtime"], unit), f"{row['outages']:,.0f}"]
        if lost:
            estimate, *ends = (row[f"equivalent_{end}"] for end in ("estimate", "lower", "upper"))
            cells += [percent(estimate, digits), _span(ends[0], ends[1], digits)]
        cells += [f"{row['budget_used']:,.0%}"] if "budget_used" in row else []
        result.rows.append(cells + ([row["direction"]] if "direction" in row else []))
    if most is not None and (rest := table.isel(group=slice(most, None))).sizes["group"]:
        cells = [
            f"other ({phrases.count(rest.sizes['group'], 'cause' if by == 'cause' else 'group')})",
            percent(float(rest["estimate"].sum()), digits),
            "",
        ]
        cells += [
            _time(float(rest["downtime"].sum()), unit),
            f"{float(rest['outages'].sum()):,.0f}",
        ]
        cells += [percent(float(rest["equivalent_estimate"].sum()), digits)] if lost else []
        result.rows.append(cells + [""] * (len(result.header) - len(cells)))
    return result


def systems(table: xr.Dataset, unit: str, most: int) -> Table:
    """The least available first. The intervals are the partly pooled ones, where there are any."""
    stem = "pooled_" * ("pooled_estimate" in table)
    header = ["System", "Pooled availability" if stem else "Availability", "Interval"]
    more = ["Its own record", f"Among the worst {table.attrs.get('worst')}"] if stem else []
    more += ["Equivalent"] if "equivalent_estimate" in table else []
    result = Table([*header, *more, "Outages", "Observed"])
    for name, row in rows_of(table.sortby(f"{stem}estimate").isel(system=slice(most)), "system"):
        estimate, lower, upper = (row[stem + end] for end in ("estimate", "lower", "upper"))
        digits = phrases.decimals(estimate)
        name += " (retired)" * bool(row.get("retired"))
        cells = [name, percent(estimate), _span(lower, upper, digits)]
        if stem:
            cells += [percent(row["estimate"], digits), phrases.chance(row["chance_worst"])]
        cells += [percent(row["equivalent_estimate"])] if "equivalent_estimate" in row else []
        result.rows.append([*cells, f"{row['outages']:,.0f}", _time(row["observed"], unit)])
    return result


def most_downtime(forecast: xr.Dataset, systems: xr.Dataset | None = None) -> Table:
    """The systems of which most is expected. `systems` may have their partly pooled levels.

    Those that have been down for longer than the period are no news, and share one row.
    """
    unit, pooled = forecast.attrs["time_unit"], systems is not None and "times_median" in systems
    period, level = phrases.period(forecast.attrs["period"], unit), forecast.attrs["level"]
    own = forecast[[f"system_{k}" for k in ("mean", "lower", "upper", "down_for")]].to_pandas()
    known = own[long_down(own["system_down_for"].to_numpy(), forecast.attrs["period"])]
    own = own.drop(known.index).nlargest(_FIRST, "system_mean")
    down_now = bool(own["system_down_for"].any())
    period = forecast.attrs.get("name", f"next {period}")
    header = ["Look first at", f"Mean downtime, {period}", f"{100 * level:g}% interval"]
    result = Table(header + ["Down now for"] * down_now + ["Long run, times the median"] * pooled)
    for name, mean, lower, upper, age in own.itertuples():
        factor, handy = phrases.handy_unit(mean, unit)
        cells = [str(name), f"{number(mean * factor)} {handy * bool(unit)}".strip()]
        cells += [f"{number(lower * factor)} to {number(upper * factor)}"]
        cells += [_time(age, unit) if age else ""] * down_now
        if systems is not None and pooled:
            cells.append(number(systems["times_median"].to_series().get(name, np.nan)))
        result.rows.append(cells)
    if len(known):
        cells = [f"{len(known):,} long down", f"{_time(known['system_mean'].sum(), unit)} in all"]
        result.rows.append(cells + [""] * (len(result.header) - 2))
    return result


def effects(table: xr.Dataset) -> Table:
    result = Table(["Covariate", "Against", "Mean of", "Factor", "Interval"], words=(0, 1, 2))
    for row in table.to_dataframe().reset_index().to_dict("records") if table else ():
        if np.isnan(row["estimate"]):  # it is known only at failures
            continue
        spell = "up times" if row["spell"] == "up" else "repairs"
        ends = f"{row['lower']:.4g} to {row['upper']:.4g}"
        result.rows.append(
            [row["covariate"], row["against"], spell, f"{row['estimate']:.4g}", ends]
        )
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


def forecast_by(table: xr.Dataset, by: str, unit: str, level: float) -> Table:
    """The forecast for each part of a period."""
    factor, shown = phrases.handy_unit(float(table["mean"].max()), unit)
    header = [f"Median downtime{f' ({shown})' if shown else ''}", f"{100 * level:g}% interval"]
    result = Table([by.capitalize() if by.isalpha() else "Period", *header, "Average availability"])
    for label, row in table.to_pandas().iterrows():
        middle, low, high = (
            phrases.number(factor * row[k]) for k in ("estimate", "lower", "upper")
        )
        share = row["mean_availability"]
        result.rows.append(
            [
                str(label),
                middle,
                f"{low} to {high}",
                "–" if np.isnan(share) else phrases.percent(share),
            ]
        )
    return result
