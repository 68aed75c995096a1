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

_POSTERIOR_DRAWS = 1000  # of a fit, from which records are simulated
_MOST_CYCLES = 3e7  # in a batch, beyond which no more are drawn to fill a period


@dataclass(frozen=True)
class Scheme:
    """Describes how simulated records are kept: their size, window, censoring and rounding."""

    counts: Array
    """The cycles of each system. With a period, only a first guess at how many it takes."""
    period: Array | None = None
    censoring: tuple[float, float] = (np.inf, np.inf)
    """The means of the exponential times at which up spells, and repairs, are stopped."""
    resolution: float | None = None

    @classmethod
    def like(cls, cycles: Cycles) -> "Scheme":
        """Return the scheme that keeps simulated records as this record was kept."""
        sides = (cycles.up, cycles.repairs or cycles.up)
        up_stop, down_stop = map(_mean_stop, sides)
        windowed = any((spells.present & (spells.cut > 0)).any() for spells in sides)
        return cls(
            counts=cycles.counts,
            period=cycles.spans if windowed and cycles.repairs is not None else None,
            censoring=(up_stop, down_stop),
            resolution=cycles.resolution if is_rounded(cycles) else None,
        )

    def record(
        self, draw: Callable[[Array], Sequence[Array]], rng: np.random.Generator
    ) -> xr.Dataset:
        """Draw a batch of records, and return them censored, rounded and cut to the period.

        `draw(counts)` gives up times, and any repairs, shaped (replicates, cycles), for so many
        cycles of each system. With a period, it is asked for twice as many until they fill it.
        """
        counts = self.counts if self.period is None else 2 * self.counts + 20
        while True:
            data = self._keep(draw(counts), counts, rng)
            if self.period is None:
                return data
            starts = np.cumsum(counts) - counts
            lasted = np.add.reduceat(data["up"].values + data["down"].values, starts, axis=1)
            if np.all(lasted >= self.period):
                return truncate(data, self.period)
            if counts.sum() * len(lasted) > _MOST_CYCLES:
                raise DataError("The simulated cycles never fill the period. Use a shorter one.")
            counts = 2 * counts

    def _keep(self, times: Sequence[Array], counts: Array, rng: np.random.Generator) -> xr.Dataset:
        """Censor and round drawn times as the scheme says, and return them as a dataset.

        `times` has the up times and any repairs, and `counts` the cycles of each system.
        """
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
        labels = np.arange(len(counts)).repeat(counts)
        repairs = sides[1] if len(sides) > 1 else None
        return assemble(sides[0], repairs, labels, resolution, None, [])


@dataclass(frozen=True)
class FromModel:
    """Simulates records from a model, at one set of parameters or at draws of a posterior."""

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
        """Make the source for one set of parameters, with the true value of the measure there.

        `truth` is the user's, and is allowed only for a measure that the model cannot give.
        """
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
        """Make the source that simulates from a fit's posterior, with the truth at each draw."""
        if not measure.follows_from_a_model:
            raise DataError(f"A fit has no one true {measure.name}. Give a model, with truth=.")
        if measure.known.needs_repairs:
            fit.record.require_repairs()
        p = {name: column[:, 0] for name, column in fit.params(_POSTERIOR_DRAWS).items()}
        truth, record = _truth(fit.model, p, scheme, measure, seed), fit.record
        plain = starts_midway(record) and not record.any_censored
        if len(record.starts) > 1 and (plain or opens_midway(record)):
            return _InWindows(fit.model, p, truth, Windows.of(record))
        return cls(fit.model, p, truth)

    def simulate(
        self, scheme: Scheme, size: int, rng: np.random.Generator
    ) -> tuple[xr.Dataset, Array]:
        """Return `size` simulated records, and the truth for each, shaped (size, points).

        Each record comes from one of the draws of the parameters, picked at random.
        """
        chosen = rng.integers(len(self.truth), size=size)
        p = columns(pick(self.draws, chosen) if len(self.truth) > 1 else self.draws)

        def draw(counts: Array) -> Sequence[Array]:
            """Simulate up times, and any repairs, for `counts` cycles of each system."""
            drawn = self.model.random(p, Layout(_positions(counts), size), rng)
            return [drawn[side] for side in sides_in(p)]

        return scheme.record(draw, rng), self.truth[chosen]


@dataclass(frozen=True)
class _InWindows(FromModel):
    """Simulates fleets that were already running when their windows began, with no censoring."""

    windows: Windows

    def simulate(
        self, scheme: Scheme, size: int, rng: np.random.Generator
    ) -> tuple[xr.Dataset, Array]:
        """Return `size` fleets simulated in the record's windows, and the truth for each.

        The windows stand in for `scheme`. Systems are padded with empty cycles to a common layout.
        """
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


def _mean_stop(spells: Spells) -> float:
    """Return the total time per censored spell, or infinity if none is censored."""
    if not spells.censored.any():
        return np.inf
    return spells.length.sum() / spells.censored.sum()


def _positions(counts: Array) -> Array:
    """Return each cycle's place within its system, from 0, for systems of `counts` cycles."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _truth(model: Model, p: Params, scheme: Scheme, measure: Measure, seed: int) -> Array:
    """Return the measure's true value at each draw `p` of the parameters: (draws, points)."""
    # Under a trend, the limit is the share of time up over as many cycles as the records have.
    first = _positions(scheme.counts) == 0
    record = Cycles(Spells.whole(np.ones(len(first))), None, first, 1.0)
    return measure.under(model, columns(p), record, np.random.default_rng(seed))


def _given_truth(truth: Any, params: dict[str, Any], measure: Measure) -> Array:
    """Return the user's true value, or what their function makes of the parameters, as a row."""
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
    """Simulates records with the user's own function, whose true value the user gives."""

    generator: Callable[..., Any]
    params: dict[str, Any]
    truth: Array

    @classmethod
    def of(
        cls, generator: Callable[..., Any], params: dict[str, Any], truth: Any, measure: Measure
    ) -> "FromGenerator":
        """Make the source, with the true value that the user gave or that their formula gives."""
        return cls(generator, params, _given_truth(truth, params, measure))

    def simulate(
        self, scheme: Scheme, size: int, rng: np.random.Generator
    ) -> tuple[xr.Dataset, Array]:
        """Return `size` records from the generator, and the truth for each: (size, points)."""

        def call(counts: Array) -> xr.Dataset:
            """Call the generator for every system of every record, and check the shape it gives."""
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
            """Return the generator's up and down times, each shaped (replicates, cycles)."""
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
