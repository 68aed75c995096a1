"""Mixtures of multivariate Student's t, fitted to weighted draws."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from upstate.data.arrays import Array

_FREEDOM = 7


@dataclass(frozen=True)
class Proposal:
    shares: Array
    centres: Array
    """Shaped (components, parameters)."""
    roots: Array
    """A square root of each component's scale matrix."""

    @classmethod
    def single(cls, centre: Array, root: Array) -> "Proposal":
        return cls(np.ones(1), centre[None], root[None])

    def along_each_axis(self, spread: float) -> "Proposal":
        """The chief component, stretched to this spread along one axis at a time."""
        centre, root = (part[self.shares.argmax()] for part in (self.centres, self.roots))
        axes = spread * np.eye(size := len(centre))
        roots = np.linalg.cholesky(root @ root.T + axes[:, :, None] * axes[:, None, :])
        return Proposal(np.full(size, 1 / size), np.tile(centre, (size, 1)), roots)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Shaped (parameters, size)."""
        parts = []
        for count, centre, root in zip(
            rng.multinomial(size, self.shares), self.centres, self.roots, strict=True
        ):
            stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, count))
            parts.append(
                centre[:, None] + root @ rng.standard_normal((len(centre), count)) * stretch
            )
        return np.concatenate(parts, axis=1)

    def log_components(self, u: Array) -> Array:
        """The log of each component's share times its density."""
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
        return np.logaddexp.reduce(self.log_components(u), axis=0)

    def refitted(
        self, u: Array, weights: Array, components: int, rng: np.random.Generator
    ) -> "Proposal":
        """Match each component's moments to its share of the draws, by weighted EM."""
        effective, size = 1 / np.sum(weights**2), len(u)
        before = self.roots[self.shares.argmax()] @ self.roots[self.shares.argmax()].T

        def matched(own: Array, fallback: Array) -> tuple[Array, Array]:
            count, own = effective * own.sum(), own / own.sum()
            centre = u @ own
            spread = (u - centre[:, None]) * own @ (u - centre[:, None]).T
            # With few effective draws, lean on the wider fit.
            return centre, np.linalg.cholesky((count * spread + size * fallback) / (count + size))

        whole = Proposal.single(*matched(weights, before))
        if components == 1:
            return whole
        root = whole.roots[0]
        centres = u[:, rng.choice(len(weights), components, p=weights)].T
        mixture = Proposal(
            np.full(components, 1 / components), centres, np.array([root] * components)
        )
        for _ in range(12):
            logs = mixture.log_components(u)
            owned = np.exp(logs - np.logaddexp.reduce(logs, axis=0)) * weights
            owned = owned[owned.sum(axis=1) > 0.01]
            fits = [matched(own, root @ root.T / 2) for own in owned]
            mixture = Proposal(
                owned.sum(axis=1) / owned.sum(), *map(np.array, zip(*fits, strict=True))
            )
        # One wide component guards the tails.
        return Proposal(
            np.append(0.85 * mixture.shares, 0.15),
            np.concatenate([mixture.centres, whole.centres]),
            np.concatenate([mixture.roots, 1.4 * whole.roots]),
        )
