"""The quick fit of a fleet's stream, in two stages.

First come the systems' own effects, beside a rate for the fleet that is all but free in each step.
They are learnt from how the outages fall among the systems. Then what the systems share is learnt
from how many outages there were in all, as for one system whose time up those effects weigh.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse, special

from upstate.data.arrays import Array
from upstate.errors import ConvergenceWarning, UpstateWarning
from upstate.inference import mixed, quadrature
from upstate.inference.mixed import Gaussian
from upstate.models.intensity import quick, settings
from upstate.models.intensity.fleets import own
from upstate.models.intensity.fleets.stream import FleetStream, SharedStream
from upstate.models.intensity.settings import STEPS
from upstate.probability.priors import Prior

_MOST_ROUNDS = 60
_UNSETTLED = (
    "Intensity: the quick fit did not settle on how far the systems differ, so their intervals may "
    "be off. Fit it with sampler='nuts'."
)
_SETTLED, _NEAR_PEAK = 0.015, 0.5  # in log rates, and in posterior standard deviations
_LONGEST_STEP = 0.5  # in normal scores of the priors
_REACH_GROWTH = 1.3  # by which a step that was cut short may lengthen again in each round
_NUDGE = 1e-4  # in those scores, for a derivative
_FREE_RATE, _FREE_MOVES = 3.0, 0.7  # the first stage's prior scales for the fleet, in logs
_AT_ONCE = 60_000  # pairs of draws, over all the systems, which bounds the memory
_LATTICE = 5  # a primitive root of each count of settings, so that no two axes are alike
_EFFORT = {100: (47, 2), 400: (23, 2), np.inf: (7, 1)}
"""For fleets up to each size, the settings of the spreads and the rounds at each. The larger the
fleet, the more closely it fixes them."""


class Differences:
    """Fit how a fleet's systems differ from each other, as the first stage of the quick fit."""

    doubts: tuple[UpstateWarning, ...] = ()

    def __init__(self, stream: FleetStream, priors: Mapping[str, Prior]) -> None:
        """Find the likeliest spreads between systems, by Newton's method with bounded steps.

        `centre` is then their normal scores under their priors, `precision` the curvature there,
        and `peak` the systems' posterior. `doubts` has a warning if the search did not settle.
        """
        self.stream = stream
        self.priors = [priors[name] for name in stream.own.parameters]
        self.centre = np.zeros(len(self.priors))
        self.peak = mixed.first_round(_problem(stream, priors), self._laws(self.centre))
        reach, last_step = _LONGEST_STEP, 0 * self.centre
        for _ in range(_MOST_ROUNDS):
            self.peak = mixed.next_round(self.peak, self._laws(self.centre))
            slope, curvature = mixed.slope_and_curvature(self.peak, self._slopes(self.centre))
            self.precision = curvature + np.eye(len(slope))
            step = np.linalg.solve(self.precision, slope - self.centre)
            if self.peak.change < _SETTLED and step @ self.precision @ step < _NEAR_PEAK**2:
                break
            if step @ self.precision @ last_step < 0:  # the last step went past the peak
                reach = np.abs(last_step).max() / 2
            last_step = step / max(np.abs(step).max() / reach, 1)
            self.centre, reach = self.centre + last_step, min(_REACH_GROWTH * reach, _LONGEST_STEP)
        else:
            self.doubts = (ConvergenceWarning(_UNSETTLED),)

    def sample(
        self, priors: Mapping[str, Prior], size: int, rng: np.random.Generator
    ) -> tuple[dict[str, Array], float]:
        """Return `size` draws of every parameter, and the effective number of settings.

        The draws are of the systems' own effects, what they share, and their regular stops. The
        number is the lesser of the two stages'.
        """
        values, own_effective = self._sample_own(size, rng)
        shared, shared_effective = quick.sample(self.shared, priors, size, rng)
        stops = [
            quick.draw_stops(timetable, priors, size, rng) for timetable in self.stream.timetables
        ]
        if stops:
            for name in stops[0]:
                values[name] = np.column_stack([drawn[name] for drawn in stops])
        return values | shared, min(own_effective, shared_effective)

    @cached_property
    def shared(self) -> SharedStream:
        """Return the second stage's stream: the fleet as one, weighed by the systems' factors."""
        stream, peak, tally = self.stream, self.peak, self.stream.tally
        band_shares, middling_rates = self._middling
        factors = peak.rates() / middling_rates * band_shares @ stream.own.of_kind
        exposure = (tally.time @ np.exp(tally.columns @ peak.effects.mean)).reshape(-1, STEPS)
        weighed = np.einsum("gs,gsk->sk", exposure, factors.repeat(settings.STEPS_IN_OWN, axis=1))
        weights = (weighed + tally.together.exposure.min()) / tally.time_by_step[:, None]
        return replace(stream.shared, log_weights=np.log(weights))

    def _sample_own(self, size: int, rng: np.random.Generator) -> tuple[dict[str, Array], float]:
        """Return `size` draws of all that is not shared, and the effective number of settings.

        The settings are of the spreads, about their peak. Each gives draws by its posterior weight.
        """
        systems = self.stream.history.systems
        count, rounds = next(effort for most, effort in _EFFORT.items() if systems <= most)
        normals = special.ndtri(quadrature.spread_evenly(len(self.centre), count, _LATTICE))
        scores = self.centre + normals @ np.linalg.cholesky(np.linalg.inv(self.precision)).T
        fitted = [self._at(setting, rounds) for setting in scores]
        log_weights = np.sum(normals**2 - scores**2, axis=1) / 2 + [
            source.log_evidence for source in fitted
        ]
        weights = special.softmax(log_weights)
        pairs = np.diff(np.rint(np.append(0, np.cumsum(weights)) * -(-size // 2))).astype(int)
        at_once = max(_AT_ONCE // systems, 1)
        parts = [
            self._draws(source, min(at_once, total - done), rng)
            for source, total in zip(fitted, pairs, strict=True)
            for done in range(0, total, at_once)
        ]
        spreads = quadrature.at_scores(self.priors, scores).repeat(2 * pairs, axis=0)
        values = dict(zip(self.stream.own.parameters, spreads.T, strict=True))
        values |= {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        order = rng.permutation(2 * pairs.sum())[:size]
        effective = float(1 / (weights @ weights))
        return {name: drawn[order] for name, drawn in values.items()}, effective

    def _at(self, scores: Array, rounds: int) -> mixed.Source:
        """Refit from the peak for so many rounds, at these normal scores of the spreads.

        Return what is needed to draw from that posterior.
        """
        posterior, laws = self.peak, self._laws(scores)
        for _ in range(rounds):
            posterior = mixed.next_round(posterior, laws)
        return posterior.to_draw_from()

    def _draws(
        self, source: mixed.Source, pairs: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Return antithetic pairs of draws of the covariates' effects and each system's own.

        Each draw is scaled to expect as many outages as the peak does. The doubt about that number
        belongs to the second stage, and must not count twice.
        """
        stream, problem = self.stream, self.peak.problem
        effects, law, vectors = source.draw(pairs, rng)
        band_shares, middling_rates = self._middling
        totals = np.empty((len(effects), len(band_shares)))
        bands, kind = len(band_shares), stream.own.kind
        for k, factors in enumerate(np.exp(vectors)):
            moves = factors[:, bands : -stream.own.kinds].reshape(len(factors), own.STEPS, -1)
            weighed = (moves * problem.exposure(effects[k])[..., None])[..., kind]
            totals[k] = np.einsum("gsb,sb,gb->b", weighed, middling_rates, factors[:, :bands])
        expected = self.peak.expected().sum(axis=(0, 1))
        # The second stage has the fleet's shares of the bands, and not a middling system's.
        shift = np.log(expected / totals * band_shares / stream.own.shares)
        return dict(zip(stream.effects, effects.T, strict=True)) | {
            "own_effect": (vectors[..., :bands] + shift[:, None]).astype(np.float32),
            "own_level": vectors[..., -stream.own.kinds :].astype(np.float32),
            "unrest": own.UNRESTS[law].astype(np.float32),
        }

    @cached_property
    def _middling(self) -> tuple[Array, Array]:
        """Return a middling system's share of each band in its kind, and its rates (step, band)."""
        kind = self.stream.own.kind
        by_step = np.exp(self.peak.problem.reading @ self.peak.common).reshape(-1, len(kind))
        return by_step[0] / np.bincount(kind, by_step[0])[kind], by_step

    def _laws(self, scores: Array) -> Gaussian:
        """Return the prior laws of a system's own vector, at these normal scores of the spreads."""
        values = quadrature.at_scores(self.priors, scores)
        return self.stream.own.laws(dict(zip(self.stream.own.parameters, values, strict=True)))

    def _slopes(self, scores: Array) -> Gaussian:
        """Return the derivatives of the laws' means and covariances in each of the `scores`.

        They are forward differences, with a new first axis for the scores.
        """
        here = self._laws(scores)
        nudged = [self._laws(scores + step) for step in _NUDGE * np.eye(len(scores))]
        means = np.array([laws.mean for laws in nudged])
        covariances = np.array([laws.covariance for laws in nudged])
        return Gaussian((means - here.mean) / _NUDGE, (covariances - here.covariance) / _NUDGE)


def _problem(stream: FleetStream, priors: Mapping[str, Prior]) -> mixed.Problem:
    """Return the first stage's Poisson regression, with a group for each system.

    Counts and times up are merged into the systems' longer steps. The fleet's rate is all but free
    in each, and the covariates' effects have these `priors`.
    """
    tally, systems = stream.tally, stream.history.systems
    counts = tally.counts.reshape(systems, own.STEPS, settings.STEPS_IN_OWN, -1).sum(axis=2)
    merge = sparse.kron(sparse.eye_array(systems * own.STEPS), np.ones((1, settings.STEPS_IN_OWN)))
    time = sparse.csr_array(merge @ tally.time)
    rates = (counts.sum(axis=(0, 1)) + settings.NO_OUTAGE) / tally.together.exposure.sum()
    moves = stream.own.moves(_FREE_MOVES, _FREE_MOVES)
    # Any prior that is not normal is taken as the normal one that has its centre and spread.
    ends = [priors[name].quantile(special.ndtr(np.array([-1, 1]))) for name in stream.effects]
    low, high = np.reshape(ends, (-1, 2)).T
    shared = Gaussian(
        np.concatenate([np.log(rates), 0 * moves.mean, (low + high) / 2]),
        linalg.block_diag(
            _FREE_RATE**2 * np.eye(len(rates)),
            moves.covariance + 1e-6 * np.eye(len(moves.mean)),
            np.diag((high - low) ** 2 / 4),
        ),
    )
    return mixed.Problem(
        counts=counts,
        reading=stream.own.reading,
        time=time,
        columns=tally.columns,
        totals=tally.totals,
        shared=shared,
        law_shares=own.UNREST_SHARES,
    )
