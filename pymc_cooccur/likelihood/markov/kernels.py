"""From coefficients to the likelihood and its gradient, fused, for log-linear Markov models."""

import numpy as np

from pymc_cooccur.likelihood.hmm import forward_backward as fb
from pymc_cooccur.likelihood.markov.emissions import count_uses, emit
from pymc_cooccur.likelihood.markov.sparse import sparse_forward_backward
from pymc_cooccur.likelihood.markov.tables import (
    Layout,
    add_gradient,
    allocate,
    join,
    split,
    tabulate,
    take_logs,
)
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.jit import kernel
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, as_lanes

SPARSE_FROM = 7  # species; below this, SIMD over all states beats skipping some


@kernel
def markov_kernel(weights: np.ndarray, inputs: Arrays) -> Arrays:
    """Each site's log-likelihood and the gradient of their sum. See `MarkovModel.pack`.

    Weights of zero skip most of the gradient's work, for callers that want only the values.
    """
    coefficients, data = inputs[0][0], inputs[1:]
    initial, transition, detection = Layout(*data[:5]), Layout(*data[6:11]), Layout(*data[12:17])
    x0, x1, x2 = as_lanes(data[5]), as_lanes(data[11]), as_lanes(data[17])
    plain, sightings, counts, chains = data[18], data[19], as_lanes(data[20]), data[21]
    n_blocks, n_seasons = counts.shape[:2]
    n_factors, _, n_states = transition.lookup.shape
    n_matrices = x1.shape[1]
    sparse = 1 << n_factors == n_states and n_matrices > 0 and n_factors >= SPARSE_FROM

    chain_weights = np.zeros((n_blocks, WIDTH))
    for site in range(len(chains)):
        for chain in chains[site]:
            chain_weights[chain // WIDTH, chain % WIDTH] += weights[site] if len(weights) else 1.0

    logp0, p0, uses0 = allocate(initial, x0, len(coefficients))
    logp1, p1, uses1 = allocate(transition, x1, len(coefficients))
    logp2, p2, uses2 = allocate(detection, x2, len(coefficients))
    by_row = lanes.empty((logp2.shape[2] // 2, n_seasons))
    expected = fb.allocate(0 if sparse else n_matrices, n_seasons, n_states)
    first = expected[0].reshape(1, 1, n_states)
    emission, filtered = lanes.empty((n_seasons, n_states)), lanes.empty((n_seasons, n_states))
    scores, gradient = lanes.empty(plain.shape), np.zeros(len(coefficients))
    by_chain = np.empty((n_blocks, WIDTH))

    lanes.fill(scores, 0.0)
    for b in range(n_blocks):
        weight = as_lanes(chain_weights)[b]
        weighted = not lanes.same(weight, lanes.repeat(0.0))
        tabulate(initial, coefficients, x0[b], logp0, p0)
        tabulate(transition, coefficients, x1[b], logp1, p1)
        tabulate(detection, coefficients, x2[b], logp2, p2)
        take_logs(detection, logp2, p2)
        join(initial, p0, first, False)
        emit(detection, sightings, counts[b], logp2, by_row, emission)
        if sparse:
            loglik = sparse_forward_backward(expected, emission, transition.lookup, p1, uses1)
        else:
            join(transition, p1, expected[1], False)
            loglik = lanes.repeat(0.0)
            for t in range(n_seasons):
                loglik += fb.exponentiate(emission[t], emission[t])
            loglik += fb.with_probabilities(expected, emission, filtered)
            if weighted:
                split(transition, expected[1], uses1)
        if not fb.trusted(loglik):
            logs = fb.allocate(n_matrices, n_seasons, n_states)
            moves = lanes.empty(logs[1].shape)
            take_logs(initial, logp0, p0)
            take_logs(transition, logp1, p1)
            join(initial, logp0, logs[0].reshape(1, 1, n_states), True)
            join(transition, logp1, logs[1], True)
            emit(detection, sightings, counts[b], logp2, by_row, logs[2])
            exact = expected[0], moves, expected[2]
            loglik = fb.with_logarithms(logs, exact, emission, filtered)
            split(transition, moves, uses1)
        as_lanes(by_chain)[b] = loglik
        if not weighted:
            continue
        split(initial, first, uses0)
        count_uses(detection, sightings, counts[b], logp2, by_row, expected[2], uses2)
        add_gradient(initial, x0[b], p0, uses0, weight, scores, gradient)
        add_gradient(transition, x1[b], p1, uses1, weight, scores, gradient)
        add_gradient(detection, x2[b], p2, uses2, weight, scores, gradient)

    by_site = np.zeros(len(chains))
    for site in range(len(chains)):
        for chain in chains[site]:
            by_site[site] += by_chain[chain // WIDTH, chain % WIDTH]
    for i in range(len(plain)):
        gradient[plain[i]] += lanes.total(scores[i])
    return by_site, gradient.reshape(1, -1)


@kernel
def tables_kernel(coefficients: np.ndarray, layout: Layout, design: np.ndarray) -> np.ndarray:
    """Log probabilities ``[block, row of coefficients, time, visit, cell, lane]``."""
    x = as_lanes(design)
    _, p, _ = allocate(layout, x, coefficients.shape[-1])
    result = np.empty((len(x), len(coefficients), *p.shape, WIDTH))
    for b in range(len(x)):
        for g in range(len(coefficients)):
            tabulate(layout, coefficients[g], x[b], as_lanes(result)[b, g], p)
            take_logs(layout, as_lanes(result)[b, g], p)
    return result


@kernel
def emission_kernel(
    coefficients: np.ndarray,
    layout: Layout,
    design: np.ndarray,
    sightings: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """Log emissions ``[block, draw, group, season, state, lane]``."""
    x, n_seasons = as_lanes(design), counts.shape[2]
    logp, p, _ = allocate(layout, x, coefficients.shape[-1])
    by_row = lanes.empty((logp.shape[2] // 2, n_seasons))
    result = np.empty((len(x), *coefficients.shape[:2], n_seasons, layout.lookup.shape[2], WIDTH))
    for b in range(len(x)):
        for d in range(len(coefficients)):
            for g in range(len(counts)):
                tabulate(layout, coefficients[d, g], x[b], logp, p)
                take_logs(layout, logp, p)
                emission = as_lanes(result)[b, d, g]
                emit(layout, sightings, as_lanes(counts)[g, b], logp, by_row, emission)
    return result
