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
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, Lanes, as_lanes
from pymc_cooccur.likelihood.simd.routines import allocating_routine, routine

SPARSE_FROM = 6  # species; below this, SIMD over all states beats skipping some


@kernel
def markov_kernel(weights: np.ndarray, inputs: Arrays) -> Arrays:
    """Each site's log-likelihood and the gradient of their sum. See `MarkovModel.pack`.

    Weights of zero skip most of the gradient's work, for callers that want only the values.
    """
    coefficients, counts, chains = inputs[0], inputs[21], inputs[22]
    n_blocks, n_groups, n_seasons = counts.shape[:3]
    n_factors, _, n_states = inputs[11].shape
    n_matrices, n = inputs[12].shape[1], coefficients.shape[1]
    sparse = 1 << n_factors == n_states and n_matrices > 0 and n_factors >= SPARSE_FROM
    if len(coefficients) != n_groups:
        raise IndexError("Each group of species needs its own row of coefficients.")

    tables = (
        allocate(Layout(*inputs[1:6]), inputs[6].shape, n),
        allocate(Layout(*inputs[7:12]), inputs[12].shape, n),
        allocate(Layout(*inputs[13:18]), inputs[18].shape, n),
    )
    work = (
        lanes.empty((tables[2][0].shape[2] // 2, n_seasons)),
        lanes.empty((n_seasons, n_states)),
        lanes.empty((n_seasons, n_states)),
        lanes.empty((n_groups, len(inputs[19]))),
        lanes.empty((2, n_blocks)),
    )
    expected = fb.allocate(0 if sparse else n_matrices, n_seasons, n_states)
    by_site, gradient = np.empty(len(chains)), np.empty(coefficients.shape)
    _blocks(weights, inputs, tables, work, expected, by_site, gradient)
    return by_site, gradient


@routine
def _blocks(
    weights: np.ndarray,
    inputs: Arrays,
    tables: Arrays,
    work: Arrays,
    expected: Arrays,
    by_site: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """The work of `markov_kernel`. Room for fewer matrices than steps asks for the sparse way."""
    coefficients, data = inputs[0], inputs[1:]
    initial, transition, detection = Layout(*data[:5]), Layout(*data[6:11]), Layout(*data[12:17])
    x0, x1, x2 = as_lanes(data[5]), as_lanes(data[11]), as_lanes(data[17])
    plain, sightings, counts, chains = data[18], data[19], as_lanes(data[20]), data[21]
    (logp0, p0, uses0), (logp1, p1, uses1), (logp2, p2, uses2) = tables
    by_row, emission, filtered, scores, by_chain = work
    first = lanes.reshape(expected[0], (1, 1, len(expected[0])))

    lanes.fill(scores, 0.0)
    lanes.fill(by_chain, 0.0)
    for i in range(gradient.size):
        gradient.flat[i] = 0.0
    chain_weights, logliks = lanes.floats(by_chain[0]), lanes.floats(by_chain[1])
    for site in range(len(chains)):
        for i in range(chains.shape[1]):
            chain_weights.flat[chains[site, i]] += weights[site] if len(weights) else 1.0

    for chunk in range(len(counts) * len(scores)):
        b, g = chunk // len(scores), chunk % len(scores)
        own, seen, weight = coefficients[g], counts[b, g], by_chain[0, b]
        weighted = not lanes.same(weight, lanes.repeat(0.0))
        tabulate(initial, own, x0[b], logp0, p0)
        tabulate(transition, own, x1[b], logp1, p1)
        tabulate(detection, own, x2[b], logp2, p2)
        take_logs(detection, logp2, p2)
        join(initial, p0, first, False)
        emit(detection, sightings, seen, logp2, by_row, emission)
        loglik = _exponentiate(emission)
        if len(expected[1]) < len(p1):
            loglik += sparse_forward_backward(expected, emission, transition.lookup, p1, uses1)
        else:
            join(transition, p1, expected[1], False)
            loglik += fb.with_probabilities(expected, emission, filtered)
            if weighted:
                split(transition, expected[1], uses1)
        if not fb.trusted(loglik):
            emit(detection, sightings, seen, logp2, by_row, emission)
            loglik = _with_logarithms(initial, transition, tables, emission, expected)
        by_chain[1, b] += loglik
        if not weighted:
            continue
        split(initial, first, uses0)
        count_uses(detection, sightings, seen, logp2, by_row, expected[2], uses2)
        add_gradient(initial, x0[b], p0, uses0, weight, scores[g], gradient[g])
        add_gradient(transition, x1[b], p1, uses1, weight, scores[g], gradient[g])
        add_gradient(detection, x2[b], p2, uses2, weight, scores[g], gradient[g])

    for site in range(len(chains)):
        by_site[site] = 0.0
        for i in range(chains.shape[1]):
            by_site[site] += logliks.flat[chains[site, i]]
    for g in range(len(scores)):
        for i in range(len(plain)):
            gradient[g, plain[i]] += lanes.total(scores[g, i])


@routine
def _exponentiate(emission: np.ndarray) -> Lanes:
    """In place; return the sum of the seasons' shifts."""
    shifts = lanes.repeat(0.0)
    for t in range(len(emission)):
        shifts += fb.exponentiate(emission[t], emission[t])
    return shifts


@allocating_routine
def _with_logarithms(
    initial: Layout,
    transition: Layout,
    tables: Arrays,
    log_emission: np.ndarray,
    expected: Arrays,
) -> Lanes:
    """Repeat a block in the way that is always exact."""
    (logp0, p0, _), (logp1, p1, uses) = tables[0], tables[1]
    n_seasons, n_states = log_emission.shape
    first, moves, past = fb.allocate(len(p1), n_seasons, n_states)
    _, moved, future = fb.allocate(len(p1), n_seasons, n_states)
    take_logs(initial, logp0, p0)
    take_logs(transition, logp1, p1)
    join(initial, logp0, lanes.reshape(first, (1, 1, n_states)), True)
    join(transition, logp1, moves, True)
    logs, exact = (first, moves, log_emission), (expected[0], moved, expected[2])
    loglik = fb.with_logarithms(logs, exact, past, future)
    split(transition, moved, uses)
    return loglik


@kernel
def tables_kernel(coefficients: np.ndarray, layout: Layout, design: np.ndarray) -> np.ndarray:
    """Log probabilities ``[block, row of coefficients, time, visit, cell, lane]``."""
    x = as_lanes(design)
    _, p, _ = allocate(layout, design.shape, coefficients.shape[-1])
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
    logp, p, _ = allocate(layout, design.shape, coefficients.shape[-1])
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
