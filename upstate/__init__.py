"""Availability of repairable systems, with intervals that cover."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from upstate import moved  # noqa: F401
from upstate.errors import (
    CalibrationWarning,
    CensoringWarning,
    ConvergenceWarning,
    DataError,
    DependenceWarning,
    MisfitWarning,
    PriorWarning,
    RecordWarning,
    SparseDataWarning,
    TrendWarning,
    UpstateWarning,
)

if TYPE_CHECKING:
    from upstate import distributions, estimators, models, renewal, report, validation
    from upstate.data import from_cycles, truncate
    from upstate.estimators.combined import combine
    from upstate.forecasting.backtest import backtest
    from upstate.forecasting.forecast import forecast
    from upstate.forecasting.monitoring.monitor import monitor
    from upstate.forecasting.scenarios.what_if import what_if
    from upstate.models.measures.designs import k_out_of_n
    from upstate.reading import read
    from upstate.reading.examples import example
    from upstate.validation.acceptance import plan_test
    from upstate.validation.comparison.result import load

__version__ = version("upstate")

__all__ = [
    "CalibrationWarning",
    "CensoringWarning",
    "ConvergenceWarning",
    "DataError",
    "DependenceWarning",
    "MisfitWarning",
    "PriorWarning",
    "RecordWarning",
    "SparseDataWarning",
    "TrendWarning",
    "UpstateWarning",
    "backtest",
    "combine",
    "distributions",
    "estimators",
    "example",
    "forecast",
    "from_cycles",
    "k_out_of_n",
    "load",
    "models",
    "monitor",
    "plan_test",
    "read",
    "renewal",
    "report",
    "truncate",
    "validation",
    "what_if",
]

_LAYERS = ("data", "renewal", "estimators", "models", "distributions", "validation", "report")
_HOMES = {
    **dict.fromkeys(("from_cycles", "truncate"), "data"),
    "combine": "estimators.combined",
    "k_out_of_n": "models.measures.designs",
    "what_if": "forecasting.scenarios.what_if",
    "example": "reading.examples",
    "read": "reading",
    "forecast": "forecasting.forecast",
    "monitor": "forecasting.monitoring.monitor",
    "backtest": "forecasting.backtest",
    "plan_test": "validation.acceptance",
    "load": "validation.comparison.result",
}


def __getattr__(name: str) -> Any:
    """Import and return a layer or a public function of the package, by its name."""
    # A layer loads when it is first used, so that reading a file does not wait for the rest.
    if name in _LAYERS:
        return import_module(f"upstate.{name}")
    if name in _HOMES:
        return getattr(import_module(f"upstate.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'upstate' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
