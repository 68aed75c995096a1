"""Mixtures of multivariate Student's t, fitted to weighted draws."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from upstate.data.arrays import Array

_FREEDOM = 7
_EM_ROUNDS = 12
_LEAST_SHARE = 0.01  # of the weight, below which a component is dropped
# One wide component guards the tails: its share, and how much wider than all the draws it is.
_GUARD_SHARE, _GUARD_WIDENING = 0.15, 1.4


@dataclass(frozen=True)
class Proposal:
    """Hold a mixture of multivariate Student's t, from which importance sampling draws."""

    shares: Array
    centres: Array
    """Shaped (components, parameters)."""
    roots: Array
    """A square root of each component's scale matrix."""

    @classmethod
    def single(cls, centre: Array, root: Array) -> "Proposal":
        """Return a proposal of one component, whose scale matrix is root·rootᵀ."""
        return cls(np.ones(1), centre[None], root[None])

    def along_each_axis(self, spread: float) -> "Proposal":
        """Return an equal mixture of copies of the heaviest component, one for each parameter.

        Each copy is widened by `spread` along its parameter's axis.
        """
        heaviest = self.shares.argmax()
        centre, root = self.centres[heaviest], self.roots[heaviest]
        size = len(centre)
        axes = spread * np.eye(size)
        roots = np.linalg.cholesky(root @ root.T + axes[:, :, None] * axes[:, None, :])
        return Proposal(np.full(size, 1 / size), np.tile(centre, (size, 1)), roots)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return draws shaped (parameters, size), one component's after another's."""
        counts = rng.multinomial(size, self.shares)
        parts = []
        for count, centre, root in zip(counts, self.centres, self.roots, strict=True):
            stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, count))
            normals = rng.standard_normal((len(centre), count))
            parts.append(centre[:, None] + root @ normals * stretch)
        return np.concatenate(parts, axis=1)

    def log_components(self, u: Array) -> Array:
        """Return the log of each component's share times its density: (components, draws).

        `u` is shaped (parameters, draws).
        """
        size = len(u)
        distance = np.sum((np.linalg.inv(self.roots) @ (u - self.centres[:, :, None])) ** 2, axis=1)
        constant = (
            special.gammaln((_FREEDOM + size) / 2)
            - special.gammaln(_FREEDOM / 2)
            - size / 2 * np.log(_FREEDOM * np.pi)
            - np.linalg.slogdet(self.roots)[1]
            + np.log(self.shares)
        )
        return constant[:, None] - (_FREEDOM + size) / 2 * np.log1p(distance / _FREEDOM)

    def log_density(self, u: Array) -> Array:
        """Return the mixture's log density at each column of `u`, shaped (parameters, draws)."""
        return np.logaddexp.reduce(self.log_components(u), axis=0)

    def refitted(
        self, u: Array, weights: Array, components: int, rng: np.random.Generator
    ) -> "Proposal":
        """Return a new mixture, fitted by weighted EM to the draws `u`, shaped (parameters, draws).

        `weights` sum to 1. A mixture of several `components` gets one more, which is wide.
        """
        effective, size = 1 / np.sum(weights**2), len(u)
        heaviest_root = self.roots[self.shares.argmax()]

        def matched(part: Array, fallback: Array) -> tuple[Array, Array]:
            """Return the draws' mean, and their covariance's root, under a part of the weights.

            With few effective draws, the covariance leans on the wider `fallback`.
            """
            count, part = effective * part.sum(), part / part.sum()
            centre = u @ part
            spread = (u - centre[:, None]) * part @ (u - centre[:, None]).T
            return centre, np.linalg.cholesky((count * spread + size * fallback) / (count + size))

        whole = Proposal.single(*matched(weights, heaviest_root @ heaviest_root.T))
        if components == 1:
            return whole
        root = whole.roots[0]
        centres = u[:, rng.choice(len(weights), components, p=weights)].T
        mixture = Proposal(
            np.full(components, 1 / components), centres, np.array([root] * components)
        )
        for _ in range(_EM_ROUNDS):
            logs = mixture.log_components(u)
            parts = np.exp(logs - np.logaddexp.reduce(logs, axis=0)) * weights
            parts = parts[parts.sum(axis=1) > _LEAST_SHARE]
            moments = [matched(part, root @ root.T / 2) for part in parts]
            means, roots = zip(*moments, strict=True)
            mixture = Proposal(parts.sum(axis=1) / parts.sum(), np.array(means), np.array(roots))
        return Proposal(
            np.append((1 - _GUARD_SHARE) * mixture.shares, _GUARD_SHARE),
            np.concatenate([mixture.centres, whole.centres]),
            np.concatenate([mixture.roots, _GUARD_WIDENING * whole.roots]),
        )
