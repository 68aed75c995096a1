"""How long outages last: as past ones did, smoothed, with a tail beyond the longest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.history import History, Outages
from upstate.forecasting.fleets.levels import pick

_TABLE = 16_384
_SMOOTHING = 0.3  # in logs
_HEAVIEST_TAIL = 1.2  # the mean excess in logs, which is one over Pareto's index
_LIGHT_TAIL, _SHOW_A_TAIL = 0.55, 18
# An outage that has outlasted all before it goes on for a median of this share of its age.
_GOES_ON = 0.6
_UNLIKE_ANY = 1.5  # the weight of that, against 1 for each past outage that got as far


class Table(NamedTuple):
    """Equally likely repairs, in order of system."""

    length: Array
    depth: Array
    bounds: Array
    """Where each system's own begin, and the last one's end."""
    own: Array
    """For each system, the chance that a repair is like its own, and not like the fleet's."""
    error: float
    """The standard error of their mean log."""


def table(
    history: History, length: Array, chosen: Array, unseen: float, rng: np.random.Generator
) -> Table:
    """Of the `chosen` outages, with a tail that counts for `unseen` more."""
    outages, logs = history.outages, np.log(length[chosen])
    size, system = max(_TABLE, 2 * len(logs)), outages.system[chosen]
    longest = np.argsort(length, kind="stable")[-6:]
    excess = np.log(length[longest] / length[longest[0]])
    scale = min((excess.sum() + 0.7) / len(longest), _HEAVIEST_TAIL)
    # The more repairs there are that show a light tail, the less is expected beyond them.
    unseen /= 1 + max(1 - scale / _LIGHT_TAIL, 0) * len(length) / _SHOW_A_TAIL
    extra = round(size * unseen / (len(logs) + unseen + 1))
    drawn = np.sort(pick(_recency(history)[chosen], size - extra, rng))
    width = min(_SMOOTHING, max(logs.std(), 0.1 if len(logs) >= 5 else _SMOOTHING))
    smoothed = logs[drawn] + width * special.ndtri(_even(len(drawn), rng)) - width**2 / 2
    beyond = longest[-4:][np.arange(extra) % len(longest[-4:])]
    tail = np.log(length[beyond]) - scale * np.log(_even(extra, rng))
    counts = np.bincount(system, minlength=history.systems)
    bounds = np.searchsorted(system[drawn], np.arange(history.systems + 1))
    return Table(
        np.exp(np.append(smoothed, tail)),
        np.append(outages.depth[chosen][drawn], outages.depth[beyond]),
        bounds,
        counts / (counts + _weight_of_fleet(logs, system)) * (np.diff(bounds) > 0),
        float(logs.std() / np.sqrt(len(logs))),
    )


def _recency(history: History) -> Array:
    """The weight of each outage. The oldest count half as much as the latest."""
    return 0.5 ** ((history.end - history.outages.begin) / history.span)


def _even(size: int, rng: np.random.Generator) -> Array:
    """Uniform numbers with no gaps or clumps."""
    return (rng.permutation(size) + 0.5) / size


def _weight_of_fleet(logs: Array, system: Array) -> float:
    """For how many of a system's own repairs the fleet's count: variance within over between."""
    codes = np.unique(system, return_inverse=True)[1]
    counts = np.bincount(codes)
    if len(counts) < 2 or len(logs) == len(counts):
        return np.inf
    means = np.bincount(codes, logs) / counts
    within = np.sum((logs - means[codes]) ** 2) / (len(logs) - len(counts))
    excess = counts @ (means - logs.mean()) ** 2 - (len(counts) - 1) * within
    between = excess / (len(logs) - counts @ counts / len(logs))
    return max(float(within / between), 1) if between > 1e-12 else np.inf


@dataclass(frozen=True)
class Unfinished:
    """The outages that were under way when the record ended."""

    outages: Outages
    recency: Array
    weight_of_fleet: float

    @classmethod
    def of(cls, history: History) -> "Unfinished":
        outages = history.outages
        weight = _weight_of_fleet(np.log(outages.length), outages.system)
        return cls(outages, _recency(history) / _recency(history).mean(), weight)

    def left(self, place: int, size: int, rng: np.random.Generator) -> Array:
        """Draws of how much longer one of them lasts.

        It ends like another that got as far. Or it is like none, or like one whose end was not
        seen, and then the time left is in proportion to the age, with a Pareto tail.
        """
        outages, age = self.outages, self.outages.length[place]
        like = np.append(np.flatnonzero(outages.length > age * (1 + 1e-9)), place)
        weights = np.append(self.recency[like[:-1]], _UNLIKE_ANY)
        own = outages.system[like] == outages.system[place]
        weights[:-1] += own[:-1] * weights.sum() / self.weight_of_fleet
        other = like[pick(weights, size, rng)]
        length, share = outages.length[other], _even(size, rng)
        ended = (length - age) * np.exp(_SMOOTHING * special.ndtri(share) - _SMOOTHING**2 / 2)
        unended = length - age + _GOES_ON * length * share / (1 - share)
        return np.where(outages.end_seen[other], ended, unended)

    def draw(self, systems: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The time left, for each of these systems and each path; and each system's depth."""
        left, depth = np.zeros((len(systems), size)), np.zeros(len(systems))
        for place in np.flatnonzero(self.outages.running & np.isin(self.outages.system, systems)):
            row = np.searchsorted(systems, self.outages.system[place])
            left[row], depth[row] = self.left(int(place), size, rng), self.outages.depth[place]
        return left, depth

    def whole_lengths(self, rng: np.random.Generator) -> Array:
        """The length of every outage, with the median of what is left of those under way."""
        length = self.outages.length.copy()
        for place in np.flatnonzero(self.outages.running):
            length[place] += np.median(self.left(int(place), 201, rng))
        return length
