"""The order of a table of systems, and the list of the worst among them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_LISTED, _LISTED_DOWN = 10, 3
_MOSTLY = 1.5  # times the downtime that a system's level alone would bring


def listed(systems: xr.Dataset, most: int = _LISTED) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The list of the worst, and the rows that it passes over.

    A system that is high in the order mostly because it is down now is no news, and such systems
    could fill the list. So only the first few of them are in it.
    """
    table = in_order(systems).to_pandas()
    table = table[table["rank"].notna()]
    passed = np.zeros(len(table), bool)
    if {"out_for", "pooled_estimate"} <= set(table) and len(table) > most:
        by_level = (1 - table["pooled_estimate"]) * systems.attrs["period"]
        down_now = (table["out_for"] > 0) & (table["forecast_mean"] > _MOSTLY * by_level)
        passed = down_now & (down_now.cumsum() > _LISTED_DOWN)
    kept = table[~passed].head(most)
    return kept, table[passed & (table["rank"] < kept["rank"].max())]


def in_order(systems: xr.Dataset) -> xr.Dataset:
    """By rank, and then the least available first. A table with no `rank` is ranked by that."""
    available = systems[next(k for k in ("pooled_estimate", "estimate", "rank") if k in systems)]
    if "rank" not in systems:
        systems = systems.assign(rank=("system", available.to_series().rank(method="first").values))
    return systems.isel(system=np.lexsort([available.values, systems["rank"].values]))


def why(row: Mapping[str, Any]) -> str:
    """A system's reasons, with its main cause."""
    cause = row.get("main_cause") and f"mostly {row['main_cause']}"
    return "; ".join(filter(None, [row.get("reason"), cause]))
