"""Stationary distributions by state reduction (Grassmann, Taksar and Heyman).

It never subtracts, so it stays accurate where a chain is nearly absorbing.
"""

import math

import numpy as np

from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.jit import inline

LARGEST_REDUCED = 128  # states; beyond this LAPACK is much the faster
_FLOOR = math.exp(-700)  # what underflows is still not zero: the chain stays irreducible


@inline
def eliminate(p: np.ndarray, n: int) -> None:
    """Take out state n, the last left. ``p[: n + 1, n]`` keeps the flows into it, and that out."""
    last, leaving = np.uint64(n), lanes.repeat(0.0)
    for j in range(n):
        leaving += p[last, j]
    p[last, last], inverse = leaving, 1.0 / leaving
    for i in range(n):
        through = p[i, last] * inverse
        for j in range(n):
            p[i, j] += through * p[last, j]


@inline
def reduce_states(p: np.ndarray, delta: np.ndarray, n_states: int) -> None:
    """Solve delta = delta P for a block of chains. Overwrites ``p[from, to]``."""
    for i in range(n_states):
        for j in range(n_states):
            p[i, j] = lanes.maximum(p[i, j], _FLOOR)
    for n in range(n_states - 1, 0, -1):
        eliminate(p, n)
    delta[0] = lanes.repeat(1.0)
    for m in range(1, n_states):
        arriving = lanes.repeat(0.0)
        for i in range(m):
            arriving += delta[i] * p[i, m]
        inverse = 1.0 / (arriving + p[m, m])
        delta[m], rest = arriving * inverse, p[m, m] * inverse
        for i in range(m):
            delta[i] *= rest
