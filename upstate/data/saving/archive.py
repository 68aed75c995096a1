"""Saved results: one netCDF file of named groups, with JSON settings and a format version."""

import json
import math
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.record import terms
from upstate.data.record.terms import TERMS
from upstate.data.saving.writing import PathLike, replacing
from upstate.errors import DataError

ARCHIVE_VERSION = 4
_FLOAT = "$float"


def _plain(value: Any) -> Any:
    """Return a value with NumPy's types made Python's, and the numbers JSON lacks made objects."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {_FLOAT: repr(value)}
    return value


def _parse(text: str) -> Any:
    """Parse JSON that `_plain` prepared. It also reads the bare NaN and Infinity of format 1."""
    return json.loads(
        text, object_hook=lambda item: float(item[_FLOAT]) if item.keys() == {_FLOAT} else item
    )


def _storable(group: xr.Dataset) -> xr.Dataset:
    """Return a group as netCDF can store it, with objects as text and attributes as JSON.

    netCDF's own attributes cannot hold None, truth values or mappings.
    """
    group = group.drop_encoding()
    attrs = json.dumps(_plain(group.attrs), default=str, allow_nan=False)
    for name, variable in group.variables.items():
        if name == TERMS:
            variable.encoding = dict(terms.ENCODING)
        elif variable.dtype.kind == "O":
            group = (
                group.assign_coords({name: variable.astype(str)})
                if name in group.coords
                else group.assign({name: variable.astype(str)})
            )
    return group.drop_attrs(deep=False).assign_attrs(upstate_attrs=attrs)


def _with_dates(group: xr.Dataset) -> xr.Dataset:
    """Return a group with the variables that were saved as dates decoded.

    No others are, since a duration's unit may look like CF's.
    """
    coder = xr.coders.CFDatetimeCoder(time_unit="s")
    variables: dict[Any, xr.Variable] = {}
    coords: dict[Any, xr.Variable] = {}
    for name, variable in group.variables.items():
        if "calendar" in variable.attrs:
            decoded = coords if name in group.coords else variables
            decoded[name] = coder.decode(variable).load()
    return group.assign(variables).assign_coords(coords)


def write(
    path: PathLike, kind: str, settings: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    """Save a result's kind, settings and named groups as one netCDF file."""
    root = xr.Dataset(
        attrs={
            "upstate_kind": kind,
            "format_version": ARCHIVE_VERSION,
            "upstate_version": version("upstate"),
            "settings": json.dumps(_plain(settings), allow_nan=False),
        }
    )
    tree = xr.DataTree.from_dict(
        {"/": root, **{name: _storable(group) for name, group in groups.items()}}
    )
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def read(path: PathLike) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
    """Open a saved result, and return its kind, its settings, and its groups by path."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"No such file: {path}. Check the path.")
    try:
        with xr.open_datatree(
            file, engine="h5netcdf", decode_times=False, decode_timedelta=False
        ) as tree:
            attrs = dict(tree.attrs)
            if "upstate_kind" not in attrs:
                raise DataError(
                    f"{path} is not a saved upstate result. Open a record with upstate.read."
                )
            if attrs["format_version"] > ARCHIVE_VERSION:
                raise DataError(
                    f"{path} was saved by upstate {attrs['upstate_version']} in a newer format. "
                    "Upgrade upstate to open it."
                )
            groups = {
                node.path[1:]: node.to_dataset(inherit=False).load() for node in tree.descendants
            }
        groups = {name: _with_dates(group) for name, group in groups.items()}
        for group in groups.values():
            group.attrs = _parse(group.attrs.get("upstate_attrs", "{}"))
        return (
            attrs["upstate_kind"],
            _parse(attrs["settings"]),
            {name: group.drop_encoding() for name, group in groups.items()},
        )
    except DataError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise DataError(f"{path} is damaged or is not a netCDF file ({error}).") from None
