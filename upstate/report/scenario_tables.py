"""Tables and words for what scenarios save, and for a contract's credits."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.results import tail_of
from upstate.forecasting.rest import drawn_ends
from upstate.forecasting.scenarios import wording
from upstate.report.tables import Table, rows_of

_ENDS = ("estimate", "lower", "upper")


def savings(table: xr.Dataset) -> Table:
    """The scenarios, the best first, and then a row for no change."""
    draws, attrs = wording.draws_behind(table), table.attrs
    factor, unit = phrases.handy_unit(float(abs(table["estimate"]).max()), attrs["time_unit"])
    header = ["Scenario", f"Saves ({unit})", f"{100 * attrs['level']:g}% interval", "May come to"]
    shown = Table([*header, "Availability"])
    if "target" in attrs:
        shown.header.append(f"Meets {100 * attrs['target']:.10g}%")

    def outcome(own: Any) -> list[str]:
        share = phrases.percent(own["availability"], phrases.decimals(attrs["availability"]))
        return [share, phrases.chance(own["target_probability"])] if "target" in attrs else [share]

    for name, row in _rows(table):
        saving, lower, upper = phrases.drawn_numbers([factor * row[end] for end in _ENDS], draws)
        may_come = [factor * row[end] for end in ("estimate", "saved_lower", "saved_upper")]
        _, least, most = phrases.drawn_numbers(may_come, draws)
        shown.rows.append(
            [name, saving, f"{lower} to {upper}", f"{least} to {most}", *outcome(row)]
        )
    shown.rows.append(["(no change)", "", "", "", *outcome(attrs)])
    return shown


def gains(table: xr.Dataset) -> Table:
    """What each scenario is worth after its cost, the best first."""
    interval = f"{100 * table.attrs['level']:g}% interval"
    shown = Table(["Scenario", "Cost", "Net gain", interval, "Chance that it pays"])
    for name, row in _rows(table):
        ends = [row[f"net_gain{end}"] for end in ("", "_lower", "_upper")]
        gain, lower, upper = phrases.drawn_numbers(ends, wording.draws_behind(table))
        pays = phrases.chance(row["chance_pays"])
        shown.rows.append([name, f"{row['cost']:,.10g}", gain, f"{lower} to {upper}", pays])
    return shown


def _rows(table: xr.Dataset) -> list[tuple[str, dict]]:
    return rows_of(
        wording.ranked(table).drop_dims(["sample", "system"], errors="ignore"), "scenario"
    )


def where_to_look(table: xr.Dataset) -> str:
    """The words that go with the report's first few scenarios."""
    return (
        f"Where to look first: the changes of a tenth, to one cause, that would save most over "
        f"{wording.when(table)}. {wording.CAVEAT}"
    )


def credit(forecast: xr.Dataset) -> dict[str, float]:
    """The mean credit with its range, and the chance of owing any."""
    drawn = forecast["credit"].values
    _, lower, upper = drawn_ends(drawn, tail_of(forecast.attrs["level"]))
    return {"mean": drawn.mean(), "lower": lower, "upper": upper, "chance": np.mean(drawn > 0)}


def credit_in_words(forecast: xr.Dataset) -> str:
    own, parts = credit(forecast), forecast["credit"].attrs["parts"]
    mean, lower, upper = (
        f"{phrases.number(100 * own[k], digits=2)}%" for k in ("mean", *_ENDS[1:])
    )
    billed = "The period is judged as a whole."
    if parts > 1:
        billed = f"Each of the {parts:,} parts has the same fee and is judged alone, however short."
    if not forecast.sizes["model"]:
        return f"The credits came to {mean} of the fee. {billed}"
    return (
        f"Expect credits of {mean} of the fee ({100 * forecast.attrs['level']:g}% interval {lower} "
        f"to {upper}). The chance of owing any is {phrases.chance(own['chance'])}. {billed}"
    )
