"""Make the shared dataset from durations."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from upstate.data import units
from upstate.data.arrays import Array
from upstate.data.notes import add_caution
from upstate.data.record import terms
from upstate.data.record.cycles import Spells
from upstate.data.record.order import sorted_by_size
from upstate.data.record.resolution import infer_resolution
from upstate.data.record.terms import END
from upstate.data.record.variables import FORMAT_VERSION, checked_times, cycles_of, place_of
from upstate.errors import DataError, RecordWarning, warn


def from_cycles(
    up: ArrayLike,
    down: ArrayLike | None = None,
    up_censored: ArrayLike | None = None,
    down_censored: ArrayLike | None = None,
    system: ArrayLike | None = None,
    resolution: float | None = None,
    time_unit: str | None = None,
    *,
    covariates: Mapping[str, ArrayLike] | None = None,
) -> xr.Dataset:
    """Build the shared dataset from durations in time order.

    Args:
        up: Times from each repair to the next failure. Shape `(cycle,)`, or `(replicate, cycle)`.
        down: The repair time after each up time. Leave out for failure-only data.
        up_censored: True where an up time was stopped before a failure, as for preventive work.
        down_censored: True where a repair was stopped before it was finished.
        system: For a fleet, the system of each cycle. Rows of different systems may be mixed.
        resolution: The step to which times were recorded. Inferred if not given.
        time_unit: A label for the unit of the times.
        covariates: By name, a number or a category for each cycle, for the `Fleet` model.

    Raises:
        DataError: A time is negative, missing or not a number, or the lengths differ.
    """
    ups = _spells("up", up, up_censored, None)
    if down is None and down_censored is not None:
        raise DataError("down_censored was given without down. Pass the down times too.")
    downs = None if down is None else _spells("down", down, down_censored, ups.length.shape)
    data = from_spells(ups, downs, system, resolution, time_unit, [])
    if covariates is None:
        return data
    order: Array | slice = slice(None)
    if system is not None:
        order = np.argsort(pd.factorize(np.asarray(system))[0], kind="stable")
    columns = {
        str(name): _covariate(str(name), given, data)[order]
        for name, given in dict(covariates).items()
    }
    data = data.assign_coords({name: ("cycle", values) for name, values in columns.items()})
    return data.assign_attrs(covariates="\n".join(columns))


def _covariate(name: str, given: ArrayLike, data: xr.Dataset) -> Array:
    """Check a covariate's name and length, and return its values as floats or as text."""
    if name in {*data.variables, "start", "replicate", END} or name.splitlines() != [name]:
        raise DataError(f"A covariate cannot be called {name!r}. Give it another name.")
    if np.shape(given) != (data.sizes["cycle"],):
        raise DataError(
            f"The covariate {name!r} must hold one value per cycle ({data.sizes['cycle']}); got "
            f"shape {np.shape(given)}. For one value per system, index it by each cycle's system."
        )
    column = pd.Series(given).infer_objects()
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    return np.where(column.isna(), "", column.astype(object).to_numpy().astype(str))


def from_spells(
    up: Spells,
    down: Spells | None,
    system: ArrayLike | None,
    resolution: float | None,
    time_unit: str | None,
    notes: list[str],
) -> xr.Dataset:
    """Build the dataset from checked durations, bringing each system's rows together."""
    labels = None
    if system is not None:
        labels = np.asarray(system)
        if labels.shape != up.length.shape[-1:]:
            raise DataError(
                f"system must hold one label per cycle ({up.length.shape[-1]}); "
                f"got shape {labels.shape}."
            )
        codes = pd.factorize(labels)[0]
        if (codes < 0).any():
            raise DataError(
                f"{place_of('system', codes < 0)} is missing. Give every cycle a system."
            )
        if (np.diff(codes) < 0).any():
            order = np.argsort(codes, kind="stable")
            labels, up = labels[order], up[..., order]
            down = None if down is None else down[..., order]
            notes = [*notes, "Rows were grouped by system, keeping their order within each."]
    data = assemble(up, down, labels, resolution, time_unit, notes)
    if up.length.ndim == 1:
        for message in sorted_by_size(cycles_of(data).select(0)):
            add_caution(data, message)
            warn(RecordWarning(message))
    return data


def assemble(
    up: Spells,
    down: Spells | None,
    system: Array | None,
    resolution: float | None,
    time_unit: str | None,
    notes: Iterable[str],
) -> xr.Dataset:
    """Return the shared dataset for spells that are already checked and in order.

    `system` labels each cycle, and is None for one system. A resolution of None is inferred.
    """
    sides = {"up": up} if down is None else {"up": up, "down": down}
    if resolution is None:
        resolution = infer_resolution(*sides.values())
    elif not 0 < resolution < np.inf:
        raise DataError(f"resolution must be a positive number; got {resolution!r}.")
    dims = ("cycle",) if up.length.ndim == 1 else ("replicate", "cycle")
    variables: dict[str, Any] = {}
    for name, spells in sides.items():
        variables[name] = (dims, spells.length)
        variables[f"{name}_censored"] = (dims, spells.censored)
        variables[f"{name}_cut"] = (dims, spells.cut)
    size = up.length.shape[-1]
    data = xr.Dataset(
        variables,
        coords={
            **{dim: np.arange(length) for dim, length in zip(dims, up.length.shape, strict=True)},
            # Without fastpath, xarray inspects every label for dates.
            "system": xr.Variable(
                "cycle", np.zeros(size, np.int64) if system is None else system, fastpath=True
            ),
        },
        attrs={
            "format_version": FORMAT_VERSION,
            "time_unit": units.canonical(time_unit),
            "resolution": float(resolution),
            "notes": "\n".join(" ".join(note.splitlines()) for note in notes),
        },
    )
    return terms.stamped(data)


def _spells(
    name: str, values: ArrayLike, censored: ArrayLike | None, shape: tuple[int, ...] | None
) -> Spells:
    """Check the "up" or "down" times and their flags of censoring, and return them as spells."""
    spells = Spells.whole(checked_times(name, values))
    if shape is not None and spells.length.shape != shape:
        raise DataError(
            f"up and down must have one value per cycle; got shapes {shape} and "
            f"{spells.length.shape}. Add the missing times or drop the odd ones."
        )
    if censored is None:
        return spells
    flags = np.asarray(censored)
    if flags.shape != spells.length.shape:
        raise DataError(
            f"{name}_censored must have the shape of {name}, {spells.length.shape}; "
            f"got {flags.shape}."
        )
    bad = ~pd.Series(flags.ravel()).isin([0, 1, False, True]).to_numpy().reshape(flags.shape)
    if bad.any():
        raise DataError(
            f"{place_of(f'{name}_censored', bad)}: use True for a censored time and False for a "
            f"complete one; got {flags[bad].tolist()[0]!r}."
        )
    return Spells(spells.length, flags.astype(bool), spells.cut)
