"""The standard normal distribution, for lanes."""

import math
from collections.abc import Callable
from typing import Any

from numpy.polynomial import chebyshev
from scipy.special import erfcx, ndtri_exp

from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.elementary import exp, log, polynomial
from pymc_cooccur.likelihood.simd.jit import inline
from pymc_cooccur.likelihood.simd.lanes import Lanes, if_less

PEAK = 1 / math.sqrt(2 * math.pi)


def _fit(function: Callable[..., Any], degree: int) -> tuple[float, ...]:
    """A polynomial for a smooth function on [-1, 1], highest power first."""
    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))[::-1].tolist())


# In terms of u = (x - 5) / (x + 5), the tail over the density is smooth out to infinity.
_TAIL = _fit(lambda u: erfcx(5 * (1 + u) / (1 - u) / math.sqrt(2)) / (1 - u), 19)

# And so is the quantile over r = sqrt(-2 log p), in terms of r^(-1/2), for p from 1e-307 to 1/2.
_MIDDLE, _HALF_WIDTH = 0.543, 0.381
_QUANTILE = _fit(
    lambda u: (
        ndtri_exp(-0.5 * (_MIDDLE + _HALF_WIDTH * u) ** -4) * (_MIDDLE + _HALF_WIDTH * u) ** 2
    ),
    25,
)


@inline
def scaled_tail(x: Lanes) -> Lanes:
    """Phi(-|x|) exp(x^2 / 2), to about 13 digits."""
    t = 5.0 / (lanes.absolute(x) + 5.0)
    return t * polynomial(1.0 - 2.0 * t, _TAIL)


@inline
def split(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Phi(x), Phi(-x) and the density at x."""
    bell = exp(x * x * -0.5)
    tail = bell * scaled_tail(x)
    return if_less(x, 0.0, tail, 1.0 - tail), if_less(x, 0.0, 1.0 - tail, tail), bell * PEAK


@inline
def quantile(below: Lanes, above: Lanes) -> Lanes:
    """The x with these probabilities on its two sides; both are given to keep the tails exact."""
    r = lanes.sqrt(log(lanes.maximum(lanes.minimum(below, above), 1e-300)) * -2.0)
    x = r * polynomial((1.0 / lanes.sqrt(r) - _MIDDLE) * (1 / _HALF_WIDTH), _QUANTILE)
    return if_less(below, above, x, 0.0 - x)
