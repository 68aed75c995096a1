"""A fit from what `storage` wrote."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.record import Record, RecordLike
from upstate.errors import ConvergenceWarning, DataError, UpstateWarning, warn
from upstate.models.base.model import Model
from upstate.models.fits.fit import Fit
from upstate.models.fits.groups import PREDICTIVE
from upstate.models.fits.storage import SavedFunction
from upstate.models.intensity.design import Design
from upstate.models.intensity.fit import IntensityFit
from upstate.models.intensity.model import Intensity
from upstate.models.intensity.sampling import fit_class
from upstate.probability.priors import Prior


def _subclasses(base: Any) -> Iterator[Any]:
    for child in base.__subclasses__():
        yield child
        yield from _subclasses(child)


def unpack_warnings(saved: list[list[str]]) -> tuple[UpstateWarning, ...]:
    known = {kind.__name__: kind for kind in _subclasses(UpstateWarning)}
    return tuple(known.get(name, UpstateWarning)(text) for name, text in saved)


def _priors(described: Mapping[str, Any]) -> dict[str, Prior]:
    return {name: Prior(form, **given) for name, (form, given) in described["priors"].items()}


def unpack_intensity(
    described: Mapping[str, Any], groups: Mapping[str, xr.Dataset], data: RecordLike
) -> IntensityFit:
    model = Intensity(_priors(described), **described["settings"])
    designs = {prefix: Design.from_plain(saved) for prefix, saved in described["designs"].items()}
    streams = model.streams(Record.of(data, by_time=True), designs)
    return fit_class(streams)(
        model,
        streams,
        groups["posterior"],
        groups.get("sample_stats"),
        described["diagnostics"],
        unpack_warnings(described["warnings"]),
    )


def unpack(described: Mapping[str, Any], groups: Mapping[str, xr.Dataset], data: RecordLike) -> Fit:
    kinds = {kind.__name__: kind for kind in _subclasses(Model)}
    if described["model"] not in kinds:
        raise DataError(
            f"This fit is of the model {described['model']!r}. Import or define that class first."
        )
    functions = {
        name.removeprefix("function_"): SavedFunction(group["values"].values)
        for name, group in groups.items()
        if name.startswith("function_")
    }
    model = kinds[described["model"]](_priors(described), **described["settings"], **functions)
    doubts = unpack_warnings(described["warnings"])
    posterior, stats = groups["posterior"], groups.get("sample_stats")
    drawn = posterior.to_dataarray().notnull().all("variable").values
    if drawn.any() and not drawn.all():
        posterior, stats = (g and _as_one_chain(g, drawn) for g in (posterior, stats))  # type: ignore[assignment]
        doubt = ConvergenceWarning(
            f"This fit was interrupted. Its {drawn.sum():,} finished draws were kept, as one "
            "chain. Fit it again."
        )
        doubts += (doubt,)
        warn(doubt)
    fit = Fit(model, data, posterior, stats, described["diagnostics"], doubts)
    fit.groups |= {name: groups[name] for name in PREDICTIVE if name in groups}
    return fit


def _as_one_chain(group: xr.Dataset, kept: Any) -> xr.Dataset:
    return xr.Dataset(
        {name: (("chain", "draw"), draws.values[kept][None]) for name, draws in group.items()},
        {"chain": [0], "draw": np.arange(kept.sum())},
    )
