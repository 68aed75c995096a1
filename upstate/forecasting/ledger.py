"""Go through a forecast's outages one by one, to give each a cause and apply the scenarios."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.forecasting.causes import Causes
from upstate.forecasting.forecasters.protocol import Counting
from upstate.probability.compiled import Compiled


class Changes(NamedTuple):
    """Hold what the scenarios change, in arrays that have a row for each scenario.

    `failures` and `repairs` are factors on the rate and the length of outages, and `cap` is the
    longest that one may last.
    """

    failures: Array
    repairs: Array
    cap: Array
    touches: Array
    """Whether it applies to each cause, shaped (scenario, cause)."""

    @classmethod
    def none(cls, causes: Causes) -> "Changes":
        """Return the changes of no scenario at all."""
        return cls(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, len(causes.names)), bool))


class Account(NamedTuple):
    """Hold one system's drawn downtime by cause, and what each scenario does to it."""

    by_group: Array
    """The downtime of each group of causes, shaped (path, group)."""
    removed: Array
    """The downtime that each scenario takes out of those outages, shaped (path, scenario)."""
    left: Array
    """For each scenario, the downtime that it leaves of the new outages, over all paths."""


class _Drawing(NamedTuple):
    """Hold what the compiled loop needs to draw an outage's cause, as `Causes` has it."""

    edges: Array
    cumulative: Array
    """The running sums of the causes' shares, shaped (draw, band, cause), without the last."""
    group: Array
    open_now: int


@dataclass(frozen=True)
class Ledger:
    """Keep an account of each system's drawn outages: their causes, and what scenarios save.

    It is a `Reader`, so a forecast calls it with each batch of outages that it draws.
    """

    causes: Causes
    changes: Changes
    seed: int
    _parts: dict[int, dict[int, Account]] = field(default_factory=dict)
    _time: dict[int, float] = field(default_factory=dict)

    def __call__(self, system: int, counting: Counting, paths: int, log: Array) -> None:
        """Give a cause to each outage in the `log`, apply the scenarios, and keep the account.

        The log has some of one system's `paths`. Each row is a path, a start and an end.
        """
        causes, scenarios = self.causes, len(self.changes.cap)
        account = Account(
            np.zeros((paths, len(causes.groups))), np.zeros((paths, scenarios)), np.zeros(scenarios)
        )
        first_path = int(log[0, 0]) if len(log) else paths
        drawing = _Drawing(causes.edges, self._cumulative, causes.group, causes.open_now[system])
        # The stream depends on no other part, so the order in which parts come does not matter.
        rng = np.random.default_rng([self.seed, system, first_path])
        _enter(log, counting, drawing, self.changes, account, rng)
        self._parts.setdefault(system, {})[first_path] = account
        self._time[system] = float(counting.counted[-1])

    @property
    def systems(self) -> Array:
        """Return the indices of the systems that have been drawn, in rising order."""
        return np.array(sorted(self._parts), np.intp)

    def account(self, system: int) -> Account:
        """Return one system's account over all its paths, by adding up those of its batches."""
        parts = [part for _, part in sorted(self._parts[system].items())]
        return Account(*(np.sum(arrays, axis=0) for arrays in zip(*parts, strict=True)))

    def saved(self, system: int) -> Array:
        """Return the downtime that each scenario saves on one system, shaped (path, scenario).

        A system can fail in the time that it wins back, so its share of time down under the
        scenario is taken off what was removed.
        """
        account, time = self.account(system), self._time[system]
        downtime = account.by_group.sum(axis=1, keepdims=True)
        up = max(float(np.sum(time - downtime)), 0)
        share_down = account.left / np.maximum(up + account.left, 1e-300)
        return np.asarray(
            np.maximum(account.removed * (1 - share_down), np.minimum(downtime - time, 0))
        )

    @cached_property
    def _cumulative(self) -> Array:
        """Return the running sums of the causes' shares, shaped (draw, band, cause).

        The last cause is left off, since its sum is always 1.
        """
        return np.cumsum(self.causes.shares, axis=-1)[..., :-1].copy()


def _counted(counting: Counting, time: float) -> float:
    """Return the time that has counted toward the period by a moment of the simulation."""
    if time <= counting.edges[0]:
        return 0.0
    if time >= counting.edges[-1]:
        return float(counting.counted[-1])
    step = 0
    while counting.edges[step + 1] <= time:
        step += 1
    share = (time - counting.edges[step]) / (counting.edges[step + 1] - counting.edges[step])
    return float(
        counting.counted[step] + share * (counting.counted[step + 1] - counting.counted[step])
    )


def _cause(drawing: _Drawing, path: int, length: float, share: float) -> int:
    """Return the cause at this `share` of the way through those of an outage's band."""
    draw, band = path % len(drawing.cumulative), 0
    for edge in range(len(drawing.edges)):
        band += drawing.edges[edge] < length
    low, high = 0, drawing.cumulative.shape[2]
    while low < high:
        middle = (low + high) // 2
        if drawing.cumulative[draw, band, middle] <= share:
            low = middle + 1
        else:
            high = middle
    return low


@Compiled
def _enter(
    log: Array,
    counting: Counting,
    drawing: _Drawing,
    changes: Changes,
    account: Account,
    rng: np.random.Generator,
) -> None:
    """Add each outage of a log to the `account`, in place, by its cause and by scenario.

    A row of the log is a path, a start and an end. An outage that was already open starts before
    0, and can be shortened but not prevented. One chance decides which scenarios prevent an
    outage, so that they are paired with each other too.
    """
    for row in range(len(log)):
        path, begin, end = int(log[row, 0]), log[row, 1], log[row, 2]
        is_new, share, chance = begin >= 0, rng.random(), rng.random()
        cause = _cause(drawing, path, end - begin, share) if is_new else drawing.open_now
        before = _counted(counting, begin)
        downtime = _counted(counting, end) - before
        account.by_group[path, drawing.group[cause]] += downtime
        for scenario in range(len(changes.cap)):
            left = downtime
            if changes.touches[scenario, cause]:
                if changes.repairs[scenario] != 1 or changes.cap[scenario] < end - begin:
                    known = max(begin, 0.0)
                    scaled = known + changes.repairs[scenario] * (end - known)
                    left = _counted(counting, min(scaled, begin + changes.cap[scenario])) - before
                if is_new:
                    left *= np.floor(changes.failures[scenario] + chance)
                account.removed[path, scenario] += downtime - left
            if is_new:
                account.left[scenario] += left
