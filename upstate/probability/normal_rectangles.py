"""Each cycle's probability under two Gaussian AR(1) series, given the cells of the cycle before.

A cell is a stretch of normal scores, or a point if it is narrow. The next cycle takes the score
within a stretch to be normal, with the mean and variance that it has there. A cycle is then a
bivariate normal density, a line across one, or a rectangle.

Every function gives its slopes after its value, since they cost little more.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from upstate.data.arrays import Array
from upstate.probability.arrays import LOG_ROOT_TWO_PI, TINY
from upstate.probability.compiled import Compiled
from upstate.probability.loops import Loop

FAR = 40.0  # a normal score that stands for infinity
POINT, STRETCH, BELOW, ABOVE, UNKNOWN = range(5)
"""What is known of a score. One that is BELOW has only a high edge, and one ABOVE only a low."""

# Quadrature rules, each with the most that the score of a rectangle's narrower side may span.
_SPANS, _ORDERS = (0.12, 0.5, 1.4), (2, 3, 5, 10)
_RULES = np.array([np.pad(leggauss(order), [(0, 0), (0, 10 - order)]) for order in _ORDERS])


def _log_density(z: float) -> float:
    return -z * z / 2 - LOG_ROOT_TWO_PI


def _log_tail(z: float) -> float:
    """Return log P(Z > z) for z over 25, by the asymptotic series."""
    square = 1 / (z * z)
    return _log_density(z) + math.log((1 - square * (1 - 3 * square * (1 - 5 * square))) / z)


@Compiled
def _between(low: float, high: float) -> tuple[float, float, float]:
    """Return log P(low < Z < high), and its slopes in `low` and `high`.

    It is taken in the tail where it keeps its precision.
    """
    near, far = (low, high) if low + high > 0 else (-high, -low)
    if near < 25:
        mass = math.log(max((math.erfc(near / 2**0.5) - math.erfc(far / 2**0.5)) / 2, TINY))
    else:
        mass = _log_tail(near) + math.log(max(-math.expm1(_log_tail(far) - _log_tail(near)), TINY))
    return mass, -math.exp(_log_density(low) - mass), math.exp(_log_density(high) - mass)


def _given(z: float, low: float, high: float, link: float) -> tuple[float, ...]:
    """Return log P(low < W < high | Z = z), and its slopes in the four arguments.

    W and Z are standard normals whose correlation is `link`.
    """
    scale = 1 / math.sqrt(1 - link * link)
    a, b = (low - link * z) * scale, (high - link * z) * scale
    mass, by_a, by_b = _between(a, b)
    by_link = ((by_a * a + by_b * b) * link * scale - (by_a + by_b) * z) * scale
    return mass, -(by_a + by_b) * link * scale, by_a * scale, by_b * scale, by_link


def _rectangle(begin: float, end: float, low: float, high: float, link: float) -> tuple[float, ...]:
    """Return log P(begin < Z < end, low < W < high), and its slopes in the five arguments.

    Z is integrated from `begin` to `end`, as far out as that has mass.

    It is a ratio of two sums, which keeps that side's own probability exact.
    """
    a, b = max(begin, min(end, -1.0) - 3.5), min(end, max(begin, 1.0) + 3.5)
    span = (b - a) * max(abs(link) / math.sqrt(1 - link * link), 1)
    rule = (span > _SPANS[0]) + (span > _SPANS[1]) + (span > _SPANS[2])
    plain, plain_a, plain_b, top, least = 0.0, 0.0, 0.0, -math.inf, min(a * a, b * b) / 2
    total, by_a, by_b, by_low, by_high, by_link = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(_ORDERS[rule]):
        share = (1 + _RULES[rule, 0, k]) / 2
        z = a + (b - a) * share
        weight, given = _RULES[rule, 1, k] * math.exp(least - z * z / 2), _given(z, low, high, link)
        plain, plain_a = plain + weight, plain_a - weight * z * (1 - share)
        plain_b -= weight * z * share
        factor = math.exp(-abs(given[0] - top))
        old, new = (factor, weight) if given[0] > top else (1.0, weight * factor)
        top, total, by_z = max(top, given[0]), old * total + new, new * (given[1] - z)
        by_a, by_b = old * by_a + by_z * (1 - share), old * by_b + by_z * share
        by_low, by_high = old * by_low + new * given[2], old * by_high + new * given[3]
        by_link = old * by_link + new * given[4]
    by_a, by_b = by_a / total - plain_a / plain, by_b / total - plain_b / plain
    mass, by_begin, by_end = _between(begin, end)
    by_begin += by_a * (a == begin) + by_b * ((b < end) & (begin > 1))
    by_end += by_b * (b == end) + by_a * ((a > begin) & (end < -1))
    mass += top + math.log(total / plain)
    return mass, by_begin, by_end, by_low / total, by_high / total, by_link / total


def _moments(low: float, high: float) -> tuple[float, ...]:
    """Return a score's mean and variance within a stretch, and then the slopes of each in turn."""
    _, a, b = _between(low, high)
    mean, second = -a - b, 1 - low * a - high * b
    by_low, by_high = a * (low - mean), b * (high - mean)
    variance = second - mean * mean
    if not 0 < variance < 1:
        return mean, 1.0 * (variance > 0), by_low, by_high, 0.0, 0.0
    spread_low, spread_high = (low - mean) ** 2 - variance, (high - mean) ** 2 - variance
    return mean, variance, by_low, by_high, a * spread_low, b * spread_high


@Compiled
def _run(table: Array, weights: Array, follows: Array, kinds: Array) -> tuple[Array, Array]:
    """Return each cycle's log-probability, and the gradient of their sum under these weights.

    A row of the table has the up time's two edges and the repair's; φ1 and φ2; and the series'
    correlation. With no weights there are no slopes.
    """
    scores, slopes = np.empty(table.shape[:2]), np.zeros((weights.size, 7))
    edges, by, sds, last = np.empty((2, 2)), np.empty((2, 2)), np.empty(2), np.zeros((2, 6))
    for draw in range(len(table)):
        for i in range(len(follows)):
            row = table[draw, i]
            for s in range(2):
                kind, phi = kinds[i, s], row[4 + s] * follows[i]
                if follows[i] and kinds[i - 1, s] == POINT:
                    moments: Any = (table[draw, i - 1, 2 * s], 0.0, 1.0, 0.0, 0.0, 0.0)
                elif follows[i]:
                    moments = _moments(*_edges(table[draw, i - 1], s, kinds[i - 1, s]))
                else:
                    moments = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
                for k in range(6):
                    last[s, k] = moments[k]
                sds[s] = math.sqrt(1 - phi * phi * (1 - moments[1]))
                low, high = _edges(row, s, kind)
                edges[s, 0], edges[s, 1] = (
                    (low - phi * moments[0]) / sds[s],
                    (high - phi * moments[0]) / sds[s],
                )
            fresh = (1 - row[4] * row[5] * follows[i]) / (sds[0] * sds[1])
            link, points = row[6] * fresh, (kinds[i, 0] == POINT) + (kinds[i, 1] == POINT)
            a = np.int64(edges[0, 1] - edges[0, 0] > edges[1, 1] - edges[1, 0])  # the narrower
            z, b, by[0, 1], by[1, 1] = edges[a, 0], 1 - a, 0.0, 0.0
            if points == 2:
                residual, gap = 1 - link * link, edges[b, 0] - link * z
                score = _log_density(z) - gap * gap / (2 * residual) - LOG_ROOT_TWO_PI
                score -= math.log(sds[0] * sds[1] * math.sqrt(residual))
                by[a, 0], by[b, 0] = link * gap / residual - z, -gap / residual
                by_link = (link + gap * z - link * gap * gap / residual) / residual
            elif points == 1:
                score, by_z, by[b, 0], by[b, 1], by_link = _given(z, edges[b, 0], edges[b, 1], link)
                score, by[a, 0] = score + _log_density(z) - math.log(sds[a]), by_z - z
            else:
                score, by[a, 0], by[a, 1], by[b, 0], by[b, 1], by_link = _rectangle(
                    z, edges[a, 1], edges[b, 0], edges[b, 1], link
                )
            scores[draw, i] = score
            for s in range(2 if weights.size else 0):
                kind, phi, weight = kinds[i, s], row[4 + s] * follows[i], weights[0, i] / sds[s]
                by_mean, stretch = (
                    -by[s, 0] - by[s, 1],
                    by[s, 0] * edges[s, 0] + by[s, 1] * edges[s, 1],
                )
                by_square = (stretch + by_link * link + (kind == POINT)) / (2 * sds[s])
                other = by_link * row[6] * row[5 - s] / sds[1 - s]
                by_phi = by_mean * last[s, 0] + by_square * 2 * phi * (1 - last[s, 1]) - other
                slopes[i, 4 + s] += weight * follows[i] * by_phi
                slopes[i, 6] += weights[0, i] * by_link * fresh / 2
                for k in range(2):
                    carried = phi * (by_mean * last[s, 2 + k] - by_square * phi * last[s, 4 + k])
                    slopes[i, 2 * s + k] += weight * by[s, k] * _has_edge(kind, k)
                    slopes[i - 1, 2 * s + k] += weight * carried * _has_edge(kinds[i - 1, s], k)
    return scores, slopes


def _has_edge(kind: int, high: int) -> bool:
    """Tell whether this kind of cell has a high edge or, if `high` is 0, a low one."""
    return (kind == STRETCH) | (kind == BELOW if high else (kind == POINT) | (kind == ABOVE))


def _edges(row: Array, side: int, kind: int) -> tuple[float, float]:
    """Return the low and the high edge of one side's cell, with ±`FAR` for an open end."""
    low = row[2 * side] if _has_edge(kind, 0) else -FAR
    if kind >= ABOVE:
        return min(low, FAR - 1), FAR
    return low, low if kind == POINT else max(row[2 * side + 1], low + 1e-6)


@Compiled
def _scores(table: Array, follows: Array, kinds: Array) -> Array:
    """Return each cycle's log-probability given the one before, shaped (draws, cycles).

    A row of `table` has the edges of the two cells as normal scores, φ1, φ2 and the series'
    correlation. `follows` is 0 where a series starts anew, and `kinds` has each side's kind of
    cell.
    """
    return _run(table, np.empty((0, 0)), follows, kinds)[0]


@Compiled
def _slopes(table: Array, weights: Array, follows: Array, kinds: Array) -> Array:
    """Return the gradient of Σ weights·`_scores`, shaped as the table."""
    return _run(table, weights.copy(), follows, kinds)[1].reshape(table.shape)


logp = Loop(_scores, _slopes)
