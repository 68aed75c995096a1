"""A Poisson regression with a Gaussian vector for each of many groups, by variational Bayes.

    count[group, step, band] ~ Poisson(time[group, step] · exp(reading · (common + own[group])))

The time is a sum of pieces, each with a factor exp(columns · effects). A group's own vector comes
from one of a few Gaussian laws, so that a rare group can be far from the rest. Its posterior under
each law is taken as the nearest Gaussian, which keeps the expected counts equal to those seen. See
Ormerod and Wand (2012), J. Comput. Graph. Statist. 21, 2–17.

Groups are independent given what they share, so the work is in proportion to their number.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from upstate.data.arrays import Array
from upstate.inference import cores, pools

_MOST_RISE = 1.5  # of a log rate in one round, since Newton's method overshoots upward
_DAMPING = 0.75  # a variance and its mean feed on each other, and would swing without it
_LEAST_LEFT = 0.1  # of the information, since away from the peak more than all can seem lost
_MATRICES_AT_ONCE = 300  # in one block of work, which then takes some milliseconds
_TINY = 1e-6  # information, so that it has a root where the counts say nothing


class Gaussian(NamedTuple):
    """Hold the mean and the covariance of a Gaussian law, or of several along leading axes."""

    mean: Array
    covariance: Array


@dataclass(frozen=True)
class Problem:
    """Hold the data and the shared prior of a Poisson regression with a vector for each group."""

    counts: Array
    """Shaped (group, step, band)."""
    reading: Array
    """From a vector to the log rates, shaped (step · band, vector)."""
    time: sparse.csr_array
    """Shaped (group · step, condition)."""
    columns: Array
    """Shaped (condition, effect)."""
    totals: Array
    """The sum of the columns over all that was counted."""
    shared: Gaussian
    """The prior of the common vector, followed by the effects."""
    law_shares: Array
    """The prior chance of each law."""

    @cached_property
    def products(self) -> Array:
        """Return the outer product of each row of `reading` with itself, flattened to a row."""
        return np.einsum("oi,oj->oij", self.reading, self.reading).reshape(len(self.reading), -1)

    def exposure(self, effects: Array) -> Array:
        """Return the time, weighed by its conditions' factors under these `effects`.

        It is shaped (group, step), after any leading axis of `effects`.
        """
        summed = self.time @ np.exp(self.columns @ effects.T)
        return np.asarray(summed.T.reshape(*effects.shape[:-1], *self.counts.shape[:2]))


@dataclass(frozen=True)
class Posterior:
    """Hold the variational posterior of a `Problem` after one round of Newton's method.

    Its arrays of groups begin with the axes (law, group).
    """

    problem: Problem
    log_rates: Array
    """The log of each expected rate, about which the next round expands the likelihood."""
    common: Array
    effects: Gaussian
    own: Gaussian
    response: Array
    """How far each own vector's mean falls for a unit more of each effect."""
    pull: Array
    """The prior's precision times the distance of `own` from the prior's mean."""
    weights: Array
    """The expected counts about which this round expanded the likelihood."""
    chances: Array
    """Of each law, for each group."""
    log_evidence: float
    """A lower bound on it, but for a constant."""
    change: float
    """The root mean square, over the counts, of the last round's step in their log rates."""

    def expected(self) -> Array:
        """Return the expected counts, shaped (group, step, band)."""
        return np.asarray(self.rates() * self.problem.exposure(self.effects.mean)[..., None])

    def rates(self) -> Array:
        """Return the expected rates where the columns are 0, shaped (group, step, band)."""
        return np.asarray(np.einsum("jg,jgsb->gsb", self.chances, np.exp(self.log_rates)))

    def to_draw_from(self) -> "Source":
        """Return just what draws need, with the groups' covariances as single-precision roots."""
        roots = np.linalg.cholesky(self.own.covariance).astype(np.float32)
        return Source(
            log_evidence=self.log_evidence,
            effects=self.effects,
            chances=self.chances,
            means=self.own.mean,
            roots=roots,
            response=self.response,
        )


class Source(NamedTuple):
    """Hold what draws need of a `Posterior`. It takes little memory, so that many can be kept."""

    log_evidence: float
    effects: Gaussian
    chances: Array
    means: Array
    roots: Array
    """Of the own vectors' covariances."""
    response: Array

    def draw(self, pairs: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return antithetic pairs of draws of the effects, each group's law, and its own vector.

        They are shaped (draw, effect), (draw, group) and (draw, group, vector).
        """
        laws, groups, size = self.means.shape
        law = np.sum(np.cumsum(self.chances, axis=0)[:-1] < rng.random((pairs, 1, groups)), axis=1)
        shifts = rng.standard_normal((pairs, len(self.effects.mean)))
        shifts = shifts @ np.linalg.cholesky(self.effects.covariance).T
        normals = rng.standard_normal((groups, size, pairs), np.float32)
        deviation = np.empty_like(normals)
        for k in range(laws):
            moved = self.roots[k] @ normals
            moved -= self.response[k] @ shifts.T
            np.copyto(deviation, moved, where=(k == law.T)[:, None])
        centre, deviation = self.means[law, np.arange(groups)], deviation.transpose(2, 0, 1)
        effects = self.effects.mean + np.concatenate([shifts, -shifts])
        return (
            effects,
            np.tile(law, (2, 1)),
            np.concatenate([centre + deviation, centre - deviation]),
        )


class _Expansion(NamedTuple):
    """Hold the likelihood's expansion in one round. Each array begins with (law, group)."""

    expected: Array
    """The expected counts, along (step · band)."""
    working: Array
    """The working counts of Newton's method, along the same."""
    curvature: Array
    """The likelihood's curvature in each own vector."""
    covariance: Array
    """Each own vector's posterior covariance, given what is shared."""


class _Equations(NamedTuple):
    """Hold the normal equations, matrix · shared = target, and how the own vectors follow."""

    matrix: Array
    target: Array
    alone: Array
    """Each own vector's distance from its prior's mean, if what is shared is 0."""
    response: Array
    """How far that falls for a unit more of each thing that is shared."""


def first_round(problem: Problem, laws: Gaussian) -> Posterior:
    """Return the posterior after one round, from rates between each group's own and the prior's.

    `laws` has the Gaussian priors of a group's own vector, along a first axis.
    """
    size, counts = problem.reading.shape[1], problem.counts
    prior_rates = np.exp(problem.reading @ problem.shared.mean[:size]).reshape(counts.shape[1:])
    effects = problem.shared.mean[size:]
    rates = prior_rates * (counts + 1) / (prior_rates * problem.exposure(effects)[..., None] + 1)
    count = len(problem.law_shares)
    chances = problem.law_shares[:, None] * np.ones(len(counts))
    return _round(problem, laws, np.log(rates)[None].repeat(count, 0), effects, chances)


def next_round(before: Posterior, laws: Gaussian) -> Posterior:
    """Return the posterior after one more step of Newton's method.

    The `laws`, which are the priors of a group's own vector, may differ from the round before's.
    """
    return _round(before.problem, laws, before.log_rates, before.effects.mean, before.chances)


def _round(
    problem: Problem, laws: Gaussian, log_rates: Array, effects: Array, chances: Array
) -> Posterior:
    """Take one damped step of Newton's method, and return the posterior that it gives.

    The likelihood is expanded about `log_rates`, shaped (law, group, step, band), and `effects`.
    `chances` has each group's chance of each of the prior `laws`, shaped (law, group).
    """
    reading, size = problem.reading, problem.reading.shape[1]
    exposure, of_groups = problem.exposure(effects), log_rates.shape[:2]
    expected = (np.exp(log_rates) * exposure[..., None]).reshape(*of_groups, -1)
    counts = problem.counts.reshape(len(problem.counts), -1)

    # Each own vector's covariance, and the working counts of the expanded likelihood.
    precision = np.linalg.inv(laws.covariance)
    curvature = (expected @ problem.products).reshape(*of_groups, size, size)
    covariance, log_determinant = _inverted(curvature + precision[:, None])
    variance = covariance.reshape(*of_groups, -1) @ problem.products.T
    offset = variance / 2 + (laws.mean @ reading.T)[:, None]
    working = counts + expected * (log_rates.reshape(expected.shape) - offset - 1)

    # What is shared is solved for with the own vectors integrated out, and then they are.
    expansion = _Expansion(expected, working, curvature, covariance)
    equations = _shared_equations(problem, expansion, effects, chances)
    prior_precision = np.linalg.inv(problem.shared.covariance)
    prior_mean = problem.shared.mean - np.append(np.zeros(size), effects)
    shared_covariance = np.linalg.inv(equations.matrix + prior_precision)
    shared = shared_covariance @ (equations.target + prior_precision @ prior_mean)
    deviation = equations.alone - equations.response @ shared

    proposed = ((deviation + shared[:size]) @ reading.T + offset).reshape(log_rates.shape)
    step = np.clip(proposed - log_rates, -2 * _MOST_RISE, _MOST_RISE)
    pull = deviation @ precision

    # The bound on the evidence under each law: the fit, less the divergence from the prior.
    proposed = np.minimum(proposed, log_rates + 2 * _MOST_RISE)
    new_expected = np.exp(proposed) * problem.exposure(effects + shared[size:])[..., None]
    fitted = counts * (proposed.reshape(expected.shape) - variance / 2)
    fitted = fitted.sum(axis=-1) - new_expected.sum(axis=(-2, -1))
    divergence = np.sum(pull * deviation, axis=-1) + np.einsum(
        "jab,jgab->jg", precision, covariance
    )
    divergence += np.linalg.slogdet(laws.covariance)[1][:, None] - log_determinant
    by_law = fitted - divergence / 2 + np.log(problem.law_shares)[:, None]
    from_prior = shared - prior_mean
    of_shared = np.linalg.slogdet(shared_covariance)[1] - from_prior @ prior_precision @ from_prior
    log_evidence = special.logsumexp(by_law, axis=0).sum() + of_shared / 2
    moved = np.einsum("jg,jgo->", chances, expected * step.reshape(expected.shape) ** 2)
    return Posterior(
        problem=problem,
        log_rates=log_rates + _DAMPING * step,
        common=shared[:size],
        effects=Gaussian(effects + _DAMPING * shared[size:], shared_covariance[size:, size:]),
        own=Gaussian(deviation + laws.mean[:, None], covariance),
        response=equations.response[..., size:].copy(),
        pull=pull,
        weights=expected,
        chances=special.softmax(by_law, axis=0),
        log_evidence=float(log_evidence + problem.totals @ (effects + shared[size:])),
        change=float(np.sqrt(moved / (counts.sum() + 1))),
    )


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses of a stack of matrices, and the logs of the inverses' determinants."""

    def invert(block: Array) -> tuple[Array, Array]:
        inverses = np.linalg.inv(block)
        return inverses, np.linalg.slogdet(inverses)[1]

    stack = matrices.reshape(-1, *matrices.shape[-2:])
    blocks = np.array_split(stack, len(stack) // _MATRICES_AT_ONCE + 1)
    inverses, logs = map(np.concatenate, zip(*cores.run(invert, blocks, pools.BLOCKS), strict=True))
    return inverses.reshape(matrices.shape), logs.reshape(matrices.shape[:-2])


def _shared_equations(
    problem: Problem, expansion: _Expansion, effects: Array, chances: Array
) -> _Equations:
    """Return the likelihood's equations for what is shared, with the own vectors integrated out.

    What is shared is the common vector, followed by the change in the `effects`.
    """
    reading, size = problem.reading, problem.reading.shape[1]
    expected, working, curvature, covariance = expansion
    counts = problem.counts.reshape(len(problem.counts), -1)
    mean_columns, effects_curvature = _columns_by_step(problem, effects, chances, expected)
    mean_columns = mean_columns.repeat(problem.counts.shape[2], axis=1)
    slope = working @ reading
    across = np.concatenate([curvature, reading.T @ (expected[..., None] * mean_columns)], axis=-1)
    response = covariance @ across
    weighed = (chances[..., None, None] * across).reshape(-1, across.shape[-1])
    matrix = -weighed.T @ response.reshape(weighed.shape)
    matrix[:size] += weighed.reshape(-1, size, across.shape[-1]).sum(axis=0)
    matrix[size:, :size] = matrix[:size, size:].T
    matrix[size:, size:] += effects_curvature
    of_effects = np.einsum("jg,jgo,goc->c", chances, working - counts, mean_columns, optimize=True)
    target = np.append(np.einsum("jg,jgi->i", chances, slope), problem.totals + of_effects)
    alone = (covariance @ slope[..., None])[..., 0]
    target -= alone.ravel() @ weighed
    return _Equations(matrix, target, alone, response)


def _columns_by_step(
    problem: Problem, effects: Array, chances: Array, expected: Array
) -> tuple[Array, Array]:
    """Return the columns' means over the exposure, and the likelihood's curvature in the effects.

    They are shaped (group, step, effect) and (effect, effect).
    """
    factors, shape = np.exp(problem.columns @ effects), problem.counts.shape
    exposure = np.maximum(problem.time @ factors, np.finfo(float).tiny)
    means = problem.time @ (factors[:, None] * problem.columns) / exposure[:, None]
    by_step = np.einsum("jg,jgo->go", chances, expected).reshape(shape).sum(axis=-1).ravel()
    by_condition = factors * (problem.time.T @ (by_step / exposure))
    curvature = (problem.columns.T * by_condition) @ problem.columns
    return means.reshape(*shape[:2], len(effects)), curvature


def slope_and_curvature(posterior: Posterior, slopes: Gaussian) -> tuple[Array, Array]:
    """Return the log evidence's gradient and curvature in some parameters of the laws.

    `slopes` has the derivatives of the laws' means and covariances, with a leading axis for the
    parameters. The curvature is the average information of Gilmour, Thompson and Cullis (1995),
    Biometrics 51, 1440–1450, less what is lost by not knowing each group's law: see Louis (1982),
    JRSS B 44, 226–233. It is never negative.
    """
    pull, chances, covariance = posterior.pull, posterior.chances, posterior.own.covariance
    of_counts = (posterior.weights @ posterior.problem.products).reshape(covariance.shape)
    information = of_counts - of_counts @ covariance @ of_counts  # about the prior's mean
    moved = np.moveaxis(pull @ slopes.covariance, 0, -1)
    traces = np.einsum("jgab,pjab->jgp", information, slopes.covariance, optimize=True)
    by_law = (np.einsum("jga,jgap->jgp", pull, moved) - traces) / 2
    by_law += np.einsum("jga,pja->jgp", pull, slopes.mean)
    by_group = np.einsum("jg,jgp->gp", chances, by_law)
    lost = np.einsum("jg,jgp,jgq->pq", chances, by_law, by_law) - by_group.T @ by_group
    weighed, summed_axes = chances[..., None, None] * moved, (0, 1, 2)
    known = np.tensordot(weighed, information @ moved, (summed_axes, summed_axes)) / 2

    root = np.linalg.cholesky(known + _TINY * np.eye(len(known)))
    shares, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, lost).T))
    left = root @ axes * np.sqrt(np.maximum(1 - shares, _LEAST_LEFT))
    return by_group.sum(axis=0), left @ left.T
