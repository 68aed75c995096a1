"""Tables and words for what scenarios save, and for a contract's credits."""

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.results import ENDS, tail_of
from upstate.forecasting.rest import drawn_ends
from upstate.forecasting.scenarios import wording
from upstate.report.tables import Table, rows_of

_NO_CHANGE = "(no change)"
_TRIFLE = 1e-5  # of the largest saving. A figure below it is shown as 0.


def savings(table: xr.Dataset) -> Table:
    """Return a table of what each scenario saves, the best first, then a row for no change."""
    draws, attrs = wording.draws_behind(table), table.attrs
    largest = float(abs(table["estimate"]).max())
    factor, unit = phrases.handy_unit(largest, attrs["time_unit"])
    header = ["Scenario", f"Saves ({unit})", f"{100 * attrs['level']:g}% interval", "May come to"]
    shown, digits = Table([*header, "Availability"]), phrases.decimals(attrs["availability"])

    def figures(row: dict, *names: str) -> list[str]:
        """Return these values of a row as text in the table's unit, with a trifle shown as 0."""
        ends = [row[name] if abs(row[name]) > _TRIFLE * largest else 0.0 for name in names]
        return phrases.drawn_numbers([factor * end for end in ends], draws)

    for name, row in _rows(table):
        saving, lower, upper = figures(row, *ENDS)
        _, least, most = figures(row, "estimate", "saved_lower", "saved_upper")
        share = phrases.percent(row["availability"], digits)
        shown.rows.append([name, saving, f"{lower} to {upper}", f"{least} to {most}", share])
    shown.rows.append([_NO_CHANGE, "", "", "", phrases.percent(attrs["availability"], digits)])
    return shown


def worth(table: xr.Dataset) -> Table:
    """Return a table of each scenario's chance of meeting any target, and any gain after costs."""
    attrs, rows = table.attrs, _rows(table)
    shown = Table(["Scenario"], [[name] for name, _ in rows] + [[_NO_CHANGE]])
    if "target" in attrs:
        shown.header.append(f"Meets {100 * attrs['target']:.10g}%")
        for cells, values in zip(shown.rows, [*(row for _, row in rows), attrs], strict=True):
            cells.append(phrases.chance(values["target_probability"]))
    if "net_gain" in table:
        shown.header += ["Net gain", f"{100 * attrs['level']:g}% interval", "Pays"]
        for cells, (_, row) in zip(shown.rows, rows, strict=False):
            ends = [row[f"net_gain{end}"] for end in ("", "_lower", "_upper")]
            gain, lower, upper = phrases.drawn_numbers(ends, wording.draws_behind(table))
            cells += [gain, f"{lower} to {upper}", phrases.chance(row["chance_pays"])]
        shown.rows[-1] += ["0", "", ""]
    return shown if len(shown.header) > 1 else Table([])


def _rows(table: xr.Dataset) -> list[tuple[str, dict]]:
    """Return each scenario's name with its figures, the best first, without draws or systems."""
    return rows_of(
        wording.ranked(table).drop_dims(["sample", "system"], errors="ignore"), "scenario"
    )


def where_to_look(table: xr.Dataset) -> str:
    """Return the words that introduce the report's first few scenarios."""
    return (
        f"Where to look first: the changes of a tenth, to one cause, that would save most over "
        f"{wording.when(table)}. {wording.CAVEAT}"
    )


def credit(forecast: xr.Dataset) -> dict[str, float]:
    """Return the mean share of the fee that is owed, its limits, and the chance of owing any."""
    drawn = forecast["credit"].values
    _, lower, upper = drawn_ends(drawn, tail_of(forecast.attrs["level"]))
    return {"mean": drawn.mean(), "lower": lower, "upper": upper, "chance": np.mean(drawn > 0)}


def credit_in_words(forecast: xr.Dataset) -> str:
    """Return a paragraph on the credits to expect, or on those owed if the period is over."""
    owed, parts = credit(forecast), forecast["credit"].attrs["parts"]
    mean, lower, upper = (
        f"{phrases.number(100 * owed[k], digits=2)}%" for k in ("mean", *ENDS[1:])
    )
    billed = "The period is judged as a whole."
    if parts > 1:
        billed = f"Each of the {parts:,} parts has the same fee and is judged alone, however short."
    if not forecast.sizes["model"]:
        return f"The credits came to {mean} of the fee. {billed}"
    return (
        f"Expect credits of {mean} of the fee ({100 * forecast.attrs['level']:g}% interval {lower} "
        f"to {upper}). The chance of owing any is {phrases.chance(owed['chance'])}. {billed}"
    )
