"""Variances from influence series.

An influence series holds, for each cycle, the estimate's derivative by that cycle's weight. It sums
to zero, and for independent cycles the sum of its squares is the estimate's variance.
"""

from numbers import Integral

import numpy as np
from scipy import fft

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError

_WHOLE_FROM = 7  # degrees of freedom, from which they are rounded down
_MOST_CORRELATION = 0.85  # in size, of the AR(1) spectrum by which coefficients are scaled
_LONGEST_EXACT = 4096  # a longer series may be summed in runs before its cosine transform
_RUNS_PER_TERM = 64


def independent(influence: Array) -> Array:
    """Return the variance for independent cycles: the sum of squares along the last axis."""
    return np.einsum("...i,...i", influence, influence)


def default_block_length(cycles: Cycles) -> int:
    """Return the jackknife's block length: the cube root of the mean cycles in a system."""
    return max(1, round((cycles.size / len(cycles.starts)) ** (1 / 3)))


def moving_blocks(influence: Array, cycles: Cycles, block_length: int | None) -> Array:
    """Return each replicate's variance by Künsch's moving-block jackknife.

    It is n·l/(n − l + 1)·Σ(block mean − their mean)², for n influences in blocks of length l.

    No block crosses from one system to the next, and a system shorter than a block is one block.
    """
    counts = cycles.counts
    if block_length is None:
        block_length = default_block_length(cycles)
    elif not (isinstance(block_length, Integral) and 1 <= block_length < max(cycles.size, 2)):
        raise DataError(
            f"block_length must be a whole number from 1 to {cycles.size - 1}, one less than the "
            f"number of cycles; got {block_length!r}."
        )
    running = np.zeros((*influence.shape[:-1], cycles.size + 1))
    np.cumsum(influence, axis=-1, out=running[..., 1:])
    if len(counts) == 1:
        sums = running[..., block_length:] - running[..., :-block_length]
        sums -= sums.mean(axis=-1, keepdims=True)
        return independent(sums) * cycles.size / (block_length * sums.shape[-1])
    system_size = np.repeat(counts, counts)
    length = np.minimum(system_size, block_length)
    begin = np.flatnonzero(cycles.position + length <= system_size)
    system_size, length = system_size[begin], length[begin]
    means = (running[..., begin + length] - running[..., begin]) / length
    share = system_size / (system_size - length + 1)
    means -= np.average(means, axis=-1, weights=share, keepdims=True)
    return means**2 @ (share * length)


def cosine(influence: Array) -> tuple[Array, float]:
    """Return the variance of a dependent series' sum, and its degrees of freedom.

    The series lies along the last axis, and the variance comes from its lowest cosine coefficients.

    The equal-weighted cosine estimator (Lazarus, Lewis, Stock and Watson, 2018) averages the first
    ν = 0.4·n^(2/3) squared coefficients. Under dependence the spectrum falls away from zero over
    those frequencies, so each is first scaled by how far an AR(1) spectrum would have fallen.
    """
    n = influence.shape[-1]
    freedom = min(max(2, 0.4 * n ** (2 / 3)), n - 1)
    # Among the first few, a whole coefficient more would make the interval jump.
    freedom = freedom if freedom < _WHOLE_FROM else int(freedom)
    terms = int(np.ceil(freedom))
    coefficients = _cosine_coefficients(influence, terms)
    lagged = np.einsum("...i,...i", influence[..., 1:], influence[..., :-1])
    rho = np.nan_to_num(lagged / independent(influence)) * n / (n - 1)
    # The sample correlation is biased low, and most so for skewed series.
    rho = np.clip(rho + (1 + 6 * rho) / n, -_MOST_CORRELATION, _MOST_CORRELATION)[..., None]
    frequency = np.pi * np.arange(1, terms + 1) / n
    fallen = (1 + rho**2 - 2 * rho * np.cos(frequency)) / (1 - rho) ** 2
    shares = np.minimum(freedom - np.arange(terms), 1)
    return (coefficients**2 * fallen) @ shares * (n / freedom), freedom


def _cosine_coefficients(series: Array, terms: int) -> Array:
    """Return coefficients 1 to `terms` of the orthonormal cosine transform of the last axis."""
    n = series.shape[-1]
    if n <= _LONGEST_EXACT:
        return fft.dct(series, norm="ortho")[..., 1 : terms + 1]
    # Only the lowest frequencies are wanted, so sums over short runs stand for their cycles. With
    # at least 64 runs to a half wave, that loses less than a part in ten thousand.
    runs = min(fft.next_fast_len(_RUNS_PER_TERM * terms), n)
    if runs * 4 > n:
        return fft.dct(series, norm="ortho")[..., 1 : terms + 1]
    sums = np.add.reduceat(series, np.arange(runs) * n // runs, axis=-1)
    return fft.dct(sums, norm="ortho")[..., 1 : terms + 1] * np.sqrt(runs / n)


def between_systems(influence: Array, cycles: Cycles) -> tuple[Array, Array]:
    """Return each system's total influence, corrected for leverage, and the degrees of freedom.

    They are shaped (replicate, system) and (replicate,). The totals' squares sum to the variance.

    This is Bell and McCaffrey's (2002) bias-reduced cluster variance, with a system's share of the
    observed time as its leverage.
    """
    time = sum(spells.length for spells in cycles.sides.values())
    share = np.add.reduceat(time, cycles.starts, axis=-1)
    share = np.minimum(share / share.sum(axis=-1, keepdims=True), 1 - 1e-9)
    totals = np.add.reduceat(influence, cycles.starts, axis=-1) / np.sqrt(1 - share)
    odds = share**2 / (1 - share)
    others = np.sum(odds * (odds.sum(axis=-1, keepdims=True) - odds), axis=-1)
    return totals, np.maximum(1 / (independent(share) + others), 1)
