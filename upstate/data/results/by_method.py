"""Tables along `method`, on which `.sel(method="auto")` does what it seems to.

xarray's `sel` has a keyword of that name, for inexact matches, and so would select nothing.
The tables of forecasts also answer to the labels that release 0.2 gave their models.
"""

from typing import Any

import xarray as xr

_XARRAYS_OWN = ("nearest", "pad", "ffill", "backfill", "bfill")
_SUCCESSORS = {
    "Renewal": "steady",
    "Fleet": "steady",
    "Regimes": "moving level",
    "Geometric": "trend",
}


def _renamed(table: Any) -> list[str]:
    """The dimensions that are labelled by the models of a forecast."""
    dims = [dim for dim in ("model", "forecaster") if dim in table.indexes]
    return [dim for dim in dims if _SUCCESSORS["Regimes"] in table.indexes[dim]]


def _successor(label: Any) -> Any:
    if isinstance(label, list):
        return [*map(_successor, label)]
    return _SUCCESSORS.get(label, label) if isinstance(label, str) else label


def _needs_help(table: Any) -> bool:
    return "method" in table.dims or bool(_renamed(table))


class _SelectsMethod:
    __slots__ = ()

    def sel(
        self: Any,
        indexers: Any = None,
        method: Any = None,
        tolerance: Any = None,
        drop: bool = False,
        **labels: Any,
    ) -> Any:
        labels = {**(indexers or {}), **labels}
        labels |= {dim: _successor(labels[dim]) for dim in _renamed(self) if dim in labels}
        inexact = method is None or (isinstance(method, str) and method in _XARRAYS_OWN)
        if "method" in self.dims and not inexact:
            labels, method = labels | {"method": method}, None
        return super().sel(labels, method, tolerance, drop)  # type: ignore[misc]


class ArrayByMethod(_SelectsMethod, xr.DataArray):
    __slots__ = ()


class ByMethod(_SelectsMethod, xr.Dataset):
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        selectable = isinstance(found, xr.DataArray) and _needs_help(found)
        return ArrayByMethod(found) if selectable else found


def by_method(table: xr.Dataset) -> xr.Dataset:
    if not _needs_help(table):
        return table
    return ByMethod({k: v.variable for k, v in table.items()}, table.coords, table.attrs)
