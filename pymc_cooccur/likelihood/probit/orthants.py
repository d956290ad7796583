"""Integrate a site's multivariate normal out, by sequential importance sampling.

The integrand is N(w; mean, R) times one step function of each w_s. Expectation propagation replaces
each step by a Gaussian; the sampler takes the species in turn, with the true step for the current
one and the Gaussians for those to come. Looking ahead so makes the weights nearly equal.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr
from scipy.stats import qmc

from pymc_cooccur.likelihood.histories import ABSENT, PRESENT, conditional_draw, state_weights
from pymc_cooccur.likelihood.simd import lanes, normal
from pymc_cooccur.likelihood.simd.elementary import exp, log, logsumexp
from pymc_cooccur.likelihood.simd.jit import kernel, step
from pymc_cooccur.likelihood.simd.lanes import (
    WIDTH,
    Arrays,
    Lanes,
    as_lanes,
    from_blocks,
    if_less,
    repeat,
    to_blocks,
)


class Guide(NamedTuple):
    """Gaussians exp(shift w - precision w^2 / 2), and the mean of w that they imply."""

    precision: np.ndarray
    shift: np.ndarray
    mean: np.ndarray


class Integral(NamedTuple):
    """``(part, site, draw)``; ``occupancy``, if asked for, has a last axis of species.

    The parts are the estimate, and the same from each half of the particles, to show its error.
    """

    loglik: np.ndarray
    occupancy: np.ndarray


def guide(mean: np.ndarray, R: np.ndarray, log_q: np.ndarray, status: np.ndarray) -> Guide:
    """Damped expectation propagation. All but ``R`` are ``(site, species)``."""
    inverse, diagonal = np.linalg.inv(R), np.arange(len(R))
    if_absent = np.where(status == PRESENT, -np.inf, 0)
    if_present = np.where(status == ABSENT, -np.inf, log_q)
    precision, shift = np.zeros_like(mean), np.zeros_like(mean)
    for _ in range(8):
        covariance = np.linalg.inv(inverse + precision[:, :, None] * np.eye(len(R)))
        center = (covariance @ (mean @ inverse + shift)[..., None])[..., 0]
        own = 1 / covariance[:, diagonal, diagonal]
        sd = (own - precision) ** -0.5  # of the cavity
        a = (center * own - shift) * sd
        log_total = np.logaddexp(if_absent + log_ndtr(-a), if_present + log_ndtr(a))
        log_edge = np.log(normal.PEAK) - a**2 / 2 - log_total
        pull = np.exp(if_present + log_edge) - np.exp(if_absent + log_edge)
        # A step down can widen the normal; a negative precision could make the proposal improper.
        narrowed = np.clip(1 - pull * (pull + a), 1e-3, 1)
        precision += 0.6 * ((1 / narrowed - 1) / sd**2 - precision)
        shift += 0.6 * (((a + pull) / narrowed - a) / sd - shift)
    return Guide(precision, shift, center)


def integrate(
    mean: np.ndarray,
    inverse: np.ndarray,
    log_det: np.ndarray,
    log_q: np.ndarray,
    status: np.ndarray,
    moves: np.ndarray,
    n_particles: int,
    with_occupancy: bool = False,
) -> Integral:
    """``mean`` and ``log_q`` are ``(site, draw, species)``; ``inverse`` and ``log_det`` are R's.

    Each half of the particles is one evenly spread point set, moved by the uniform numbers
    ``moves[site, draw, half, species]``. The last draw guides them all, so it should be central.
    """
    n_sites, _, n_species = mean.shape
    precision, shift, _ = guide(mean[:, -1], np.linalg.inv(inverse[-1]), log_q[:, -1], status)
    points = qmc.Sobol(n_species, scramble=False).random(n_particles // 2)
    per_site = tuple(to_blocks(array) for array in (mean, log_q, status, precision, shift, moves))
    sums, occupancy = (
        np.moveaxis(from_blocks(halves, n_sites), 2, 0)
        for halves in _orthant_kernel(per_site, inverse, points, with_occupancy)
    )
    loglik = sums - log_det / 2 - np.log(len(points))
    pooled = np.logaddexp(*loglik)
    with np.errstate(invalid="ignore"):
        weighted = (np.exp(loglik - pooled)[..., None] * occupancy).sum(0)
    return Integral(np.stack([pooled - np.log(2), *loglik]), np.stack([weighted, *occupancy]))


@kernel
def _orthant_kernel(
    per_site: Arrays, inverses: np.ndarray, points: np.ndarray, with_occupancy: bool
) -> Arrays:
    mean, log_q, status = as_lanes(per_site[0]), as_lanes(per_site[1]), as_lanes(per_site[2])
    precision, shift, moves = as_lanes(per_site[3]), as_lanes(per_site[4]), as_lanes(per_site[5])
    n_blocks, n_draws, n = mean.shape
    halves = np.empty((n_blocks, n_draws, 2, WIDTH))
    occupancy = np.zeros((n_blocks, n_draws, 2, n if with_occupancy else 0, WIDTH))
    root, table = lanes.empty((n, n)), lanes.empty((4, n))
    w, log_weights = lanes.empty((len(points), n)), lanes.empty((len(points),))
    for b in range(n_blocks):
        for d in range(n_draws):
            gaussians = precision[b], shift[b]
            constant = _prepare(
                mean[b, d], inverses[d], log_q[b, d], status[b], gaussians, root, table
            )
            for half in range(2):
                _particles(points, moves[b, d, half], shift[b], root, table, w, log_weights)
                as_lanes(halves)[b, d, half] = constant + logsumexp(log_weights)
                if with_occupancy:
                    out = as_lanes(occupancy)[b, d, half]
                    _occupancy(mean[b, d], inverses[d], table, w, log_weights, out)
    return halves, occupancy


@step
def _prepare(
    mean: np.ndarray,
    inverse: np.ndarray,
    log_q: np.ndarray,
    status: np.ndarray,
    gaussians: Arrays,
    root: np.ndarray,
    table: np.ndarray,
) -> Lanes:
    """Factor the guided precision as root root', and return what all log weights share."""
    precision, shift = gaussians
    center, sd, if_absent, if_present = table[0], table[1], table[2], table[3]
    constant = repeat(0.0)
    for s in range(len(mean)):
        pulled = repeat(0.0)
        for r in range(len(mean)):
            pulled += mean[r] * inverse[s, r]
        constant -= 0.5 * pulled * mean[s]
        pulled += shift[s]
        for r in range(s + 1):
            entry = repeat(inverse[s, r])
            for k in range(r):
                entry -= root[s, k] * root[r, k]
            if r < s:
                root[s, r] = entry / root[r, r]
                pulled -= root[s, r] * center[r]
            else:
                root[s, s], sd[s] = lanes.sqrt(entry + precision[s]), 1.0 / lanes.sqrt(entry)
        center[s] = pulled / root[s, s]
        if_absent[s], if_present[s], taken_out = state_weights(
            status[s], log_q[s], repeat(1.0), False
        )
        constant += 0.5 * center[s] * center[s] + log(sd[s]) + taken_out
    return constant


@step
def _particles(
    points: np.ndarray,
    move: np.ndarray,
    shift: np.ndarray,
    root: np.ndarray,
    table: np.ndarray,
    w: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    center, sd, if_absent, if_present = table[0], table[1], table[2], table[3]
    lanes.fill(log_weights, 0.0)
    for s in range(len(sd) - 1, -1, -1):
        for p in range(len(points)):
            rest = center[s]
            for r in range(s + 1, len(sd)):
                rest -= root[r, s] * w[p, r]
            a = (root[s, s] * rest - shift[s]) * sd[s]
            u = move[s] + points[p, s]
            u = 1.0 - lanes.absolute(2.0 * if_less(u, 1.0, u, u - 1.0) - 1.0)
            e, total = conditional_draw(a, if_absent[s], if_present[s], u, 1.0 - u)
            w[p, s] = (a + e) * sd[s]
            log_weights[p] += 0.5 * (a * a - rest * rest) + log(total)


@step
def _occupancy(
    mean: np.ndarray,
    inverse: np.ndarray,
    table: np.ndarray,
    w: np.ndarray,
    log_weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Average each species' probability of presence given all the other w's."""
    if_absent, if_present, scale = table[2], table[3], logsumexp(log_weights)
    for p in range(len(w)):
        weight = exp(log_weights[p] - scale)
        for s in range(len(out)):
            a = w[p, s] * inverse[s, s]
            for r in range(len(out)):
                a -= (w[p, r] - mean[r]) * inverse[s, r]
            present, absent, _ = normal.split(a * (1 / np.sqrt(inverse[s, s])))
            present = if_present[s] * lanes.maximum(present, 1e-200)
            out[s] += weight * present / (present + if_absent[s] * lanes.maximum(absent, 1e-200))
