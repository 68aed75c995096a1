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
_LOOK, _LOOK_IF_LONG, _LOOK_IF_CLOSE = 500, 200, 2500  # simulated records after that glance
_DRAWS = 60  # in each of four chains, which is enough to check a model on a sample
_CLOSE = 0.5  # standard deviations from the limit, at which the seed might decide
_LONG = 2500  # cycles
_SUSPICIOUS = 2  # standard deviations, which three times the cycles could make a rejection


class Sample(NamedTuple):
    """Hold a part of a record, and words that say which part."""

    record: Record
    words: str
    of_few_systems: bool


def samples(full: Record, seed: int) -> list[Sample]:
    """Return ever larger samples of a record, as far as they hold at most half of its cycles.

    They are of whole systems at random or, where there are few systems, of each one's last cycles.
    """
    cycles = full.cycles
    has_few_systems = len(cycles.starts) < 2 * _LEAST_SYSTEMS
    if has_few_systems:
        share_left = 1 - cycles.position / cycles.counts[cycles.system]
        masks = [share_left <= size / cycles.size + 1e-12 for size in _CYCLES]
        words = [f"the latest {mask.sum():,} cycles" for mask in masks]
    else:
        order = np.random.default_rng(seed).permutation(len(cycles.starts))
        so_far = np.cumsum(cycles.counts[order])
        sizes = np.unique(np.maximum(np.searchsorted(so_far, _CYCLES), _LEAST_SYSTEMS))
        masks = [np.isin(cycles.system, order[:size]) for size in sizes]
        words = [f"a random sample of {size:,} systems" for size in sizes]
    with collect_warnings():  # the whole record has raised the same
        return [
            Sample(Record.of(full.data.isel(cycle=mask)), text, has_few_systems)
            for mask, text in zip(masks, words, strict=True)
            if mask.mean() <= 0.5
        ]


def checks(fit: Fit, rng: np.random.Generator, already_rejected: bool = False) -> xr.Dataset:
    """Return a fit's predictive checks, from no more simulated records than their verdict needs.

    A few are tried first, and more only if those leave some doubt either way.
    """
    glance = fit.predictive_checks(_GLANCE, rng)
    distance = np.abs(glance["z"].values)
    if already_rejected or np.any(distance[glance["rejected"].values] > _BEYOND_DOUBT):
        return glance
    is_long = fit.record.size > _LONG
    if is_long and np.all(distance < predictive.REJECT_BEYOND - 1):
        return glance
    closer_look = fit.predictive_checks(_LOOK_IF_LONG if is_long else _LOOK, rng)
    farthest = np.abs(closer_look["z"].values).max(initial=0)
    is_close = abs(farthest - predictive.REJECT_BEYOND) < _CLOSE
    if is_close and not is_long and not opens_midway(fit.record):  # those are slow to simulate
        return fit.predictive_checks(_LOOK_IF_CLOSE, rng)
    return closer_look


def reason_to_reject(model: Model, samples: list[Sample], seed: int) -> str:
    """Fit a model to ever larger samples, and return why one rejects it, or "" if none does."""
    # A few systems seldom reject a moving level, so trying it on a sample would only cost time.
    if model.multimodal and any(sample.of_few_systems for sample in samples):
        return ""
    rng = np.random.default_rng([seed, *model.name.encode()])
    # A failure here is left for the whole record to meet, and to report.
    with collect_warnings(), suppress(Exception):
        for record, words, _ in samples:
            fit = fitting.fit(model, record, "importance", rng, _DRAWS, check=False, fallback=False)
            checked = checks(fit, rng)
            if missed := predictive.failures(checked):
                return (
                    f"Rejected on {words}: it does not reproduce {series(missed[:3])}. Name it to "
                    "have it fitted to the whole record."
                )
            if not np.any(np.abs(checked["z"]) > _SUSPICIOUS):
                break
    return ""


class Fits(dict[str, Fit]):
    """Hold fits by name. A model that was spared the whole record is fitted when asked for."""

    def __init__(self, fits: dict[str, Fit], spared: list[str], record: Record, seed: int) -> None:
        super().__init__(fits)
        self._spared, self._record, self._seed = dict.fromkeys(spared), record, seed

    def __missing__(self, name: str) -> Fit:
        """Return a spared model's fit, which is made once. Any other name is a KeyError."""
        if self._spared[name] is None:
            model = by_default(self._record.cycles)[name]
            self._spared[name] = fitting.fit(model, self._record, "importance", self._seed, 250)
        return self._spared[name]  # type: ignore[return-value]
