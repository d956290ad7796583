"""From coefficients to the likelihood and its gradient, fused, for log-linear Markov models."""

import numpy as np

from pymc_cooccur.likelihood import forward_backward as fb
from pymc_cooccur.likelihood import lanes
from pymc_cooccur.likelihood.emissions import count_uses, emit
from pymc_cooccur.likelihood.forward_backward import Arrays
from pymc_cooccur.likelihood.jit import helper, kernel
from pymc_cooccur.likelihood.lanes import WIDTH, as_lanes
from pymc_cooccur.likelihood.sparse import sparse_forward_backward
from pymc_cooccur.likelihood.tables import add_gradient, join, split, tabulate

SPARSE_FROM = 7  # species; below this, SIMD over all states beats skipping some


@helper
def _tables(layout: Arrays, design: np.ndarray) -> Arrays:
    """Room for log probabilities, probabilities and counts of uses."""
    shape = design.shape[1], design.shape[2], layout[1][-1, 1]
    return lanes.empty(shape), lanes.empty(shape), lanes.empty(shape)


@kernel
def markov_kernel(weights: np.ndarray, inputs: Arrays) -> Arrays:
    """Each site's log-likelihood and the gradient of their sum. See `MarkovModel.pack`."""
    coefficients, data = inputs[0], inputs[1:]
    initial, transition, detection = data[0:3], data[4:7], data[8:11]
    x0, x1, x2 = as_lanes(data[3]), as_lanes(data[7]), as_lanes(data[11])
    patterns, counts, chains = data[12], as_lanes(data[13]), data[14]
    n_groups, n_blocks, n_seasons = counts.shape[:3]
    n_states, n_matrices = initial[2].shape[2], x1.shape[1]
    independent = 1 << len(transition[1]) == n_states  # each species is a factor of its own
    sparse = independent and n_matrices > 0 and len(transition[1]) >= SPARSE_FROM

    chain_weights = np.zeros((n_blocks, WIDTH))
    for site in range(len(chains)):
        for chain in chains[site]:
            chain_weights[chain // WIDTH, chain % WIDTH] += weights[site] if len(weights) else 1.0

    logp0, p0, uses0 = _tables(initial, x0)
    logp1, p1, uses1 = _tables(transition, x1)
    logp2, p2, uses2 = _tables(detection, x2)
    by_row = lanes.empty((n_seasons, logp2.shape[2]))
    shape = 0 if sparse else n_matrices, n_seasons, n_states
    logs, expected, work = fb.allocate(*shape), fb.allocate(*shape), fb.workspace(*shape)
    scores, block = lanes.empty(coefficients.shape[1:]), np.empty((1, WIDTH))
    by_chain, gradient = np.zeros((n_blocks, WIDTH)), np.empty_like(coefficients)

    for g in range(n_groups):
        lanes.fill(scores, 0.0)
        for b in range(n_blocks):
            tabulate(initial, coefficients[g], x0[b], logp0, p0)
            tabulate(transition, coefficients[g], x1[b], logp1, p1)
            tabulate(detection, coefficients[g], x2[b], logp2, p2)
            join(initial[2], logp0, logs[0].reshape(1, 1, n_states))
            emit(detection, patterns, counts[g, b], logp2, by_row, logs[2])
            if sparse and sparse_forward_backward(
                logs, expected, transition[2], p1, uses1, block[0]
            ):
                as_lanes(by_chain)[b] += as_lanes(block)[0]
            else:
                if len(logs[1]) < n_matrices:  # only after an underflow
                    logs = logs[0], lanes.empty((n_matrices, n_states, n_states)), logs[2]
                    expected = fb.allocate(n_matrices, n_seasons, n_states)
                    work = fb.workspace(n_matrices, n_seasons, n_states)
                join(transition[2], logp1, logs[1])
                as_lanes(by_chain)[b] += fb.forward_backward(logs, expected, work)
                split(transition[2], expected[1], uses1)
            split(initial[2], expected[0].reshape(1, 1, n_states), uses0)
            count_uses(detection, patterns, counts[g, b], logp2, by_row, expected[2], uses2)
            weight = as_lanes(chain_weights)[b]
            add_gradient(initial, x0[b], p0, uses0, weight, scores)
            add_gradient(transition, x1[b], p1, uses1, weight, scores)
            add_gradient(detection, x2[b], p2, uses2, weight, scores)
        for c, score in enumerate(lanes.totals(scores)):
            gradient[g, c] = score

    loglik = np.zeros(len(chains))
    for site in range(len(chains)):
        for chain in chains[site]:
            loglik[site] += by_chain[chain // WIDTH, chain % WIDTH]
    return loglik, gradient


@kernel
def tables_kernel(coefficients: np.ndarray, layout: Arrays, design: np.ndarray) -> np.ndarray:
    """Log probabilities ``[block, row of coefficients, time, visit, cell, lane]``."""
    x = as_lanes(design)
    _, p, _ = _tables(layout, x)
    result = np.empty((len(x), len(coefficients), *p.shape, WIDTH))
    for b in range(len(x)):
        for g in range(len(coefficients)):
            tabulate(layout, coefficients[g], x[b], as_lanes(result)[b, g], p)
    return result


@kernel
def emission_kernel(
    coefficients: np.ndarray,
    layout: Arrays,
    design: np.ndarray,
    patterns: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """Log emissions ``[block, draw, group, season, state, lane]``."""
    x, n_seasons = as_lanes(design), counts.shape[2]
    logp, p, _ = _tables(layout, x)
    by_row = lanes.empty((n_seasons, logp.shape[2]))
    result = np.empty((len(x), *coefficients.shape[:2], n_seasons, layout[2].shape[2], WIDTH))
    for b in range(len(x)):
        for d in range(len(coefficients)):
            for g in range(len(counts)):
                tabulate(layout, coefficients[d, g], x[b], logp, p)
                emission = as_lanes(result)[b, d, g]
                emit(layout, patterns, as_lanes(counts)[g, b], logp, by_row, emission)
    return result
