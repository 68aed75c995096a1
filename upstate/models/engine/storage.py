"""A fit as groups of arrays and JSON settings, and back. Nothing is pickled."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from upstate.data import archive
from upstate.data.cycles import Array
from upstate.data.writing import PathLike
from upstate.errors import DataError, UpstateWarning
from upstate.models.engine.fit import Fit
from upstate.models.engine.model import Model
from upstate.models.engine.priors import Prior
from upstate.renewal.geometric import exponents

_TABULATED = 20_000


class _Table:
    """A user's function of n = 1, 2, ..., as the values that were saved."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def __call__(self, n: Array) -> Array:
        if np.max(n) > len(self.values):
            raise LookupError(
                f"b(n) was saved only to n = {len(self.values):,}. Fit again to go further."
            )
        return self.values[np.asarray(n).astype(int) - 1]

    def __repr__(self) -> str:
        return f"<{len(self.values):,} saved values>"


def _subclasses(base: Any) -> Iterator[type[Model]]:
    for child in base.__subclasses__():
        yield child
        yield from _subclasses(child)


def pack_warnings(doubts: tuple[UpstateWarning, ...]) -> list[tuple[str, str]]:
    return [(type(doubt).__name__, str(doubt)) for doubt in doubts]


def unpack_warnings(saved: list[list[str]]) -> tuple[UpstateWarning, ...]:
    known = {kind.__name__: kind for kind in UpstateWarning.__subclasses__()}
    return tuple(known.get(name, UpstateWarning)(text) for name, text in saved)


def pack(fit: Fit) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    groups, settings = fit._groups(pointwise=False), dict(fit.model.settings)
    for name in [name for name, value in settings.items() if callable(value)]:
        function = settings.pop(name)
        values = (
            function.values
            if isinstance(function, _Table)
            else exponents(function, np.arange(fit._cycles.size + _TABULATED) + 1)
        )
        groups[f"function_{name}"] = xr.Dataset({"values": ("n", values)})
    priors = {name: [p.distribution, p.arguments] for name, p in fit.model.priors.items()}
    described = {
        "model": fit.model.name,
        "settings": settings,
        "priors": priors,
        "diagnostics": fit.diagnostics,
        "warnings": pack_warnings(fit.warnings),
    }
    return described, groups


def unpack(described: Mapping[str, Any], groups: Mapping[str, xr.Dataset], data: xr.Dataset) -> Fit:
    kinds = {kind.__name__: kind for kind in _subclasses(Model)}
    if described["model"] not in kinds:
        raise DataError(
            f"This fit is of the model {described['model']!r}. Import or define that class first."
        )
    functions = {
        name.removeprefix("function_"): _Table(group["values"].values)
        for name, group in groups.items()
        if name.startswith("function_")
    }
    priors = {
        name: Prior(form, **arguments) for name, (form, arguments) in described["priors"].items()
    }
    model = kinds[described["model"]](priors, **described["settings"], **functions)
    doubts = unpack_warnings(described["warnings"])
    return Fit(
        model,
        data,
        groups["posterior"],
        groups.get("sample_stats"),
        described["diagnostics"],
        doubts,
    )


def save_fit(fit: Fit, path: PathLike) -> None:
    described, groups = pack(fit)
    archive.write(path, "fit", described, groups | {"data": fit.data})
