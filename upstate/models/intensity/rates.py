"""The posterior of one stream's log rates, by Laplace's method, given the scales of its fields."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from upstate.data.arrays import Array
from upstate.inference import quadrature
from upstate.inference.laplace import Laplace, Observations
from upstate.models.intensity import steps
from upstate.models.intensity.settings import STEPS
from upstate.models.intensity.stream import Stream
from upstate.probability.priors import Prior

_LEAST_INFORMATION = 1e-4  # about an effect that varies only between steps, so that it has a root
_MOST_EXPANSIONS = 30
_SETTLED = 0.05  # the largest change in a condition's log factor, below which expanding stops


@dataclass(frozen=True)
class _Expansion:
    """Hold the likelihood about some effects of the conditions, in the form `Laplace` takes.

    The counts by step are Poisson, with log means that are made linear in the effects. Where in its
    step each outage fell tells of the effects alone, and that is made Gaussian.
    """

    seen: Observations
    mapping: Array
    """From the predictors, flattened, to the vector that is seen."""
    loadings: list[Array]
    """From standard normals to that vector: for the coefficients, and then for each unit field."""
    covariances: Array
    """The covariance that each of the loadings gives that vector."""
    log_constant: float
    """What the log-likelihood exceeds that of the observations by."""


class Rates:
    """Give the posterior of a stream's predictors of log rates, at any setting of the scales.

    An open outage counts toward each kind by `open_kind`, its chance of being of that kind.
    """

    def __init__(self, stream: Stream, priors: Mapping[str, Prior], open_kind: Array) -> None:
        """Set up the predictors' Gaussian prior and the counts, and expand the likelihood once."""
        self.stream, tally = stream, stream.tally
        self.scale_names = [field.scale for field in stream.fields]
        self.scale_priors = [priors[name] for name in self.scale_names]
        # Any other prior is taken as the normal one that has its centre and spread.
        ends = quadrature.at_scores(
            [priors[k] for k in stream.coefficients],
            np.outer([-1, 1], np.ones(len(stream.coefficients))),
        )
        ends[:, 0] = np.log(ends[:, 0])  # the first is `mean_up`
        self.means, self.spreads = ends.mean(axis=0), (ends[1] - ends[0]) / 2
        self.patterns = np.array([pattern.ravel() for pattern in stream.coefficients.values()]).T
        self.centre, between_kinds = self.patterns @ self.means, steps.kinds_root(stream.kinds)
        self.loadings = [self.patterns * self.spreads]
        self.loadings += [np.kron(f.placing @ f.root, between_kinds) for f in stream.fields]
        self.counts, self.totals = tally.counts.astype(float), tally.totals.sum(axis=0)
        if (running := tally.open_outage) and running.start_seen:
            self.counts[running.step] += open_kind
            self.totals += np.outer(tally.columns[running.condition], open_kind)
        self.sizes = np.abs(tally.columns).max(axis=0) ** 2 + ~tally.columns.any(axis=0)
        self.best = np.zeros((len(stream.rows), stream.kinds))
        pace = (self.counts.sum(axis=0) + 0.5) / tally.exposure.sum()
        self.best[:STEPS] = np.log(pace)
        self.expansion = self._expand(self.best[STEPS:])

    def find_peak(self) -> tuple[Array, Array]:
        """Return the normal scores of the likeliest scales, and the posterior's width in each."""

        def scales(scores: Array) -> Array:
            return quadrature.at_scores(self.scale_priors, scores)

        return quadrature.find_peak(
            lambda scores: self.at(scales(scores)).rough_log_evidence,
            len(self.scale_priors),
            lambda scores: self.settle(scales(scores)),
        )

    def settle(self, scales: Array) -> None:
        """Move `best` to the posterior's mode for these scales, and expand the likelihood there."""
        for _ in range(_MOST_EXPANSIONS):
            pull, sizes = self.at(scales).pull @ self.expansion.mapping, np.append(1, scales)
            pairs = zip(sizes, self.loadings, strict=True)
            moved = sum(size**2 * loading @ (pull @ loading) for size, loading in pairs)
            step = (self._mean(scales) + moved).reshape(self.best.shape) - self.best
            change = np.abs(self.stream.tally.columns @ step[STEPS:]).max()
            self.best = self.best + step / max(change, 1)
            self.expansion = self._expand(self.best[STEPS:])
            if change < _SETTLED:
                return

    def at(self, scales: Array) -> Laplace:
        """Return Laplace's approximation to the posterior, given one scale for each field."""
        mapping = self.expansion.mapping
        covariance = np.tensordot(np.append(1, scales**2), self.expansion.covariances, 1)
        mean, start = mapping @ self._mean(scales), mapping @ self.best.ravel()
        return Laplace.fit(self.expansion.seen, mean, covariance, start)

    def values(self, coefficients: Array, scales: Array, normals: Array) -> dict[str, Array]:
        """Return the draws by the names of the parameters, from arrays with a row for each draw.

        The `coefficients` have `mean_up` as its log. `normals` has the standard normals of all the
        fields, side by side. Each field comes back shaped (draw, step or part, kind).
        """
        stream, ends = self.stream, np.cumsum([loading.shape[1] for loading in self.loadings[1:]])
        of_fields = np.split(normals, ends[:-1], axis=1)
        values = dict(zip(stream.coefficients, coefficients.T, strict=True))
        values["mean_up"] = np.exp(values["mean_up"])
        for field, scale, part in zip(stream.fields, scales.T, of_fields, strict=True):
            unit = part @ np.kron(field.root, steps.kinds_root(stream.kinds)).T
            values[field.scale] = scale
            values[field.name] = (scale[:, None] * unit).reshape(len(scale), -1, stream.kinds)
        return values

    def _mean(self, scales: Array) -> Array:
        """Return the prior mean of the flattened predictors, which hangs on the scale `burst`."""
        burst = np.asarray(scales[self.scale_names.index("burst")])
        return np.asarray(self.centre + self.stream.offset(burst).ravel())

    def _expand(self, effects: Array) -> _Expansion:
        """Return the likelihood, expanded about these effects, which are shaped (column, kind).

        Each kind gives Poisson counts by step, and Gaussian readings of the conditions' effects.
        """
        tally, (rows, kinds) = self.stream.tally, self.best.shape
        log_exposure, readings = np.zeros((STEPS, kinds)), []
        log_constant = 0.0
        to_counts, to_readings = np.zeros((STEPS, kinds, rows, kinds)), []
        for kind, (counts, effect) in enumerate(zip(self.counts.T, effects.T, strict=True)):
            weights = tally.exposure * np.exp(tally.columns @ effect)
            total = weights.sum(axis=1)
            weights /= total[:, None]
            mean_columns = weights @ tally.columns
            log_exposure[:, kind] = np.log(total) - mean_columns @ effect
            to_counts[:, kind, :, kind] = np.hstack([np.eye(STEPS), mean_columns])
            squares = (tally.columns.T * (counts @ weights)) @ tally.columns
            information = (squares - (mean_columns.T * counts) @ mean_columns) / tally.dispersion
            root = linalg.cholesky(information + _LEAST_INFORMATION * np.diag(self.sizes))
            slope = (self.totals[:, kind] - counts @ mean_columns) / tally.dispersion
            newton_step = linalg.solve_triangular(root, slope, "T")
            readings.append(root @ effect + newton_step)
            within_steps = self.totals[:, kind] @ effect - counts @ np.log(total)
            log_constant += within_steps / tally.dispersion + newton_step @ newton_step / 2
            to_readings.append(np.zeros((len(root), rows, kinds)))
            to_readings[-1][:, STEPS:, kind] = root
        mapping = np.vstack([part.reshape(-1, rows * kinds) for part in (to_counts, *to_readings)])
        loadings = [mapping @ loading for loading in self.loadings]
        seen = Observations(self.counts.ravel(), log_exposure.ravel(), np.concatenate(readings))
        covariances = np.array([part @ part.T for part in loadings])
        return _Expansion(seen, mapping, loadings, covariances, float(log_constant))
