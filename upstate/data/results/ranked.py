"""The order of a table of systems, and the list of the worst among them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_LISTED, _LISTED_DOWN = 10, 3
_MOSTLY = 1.5  # times the downtime that a system's level alone would bring


def listed(systems: xr.Dataset, most: int = _LISTED) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return two frames: the `most` worst systems in order, and the rows passed over among them.

    A system that is high in the order mostly because it is down now is no news, and such systems
    could fill the list. So only the first few of them are in it.
    """
    table = in_order(systems).to_pandas()
    table = table[table["rank"].notna()]
    passed_over = np.zeros(len(table), bool)
    if {"out_for", "pooled_estimate"} <= set(table) and len(table) > most:
        usual_downtime = (1 - table["pooled_estimate"]) * systems.attrs["period"]
        down_now = (table["out_for"] > 0) & (table["forecast_mean"] > _MOSTLY * usual_downtime)
        passed_over = down_now & (down_now.cumsum() > _LISTED_DOWN)
    kept = table[~passed_over].head(most)
    return kept, table[passed_over & (table["rank"] < kept["rank"].max())]


def in_order(systems: xr.Dataset) -> xr.Dataset:
    """Return a table of systems sorted by `rank`, and then with the least available first.

    A table with no `rank` is given one, by availability.
    """
    key = next(name for name in ("pooled_estimate", "estimate", "rank") if name in systems)
    availability = systems[key]
    if "rank" not in systems:
        rank = availability.to_series().rank(method="first").values
        systems = systems.assign(rank=("system", rank))
    return systems.isel(system=np.lexsort([availability.values, systems["rank"].values]))


def why(row: Mapping[str, Any]) -> str:
    """Return the reason in a system's row and its main cause as one phrase, or "" with neither."""
    parts = []
    if row.get("reason"):
        parts.append(row["reason"])
    if row.get("main_cause"):
        parts.append(f"mostly {row['main_cause']}")
    return "; ".join(parts)
