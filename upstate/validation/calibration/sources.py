"""Where a study's records come from, and the true value of each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.making.durations import assemble, from_cycles
from upstate.data.making.truncating import truncate
from upstate.data.record import Record
from upstate.data.record.cycles import CUT_BOTH, Cycles, Spells
from upstate.data.record.resolution import UNROUNDED, is_rounded
from upstate.errors import DataError
from upstate.models import Fit, Model
from upstate.models.base.protocol import parameters_of, sides_in
from upstate.models.simulation.windows import Windows, opens_midway, starts_midway
from upstate.probability.arrays import Params, columns, pick
from upstate.probability.layout import Layout
from upstate.validation.calibration.measures import Measure


@dataclass(frozen=True)
class Scheme:
    """How records are kept."""

    counts: Array
    """The cycles of each system. With a period, only a first guess at how many it takes."""
    period: Array | None = None
    censoring: tuple[float, float] = (np.inf, np.inf)
    """The means of the exponential times at which up spells, and repairs, are stopped."""
    resolution: float | None = None

    @classmethod
    def like(cls, cycles: Cycles) -> "Scheme":
        sides = (cycles.up, cycles.repairs or cycles.up)
        up, down = (
            s.length.sum() / s.censored.sum() if s.censored.any() else np.inf for s in sides
        )
        windowed = any((s.present & (s.cut > 0)).any() for s in sides)
        period = cycles.spans if windowed and cycles.repairs is not None else None
        return cls(
            cycles.counts, period, (up, down), cycles.resolution if is_rounded(cycles) else None
        )

    def record(
        self, draw: Callable[[Array], Sequence[Array]], rng: np.random.Generator
    ) -> xr.Dataset:
        """`draw(counts)` gives up times, and any repairs, shaped (replicates, cycles)."""
        counts = self.counts if self.period is None else 2 * self.counts + 20
        while True:
            data = self._keep(draw(counts), counts, rng)
            if self.period is None:
                return data
            starts = np.cumsum(counts) - counts
            lasted = np.add.reduceat(data["up"].values + data["down"].values, starts, axis=1)
            if np.all(lasted >= self.period):
                return truncate(data, self.period)
            if counts.sum() * len(lasted) > 3e7:
                raise DataError("The simulated cycles never fill the period. Use a shorter one.")
            counts = 2 * counts

    def _keep(self, times: Sequence[Array], counts: Array, rng: np.random.Generator) -> xr.Dataset:
        sides = []
        for length, stop in zip(times, self.censoring, strict=False):
            whole = Spells.whole(length)
            censored = whole.censored
            if stop < np.inf:
                stops = rng.exponential(stop, length.shape)
                length, censored = np.minimum(length, stops), length > stops
            if self.resolution is not None:
                length = np.rint(length / self.resolution) * self.resolution
            sides.append(Spells(length, censored, whole.cut))
        resolution = self.resolution or UNROUNDED * min(float(t[:20].mean()) for t in times)
        labels, repairs = np.arange(len(counts)).repeat(counts), sides[1] if sides[1:] else None
        return assemble(sides[0], repairs, labels, resolution, None, [])


@dataclass(frozen=True)
class FromModel:
    """Records from one set of parameters, or each from a draw of a posterior."""

    model: Model
    draws: Params
    truth: Array
    """Shaped (draws, points)."""

    @classmethod
    def of(
        cls,
        model: Model,
        params: dict[str, float],
        scheme: Scheme,
        measure: Measure,
        truth: Any,
        seed: int,
    ) -> "FromModel":
        p = {name: np.array([value]) for name, value in parameters_of(model, params).items()}
        if "mean_down" not in p and (measure.known.needs_repairs or scheme.period is not None):
            raise DataError(
                f"This study of {measure.name} needs the parameters of the repairs too."
            )
        if not measure.follows_from_a_model:
            return cls(model, p, _given_truth(truth, params, measure))
        if truth is not None:
            raise DataError(f"A model knows its own true {measure.name}. Leave truth out.")
        return cls(model, p, _truth(model, p, scheme, measure, seed))

    @classmethod
    def of_fit(cls, fit: Fit, scheme: Scheme, measure: Measure, seed: int) -> "FromModel":
        if not measure.follows_from_a_model:
            raise DataError(f"A fit has no one true {measure.name}. Give a model, with truth=.")
        if measure.known.needs_repairs:
            fit.record.require_repairs()
        p = {name: column[:, 0] for name, column in fit.params(1000).items()}
        truth, record = _truth(fit.model, p, scheme, measure, seed), fit.record
        plain = starts_midway(record) and not record.any_censored
        if len(record.starts) > 1 and (plain or opens_midway(record)):
            return _InWindows(fit.model, p, truth, Windows.of(record))
        return cls(fit.model, p, truth)

    def simulate(
        self, scheme: Scheme, size: int, rng: np.random.Generator
    ) -> tuple[xr.Dataset, Array]:
        chosen = rng.integers(len(self.truth), size=size)
        p = columns(pick(self.draws, chosen) if len(self.truth) > 1 else self.draws)

        def draw(counts: Array) -> Sequence[Array]:
            drawn = self.model.random(p, Layout(_positions(counts), size), rng)
            return [drawn[side] for side in sides_in(p)]

        return scheme.record(draw, rng), self.truth[chosen]


@dataclass(frozen=True)
class _InWindows(FromModel):
    """Fleets that were already running when their windows began. Nothing is censored."""

    windows: Windows

    def simulate(
        self, scheme: Scheme, size: int, rng: np.random.Generator
    ) -> tuple[xr.Dataset, Array]:
        chosen, length = rng.integers(len(self.truth), size=size), self.windows.length
        path, *sides = self.windows.simulate(self.model, columns(pick(self.draws, chosen)), rng)
        counts = np.bincount(path, minlength=size * len(length)).reshape(size, -1)
        # Records share one layout, so like systems are put in order of count, to pad few cycles.
        order = np.lexsort([counts, np.broadcast_to(length, counts.shape)])
        slot, room = np.argsort(order, axis=1), np.take_along_axis(counts, order, 1).max(axis=0)
        place = (np.cumsum(room) - room)[slot.ravel()[path]] + _positions(counts.ravel())
        padded = []
        for spells in sides:
            shape, index = (size, room.sum()), (path // len(length), place)
            times, cut = np.zeros(shape), np.full(shape, CUT_BOTH, np.int8)
            times[index], cut[index] = spells.length, spells.cut
            padded.append(Spells(times, np.zeros(shape, bool), cut))
        resolution = UNROUNDED * float(length.min())
        labels = np.arange(len(room)).repeat(room)
        return assemble(padded[0], padded[1], labels, resolution, None, []), self.truth[chosen]


def _positions(counts: Array) -> Array:
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _truth(model: Model, p: Params, scheme: Scheme, measure: Measure, seed: int) -> Array:
    # Under a trend, the limit is the share of time up over as many cycles as the records have.
    first = _positions(scheme.counts) == 0
    record = Cycles(Spells.whole(np.ones(len(first))), None, first, 1.0)
    return measure.under(model, columns(p), record, np.random.default_rng(seed))


def _given_truth(truth: Any, params: dict[str, Any], measure: Measure) -> Array:
    """The user's own value, or what their function makes of the parameters, as one row."""
    if truth is None and measure.formula:
        truth = measure.by_formula(params)
    if truth is None:
        raise DataError(f"Give the true {measure.name} of your process as truth=.")
    values = np.ravel(np.asarray(truth(**params) if callable(truth) else truth, float))
    if len(values) != measure.size or not np.isfinite(values).all():
        raise DataError(
            f"truth must be {measure.size} finite number(s), one for each point; got {values}."
        )
    return values[None]


@dataclass(frozen=True)
class FromGenerator:
    """Records from the user's own function."""

    generator: Callable[..., Any]
    params: dict[str, Any]
    truth: Array

    @classmethod
    def of(
        cls, generator: Callable[..., Any], params: dict[str, Any], truth: Any, measure: Measure
    ) -> "FromGenerator":
        return cls(generator, params, _given_truth(truth, params, measure))

    def simulate(
        self, scheme: Scheme, size: int, rng: np.random.Generator
    ) -> tuple[xr.Dataset, Array]:
        def call(counts: Array) -> xr.Dataset:
            n, paths = int(counts[0]), size * len(counts)
            made = self.generator(rng, n, paths, **self.params)
            if not isinstance(made, xr.Dataset):
                up, down = made
                made = from_cycles(up, down)
            if made["up"].shape != (paths, n):
                raise DataError(
                    "generator(rng, n, replicates) must give up and down times shaped "
                    f"(replicates, n) = {(paths, n)}; got {made['up'].shape}."
                )
            return made

        def draw(counts: Array) -> tuple[Array, Array]:
            cycles = Record.of(call(counts)).batch
            if not cycles.all_complete:
                raise DataError(
                    "The generator censors its own records, so leave out censoring, period, "
                    "resolution and systems."
                )
            return cycles.up.length.reshape(size, -1), cycles.down.length.reshape(size, -1)

        plain = scheme.period is None and scheme.resolution is None
        plain &= min(scheme.censoring) == np.inf and len(scheme.counts) == 1
        data = call(scheme.counts) if plain else scheme.record(draw, rng)
        return data, np.repeat(self.truth, size, axis=0)
