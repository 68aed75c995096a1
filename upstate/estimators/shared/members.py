"""A group of systems that fail independently, from what each one's own record shows."""

from typing import NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.results import ENDS, tail_of
from upstate.estimators.limiting import limiting_availability
from upstate.estimators.means import mtbf, mttr

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
"""A record's default intervals at these levels give the shape of its uncertainty."""
_MOST_DRAWS, _LEAST_DRAWS, _MOST_STEPS = 20_000, 400, 2e8  # a step is one draw's, for one count
_FAR = 30.0  # log odds that stand for an availability of 0 or 1


class Members(NamedTuple):
    """Holds draws for each member of a group, as (member, draw). The first is the estimate."""

    share_down: Array
    repair: Array
    """The mean length of an outage."""


class Limits(NamedTuple):
    """Holds each system's default limits of unavailability, in order of their normal scores."""

    scores: Array
    log_odds: Array
    """Shaped (system, score)."""

    @classmethod
    def of(cls, record: Record, level: float, typical_repair: float | None = None) -> "Limits":
        """Find each system's limits at `level` and at all of `LEVELS`."""
        levels = sorted({*LEVELS, level})
        results = [
            limiting_availability(
                record, level=level, by_system=True, typical_repair=typical_repair
            )
            for level in levels
        ]
        ends = [*(result["upper"] for result in results[::-1]), results[0]["estimate"]]
        ends += [result["lower"] for result in results]
        reach = -special.ndtri([tail_of(level) for level in levels])
        scores = np.concatenate([-reach[::-1], [0], reach])
        log_odds = -special.logit(np.transpose([end.values for end in ends]))
        log_odds = np.where(np.isnan(log_odds), np.sign(scores) * _FAR, log_odds)
        return cls(scores, np.maximum.accumulate(np.clip(log_odds, -_FAR, _FAR), axis=1))

    def share_down(self, scores: Array) -> Array:
        """Return the unavailability at each system's row of normal scores.

        Its log odds are interpolated between the limits, and go on straight beyond them.
        """
        place = np.clip(np.searchsorted(self.scores, scores), 1, len(self.scores) - 1)
        low, high = (np.take_along_axis(self.log_odds, at, 1) for at in (place - 1, place))
        share = (scores - self.scores[place - 1]) / np.diff(self.scores)[place - 1]
        return np.asarray(special.expit(low + share * (high - low)))


def affordable(members: int, least: int) -> int:
    """Return how many draws to take for a group that is down when `least` members are."""
    return int(np.clip(_MOST_STEPS / (members * least), _LEAST_DRAWS, _MOST_DRAWS))


def normal_scores(rows: int, size: int, rng: np.random.Generator) -> Array:
    """Return rows of evenly spread normal scores in random orders, each led by a 0."""
    even = special.ndtri((np.arange(size) + 0.5) / size)
    return np.pad(rng.permuted(np.tile(even, (rows, 1)), axis=1), ((0, 0), (1, 0)))


def of_record(record: Record, level: float, size: int, rng: np.random.Generator) -> Members:
    """Draw each system's unavailability and mean repair, with its default limits as quantiles."""
    limits, systems = Limits.of(record, level), len(record.names)
    odds_scores, free_scores = (normal_scores(systems, size, rng) for _ in range(2))
    up, down = (mean(record, level=level, by_system=True) for mean in (mtbf, mttr))
    reach = -special.ndtri(tail_of(level))
    up_se, down_se = (
        np.log((mean["upper"] / mean["lower"]).values)[:, None] / 2 / reach for mean in (up, down)
    )
    ends = special.logit(limits.share_down(np.tile([-reach, reach], (systems, 1))))
    odds_se = np.diff(ends) / 2 / reach
    # The log odds are log MTTR − log MTBF, so the three spreads tell how they go with MTTR.
    correlation = np.clip((odds_se**2 + down_se**2 - up_se**2) / (2 * odds_se * down_se), -1, 1)
    scores = correlation * odds_scores + np.sqrt(1 - correlation**2) * free_scores
    middle, low, high = (down[end].values[:, None] for end in ENDS)
    repair = middle * (np.where(scores > 0, high, low) / middle) ** (np.abs(scores) / reach)
    return Members(limits.share_down(odds_scores), repair)


def group(members: Members, least: int) -> tuple[Array, Array]:
    """Return the chance that `least` members or more are down, and how often that begins.

    It begins when one member fails while just `least` − 1 of the others are down.
    """
    law = np.zeros((least, members.share_down.shape[1]))  # of the number down, short of `least`
    law[0], failing, down = 1, np.zeros_like(law), np.zeros(law.shape[1])
    for share, repair in zip(*members, strict=True):
        down += share * law[-1]
        failing = _with_another(failing, share) + share / repair * law
        law = _with_another(law, share)
    return np.minimum(down, 1), failing[-1]


def _with_another(law: Array, share_down: Array) -> Array:
    """Return the law of the number down after adding a member with this unavailability."""
    extended = law * (1 - share_down)
    extended[1:] += law[:-1] * share_down
    return np.asarray(extended)
