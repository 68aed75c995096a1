"""Tables along `method`, on which `.sel(method="auto")` does what it seems to.

xarray's `sel` has a keyword of that name, for inexact matches, and so would select nothing.
"""

from typing import Any

import xarray as xr

_XARRAYS_OWN = ("nearest", "pad", "ffill", "backfill", "bfill")


def _meant(table: Any, indexers: Any, method: Any, labels: dict[str, Any]) -> tuple[Any, Any]:
    labels = {**(indexers or {}), **labels}
    if (
        method is None
        or "method" not in table.dims
        or (isinstance(method, str) and method in _XARRAYS_OWN)
    ):
        return labels, method
    return labels | {"method": method}, None


class ArrayByMethod(xr.DataArray):
    __slots__ = ()

    def sel(
        self,
        indexers: Any = None,
        method: Any = None,
        tolerance: Any = None,
        drop: bool = False,
        **labels: Any,
    ) -> Any:
        return super().sel(*_meant(self, indexers, method, labels), tolerance, drop)


class ByMethod(xr.Dataset):
    __slots__ = ()

    def sel(
        self,
        indexers: Any = None,
        method: Any = None,
        tolerance: Any = None,
        drop: bool = False,
        **labels: Any,
    ) -> Any:
        return super().sel(*_meant(self, indexers, method, labels), tolerance, drop)

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        selectable = isinstance(found, xr.DataArray) and "method" in found.dims
        return ArrayByMethod(found) if selectable else found


def by_method(table: xr.Dataset) -> xr.Dataset:
    if "method" not in table.dims:
        return table
    return ByMethod({k: v.variable for k, v in table.items()}, table.coords, table.attrs)
