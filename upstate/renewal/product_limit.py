"""The product-limit (Kaplan–Meier) law of a sample, and the influence of each observation."""

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Spells


class ProductLimit:
    """Hold the Kaplan–Meier mass on each observed time, for samples along the last axis.

    Mass that is left after the largest time, when that is censored, is put on it (Efron's rule),
    so means are restricted to that time. Spells whose start was not seen are left out: what was
    seen of them is not a draw from the law.
    """

    def __init__(self, spells: Spells, drop_cut: bool = False) -> None:
        """Work out the mass of each spell.

        With `drop_cut`, those cut at their end are left out too.
        """
        self.values = spells.length
        self._order: Array | None = None
        if spells.all_complete:
            self.mass = np.broadcast_to(1 / self.values.shape[-1], self.values.shape)
            self.unresolved = np.zeros(self.values.shape[:-1])
            """The mass that Efron's rule placed."""
            self.used = self.events = np.broadcast_to(True, self.values.shape)
            return
        self.used = spells.cut == 0 if drop_cut else spells.start_seen
        self.events = self.used & spells.end_seen
        # At equal times failures come first. Spells not in use go before all, and so drop out.
        self._order = np.lexsort((~self.events, np.where(self.used, self.values, -1.0)), axis=-1)
        self._at_risk = np.arange(self.values.shape[-1], 0, -1.0)
        self._hazard = self._sorted(self.events) / self._at_risk
        survival = np.cumprod(1 - self._hazard, axis=-1)
        self.unresolved = survival[..., -1].copy()
        self._before = np.concatenate([np.ones_like(survival[..., :1]), survival[..., :-1]], -1)
        self._hazard[..., -1] = 1
        self.mass = self._unsorted(self._before * self._hazard)

    @property
    def largest(self) -> Array:
        """Return the longest time in use in each sample, censored or not."""
        return np.where(self.used, self.values, 0).max(axis=-1)

    def mean(self, g: Array) -> Array:
        """Return E g(X) for each sample, given the value of g at each observed time."""
        return np.sum(self.mass * g, axis=-1)

    def influence(self, g: Array) -> Array:
        """Return the derivative of E g(X) by each observation's weight, given g at each time.

        This is the infinitesimal jackknife. Its squares sum to Greenwood's variance.
        """
        if self._order is None:
            return (g - g.mean(axis=-1, keepdims=True)) / g.shape[-1]
        g, hazard = self._sorted(g), self._hazard
        contribution = self._before * hazard * g
        later = np.cumsum(contribution[..., ::-1], axis=-1)[..., ::-1] - contribution
        by_hazard = np.zeros_like(contribution)
        gained_here = (self._before * g)[..., :-1]
        lost_later = later[..., :-1] / (1 - hazard[..., :-1])
        by_hazard[..., :-1] = gained_here - lost_later
        direct_effect = by_hazard * (hazard > 0) / self._at_risk
        return self._unsorted(direct_effect - np.cumsum(direct_effect / self._at_risk, axis=-1))

    def _sorted(self, values: Array) -> Array:
        """Return a value for each spell, rearranged in the order of the spells' lengths."""
        assert self._order is not None
        return np.take_along_axis(values, self._order, axis=-1)

    def _unsorted(self, values: Array) -> Array:
        """Return values that are in the order of the spells' lengths, put back in the record's."""
        assert self._order is not None
        result = np.empty_like(values)
        np.put_along_axis(result, self._order, values, axis=-1)
        return result
