"""Tables along `method`, on which `.sel(method="auto")` does what it seems to.

xarray's `sel` has a keyword of that name, for inexact matches, and so would select nothing.
"""

from typing import Any

import xarray as xr

_XARRAYS_OWN = ("nearest", "pad", "ffill", "backfill", "bfill")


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
        selectable = isinstance(found, xr.DataArray) and "method" in found.dims
        return ArrayByMethod(found) if selectable else found


def by_method(table: xr.Dataset) -> xr.Dataset:
    if "method" not in table.dims:
        return table
    return ByMethod({k: v.variable for k, v in table.items()}, table.coords, table.attrs)
