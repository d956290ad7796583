"""The exponential, the logarithm and their kin, for lanes."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from pymc_cooccur.likelihood.simd.jit import inline
from pymc_cooccur.likelihood.simd.lanes import (
    Lanes,
    absolute,
    if_less,
    largest,
    mask,
    repeat,
    shift,
)

_into_exponent, _out_of_exponent = shift("shl"), shift("lshr")
_mantissa, _plus_two_to_52 = mask(2**52 - 1, 1023 << 52), mask(2**52 - 1, 1075 << 52)


@inline
def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Horner's rule, highest power first, in two interleaved halves to hide latency."""
    square, even, odd = x * x, repeat(coefficients[1]), repeat(coefficients[0])
    for index in range(2, len(coefficients), 2):  # needs an even number of coefficients
        odd = odd * square + coefficients[index]
        even = even * square + coefficients[index + 1]
    return odd * x + even


def _economized(series: list[float], high: float, low: int, n: int) -> tuple[float, ...]:
    """The n coefficients, highest first, that match a series from ``low * high`` to ``high``."""
    short = Polynomial(series).convert(domain=[low * high, high], kind=Chebyshev).truncate(n)
    return (*short.convert(kind=Polynomial).coef[:0:-1].tolist(), series[0])


_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the first times n is exact
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a rounded, biased exponent in the low bits
_EXP_SERIES = _economized([1 / math.factorial(k) for k in range(20)], math.log(2) / 2, -1, 12)
_ATANH_SERIES = _economized([2 / k for k in range(1, 30, 2)], 0.0295, 0, 8)


@inline
def exp(x: Lanes) -> Lanes:
    """``exp`` to rounding error for x up to 709; zero below -708."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    n = shifted - _ROUNDER
    remainder = x - n * _LOG2_HIGH - n * _LOG2_LOW
    return if_less(x, -708.0, 0.0, polynomial(remainder, _EXP_SERIES) * _into_exponent(shifted))


@inline
def logistic(x: Lanes) -> tuple[Lanes, Lanes]:
    """The probabilities of yes and no for a logit, each exact however small."""
    odds = exp(0.0 - absolute(x))
    likelier = 1.0 / (1.0 + odds)
    return if_less(x, 0.0, odds, 1.0) * likelier, if_less(x, 0.0, 1.0, odds) * likelier


@inline
def dot(x: np.ndarray, slopes: np.ndarray) -> Lanes:
    """A linear predictor: lanes times numbers, summed."""
    result = repeat(0.0)
    for c in range(len(x)):
        result += x[c] * slopes[c]
    return result


@inline
def frexp(x: Lanes) -> tuple[Lanes, Lanes]:
    """A positive x as m * 2^n, with m from 1 to 2."""
    return _mantissa(x), _plus_two_to_52(_out_of_exponent(x)) - (2.0**52 + 1023)


@inline
def log(x: Lanes) -> Lanes:
    """``log`` to rounding error for finite x from 1e-307; minus infinity below that."""
    m, n = frexp(x)
    n, m = if_less(m, math.sqrt(2), n, n + 1.0), if_less(m, math.sqrt(2), m, m * 0.5)
    s = (m - 1.0) / (m + 1.0)
    nan_if_nan = x - x
    result = n * math.log(2) + s * polynomial(s * s, _ATANH_SERIES) + nan_if_nan
    return if_less(x, 1e-307, -np.inf, result)


@inline
def logsumexp(array: np.ndarray) -> Lanes:
    top, result = largest(array), repeat(0.0)
    for index in range(len(array)):
        result += exp(array[index] - top)
    return top + log(result)
