"""Try a model on samples of a large fleet's systems, since what they contradict, all will."""

from contextlib import suppress

import numpy as np
import xarray as xr

from upstate.data.cycles import Cycles
from upstate.data.dataset import as_record
from upstate.data.phrases import series
from upstate.errors import collect_warnings
from upstate.models import Fit, Model
from upstate.models.fits import fitting, predictive
from upstate.validation.candidates import by_default

_CYCLES = (1500, 4500, 13_500)
_LEAST_SYSTEMS = 10


def samples(data: xr.Dataset, record: Cycles, seed: int) -> list[xr.Dataset]:
    """Ever larger ones, of whole systems at random, up to half the record."""
    order = np.random.default_rng(seed).permutation(len(record.starts))
    so_far = np.cumsum(record.counts[order])
    sizes = np.unique(np.maximum(np.searchsorted(so_far, _CYCLES), _LEAST_SYSTEMS))
    chosen = (np.isin(record.system, order[:size]) for size in sizes)
    return [data.isel(cycle=np.flatnonzero(own)) for own in chosen if own.mean() <= 0.5]


def reason_to_reject(model: Model, samples: list[xr.Dataset], seed: int) -> str:
    rng = np.random.default_rng([seed, *model.name.encode()])
    # A failure here is left for the whole record to meet, and to report.
    with collect_warnings(), suppress(Exception):
        for sample in samples:
            fit = fitting.fit(model, sample, "importance", rng, 60, check=False, fallback=False)
            if missed := predictive.failures(fit.predictive_checks(500, rng)):
                return (
                    f"Rejected on a random sample of {len(fit.record.starts):,} systems: it does "
                    f"not reproduce {series(missed[:3])}. Name it to have it fitted to them all."
                )
    return ""


class Fits(dict[str, Fit]):
    """By name. A model that a sample rejected is fitted to the whole record if it is asked for."""

    def __init__(
        self, fits: dict[str, Fit], spared: list[str], data: xr.Dataset, seed: int
    ) -> None:
        super().__init__(fits)
        self._spared, self._data, self._seed = dict.fromkeys(spared), data, seed

    def __missing__(self, name: str) -> Fit:
        if self._spared[name] is None:
            model = by_default(as_record(self._data))[name]
            self._spared[name] = fitting.fit(model, self._data, "importance", self._seed, 250)
        return self._spared[name]  # type: ignore[return-value]
