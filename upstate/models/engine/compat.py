"""Load PyMC and ArviZ quietly, and hide how the two PyMC lines differ."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import xarray as xr


@contextmanager
def quiet() -> Iterator[None]:
    """Without the notices that dependencies give about themselves, on which a user cannot act."""
    logger = logging.getLogger("pytensor")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            warnings.filterwarnings("ignore", "Cannot cache compiled function")
            warnings.filterwarnings("ignore", "Numba will use object mode")
            yield
    finally:
        logger.setLevel(level)


def load(module: str) -> Any:
    with quiet():
        return import_module(module)


def to_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """An InferenceData under ArviZ 0, and a DataTree under ArviZ 1."""
    arviz = load("arviz")
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def group_of(trace: Any, name: str) -> xr.Dataset:
    found = trace[name]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def chain_diagnostics(posterior: xr.Dataset) -> tuple[float, float]:
    """The largest R-hat and the smallest bulk effective size."""
    arviz = load("arviz")
    effective = min(float(arviz.ess(draws.values)) for draws in posterior.values())
    if posterior.sizes["chain"] < 2:
        return float("nan"), effective
    return max(float(arviz.rhat(draws.values)) for draws in posterior.values()), effective
