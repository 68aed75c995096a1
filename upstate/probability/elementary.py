"""Functions of one number, for compiled loops.

They hold only arithmetic, so the processor can take several numbers at once. The C library's
cannot be called in that way.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from upstate.data.arrays import Array

_LOG_TWO = math.log(2)


def _fitted(function: Callable[[Array], Array], degree: int) -> Array:
    """Return the coefficients, highest power first, of a polynomial fit to a function on [0, 1]."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, [0, 1])
    return series.convert(kind=np.polynomial.Polynomial, domain=[-1, 1]).coef[::-1].copy()


_EXP = 1 / special.factorial(np.arange(11, -1, -1))
_LOG = 2 / np.arange(19.0, 0, -2)
_BESSEL = _fitted(lambda t: special.i0e(3 / t - 3) / np.sqrt(t), 11)
_TAIL = _fitted(lambda t: special.erfcx((4 / t - 4) / np.sqrt(2)) / (2 * t), 15)


def exp(x: float) -> float:
    """Return eˣ, with x held between −700 and 600."""
    x = 600.0 if x > 600 else -700.0 if x < -700 else x
    twos = np.int32(x * (1 / _LOG_TWO) + 1023.5)  # as a double stores its exponent
    remainder, result = x - (twos - 1023.0) * _LOG_TWO, 0.0
    for k in range(12):
        result = result * remainder + _EXP[k]
    return result * np.int64(np.int64(twos) << 52).view(np.float64)


def scaled_bessel(z: float) -> float:
    """Return e^(−z)·I0(z), for z ≥ 0."""
    t, result = 3 / (3 + z), 0.0
    for k in range(12):
        result = result * t + _BESSEL[k]
    return result * t**0.5


def bessel_slope(z: float) -> float:
    """Return the derivative of the log of `scaled_bessel` at z."""
    t, result, slope = 3 / (3 + z), 0.0, 0.0
    for k in range(12):
        result, slope = result * t + _BESSEL[k], slope * t + result
    return -(slope / result * t + 0.5) * t / 3


def normal_tail(z: float) -> float:
    """Return P(Z > z), with its relative precision kept far into the upper tail."""
    t, result = 4 / (4 + (z if z > 0 else -z)), 0.0
    for k in range(16):
        result = result * t + _TAIL[k]
    result *= t * exp(-0.5 * z * z)
    return result if z > 0 else 1 - result


def log(x: float) -> float:
    """Return the natural log of a positive, finite x, and NaN for any other."""
    twos = (np.float64(x * 2**0.5).view(np.int64) >> 52) - 1023
    mantissa = np.int64(np.float64(x).view(np.int64) - (twos << 52)).view(np.float64)
    s, result = (mantissa - 1) / (mantissa + 1), 0.0
    for k in range(10):
        result = result * (s * s) + _LOG[k]
    return s * result + np.int32(twos) * _LOG_TWO if (x > 0) & (x < math.inf) else math.nan
