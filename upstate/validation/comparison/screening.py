"""Try a model on samples of a long record, since what they contradict, the whole will."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import xarray as xr

from upstate.data.phrases import series
from upstate.data.record import Record
from upstate.errors import collect_warnings
from upstate.models import Fit, Model
from upstate.models.candidates import by_default
from upstate.models.fits import fitting, predictive
from upstate.models.simulation.windows import opens_midway

_CYCLES = (1000, 3000, 9000)
_LEAST_SYSTEMS = 10
_GLANCE, _BEYOND_DOUBT = 100, 5  # simulated records, and standard deviations among them
_CLOSE = 0.5  # standard deviations from the limit, at which the seed might decide
_LONG = 2500  # cycles
_SUSPICIOUS = 2  # standard deviations, which three times the cycles could make a rejection


class Sample(NamedTuple):
    record: Record
    words: str
    of_few_systems: bool


def samples(full: Record, seed: int) -> list[Sample]:
    """Ever larger ones, up to half the record: systems at random or, of a few, the last cycles."""
    record = full.cycles
    if few := len(record.starts) < 2 * _LEAST_SYSTEMS:
        left = 1 - record.position / record.counts[record.system]
        chosen = [left <= size / record.size + 1e-12 for size in _CYCLES]
        words = [f"the latest {own.sum():,} cycles" for own in chosen]
    else:
        order = np.random.default_rng(seed).permutation(len(record.starts))
        so_far = np.cumsum(record.counts[order])
        sizes = np.unique(np.maximum(np.searchsorted(so_far, _CYCLES), _LEAST_SYSTEMS))
        chosen = [np.isin(record.system, order[:size]) for size in sizes]
        words = [f"a random sample of {size:,} systems" for size in sizes]
    pairs = ((own, text) for own, text in zip(chosen, words, strict=True) if own.mean() <= 0.5)
    with collect_warnings():  # the whole record has raised the same
        return [Sample(Record.of(full.data.isel(cycle=own)), text, few) for own, text in pairs]


def checks(fit: Fit, rng: np.random.Generator, already_rejected: bool = False) -> xr.Dataset:
    """On a few simulated records, and on more unless those leave no doubt either way."""
    glance = fit.predictive_checks(_GLANCE, rng)
    far = np.abs(glance["z"].values)
    if already_rejected or np.any(far[glance["rejected"].values] > _BEYOND_DOUBT):
        return glance
    if fit.record.size > _LONG and np.all(far < predictive.REJECT_BEYOND - 1):
        return glance
    found = fit.predictive_checks(200 if fit.record.size > _LONG else 500, rng)
    close = abs(np.abs(found["z"].values).max(initial=0) - predictive.REJECT_BEYOND) < _CLOSE
    cheap = fit.record.size <= _LONG and not opens_midway(fit.record)
    return fit.predictive_checks(2500, rng) if close and cheap else found


def reason_to_reject(model: Model, samples: list[Sample], seed: int) -> str:
    # A few systems seldom reject a moving level, so trying it on a sample would only cost time.
    if model.multimodal and any(sample.of_few_systems for sample in samples):
        return ""
    rng = np.random.default_rng([seed, *model.name.encode()])
    # A failure here is left for the whole record to meet, and to report.
    with collect_warnings(), suppress(Exception):
        for record, words, _ in samples:
            fit = fitting.fit(model, record, "importance", rng, 60, check=False, fallback=False)
            if missed := predictive.failures(found := checks(fit, rng)):
                return (
                    f"Rejected on {words}: it does not reproduce {series(missed[:3])}. Name it to "
                    "have it fitted to the whole record."
                )
            if not np.any(np.abs(found["z"]) > _SUSPICIOUS):
                break
    return ""


class Fits(dict[str, Fit]):
    """By name. A model that was spared the whole record is fitted to it if it is asked for."""

    def __init__(self, fits: dict[str, Fit], spared: list[str], record: Record, seed: int) -> None:
        super().__init__(fits)
        self._spared, self._record, self._seed = dict.fromkeys(spared), record, seed

    def __missing__(self, name: str) -> Fit:
        if self._spared[name] is None:
            model = by_default(self._record.cycles)[name]
            self._spared[name] = fitting.fit(model, self._record, "importance", self._seed, 250)
        return self._spared[name]  # type: ignore[return-value]
