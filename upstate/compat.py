"""Load PyMC and ArviZ quietly, and hide how the two PyMC lines differ."""

import logging
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import xarray as xr

SETTINGS = threading.RLock()
"""Held while a setting of the whole process is changed, so that threads cannot leave it so."""
OWN_PROCESS = threading.Event()
"""Set by the command, whose process runs no one else's code or threads, and so may fork."""


@contextmanager
def ignoring(*messages: str) -> Iterator[None]:
    """Without some warnings."""
    with SETTINGS, warnings.catch_warnings():
        for message in messages:
            warnings.filterwarnings("ignore", message)
        yield


def _errors_only(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR


@cache
def load(module: str) -> Any:
    """A module, without the notices that it gives about itself, on which a user cannot act."""
    loggers = [logging.getLogger(f"pytensor.{name}") for name in ("configdefaults", "tensor.blas")]
    with ignoring(r"\s*ArviZ is undergoing", "PyTensor could not link to a BLAS"):
        for logger in loggers:
            logger.addFilter(_errors_only)
        try:
            return import_module(module)
        finally:
            for logger in loggers:
                logger.removeFilter(_errors_only)


def has_inference_data() -> bool:
    """True under ArviZ 0, which comes with PyMC 5."""
    return load("arviz").__version__.startswith("0.")


def to_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """An InferenceData under ArviZ 0, and a DataTree under ArviZ 1."""
    if has_inference_data():
        return load("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def group_of(trace: Any, name: str) -> xr.Dataset:
    found = trace[name]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def chain_diagnostics(posterior: xr.Dataset) -> tuple[float, float]:
    """The largest R-hat and the smallest bulk effective size."""
    arviz = load("arviz")
    with ignoring():  # ArviZ changes the filters as it works
        effective = min(float(arviz.ess(draws.values)) for draws in posterior.values())
        if posterior.sizes["chain"] < 2:
            return float("nan"), effective
        return max(float(arviz.rhat(draws.values)) for draws in posterior.values()), effective
