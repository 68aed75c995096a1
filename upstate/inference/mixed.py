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

_MOST_RISE = 1.5  # of a log rate in one round, since Newton's method overshoots upward
_DAMPING = 0.75  # a variance and its mean feed on each other, and would swing without it
_LEAST_LEFT = 0.1  # of the information, since away from the peak more than all can seem lost
_TINY = 1e-6  # information, so that it has a root where the counts say nothing


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array


@dataclass(frozen=True)
class Problem:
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
        """The outer product of each row of `reading` with itself, flattened."""
        return np.einsum("oi,oj->oij", self.reading, self.reading).reshape(len(self.reading), -1)

    def exposure(self, effects: Array) -> Array:
        """The time with its factors, shaped (group, step), after any leading axis of `effects`."""
        summed = self.time @ np.exp(self.columns @ effects.T)
        return np.asarray(summed.T.reshape(*effects.shape[:-1], *self.counts.shape[:2]))


@dataclass(frozen=True)
class Posterior:
    """Its arrays of groups begin with the axes (law, group)."""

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
        """The expected counts, shaped (group, step, band)."""
        return np.asarray(self.rates() * self.problem.exposure(self.effects.mean)[..., None])

    def rates(self) -> Array:
        """The expected rates where the columns are 0, shaped (group, step, band)."""
        return np.asarray(np.einsum("jg,jgsb->gsb", self.chances, np.exp(self.log_rates)))

    def to_draw_from(self) -> "Source":
        roots = np.linalg.cholesky(self.own.covariance).astype(np.float32)
        return Source(
            self.log_evidence, self.effects, self.chances, self.own.mean, roots, self.response
        )


class Source(NamedTuple):
    """What draws need of a `Posterior`. It takes little memory, so that many can be kept."""

    log_evidence: float
    effects: Gaussian
    chances: Array
    means: Array
    roots: Array
    """Of the own vectors' covariances."""
    response: Array

    def draw(self, pairs: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Antithetic draws of the effects, and of each group's law and its own vector.

        They are shaped (draw, effect), (draw, group) and (draw, group, vector).
        """
        laws, groups, size = self.means.shape
        law = np.sum(np.cumsum(self.chances, axis=0)[:-1] < rng.random((pairs, 1, groups)), axis=1)
        shifts = rng.standard_normal((pairs, len(self.effects.mean)))
        shifts = shifts @ np.linalg.cholesky(self.effects.covariance).T
        normals = rng.standard_normal((groups, size, pairs), np.float32)
        apart = np.empty_like(normals)
        for k in range(laws):
            moved = self.roots[k] @ normals
            moved -= self.response[k] @ shifts.T
            np.copyto(apart, moved, where=(k == law.T)[:, None])
        centre, apart = self.means[law, np.arange(groups)], apart.transpose(2, 0, 1)
        effects = self.effects.mean + np.concatenate([shifts, -shifts])
        return effects, np.tile(law, (2, 1)), np.concatenate([centre + apart, centre - apart])


def first_round(problem: Problem, laws: Gaussian) -> Posterior:
    """A start, from rates that lie between each group's own and the prior's."""
    size, counts = problem.reading.shape[1], problem.counts
    usual = np.exp(problem.reading @ problem.shared.mean[:size]).reshape(counts.shape[1:])
    effects = problem.shared.mean[size:]
    rates = usual * (counts + 1) / (usual * problem.exposure(effects)[..., None] + 1)
    count = len(problem.law_shares)
    chances = problem.law_shares[:, None] * np.ones(len(counts))
    return _round(problem, laws, np.log(rates)[None].repeat(count, 0), effects, chances)


def next_round(before: Posterior, laws: Gaussian) -> Posterior:
    """A step of Newton's method. The `laws` may differ from those of the round before."""
    return _round(before.problem, laws, before.log_rates, before.effects.mean, before.chances)


def _round(
    problem: Problem, laws: Gaussian, log_rates: Array, effects: Array, chances: Array
) -> Posterior:
    reading, size = problem.reading, problem.reading.shape[1]
    exposure, of_groups = problem.exposure(effects), log_rates.shape[:2]
    expected = (np.exp(log_rates) * exposure[..., None]).reshape(*of_groups, -1)
    counts = problem.counts.reshape(len(problem.counts), -1)

    precision = np.linalg.inv(laws.covariance)
    curvature = (expected @ problem.products).reshape(*of_groups, size, size)
    covariance = np.linalg.inv(curvature + precision[:, None])
    variance = covariance.reshape(*of_groups, -1) @ problem.products.T
    offset = variance / 2 + (laws.mean @ reading.T)[:, None]
    working = counts + expected * (log_rates.reshape(expected.shape) - offset - 1)

    # What is shared is solved for with the own vectors integrated out, and then they are.
    usual, within = _columns_by_step(problem, effects, chances, expected)
    usual = usual.repeat(problem.counts.shape[2], axis=1)
    slope = working @ reading
    across = np.concatenate([curvature, reading.T @ (expected[..., None] * usual)], axis=-1)
    response = covariance @ across
    weighed = (chances[..., None, None] * across).reshape(-1, across.shape[-1])
    matrix = -weighed.T @ response.reshape(weighed.shape)
    matrix[:size] += weighed.reshape(-1, size, across.shape[-1]).sum(axis=0)
    matrix[size:, :size] = matrix[:size, size:].T
    matrix[size:, size:] += within
    of_effects = np.einsum("jg,jgo,goc->c", chances, working - counts, usual, optimize=True)
    target = np.append(np.einsum("jg,jgi->i", chances, slope), problem.totals + of_effects)
    alone = (covariance @ slope[..., None])[..., 0]
    target -= alone.ravel() @ weighed
    prior_precision = np.linalg.inv(problem.shared.covariance)
    prior_mean = problem.shared.mean - np.append(np.zeros(size), effects)
    shared_covariance = np.linalg.inv(matrix + prior_precision)
    shared = shared_covariance @ (target + prior_precision @ prior_mean)
    apart = alone - response @ shared

    proposed = ((apart + shared[:size]) @ reading.T + offset).reshape(log_rates.shape)
    step = np.clip(proposed - log_rates, -2 * _MOST_RISE, _MOST_RISE)
    pull = apart @ precision

    proposed = np.minimum(proposed, log_rates + 2 * _MOST_RISE)
    new_expected = np.exp(proposed) * problem.exposure(effects + shared[size:])[..., None]
    fitted = counts * (proposed.reshape(expected.shape) - variance / 2)
    fitted = fitted.sum(axis=-1) - new_expected.sum(axis=(-2, -1))
    divergence = np.sum(pull * apart, axis=-1) + np.einsum("jab,jgab->jg", precision, covariance)
    divergence += np.linalg.slogdet(laws.covariance)[1][:, None] - np.linalg.slogdet(covariance)[1]
    by_law = fitted - divergence / 2 + np.log(problem.law_shares)[:, None]
    away = shared - prior_mean
    of_shared = np.linalg.slogdet(shared_covariance)[1] - away @ prior_precision @ away
    log_evidence = special.logsumexp(by_law, axis=0).sum() + of_shared / 2
    moved = np.einsum("jg,jgo->", chances, expected * step.reshape(expected.shape) ** 2)
    return Posterior(
        problem=problem,
        log_rates=log_rates + _DAMPING * step,
        common=shared[:size],
        effects=Gaussian(effects + _DAMPING * shared[size:], shared_covariance[size:, size:]),
        own=Gaussian(apart + laws.mean[:, None], covariance),
        response=response[..., size:].copy(),
        pull=pull,
        weights=expected,
        chances=special.softmax(by_law, axis=0),
        log_evidence=float(log_evidence + problem.totals @ (effects + shared[size:])),
        change=float(np.sqrt(moved / (counts.sum() + 1))),
    )


def _columns_by_step(
    problem: Problem, effects: Array, chances: Array, expected: Array
) -> tuple[Array, Array]:
    """The columns' means, shaped (group, step, effect), and the curvature in the effects."""
    factors, shape = np.exp(problem.columns @ effects), problem.counts.shape
    exposure = np.maximum(problem.time @ factors, np.finfo(float).tiny)
    usual = problem.time @ (factors[:, None] * problem.columns) / exposure[:, None]
    by_step = np.einsum("jg,jgo->go", chances, expected).reshape(shape).sum(axis=-1).ravel()
    by_condition = factors * (problem.time.T @ (by_step / exposure))
    return usual.reshape(*shape[:2], len(effects)), (
        problem.columns.T * by_condition
    ) @ problem.columns


def slope_and_curvature(posterior: Posterior, slopes: Gaussian) -> tuple[Array, Array]:
    """The log evidence's derivatives in some parameters of the laws, given those of the laws.

    `slopes` has a leading axis for the parameters. The curvature is the average information of
    Gilmour, Thompson and Cullis (1995), Biometrics 51, 1440–1450, less what is lost by not knowing
    each group's law: see Louis (1982), JRSS B 44, 226–233. It is never negative.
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
    known = (
        np.tensordot(chances[..., None, None] * moved, information @ moved, ((0, 1, 2), (0, 1, 2)))
        / 2
    )

    root = np.linalg.cholesky(known + _TINY * np.eye(len(known)))
    shares, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, lost).T))
    left = root @ axes * np.sqrt(np.maximum(1 - shares, _LEAST_LEFT))
    return by_group.sum(axis=0), left @ left.T
