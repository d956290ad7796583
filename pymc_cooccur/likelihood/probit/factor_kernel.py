"""The latent variable JSDM's likelihood given each site's factors, fused with its gradient."""

import numpy as np

from pymc_cooccur.likelihood.histories import add_history_gradient
from pymc_cooccur.likelihood.offsets import shifted
from pymc_cooccur.likelihood.probit.effects import (
    add_effects_gradient,
    any_effects,
    keep_scores,
    prepare,
    set_effects,
)
from pymc_cooccur.likelihood.probit.weights import weigh_states
from pymc_cooccur.likelihood.simd import lanes, normal
from pymc_cooccur.likelihood.simd.elementary import frexp, log
from pymc_cooccur.likelihood.simd.jit import kernel, step
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, as_lanes, if_less, repeat

_BLOCKS = 16  # at a time: enough for BLAS, and few enough for the cache


@kernel
def factor_kernel(weights: np.ndarray, inputs: Arrays) -> Arrays:
    """Species s is present with probability Phi(slopes[s] . (x, factors) + its offset)."""
    slopes, alpha, factors, effects = inputs[:4]
    status, v = as_lanes(inputs[4]), as_lanes(inputs[5])
    hits, trials, x = as_lanes(inputs[6]), as_lanes(inputs[7]), inputs[12]
    (n_sites, n_columns), n_species = x.shape, len(slopes)
    groups, offsets = prepare(inputs[8:12], effects, n_species)
    d_effects = np.zeros_like(effects)

    loglik, site_weights = np.zeros((len(v), WIDTH)), np.zeros(len(v) * WIDTH)
    for site in range(n_sites):
        site_weights[site] = weights[site] if len(weights) else 1.0
    d_slopes, d_factors = np.zeros_like(slopes), np.empty_like(factors)
    d_alpha, residuals = lanes.empty(alpha.shape), lanes.empty((n_species, v.shape[1]))
    work = lanes.empty((n_species, 6)), lanes.empty((n_species, 4))
    lanes.fill(d_alpha, 0.0)
    loadings = np.ascontiguousarray(slopes[:, n_columns:])
    predictors = np.zeros((_BLOCKS * WIDTH, slopes.shape[1]))
    probit = np.empty((n_species, _BLOCKS * WIDTH))

    for first in range(0, len(v), _BLOCKS):
        start, blocks = first * WIDTH, slice(first, first + _BLOCKS)
        n = min(len(predictors), n_sites - start)
        for i in range(n):
            for c in range(n_columns):
                predictors[i, c] = x[start + i, c]
            for f in range(factors.shape[1]):
                predictors[i, n_columns + f] = factors[start + i, f]
        np.dot(slopes, predictors.T, probit)
        _cells(
            as_lanes(probit.reshape(n_species, _BLOCKS, WIDTH)),
            as_lanes(site_weights.reshape(-1, WIDTH))[blocks],
            alpha,
            (status[blocks], v[blocks], hits[blocks], trials[blocks]),
            residuals,
            work,
            as_lanes(loglik)[blocks],
            d_alpha,
            (groups[0], groups[1], groups[2][blocks], groups[3][blocks]),
            offsets,
            (effects, d_effects),
        )
        probit[:, n:] = 0.0
        d_slopes += probit @ predictors
        moved = probit.T @ loadings
        for i in range(n):
            for f in range(factors.shape[1]):
                d_factors[start + i, f] = moved[i, f]
    return loglik.ravel()[:n_sites], d_slopes, lanes.totals(d_alpha), d_factors, d_effects


@step
def _cells(
    probit: np.ndarray,
    weights: np.ndarray,
    alpha: np.ndarray,
    data: Arrays,
    residuals: np.ndarray,
    rooms: Arrays,
    loglik: np.ndarray,
    d_alpha: np.ndarray,
    groups: Arrays,
    offsets: Arrays,
    effects_and_gradient: Arrays,
) -> None:
    """Sum presence out, and overwrite ``probit[species, block]`` with its gradient."""
    v, (work, pooled) = data[1], rooms
    effects, d_effects = effects_and_gradient
    # Several short loops, where one long one would wait on its own results.
    for b in range(len(v)):
        if any_effects(groups):
            set_effects(groups, b, effects, offsets)
            for s in range(len(alpha)):
                probit[s, b] = shifted(probit[s, b], offsets[0][s], 0, 0)
        weigh_states(alpha, data, b, offsets[1], pooled, residuals, work)
        for s in range(len(alpha)):
            work[s, 3], work[s, 4], work[s, 5] = normal.split(probit[s, b])
        logs, doublings, running = repeat(0.0), repeat(0.0), repeat(1.0)
        for s in range(len(alpha)):
            if_absent, if_present, taken_out = work[s, 0], work[s, 1], work[s, 2]
            present, absent, density = work[s, 3], work[s, 4], work[s, 5]
            total = if_absent * absent + if_present * present
            running, n = frexp(running * total)  # one logarithm serves all species
            logs, doublings = logs + if_less(total, 1e-300, -np.inf, taken_out), doublings + n
            weight = weights[b] / lanes.maximum(total, 1e-300)
            logs += total - total  # frexp would hide a NaN
            probit[s, b] = weight * (if_present - if_absent) * density
            work[s, 0] = d_log_q = weight * if_present * present
            add_history_gradient(d_log_q, v[b], residuals[s], d_alpha[s])
        if any_effects(groups):
            for s in range(len(alpha)):
                keep_scores(s, probit[s, b], work[s, 0], residuals[s], offsets)
            add_effects_gradient(groups, b, offsets, d_effects)
        loglik[b] = logs + doublings * np.log(2.0) + log(running)
