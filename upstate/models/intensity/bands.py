"""Sort the cells of lengths into short and long outages, and for a fleet into finer bands."""

import numpy as np

from upstate.data.arrays import Array
from upstate.estimators.checks.seasons import least_long
from upstate.models.intensity import settings

_MARGIN = 1e-3  # in logs, so that rounding does not decide on which side of a cut a cell lies
_PLACES = 60  # at which a valley is looked for
_NEARBY = 0.5  # in logs: the outages so near a place give the density there


def kinds(edges: Array, logs: Array) -> Array:
    """Return each cell's kind for one system: 0 for short outages and 1 for long ones.

    `edges` are the cells' least log lengths, and `logs` the outages' log lengths. Long outages
    begin halfway, in logs, from the tenth percentile to the third longest.
    """
    return _beyond(edges, logs, float(np.mean(_ends(logs))))


def of_fleet(edges: Array, logs: Array) -> tuple[Array, Array]:
    """Return the kind and the band of each cell, from its log edge and the outages' log lengths.

    Where the lengths fall plainly into two groups, as faults and overhauls do, those are the kinds.
    A system with many faults is then not charged with many overhauls. Otherwise the long ones are
    those that make most of the downtime, so that a flurry of brief ones does not move its level.
    """
    low, high = _ends(logs)
    valley = _valley(logs, low, high)
    cut = np.log(least_long(np.exp(logs))) if valley is None else valley
    kind = _beyond(edges, logs, cut)
    cut_in_short = np.linspace(low, logs[logs <= cut].max(initial=low), 4)[2]
    cuts_in_long = np.linspace(logs[logs > cut].min(), high, 5)[1:-1]
    band = kind.copy()
    # From the longest down, a band is split only if both halves keep enough outages.
    for place in reversed([cut_in_short, *cuts_in_long]):
        split = band + (edges > place)
        counts = np.bincount(split[np.searchsorted(edges, logs, "right") - 1])
        lower_half = band[np.searchsorted(edges, place, "right") - 1]
        if np.append(counts, 0)[lower_half : lower_half + 2].min() >= settings.LEAST_IN_BAND:
            band = split
    return kind, band


def _ends(logs: Array) -> tuple[float, float]:
    """Return the tenth percentile and the third largest of the log lengths, as their range."""
    return float(np.quantile(logs, 0.1)), float(np.sort(logs)[-3:][0])


def _beyond(edges: Array, logs: Array, cut: float) -> Array:
    """Return 1 for each cell beyond the log length `cut`, and 0 for the others.

    All are 0 if none of the outages, whose log lengths are `logs`, lies in those cells.
    """
    long = edges > cut + _MARGIN
    if not np.any(logs >= edges[long].min(initial=np.inf)):
        return np.zeros(len(edges), int)
    return long.astype(int)


def _valley(logs: Array, low: float, high: float) -> float | None:
    """Return the log length that parts the outages into two groups, or None if none plainly does.

    It is where, from `low` to `high`, the log lengths `logs` are rarest beside those on both sides.
    """
    places, ordered = np.linspace(low, high, _PLACES), np.sort(logs)
    near = np.searchsorted(ordered, places + _NEARBY) - np.searchsorted(ordered, places - _NEARBY)
    lower_peak = np.minimum(np.maximum.accumulate(near), np.maximum.accumulate(near[::-1])[::-1])
    # A valley among the brief outages parts none that matter.
    depth = np.where(places > low + (high - low) / 3, lower_peak / (near + 1), 0)
    return float(places[depth.argmax()]) if depth.max() >= settings.VALLEY_DEPTH else None
