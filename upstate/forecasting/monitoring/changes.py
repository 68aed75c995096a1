"""How an alarm's time differs from the usual: by how much, and in which causes or systems."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.estimators.breakdowns import columns
from upstate.forecasting.monitoring.charts import Episode
from upstate.forecasting.monitoring.looks import Looks

_MOST_NAMED = 5
_ENOUGH = 0.8  # of the excess: once those named hold this much, no more are named


class Totals(NamedTuple):
    """What some looks saw."""

    watched: float
    failures: float
    downtime: float


class Leaders(NamedTuple):
    """The causes or the systems with the most excess, and their share of all of it."""

    names: list[str]
    share: float


@dataclass(frozen=True)
class Change:
    """The time from an episode's start to a look, beside the usual time before it."""

    usual: Totals
    now: Totals
    causes: Leaders
    systems: Leaders

    @property
    def expected(self) -> Totals:
        """What the time since would have held at the usual level."""
        scale = self.now.watched / self.usual.watched if self.usual.watched else np.nan
        return Totals(*(scale * total for total in self.usual))

    @property
    def failures_ratio(self) -> float:
        """The rate of failures over the usual one."""
        return _ratio(self.now.failures, self.expected.failures)

    @property
    def repairs_ratio(self) -> float:
        """The downtime for each failure over the usual one."""
        return _ratio(*(_ratio(own.downtime, own.failures) for own in (self.now, self.usual)))


def _ratio(above: float, below: float) -> float:
    return above / below if below > 0 else np.nan


@dataclass(frozen=True)
class Changes:
    """It measures the change in any episode of one record."""

    looks: Looks

    def of(self, episode: Episode, look: int) -> Change:
        """The change as it was known at a look."""
        spans = slice(episode.usual_from, episode.since), slice(episode.since, look + 1)
        own = slice(None) if episode.system is None else slice(episode.system, episode.system + 1)
        tables = (self.looks.watched, self.looks.failures, self._downtime)
        usual, now = (np.array([t[span, own].sum(axis=0) for t in tables]) for span in spans)
        totals = Totals(*usual.sum(axis=1)), Totals(*now.sum(axis=1))
        systems = Leaders([], 0.0)
        if usual.shape[1] > 1:
            # A system that is new is expected to do as the fleet did.
            by = 1 if episode.sign == "failures" else 2
            rate = np.full(usual.shape[1], _ratio(totals[0][by], totals[0].watched))
            np.divide(usual[by], usual[0], rate, where=usual[0] > 0)
            systems = _leaders(now[by] - rate * now[0], self.looks.record.names)
        return Change(*totals, self._causes(episode, spans, totals), systems)

    @cached_property
    def _downtime(self) -> Array:
        rows = self.looks.downtime
        return self.looks.by_system(rows.look, rows.system, rows.amount)

    @cached_property
    def _by_cause(self) -> tuple[Array, dict[str, tuple[Array, ...]]]:
        """The causes' names, and the look, system, cause and amount of failures and of downtime."""
        record = self.looks.record
        cycles, down = record.cycles, self.looks.down
        of_cycles = record.data["cause"].values[: cycles.size]
        values = np.append(of_cycles, record.timeline.values("cause", of_cycles, down))
        codes, names = columns.groups(values, "cause", [])
        look, piece, amount = self.looks.parts_of_downtime
        return names, {
            "failures": (
                self.looks.began,
                cycles.system,
                codes[: cycles.size],
                np.ones(cycles.size),
            ),
            "downtime": (
                look,
                cycles.system[down.cycle[piece]],
                codes[cycles.size + piece],
                amount,
            ),
        }

    def _causes(
        self, episode: Episode, spans: tuple[slice, slice], totals: tuple[Totals, Totals]
    ) -> Leaders:
        record = self.looks.record
        if "cause" not in record.data.coords or record.cycles.repairs is None:
            return Leaders([], 0.0)
        names, tables = self._by_cause
        look, system, cause, amount = tables[
            "failures" if episode.sign == "failures" else "downtime"
        ]
        own = True if episode.system is None else system == episode.system
        usual, now = (
            np.bincount(
                cause, amount * (own & (look >= span.start) & (look < span.stop)), len(names)
            )
            for span in spans
        )
        return _leaders(now - usual * _ratio(totals[1].watched, totals[0].watched), names)


def _leaders(excess: Array, names: Array) -> Leaders:
    excess = np.maximum(np.nan_to_num(excess), 0)
    if not excess.any():
        return Leaders([], 0.0)
    order = np.lexsort([names.astype(str), -excess.astype(np.float32)])[:_MOST_NAMED]
    shares = np.cumsum(excess[order]) / excess.sum()
    named = min(int(np.searchsorted(shares, _ENOUGH)) + 1, len(order))
    return Leaders(names[order[:named]].astype(str).tolist(), float(shares[named - 1]))
