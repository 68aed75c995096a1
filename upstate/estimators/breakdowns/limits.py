"""Intervals for groups that may hold few outages, or none.

A group's downtime D is a sum of incidents, with variance φ·D. It is treated as φ times a Poisson
count of D/φ, which has exact gamma limits. φ is the record's dispersion times the size Σd²/Σd of
an incident. The lower limit uses the group's own incidents. The upper one also allows for the
sizes that the rest of the record has shown, which a small group may have been spared.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.results import Interval, tail_of
from upstate.estimators.shared import variance
from upstate.estimators.shared.intervals import normal_quantile

HALF_TRUSTED = 20  # incidents at which a group's own sizes count for half
_UNSEEN = 3.0  # n incidents understate the size by a factor of about 1 + this/n
_MOST_BINS = 128


class Tally(NamedTuple):
    """By group: the downtime, the sum of its incidents' squares, and their number."""

    down: Array
    squares: Array
    number: Array

    def sizes(self, incidents: Array) -> tuple[Array, Array]:
        """The size of an incident, for the lower limit and for the upper."""
        usual = max(incidents @ incidents / incidents.sum(), 2 * incidents.mean() * _few(incidents))
        usual *= 1 + _UNSEEN / len(incidents)
        own = np.where(self.down > 0, self.squares / self.down, usual)
        trust = self.number / (self.number + HALF_TRUSTED)
        return own, np.maximum(own, own**trust * usual ** (1 - trust))


def _few(incidents: Array) -> float:
    """1 while a record is too short to show that its repairs are more even than exponential."""
    return min(HALF_TRUSTED / len(incidents), 1)


def parts(incident: Array, group: Array, down: Array, groups: int) -> tuple[Array, Array, Array]:
    """Downtime summed by incident and group: each sum's incident, its group and its amount."""
    keys, places = np.unique(incident * groups + group, return_inverse=True)
    return keys // groups, keys % groups, np.bincount(places, down, len(keys)).astype(float)


def tally(group: Array, amounts: Array, groups: int) -> Tally:
    sums = (np.bincount(group, w, groups).astype(float) for w in (amounts, amounts**2, amounts > 0))
    return Tally(*sums)


def _allowing(freedom: Array | float, level: float) -> Array:
    """What to multiply a variance by because it was estimated."""
    student = special.stdtrit(np.maximum(freedom, HALF_TRUSTED / 2), tail_of(level))
    return (student / normal_quantile(level)) ** 2


def availability(
    own: Tally, up: Array, incidents: Array, dispersion: tuple[float, float], level: float
) -> Interval:
    tail, factor = tail_of(level), dispersion[0] * _allowing(dispersion[1], level)
    small, large = (factor * size for size in own.sizes(incidents))
    least = np.where(own.down > 0, small * special.gammaincinv(own.down / small, tail), 0)
    most = large * special.gammainccinv(own.down / large + 1, tail)
    # An outage that fills a period leaves no time up to measure it against.
    against = np.maximum(up, np.minimum(small, up + own.down))
    return Interval(up / (up + own.down), up / (up + most), against / (against + least))


def shares(
    incident: Array, group: Array, amounts: Array, groups: int, incidents: Array, level: float
) -> Interval:
    """Each group's share of the downtime. A ratio of two gamma variables gives beta limits."""
    own, tail = tally(group, amounts, groups), tail_of(level)
    others = incidents[incident] - amounts
    rest = Tally(
        np.maximum(own.down.sum() - own.down, 0),
        np.maximum(
            incidents @ incidents - np.bincount(group, amounts * (amounts + 2 * others), groups), 0
        ),
        len(incidents) - np.bincount(group, others <= 1e-9 * amounts, groups),
    )
    factor = _runs(incident, group, amounts, own, incidents, level)

    def least(ours: Tally, theirs: Tally) -> Array:
        small, large = ours.sizes(incidents)[0], theirs.sizes(incidents)[1]
        small = np.where(small > 0, small, large)
        counts = ours.down / (factor * small), theirs.down / (factor * large) + 1
        part = special.betaincinv(*counts, tail)
        return np.where(ours.down > 0, small * part / (small * part + large * (1 - part)), 0)

    return Interval(own.down / own.down.sum(), least(own, rest), 1 - least(rest, own))


def _runs(
    incident: Array, group: Array, amounts: Array, own: Tally, incidents: Array, level: float
) -> Array:
    """How far a group's coming in runs raises the variance of its share."""
    groups, bins = len(own.down), min(len(incidents), _MOST_BINS)
    if bins < 3:
        return np.ones(groups)
    share = own.down / own.down.sum()
    place = group * bins + incident * bins // len(incidents)
    series = np.bincount(place, amounts, groups * bins).reshape(groups, bins)
    long_run, freedom = variance.cosine(series - share[:, None] * series.sum(axis=0))
    together = np.bincount(group, amounts * incidents[incident], groups)
    plain = own.squares - 2 * share * together + share**2 * (incidents @ incidents)
    ratio = np.where(plain > 1e-9 * own.squares, long_run / plain, 1)
    return np.maximum(ratio, 1) * _allowing(freedom, level)
