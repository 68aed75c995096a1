"""Availability of repairable systems, with intervals that cover."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from upstate.errors import (
    CalibrationWarning,
    CensoringWarning,
    ConvergenceWarning,
    DataError,
    DependenceWarning,
    MisfitWarning,
    RecordWarning,
    SparseDataWarning,
    TrendWarning,
    UpstateWarning,
)

if TYPE_CHECKING:
    from upstate import distributions, estimators, models, renewal, report, validation
    from upstate.data import combine, example, from_cycles, read, truncate
    from upstate.forecasting.forecast import forecast
    from upstate.validation.result import load

__version__ = version("upstate")

__all__ = [
    "CalibrationWarning",
    "CensoringWarning",
    "ConvergenceWarning",
    "DataError",
    "DependenceWarning",
    "MisfitWarning",
    "RecordWarning",
    "SparseDataWarning",
    "TrendWarning",
    "UpstateWarning",
    "combine",
    "distributions",
    "estimators",
    "example",
    "forecast",
    "from_cycles",
    "load",
    "models",
    "read",
    "renewal",
    "report",
    "truncate",
    "validation",
]

_LAYERS = ("data", "renewal", "estimators", "models", "distributions", "validation", "report")
_HOMES = {
    **dict.fromkeys(("combine", "example", "from_cycles", "read", "truncate"), "data"),
    "forecast": "forecasting.forecast",
    "load": "validation.result",
}


def __getattr__(name: str) -> Any:
    # A layer loads when it is first used, so that reading a file does not wait for the rest.
    if name in _LAYERS:
        return import_module(f"upstate.{name}")
    if name in _HOMES:
        return getattr(import_module(f"upstate.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'upstate' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
