"""Modules and names of earlier releases, which still import from where they were."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_HOMES = {
    f"upstate.{old}": f"upstate.{new}"
    for old, new in {
        "data.combining": "estimators.combined",
        "data.cycles": "data.record.cycles",
        "data.dataset": "data",
        "data.examples": "reading.examples",
        "data.reading": "reading",
        "models.engine": "probability",
        "models.engine.cells": "probability.cells",
        "models.engine.margins": "probability.cells",
        "models.fit": "models.fits.fit",
        "models.fleet_measures": "models.measures.fleets",
        "models.history": "models.measures.levels",
        "models.model": "models.base.model",
        "models.protocol": "models.base.protocol",
        "validation.forecasts": "forecasting",
        "validation.forecasts.backtest": "forecasting.backtest",
        "validation.forecasts.forecast": "forecasting.forecast",
        "validation.ranks": "validation.calibration.ranks",
        "validation.result": "validation.comparison.result",
    }.items()
}


def old_names(package: str) -> Callable[[str], Any]:
    """Return a `__getattr__` for a package, which imports the modules that it once had."""

    def find(name: str) -> Any:
        if f"{package}.{name}" in _HOMES:
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find


class _OldPaths(MetaPathFinder, Loader):
    """Import a module by its old path, filled with the names of the module that replaced it."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Return an import spec if `name` is the old path of a moved module, or else None."""
        return ModuleSpec(name, self, is_package=True) if name in _HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        """Fill the module at the old path with the names of its new home."""
        home = vars(import_module(_HOMES[module.__name__]))
        names = {name: value for name, value in home.items() if not name.startswith("__")}
        vars(module).update(names, __getattr__=old_names(module.__name__))


sys.meta_path.append(_OldPaths())
