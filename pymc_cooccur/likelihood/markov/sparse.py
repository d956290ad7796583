"""Forward-backward for many species that move independently, given the last community state.

It never builds the 4^S transition matrix. A season's detections rule out every state that lacks a
detected species, and a row over the remaining states is a product of one factor for each species.
Sites differ in what they rule out, so this runs one site at a time.
"""

import numpy as np

from pymc_cooccur.likelihood.hmm.forward_backward import SAFE
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.jit import helper, inline
from pymc_cooccur.likelihood.simd.lanes import Arrays


@helper
def sparse_forward_backward(
    expected: Arrays, log_emission: np.ndarray, lookup: np.ndarray, p: np.ndarray, uses: np.ndarray
) -> lanes.Lanes:
    """Like `with_probabilities`, from and to the transition's table in place of its matrix."""
    initial, _, all_smoothed = expected
    lanes.fill(uses, 0.0)
    tables, counts = np.empty((len(p), p.shape[2])), np.empty((len(p), p.shape[2]))
    rows, loglik = np.ascontiguousarray(lookup[:, 0].T), np.empty((1, lanes.WIDTH))
    for k in range(lanes.WIDTH):
        _copy(lanes.floats(p)[:, k], tables.ravel())
        counts[:] = 0.0
        emission = lanes.floats(log_emission)[:, k].copy().reshape(log_emission.shape)
        smoothed, first = np.zeros_like(emission), lanes.floats(initial)[:, k]
        loglik[0, k] = _one_site(first, tables, emission, rows, counts, smoothed)
        _copy(counts.ravel(), lanes.floats(uses)[:, k])
        _copy(smoothed.ravel(), lanes.floats(all_smoothed)[:, k])
        _copy(smoothed[0], first)
    return lanes.as_lanes(loglik)[0]


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inline
def _row(table: np.ndarray, cells: np.ndarray, detected: int, row: np.ndarray) -> None:
    """The probabilities of moving to each state that holds the detected species, in order."""
    row[0], n = 1.0, 1
    for s in range(len(cells)):
        if detected >> s & 1:
            row[0] *= table[cells[s] + 1]
    for s in range(len(cells)):
        if not detected >> s & 1:
            absent, present, upper = table[cells[s]], table[cells[s] + 1], row[n:]
            for i in range(n):
                upper[i] = row[i] * present
                row[i] *= absent
            n *= 2


@helper
def _one_site(
    initial: np.ndarray,
    tables: np.ndarray,
    log_emission: np.ndarray,
    cells: np.ndarray,
    uses: np.ndarray,
    smoothed: np.ndarray,
) -> float:
    n_times, n_states = log_emission.shape
    states, sizes = np.empty((n_times, n_states), np.int64), np.zeros(n_times, np.int64)
    filtered, emission = np.zeros((n_times, n_states)), np.empty((n_times, n_states))
    row, loglik = np.empty(n_states), 0.0

    for t in range(n_times):
        shift = -np.inf
        for state in range(n_states):
            if log_emission[t, state] > -np.inf:
                states[t, sizes[t]], shift = state, max(shift, log_emission[t, state])
                sizes[t] += 1
        if sizes[t] == 0:
            return np.nan
        predicted, scale = filtered[t, : sizes[t]], 0.0
        if t == 0:
            for j in range(len(predicted)):
                predicted[j] = initial[states[0, j]]
        for i in range(sizes[t - 1] if t > 0 else 0):
            _row(tables[min(t, len(tables)) - 1], cells[states[t - 1, i]], states[t, 0], row)
            here = filtered[t - 1, i]
            for j in range(len(predicted)):
                predicted[j] += here * row[j]
        for j in range(len(predicted)):
            if predicted[j] < SAFE:
                return np.nan
            emission[t, j] = np.exp(log_emission[t, states[t, j]] - shift)
            scale += predicted[j] * emission[t, j]
        loglik += shift + np.log(scale)
        for j in range(len(predicted)):
            emission[t, j] /= scale
            predicted[j] *= emission[t, j]

    for i in range(sizes[-1]):
        smoothed[-1, states[-1, i]] = filtered[-1, i]
    for t in range(n_times - 2, -1, -1):
        m, detected, later = min(t, len(tables) - 1), states[t + 1, 0], emission[t + 1]
        for i in range(sizes[t]):
            here, own, n = filtered[t, i], cells[states[t, i]], sizes[t + 1]
            _row(tables[m], own, detected, row)
            for j in range(n):
                row[j] *= later[j]
            for s in range(len(own) - 1, -1, -1):  # sum the species out, last first
                if not detected >> s & 1:
                    n //= 2
                    absent, present, upper = 0.0, 0.0, row[n:]
                    for j in range(n):
                        absent, present = absent + row[j], present + upper[j]
                        row[j] += upper[j]
                    uses[m, own[s]] += here * absent
                    uses[m, own[s] + 1] += here * present
            for s in range(len(own)):
                if detected >> s & 1:
                    uses[m, own[s] + 1] += here * row[0]
            emission[t, i] *= row[0]
            smoothed[t, states[t, i]] = here * row[0]
    return loglik
