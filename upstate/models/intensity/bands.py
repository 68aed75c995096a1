"""Sort the cells of lengths into short and long outages, and for a fleet into finer bands."""

import numpy as np

from upstate.data.arrays import Array
from upstate.estimators.checks.seasons import least_long
from upstate.models.intensity import settings

_MARGIN = 1e-3  # in logs, so that rounding does not decide on which side of a cut a cell lies
_PLACES = 60  # at which a valley is looked for


def kinds(edges: Array, logs: Array) -> Array:
    """Long outages begin halfway, in logs, from the tenth percentile to the third longest."""
    return _beyond(edges, logs, float(np.mean(_ends(logs))))


def of_fleet(edges: Array, logs: Array) -> tuple[Array, Array]:
    """The kind and the band of each cell, from the cells' edges and the outages' log lengths.

    Where the lengths fall plainly into two groups, as faults and overhauls do, those are the kinds.
    A system with many faults is then not charged with many overhauls. Otherwise the long ones are
    those that make most of the downtime, so that a flurry of brief ones does not move its level.
    """
    low, high = _ends(logs)
    valley = _valley(logs, low, high)
    cut = np.log(least_long(np.exp(logs))) if valley is None else valley
    kind = _beyond(edges, logs, cut)
    of_short = np.linspace(low, logs[logs <= cut].max(initial=low), 4)[2]
    cuts = [of_short, *np.linspace(logs[logs > cut].min(), high, 5)[1:-1]]
    band = kind.copy()
    for place in cuts[::-1]:
        split = band + (edges > place)
        counts = np.bincount(split[np.searchsorted(edges, logs, "right") - 1])
        own = band[np.searchsorted(edges, place, "right") - 1]
        if np.append(counts, 0)[own : own + 2].min() >= settings.LEAST_IN_BAND:
            band = split
    return kind, band


def _ends(logs: Array) -> tuple[float, float]:
    return float(np.quantile(logs, 0.1)), float(np.sort(logs)[-3:][0])


def _beyond(edges: Array, logs: Array, cut: float) -> Array:
    """1 for the cells beyond the cut, or 0 for all if those hold no outage."""
    long = edges > cut + _MARGIN
    return np.asarray(long * np.any(logs >= edges[long].min(initial=np.inf)), int)


def _valley(logs: Array, low: float, high: float) -> float | None:
    """The log length at which outages are rarest beside those on both sides, if that is marked."""
    places, ordered = np.linspace(low, high, _PLACES), np.sort(logs)
    near = np.searchsorted(ordered, places + 0.5) - np.searchsorted(ordered, places - 0.5)
    hills = np.minimum(np.maximum.accumulate(near), np.maximum.accumulate(near[::-1])[::-1])
    # A valley among the brief outages parts none that matter.
    depth = hills / (near + 1) * (places > low + (high - low) / 3)
    return float(places[depth.argmax()]) if depth.max() >= settings.VALLEY_DEPTH else None
