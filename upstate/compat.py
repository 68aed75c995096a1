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
    """Within the block, ignore the warnings whose text begins with one of these patterns.

    The filters are put back afterwards, and a lock keeps other threads from changing them
    meanwhile.
    """
    with SETTINGS, warnings.catch_warnings():
        for message in messages:
            warnings.filterwarnings("ignore", message)
        yield


def _errors_only(record: logging.LogRecord) -> bool:
    """Tell whether a log record is an error or worse."""
    return record.levelno >= logging.ERROR


@cache
def load(module: str) -> Any:
    """Import and return a module by name, without the notices that it gives about itself.

    A user cannot act on those, which come from ArviZ and PyTensor.
    """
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
    """Tell whether ArviZ is of version 0, which comes with PyMC 5."""
    return load("arviz").__version__.startswith("0.")


def to_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """Return the groups as an InferenceData under ArviZ 0, and as a DataTree under ArviZ 1."""
    if has_inference_data():
        return load("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def group_of(trace: Any, name: str) -> xr.Dataset:
    """Return one group of an InferenceData or a DataTree, as a Dataset."""
    group = trace[name]
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def chain_diagnostics(posterior: xr.Dataset) -> tuple[float, float]:
    """Return the largest R-hat (NaN for one chain) and the smallest bulk effective size."""
    arviz = load("arviz")
    with ignoring():  # ArviZ changes the filters as it works
        effective = min(float(arviz.ess(draws.values)) for draws in posterior.values())
        if posterior.sizes["chain"] < 2:
            return float("nan"), effective
        return max(float(arviz.rhat(draws.values)) for draws in posterior.values()), effective
