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
    """With NumPy's types made Python's, and the numbers that JSON lacks made objects."""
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
    """Also reads the bare NaN and Infinity of format 1."""
    return json.loads(
        text, object_hook=lambda item: float(item[_FLOAT]) if item.keys() == {_FLOAT} else item
    )


def _storable(group: xr.Dataset) -> xr.Dataset:
    """With attributes as JSON, since netCDF's own cannot hold None, truth values or mappings."""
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
    """Only what was saved as dates is decoded, since a duration's unit may look like CF's."""
    coder = xr.coders.CFDatetimeCoder(time_unit="s")
    dated = {k: coder.decode(v).load() for k, v in group.variables.items() if "calendar" in v.attrs}
    return group.assign({k: v for k, v in dated.items() if k not in group.coords}).assign_coords(
        {k: v for k, v in dated.items() if k in group.coords}
    )


def write(
    path: PathLike, kind: str, settings: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    root = xr.Dataset(
        attrs={
            "upstate_kind": kind,
            "format_version": ARCHIVE_VERSION,
            "upstate_version": version("upstate"),
            "settings": json.dumps(_plain(settings), allow_nan=False),
        }
    )
    tree = xr.DataTree.from_dict({"/": root, **{name: _storable(g) for name, g in groups.items()}})
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def read(path: PathLike) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
    """The kind of result, its settings, and its groups by path."""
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
            {k: g.drop_encoding() for k, g in groups.items()},
        )
    except DataError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise DataError(f"{path} is damaged or is not a netCDF file ({error}).") from None
