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


def _model_dims(table: Any) -> list[str]:
    """Return the table's dimensions that are labelled by the models of a forecast."""
    dims = [dim for dim in ("model", "forecaster") if dim in table.indexes]
    return [dim for dim in dims if _SUCCESSORS["Regimes"] in table.indexes[dim]]


def _successor(label: Any) -> Any:
    """Return the present label, or list of labels, for a model as release 0.2 named it."""
    if isinstance(label, list):
        return [*map(_successor, label)]
    return _SUCCESSORS.get(label, label) if isinstance(label, str) else label


def _needs_own_sel(table: Any) -> bool:
    """Tell whether a table lies along `method` or a forecast's models, and needs our `sel`."""
    return "method" in table.dims or bool(_model_dims(table))


class _SelectsMethod:
    """Give an xarray class a `sel` that takes `method=` as a label, and old names of models."""

    __slots__ = ()

    def sel(
        self: Any,
        indexers: Any = None,
        method: Any = None,
        tolerance: Any = None,
        drop: bool = False,
        **labels: Any,
    ) -> Any:
        """Select as xarray does, but take `method=` as a label along a dimension of that name.

        xarray's own values, such as "nearest", keep their meaning. Old names of models are
        translated.
        """
        labels = {**(indexers or {}), **labels}
        labels |= {dim: _successor(labels[dim]) for dim in _model_dims(self) if dim in labels}
        is_for_xarray = method is None or (isinstance(method, str) and method in _XARRAYS_OWN)
        if "method" in self.dims and not is_for_xarray:
            labels, method = labels | {"method": method}, None
        return super().sel(labels, method, tolerance, drop)  # type: ignore[misc]


class ArrayByMethod(_SelectsMethod, xr.DataArray):
    """Act as a DataArray on which `.sel(method=...)` selects along `method`."""

    __slots__ = ()


class ByMethod(_SelectsMethod, xr.Dataset):
    """Act as a Dataset on which `.sel(method=...)` selects along `method`."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        """Index as a Dataset does, and let a variable keep selection by `method` if it needs it."""
        item = super().__getitem__(key)
        selectable = isinstance(item, xr.DataArray) and _needs_own_sel(item)
        return ArrayByMethod(item) if selectable else item


def by_method(table: xr.Dataset) -> xr.Dataset:
    """Return the table as a `ByMethod` if it lies along `method` or a forecast's models.

    Any other table is returned unchanged.
    """
    if not _needs_own_sel(table):
        return table
    variables = {name: array.variable for name, array in table.items()}
    return ByMethod(variables, table.coords, table.attrs)
