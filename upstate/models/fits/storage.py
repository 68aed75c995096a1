"""A fit as groups of arrays and JSON settings. Nothing is pickled."""

from typing import Any, Protocol

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.record.cycles import Cycles
from upstate.errors import UpstateWarning
from upstate.models.fits import groups
from upstate.renewal.geometric import exponents

_TABULATED = 20_000


class Fitted(Protocol):
    """Define the attributes that a fit must have, to be saved."""

    model: Any
    full_record: Record
    posterior: xr.Dataset
    groups: dict[str, xr.Dataset]
    diagnostics: dict[str, Any]
    warnings: tuple[UpstateWarning, ...]

    @property
    def record(self) -> Cycles: ...


class SavedFunction:
    """Stand in for a user's function of n = 1, 2, ..., by looking up its saved values."""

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


def pack_warnings(doubts: tuple[UpstateWarning, ...]) -> list[tuple[str, str]]:
    """Return each warning as its class's name and its text."""
    return [(type(doubt).__name__, str(doubt)) for doubt in doubts]


def pack(fit: Fitted) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """Return a fit's description for JSON, and its groups of arrays by name."""
    seen, settings = groups.observed(fit.full_record, fit.record), dict(fit.model.settings)
    saved = {"posterior": fit.posterior, "observed_data": seen, **fit.groups}
    for name in [name for name, value in settings.items() if callable(value)]:
        function = settings.pop(name)
        values = (
            function.values
            if isinstance(function, SavedFunction)
            else exponents(function, np.arange(fit.record.size + _TABULATED) + 1)
        )
        saved[f"function_{name}"] = xr.Dataset({"values": ("n", values)})
    return describe(fit.model, settings, fit.diagnostics, fit.warnings), saved


def describe(
    model: Any,
    settings: dict[str, Any],
    diagnostics: dict[str, Any],
    doubts: tuple[UpstateWarning, ...],
) -> dict[str, Any]:
    """Return the part of any fit that is saved as JSON."""
    return {
        "model": model.name,
        "settings": settings,
        "priors": {name: [p.distribution, p.arguments] for name, p in model.priors.items()},
        "diagnostics": diagnostics,
        "warnings": pack_warnings(doubts),
    }
