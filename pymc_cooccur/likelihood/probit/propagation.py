"""The latent variable JSDM's likelihood with the site factors integrated out, and its gradient.

Expectation propagation stands a Gaussian exp(shift u - precision u^2 / 2) in for each species'
weight, where u = loadings . factors. A species that went undetected may need a negative precision.
Updating the species one at a time keeps the factors' covariance positive even so.
"""

import numpy as np

from pymc_cooccur.likelihood.histories import (
    add_history_gradient,
    history,
    multiplied,
    state_weights,
)
from pymc_cooccur.likelihood.simd import lanes, normal
from pymc_cooccur.likelihood.simd.elementary import dot, log
from pymc_cooccur.likelihood.simd.jit import inline, kernel, step
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, Lanes, as_lanes, if_less, repeat

_SETTLED = 1e-4  # a sweep that moves no marginal by more is the last
_UNDAMPED, _MOST_SWEEPS = 8, 100
_LEAST_SHARE = 1e-3  # of a marginal's precision that its cavity keeps
_FARTHEST = 35.0  # a probit whose tail does not yet underflow


@kernel
def propagation_kernel(parameters: Arrays, data: Arrays, scores: np.ndarray) -> np.ndarray:
    """Each site's log-likelihood, as ``(block, lane)``.

    ``parameters`` are beta, alpha and the loadings, with a row for each species; ``data`` are
    status, v, hits, trials, x and the sites' weights, in block layout. The gradient is added to
    ``scores[block, species, parameter, lane]``. Given a single block, that receives the sum.
    """
    loadings = parameters[2]
    status, v = as_lanes(data[0]), as_lanes(data[1])
    hits, trials, x = as_lanes(data[2]), as_lanes(data[3]), as_lanes(data[4])
    n_species, n = loadings.shape
    stretch = np.ones(n_species)
    for s in range(n_species):
        for f in range(n):
            stretch[s] += loadings[s, f] ** 2
        stretch[s] = np.sqrt(stretch[s])
    table, residuals = lanes.empty((n_species, 5)), lanes.empty((n_species, v.shape[1]))
    factors = lanes.empty((n,)), lanes.empty((n, n)), lanes.empty((n,))
    no_offsets, loglik = lanes.empty((0, 1)), np.empty((len(x), WIDTH))
    for b in range(len(x)):
        block = status[b], v[b], hits[b], trials[b], x[b]
        total = _prepare(parameters, stretch, block, no_offsets, residuals, table)
        total += _propagate(loadings, table, factors)
        out, weight = as_lanes(scores)[b % len(scores)], as_lanes(data[5])[b]
        total += _finish(loadings, stretch, block, residuals, table, factors, weight, out)
        as_lanes(loglik)[b] = total * weight
    return loglik


@step
def _prepare(
    parameters: Arrays,
    stretch: np.ndarray,
    block: Arrays,
    offsets: np.ndarray,
    residuals: np.ndarray,
    table: np.ndarray,
) -> Lanes:
    """A row of ``table`` is a probit, the weights if absent and present, precision and shift."""
    (beta, alpha, _), (status, v, hits, trials, x) = parameters, block
    total = repeat(0.0)
    for s in range(len(table)):
        exponent, product = history(alpha[s], v, hits[s], trials[s], residuals[s], offsets)
        table[s, 1], table[s, 2], taken_out = state_weights(
            status[s], exponent, product, multiplied(v)
        )
        table[s, 0] = dot(x, beta[s]) * stretch[s]
        total += taken_out
    return total


@step
def _propagate(loadings: np.ndarray, table: np.ndarray, factors: Arrays) -> Lanes:
    """Settle the Gaussians, and return half the log determinant of the factors' covariance."""
    mean, covariance = factors[:2]
    floor, log_det = repeat(-np.inf), repeat(0.0)
    for _ in range(2):
        lanes.fill(mean, 0.0)
        lanes.fill(covariance, 0.0)
        for f in range(len(mean)):
            covariance[f, f] = repeat(1.0)
        for s in range(len(table)):
            table[s, 3], table[s, 4] = repeat(0.0), repeat(0.0)
        log_det, moved = repeat(0.0), repeat(0.0)
        for sweep in range(_MOST_SWEEPS):
            rate = 1.0 if sweep < _UNDAMPED else 0.5
            change, moved = _sweep(loadings, table, factors, floor, rate)
            log_det += change
            if lanes.total(moved) < WIDTH * _SETTLED**2:
                return 0.5 * log_det
        # The rare site that swings between two states starts again, with no negative precision.
        floor = if_less(moved, _SETTLED**2, floor, 0.0)
    return 0.5 * log_det


@step
def _sweep(
    loadings: np.ndarray, table: np.ndarray, factors: Arrays, floor: Lanes, rate: float
) -> tuple[Lanes, Lanes]:
    """Update each species. Returns the log determinant's change, and the largest move squared."""
    mean, covariance, along = factors
    log_det, moved = repeat(0.0), repeat(0.0)
    for s in range(len(table)):
        center, variance = _marginal(loadings[s], factors)
        share, cavity_center, cavity_variance = _cavity(center, variance, table[s])
        _, _, slope, bend = _tilted(cavity_center, cavity_variance, table[s])
        precision = lanes.maximum(bend / (1.0 - bend * cavity_variance), floor)
        shift = slope + precision * (cavity_center + slope * cavity_variance)
        # With an improper cavity, the species loosens its hold until the others have adjusted.
        d_precision = if_less(_LEAST_SHARE, share, precision, 0.0) - table[s, 3]
        d_shift = if_less(_LEAST_SHARE, share, shift - table[s, 4], d_precision * center)
        part = rate / lanes.maximum(
            -2.0 * d_precision * variance, 1.0
        )  # at most doubles a variance
        d_precision, d_shift = part * d_precision, part * d_shift
        table[s, 3] += d_precision
        table[s, 4] += d_shift
        narrowed = 1.0 / (1.0 + d_precision * variance)
        pull = (d_shift - d_precision * center) * narrowed
        for f in range(len(mean)):
            mean[f] += pull * along[f]
            row = along[f] * (d_precision * narrowed)
            for g in range(len(mean)):
                covariance[f, g] -= row * along[g]
        log_det += log(narrowed)
        moved = lanes.maximum(moved, pull * pull * variance + (narrowed - 1.0) * (narrowed - 1.0))
    return log_det, moved


@step
def _finish(
    loadings: np.ndarray,
    stretch: np.ndarray,
    block: Arrays,
    residuals: np.ndarray,
    table: np.ndarray,
    factors: Arrays,
    weight: Lanes,
    out: np.ndarray,
) -> Lanes:
    """Each species' share of the log-likelihood. Once settled, the cavities count as constants."""
    mean, _, along = factors
    v, x, total = block[1], block[4], repeat(0.0)
    first = len(x) + v.shape[1]
    for s in range(len(table)):
        precision, shift = table[s, 3], table[s, 4]
        center, variance = _marginal(loadings[s], factors)
        share, cavity_center, cavity_variance = _cavity(center, variance, table[s])
        mass, present, slope, bend = _tilted(cavity_center, cavity_variance, table[s])
        square = center * (2.0 * shift - precision * center) - shift * shift * variance
        total += log(mass / lanes.sqrt(share)) + 0.5 * (shift * center - square / share)

        slope, bend = slope * weight, bend * weight
        for c in range(len(x)):
            out[s, c] += slope * stretch[s] * x[c]
        add_history_gradient(present * weight, v, residuals[s], out[s, len(x) : first])
        on_along = (slope * (precision * center - shift + slope) - bend) / share
        on_stretch = slope * table[s, 0] * stretch[s] ** -2
        for f in range(len(mean)):
            out[s, first + f] += slope * mean[f] + on_along * along[f] + on_stretch * loadings[s, f]
    return total


@inline
def _marginal(loadings: np.ndarray, factors: Arrays) -> tuple[Lanes, Lanes]:
    """The mean and variance of u. ``along`` receives its covariance with the factors."""
    mean, covariance, along = factors
    for f in range(len(mean)):
        along[f] = dot(covariance[f], loadings)
    return dot(mean, loadings), dot(along, loadings)


@inline
def _cavity(center: Lanes, variance: Lanes, row: np.ndarray) -> tuple[Lanes, Lanes, Lanes]:
    """Without the species' own Gaussian: the share of precision left, and u's mean and variance."""
    share = lanes.maximum(1.0 - row[3] * variance, _LEAST_SHARE)
    wider = 1.0 / share
    return share, (center - row[4] * variance) * wider, variance * wider


@inline
def _tilted(center: Lanes, variance: Lanes, row: np.ndarray) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The weight's mean, the chance of presence, and the log mean's slope and downward bend."""
    scale = 1.0 / lanes.sqrt(1.0 + variance)
    a = lanes.minimum(lanes.maximum((row[0] + center) * scale, -_FARTHEST), _FARTHEST)
    present, absent, density = normal.split(a)
    mass = row[1] * absent + row[2] * present
    inverse = 1.0 / mass
    slope = (row[2] - row[1]) * density * scale * inverse
    return mass, row[2] * present * inverse, slope, slope * (slope + a * scale)
