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
_MOST_BINS = 128  # of successive incidents, over which a group's runs are measured


class Tally(NamedTuple):
    """Holds each group's downtime, the sum of its incidents' squared sizes, and their number."""

    down: Array
    squares: Array
    number: Array

    def sizes(self, incidents: Array) -> tuple[Array, Array]:
        """Return each group's typical size of incident, Σd²/Σd, for the lower and the upper limit.

        The first is the group's own. The second is raised towards that of the whole record, whose
        incidents' downtimes are `incidents`, the more so the fewer the group has.
        """
        usual = max(
            incidents @ incidents / incidents.sum(), 2 * incidents.mean() * _shortness(incidents)
        )
        usual *= 1 + _UNSEEN / len(incidents)
        own = np.where(self.down > 0, self.squares / self.down, usual)
        trust = self.number / (self.number + HALF_TRUSTED)
        return own, np.maximum(own, own**trust * usual ** (1 - trust))


def _shortness(incidents: Array) -> float:
    """Return a weight that is 1 for a record of few incidents, and falls as one over more.

    A short record cannot show that its repairs are more even than exponential ones.
    """
    return min(HALF_TRUSTED / len(incidents), 1)


def parts(incident: Array, group: Array, down: Array, groups: int) -> tuple[Array, Array, Array]:
    """Sum pieces of downtime by incident and group. Return each sum's incident, group and size.

    The three arrays given have an entry for each piece, and `groups` is the number of groups.
    """
    keys, places = np.unique(incident * groups + group, return_inverse=True)
    return keys // groups, keys % groups, np.bincount(places, down, len(keys)).astype(float)


def tally(group: Array, amounts: Array, groups: int) -> Tally:
    """Total the downtimes `amounts`, each of one incident in one `group`, for so many `groups`."""
    return Tally(
        down=np.bincount(group, amounts, groups).astype(float),
        squares=np.bincount(group, amounts**2, groups).astype(float),
        number=np.bincount(group, amounts > 0, groups).astype(float),
    )


def _student_factor(freedom: Array | float, level: float) -> Array:
    """Return (t/z)², by which to multiply a variance estimated with these degrees of freedom."""
    student = special.stdtrit(np.maximum(freedom, HALF_TRUSTED / 2), tail_of(level))
    return (student / normal_quantile(level)) ** 2


def availability(
    totals: Tally, up: Array, incidents: Array, dispersion: tuple[float, float], level: float
) -> Interval:
    """Return each group's availability, with limits from a gamma law for its downtime.

    Args:
        totals: Each group's downtime and incidents.
        up: Each group's time up.
        incidents: The downtime of every incident in the record.
        dispersion: The variance of downtime over a Poisson stream's, and its degrees of freedom.
        level: The confidence level.
    """
    tail = tail_of(level)
    ratio, freedom = dispersion
    factor = ratio * _student_factor(freedom, level)
    small, large = totals.sizes(incidents)
    small, large = factor * small, factor * large
    least = np.where(totals.down > 0, small * special.gammaincinv(totals.down / small, tail), 0)
    most = large * special.gammainccinv(totals.down / large + 1, tail)
    # An outage that fills a period leaves no time up to measure it against.
    against = np.maximum(up, np.minimum(small, up + totals.down))
    return Interval(up / (up + totals.down), up / (up + most), against / (against + least))


def shares(
    incident: Array, group: Array, amounts: Array, groups: int, incidents: Array, level: float
) -> Interval:
    """Return each group's share of the downtime, with beta limits from a ratio of gamma laws.

    `incident`, `group` and `amounts` are as `parts` gives them: the downtime of each incident in
    each group. `groups` is their number, and `incidents` has the whole downtime of every incident.
    """
    totals, tail = tally(group, amounts, groups), tail_of(level)
    elsewhere = incidents[incident] - amounts
    squares_lost = np.bincount(group, amounts * (amounts + 2 * elsewhere), groups)
    outside = Tally(
        down=np.maximum(totals.down.sum() - totals.down, 0),
        squares=np.maximum(incidents @ incidents - squares_lost, 0),
        number=len(incidents) - np.bincount(group, elsewhere <= 1e-9 * amounts, groups),
    )
    factor = _runs_factor(incident, group, amounts, totals, incidents, level)

    def least(ours: Tally, theirs: Tally) -> Array:
        """Return the lower limit for the share of the downtime that is `ours` and not `theirs`."""
        small, large = ours.sizes(incidents)[0], theirs.sizes(incidents)[1]
        small = np.where(small > 0, small, large)
        counts = ours.down / (factor * small), theirs.down / (factor * large) + 1
        part = special.betaincinv(*counts, tail)
        return np.where(ours.down > 0, small * part / (small * part + large * (1 - part)), 0)

    return Interval(
        totals.down / totals.down.sum(), least(totals, outside), 1 - least(outside, totals)
    )


def _runs_factor(
    incident: Array, group: Array, amounts: Array, totals: Tally, incidents: Array, level: float
) -> Array:
    """Return each group's factor on the variance of its share, for incidents that come in runs.

    It is at least 1, and allows for being estimated. `incident`, `group` and `amounts` give the
    downtime of each incident in each group, and `incidents` that of every incident in time order.
    """
    groups, bins = len(totals.down), min(len(incidents), _MOST_BINS)
    if bins < 3:
        return np.ones(groups)
    share = totals.down / totals.down.sum()
    place = group * bins + incident * bins // len(incidents)
    series = np.bincount(place, amounts, groups * bins).reshape(groups, bins)
    long_run, freedom = variance.cosine(series - share[:, None] * series.sum(axis=0))
    together = np.bincount(group, amounts * incidents[incident], groups)
    plain = totals.squares - 2 * share * together + share**2 * (incidents @ incidents)
    ratio = np.where(plain > 1e-9 * totals.squares, long_run / plain, 1)
    return np.maximum(ratio, 1) * _student_factor(freedom, level)
