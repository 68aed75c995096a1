"""NUTS for the rates of one stream, on their exact density, with no graph to compile.

Written plainly, the posterior is a funnel: where the record pins a field down, its standard normals
must shrink as its scale grows. So the sampler moves in other variables. Under Laplace's Gaussian
stand-in for the likelihood, each field is normal given its scale and the fields before it, and the
sampler has its standard scores under that law. This is only a change of variables, so a poor
stand-in costs time and cannot bias a draw.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.inference import nuts, quadrature
from upstate.models.intensity import quick
from upstate.models.intensity.rates import Rates
from upstate.models.intensity.settings import STEPS
from upstate.models.intensity.stream import Stream
from upstate.probability.priors import Prior


class _Rotated(NamedTuple):
    """Hold a unit field, turned so that each of its directions is seen independently.

    What sees them is Laplace's Gaussian stand-in for the likelihood.
    """

    axes: Array
    """From the directions to the field's own standard normals."""
    to_predictors: Array
    to_readings: Array
    sharpness: Array
    """How well the stand-in sees each direction, as one over a standard deviation."""
    gauge: Array
    """From what is left unexplained of the readings, to what it says of each direction."""


class Density:
    """Give the log posterior of the rates at a point, with its gradient, when called.

    A point has the normal scores, under their priors, of the coefficients and then of the scales.
    After them come the standard scores of each field.
    """

    def __init__(self, rates: Rates, priors: Mapping[str, Prior], lasting: Array) -> None:
        """Fit the Gaussian stand-in at the likeliest scales, and turn each field to suit it.

        `lasting` is the chance that an outage of each kind lasts as long as the open one has.
        """
        self.rates, self.lasting, stream = rates, lasting, rates.stream
        names = [*stream.coefficients, *rates.scale_names]
        self.curves = quadrature.Curves([priors[name] for name in names], names.index("mean_up"))
        self.scale_scores, self.scale_widths = rates.find_peak()
        typical = quadrature.at_scores(rates.scale_priors, self.scale_scores)
        laplace = rates.at(typical)
        self.reading = laplace.root_weight[:, None] * rates.expansion.mapping
        self.readings = laplace.root_weight * laplace.mode + laplace.pull / laplace.root_weight
        self.likeliest = rates.means + rates.spreads * (laplace.pull @ rates.expansion.loadings[0])
        self.fixed, self.per_variance = (stream.offset(np.array(k)).ravel() for k in (0.0, 1.0))
        self.per_variance = self.per_variance - self.fixed
        self.burst = len(stream.coefficients) + rates.scale_names.index("burst")
        self.totals = stream.tally.totals.sum(axis=0)
        # The smoothest fields come first, and each is turned with the later ones as noise.
        self.order = np.argsort([part.shape[1] for part in rates.loadings[1:]], kind="stable")
        self.fields: dict[int, _Rotated] = {}
        noise = np.eye(len(self.readings))
        for k in self.order[::-1]:
            seen = self.reading @ rates.loadings[k + 1]
            whitening = np.linalg.inv(np.linalg.cholesky(noise))
            left, sharpness, axes = np.linalg.svd(whitening @ seen, full_matrices=False)
            self.fields[k] = _Rotated(
                axes.T, rates.loadings[k + 1] @ axes.T, seen @ axes.T, sharpness, left.T @ whitening
            )
            noise = noise + typical[k] ** 2 * seen @ seen.T
        self.ends = np.cumsum([len(names), *(len(self.fields[k].sharpness) for k in self.order)])

    def start(self, rng: np.random.Generator) -> Array:
        """Draw a point to start from. Chains start apart, so that R-hat can see a disagreement."""
        point, count = rng.uniform(-1, 1, self.ends[-1]), len(self.likeliest)
        point[:count] = self.curves.scores(self.likeliest) + 0.1 * point[:count]
        scales = slice(count, self.ends[0])
        point[scales] = self.scale_scores + 2 * self.scale_widths * point[scales]
        return point

    def expand(self, point: Array) -> Array:
        """Return a point's coefficients, scales, and fields' standard normals, in one vector."""
        values, _, _, steps = self._forward(point)
        normals = {k: self.fields[k].axes @ turned for k, (turned, *_) in steps.items()}
        return np.concatenate([values, *(normals[k] for k in sorted(normals))])

    def __call__(self, point: Array) -> tuple[float, Array]:
        """Return the log density at a point and its gradient, by going back through `_forward`."""
        values, slopes, predictors, workings = self._forward(point)
        scores, count = point[: self.ends[0]], len(self.likeliest)
        with np.errstate(all="ignore"):
            log_density, by_predictors = self._log_likelihood(predictors)
        if not np.isfinite(log_density):
            return -np.inf, np.zeros(len(point))
        gradient, by_residual = np.zeros(len(point)), np.zeros(len(self.readings))
        for place in range(len(self.order) - 1, -1, -1):
            k, part = self.order[place], slice(*self.ends[place : place + 2])
            field, scale, (turned, reading, shrink) = self.fields[k], values[count + k], workings[k]
            log_density += np.log(shrink).sum() / 2 - turned @ turned / 2
            by_unit = by_predictors @ field.to_predictors - by_residual @ field.to_readings
            by_turned, gain = scale * by_unit - turned, field.sharpness * shrink
            gradient[part] = by_turned * np.sqrt(shrink)
            tightening = scale * field.sharpness * gain
            moves = gain * reading * (2 * shrink - 1) - tightening * np.sqrt(shrink) * point[part]
            gradient[count + k] = by_unit @ turned + by_turned @ moves - tightening.sum()
            by_residual += (scale * gain * by_turned) @ field.gauge
        by_base = by_predictors - by_residual @ self.reading
        gradient[:count] = by_base @ self.rates.patterns
        gradient[self.burst] += 2 * values[self.burst] * (by_base @ self.per_variance)
        gradient[: self.ends[0]] = gradient[: self.ends[0]] * slopes - scores
        return float(log_density - scores @ scores / 2), gradient

    def _forward(self, point: Array) -> tuple[Array, Array, Array, dict[int, tuple[Array, ...]]]:
        """Return a point's parameters, their slopes by score, the predictors, and the workings.

        Those are, for each field: its value along its directions, what the stand-in reads of them,
        and the share of each one's prior variance that is left.
        """
        values, slopes = self.curves(point[: self.ends[0]])
        count, workings = len(self.likeliest), {}
        predictors = self.fixed + values[self.burst] ** 2 * self.per_variance
        predictors += self.rates.patterns @ values[:count]
        residual = self.readings - self.reading @ predictors
        for place, k in enumerate(self.order):
            field, scale = self.fields[k], values[count + k]
            reading, sharpness = field.gauge @ residual, scale * field.sharpness
            shrink = 1 / (1 + sharpness**2)
            scores = point[self.ends[place] : self.ends[place + 1]]
            turned = sharpness * shrink * reading + np.sqrt(shrink) * scores
            residual -= field.to_readings @ (scale * turned)
            predictors += field.to_predictors @ (scale * turned)
            workings[k] = (turned, reading, shrink)
        return values, slopes, predictors, workings  # type: ignore[return-value]

    def _log_likelihood(self, predictors: Array) -> tuple[float, Array]:
        """Return the log-likelihood of the flattened predictors, and its gradient.

        It is the sum of `Stream.log_likelihood_by_step`, with the lengths integrated out.
        """
        tally = self.rates.stream.tally
        table = predictors.reshape(-1, len(self.lasting))
        rates, factors = np.exp(table[:STEPS]), np.exp(tally.columns @ table[STEPS:])
        expected = rates * (tally.exposure @ factors)
        value = np.vdot(tally.counts, table[:STEPS]) + np.vdot(self.totals, table[STEPS:])
        by_effects = self.totals - tally.columns.T @ (factors * (tally.exposure.T @ rates))
        gradient = np.concatenate([tally.counts - expected, by_effects])
        if (running := tally.open_outage) and running.start_seen:
            chances = rates[running.step] * factors[running.condition] * self.lasting
            value += np.log(chances.sum())
            gradient[running.step] += chances / chances.sum()
            gradient[STEPS:] += np.outer(tally.columns[running.condition], chances / chances.sum())
        return float(value - expected.sum()), gradient.ravel()


def sample(
    stream: Stream,
    priors: Mapping[str, Prior],
    rng: np.random.Generator,
    draws: int,
    chains: int,
    tune: int,
    progressbar: bool,
) -> tuple[dict[str, Array], xr.Dataset]:
    """Return draws of every parameter, chain after chain, and the sampler's statistics.

    Lengths and stops need no chain, and are drawn as the quick fit draws them.
    """
    lengths_and_stops, open_kind = quick.draw_lengths_and_stops(stream, priors, chains * draws, rng)
    rates = Rates(stream, priors, open_kind)
    density = Density(rates, priors, open_kind / stream.design.kind_shares)
    points, stats = nuts.run(
        density, density.expand, density.start, rng, draws, chains, tune, progressbar
    )
    coefficients, scales, normals = np.split(
        points, [len(stream.coefficients), density.ends[0]], axis=1
    )
    return rates.values(coefficients, scales, normals) | lengths_and_stops, stats
