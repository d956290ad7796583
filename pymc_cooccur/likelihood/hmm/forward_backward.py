"""The forward-backward algorithm, for one block of chains.

``logs`` is ``(initial[state], transition[step, from, to], emission[time, state])``. One transition
matrix serves every step if only one is given. ``expected`` has the same shapes and receives the
expected number of uses of each entry, which is the gradient of the log-likelihood.
"""

import math

import numpy as np

from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.elementary import exp, frexp, log, logsumexp
from pymc_cooccur.likelihood.simd.jit import helper, inline, step
from pymc_cooccur.likelihood.simd.lanes import Arrays, Lanes, if_less, largest, repeat, reshape
from pymc_cooccur.likelihood.simd.routines import routine

# Underflow loses less than 1e-307 a step. That cannot matter while every state's predicted
# probability stays above this bound; otherwise we repeat the work with logarithms.
SAFE = 1e-100


@helper
def allocate(n_matrices: int, n_times: int, n_states: int) -> Arrays:
    """Arrays shaped like ``logs``."""
    return (
        lanes.empty((n_states,)),
        lanes.empty((n_matrices, n_states, n_states)),
        lanes.empty((n_times, n_states)),
    )


@step
def forward_backward(logs: Arrays, expected: Arrays, work: np.ndarray) -> Lanes:
    """Return each chain's log-likelihood and fill ``expected``. ``work`` is (2, time, state)."""
    initial, transition, emission = logs
    shifts = exponentiate(initial, expected[0])
    for m in range(len(transition)):
        uses = 1 if len(transition) > 1 else len(emission) - 1
        shifts += exponentiate(transition[m], expected[1][m]) * uses
    for t in range(len(emission)):
        shifts += exponentiate(emission[t], work[0, t])
    loglik = shifts + with_probabilities(expected, work[0], work[1])
    return loglik if trusted(loglik) else with_logarithms(logs, expected, work[0], work[1])


@inline
def exponentiate(logs: np.ndarray, out: np.ndarray) -> Lanes:
    """Fill ``out`` with exp(logs - shift), and return the shift."""
    shift = largest(logs)
    for i in range(logs.size):
        out.flat[i] = exp(logs.flat[i] - shift)
    return shift


@inline
def trusted(loglik: Lanes) -> bool:
    return math.isfinite(lanes.total(loglik))


@inline
def with_probabilities(expected: Arrays, emission: np.ndarray, filtered: np.ndarray) -> Lanes:
    """The quick way. It gives NaN where underflow could have mattered.

    It works in place, to stay in the processor's cache: ``expected`` arrives holding the initial
    and transition probabilities, and ``emission`` is overwritten.
    """
    # Two and three species are the usual sizes, and a constant size lets LLVM unroll the loops.
    if emission.shape[1] == 4:
        return _scaled(expected, emission, filtered, 4)
    if emission.shape[1] == 8:
        return _scaled(expected, emission, filtered, 8)
    return _scaled(expected, emission, filtered, emission.shape[1])


@routine
def _scaled(expected: Arrays, emission: np.ndarray, filtered: np.ndarray, n_states: int) -> Lanes:
    n_times, varies = len(emission), len(expected[1]) > 1
    predicted = reshape(expected[0], (n_states,))
    transition = reshape(expected[1], (len(expected[1]), n_states, n_states))
    smoothed = reshape(expected[2], (n_times, n_states))
    emission, filtered = reshape(emission, smoothed.shape), reshape(filtered, smoothed.shape)

    # Each step is scaled by the total of the one before, so that nothing waits on the division.
    loglik, smallest, product, inverse = repeat(0.0), repeat(1.0), repeat(1.0), repeat(1.0)
    for t in range(n_times):
        if t > 0:
            _multiply(transition[t - 1 if varies else 0], filtered[t - 1], predicted, True)
        scale, least = repeat(0.0), repeat(np.inf)
        for j in range(n_states):
            least = lanes.minimum(least, predicted[j])
            emission[t, j] *= inverse
            filtered[t, j] = predicted[j] * emission[t, j]
            scale += filtered[t, j]
        smallest = lanes.minimum(smallest, lanes.minimum(least * inverse, scale))
        inverse = 1.0 / scale
        product, doublings = frexp(product * scale)  # so that one logarithm is enough
        loglik += doublings * math.log(2) + (scale - scale)  # frexp would hide a NaN

    # From here emission[t] also carries the evidence of all later times.
    future = predicted
    for i in range(n_states):
        future[i] = inverse
    for t in range(n_times - 1, -1, -1):
        for i in range(n_states):
            emission[t, i] *= future[i]
            smoothed[t, i] = filtered[t, i] * future[i]
        if t > 0:
            _multiply(transition[t - 1 if varies else 0], emission[t], future, False)
    for m in range(len(transition)):
        steps = slice(m, m + 1 if varies else n_times - 1)
        for i in range(n_states):
            _multiply(emission[1:][steps], filtered[steps, i], future, True)
            for j in range(n_states):
                transition[m, i, j] *= future[j]
    for i in range(n_states):
        predicted[i] = smoothed[0, i]
    return if_less(smallest, SAFE, np.nan, loglik + log(product))


@inline
def _multiply(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray, transposed: bool) -> None:
    """Matrix times vector, four sums at a time so that each load of the vector is shared."""
    last = len(out) - 1
    for i in range(0, len(out), 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a = b = c = d = repeat(0.0)
        for r in range(len(vector)):
            a += vector[r] * (matrix[r, i] if transposed else matrix[i, r])
            b += vector[r] * (matrix[r, j] if transposed else matrix[j, r])
            c += vector[r] * (matrix[r, k] if transposed else matrix[k, r])
            d += vector[r] * (matrix[r, m] if transposed else matrix[m, r])
        out[i], out[j], out[k], out[m] = a, b, c, d


@routine
def log_messages(logs: Arrays, past: np.ndarray, future: np.ndarray, row: np.ndarray) -> Lanes:
    """Fill in what earlier and later times say of each state; return the log-likelihood.

    Both are logarithms, each time's up to a constant, and leave out that time's own emission.
    """
    initial, transition, emission = logs
    n_times, n_states = emission.shape
    varies = len(transition) > 1

    loglik = repeat(0.0)
    for j in range(n_states):
        past[0, j] = initial[j]
        future[n_times - 1, j] = repeat(0.0)
    for t in range(1, n_times):
        shift = largest(past[t - 1])
        loglik += shift
        for j in range(n_states):
            for i in range(n_states):
                move = transition[t - 1 if varies else 0, i, j]
                row[i] = past[t - 1, i] - shift + emission[t - 1, i] + move
            past[t, j] = logsumexp(row)
    for t in range(n_times - 2, -1, -1):
        shift = largest(future[t + 1])
        for i in range(n_states):
            for j in range(n_states):
                move = transition[t if varies else 0, i, j]
                row[j] = move + emission[t + 1, j] + (future[t + 1, j] - shift)
            future[t, i] = logsumexp(row)
    for j in range(n_states):
        row[j] = past[n_times - 1, j] + emission[n_times - 1, j]
    return loglik + logsumexp(row)


@routine
def with_logarithms(logs: Arrays, expected: Arrays, past: np.ndarray, future: np.ndarray) -> Lanes:
    """The way that is always exact."""
    _, transition, emission = logs
    row, moves, smoothed = expected
    n_times, n_states = emission.shape

    loglik = log_messages(logs, past, future, row)
    lanes.fill(moves, 0.0)
    for t in range(n_times):
        for i in range(n_states):
            row[i] = past[t, i] + emission[t, i] + future[t, i]
        # The floors keep an impossible history from subtracting infinities: its gradient is zero.
        scale = lanes.maximum(logsumexp(row), -1e300)
        for i in range(n_states):
            smoothed[t, i] = exp(row[i] - scale)
        if t < n_times - 1:
            m = t if len(transition) > 1 else 0
            for i in range(n_states):
                for j in range(n_states):
                    row[j] = transition[m, i, j] + emission[t + 1, j] + future[t + 1, j]
                scale = lanes.maximum(logsumexp(row), -1e300)
                for j in range(n_states):
                    moves[m, i, j] += smoothed[t, i] * exp(row[j] - scale)
    for i in range(n_states):
        expected[0][i] = smoothed[0, i]
    return loglik
