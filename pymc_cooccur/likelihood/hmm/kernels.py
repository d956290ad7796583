"""Kernels for any batch of hidden Markov models."""

import numpy as np

from pymc_cooccur.likelihood.hmm import forward_backward as fb
from pymc_cooccur.likelihood.hmm.reduction import reduce_states
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.elementary import exp
from pymc_cooccur.likelihood.simd.jit import helper, kernel
from pymc_cooccur.likelihood.simd.lanes import WIDTH, as_lanes


@kernel
def hmm_kernel(weights: np.ndarray, inputs: fb.Arrays) -> fb.Arrays:
    """The kernel behind `hmm_loglik`. The inputs have equally many batch axes, at least one."""
    initial, transition, emission = inputs
    n_times, n_states = emission.shape[-2:]
    n_matrices = transition.shape[-3]
    if not initial.shape[-1] == transition.shape[-2] == transition.shape[-1] == n_states:
        raise ValueError("log_initial, log_transition and log_emission differ in their states.")
    if n_times == 0 or (n_matrices != 1 and n_matrices != n_times - 1):
        raise ValueError("For T > 0 emission times, log_transition needs T - 1 matrices, or one.")
    batch = np.broadcast_shapes(initial.shape[:-1], transition.shape[:-3], emission.shape[:-2])
    rows = (
        _rows(initial.shape[:-1], batch),
        _rows(transition.shape[:-3], batch),
        _rows(emission.shape[:-2], batch),
    )
    gradients = np.zeros_like(initial), np.zeros_like(transition), np.zeros_like(emission)
    loglik = _run_chains(
        weights.ravel(),
        (initial.ravel(), transition.ravel(), emission.ravel()),
        (gradients[0].ravel(), gradients[1].ravel(), gradients[2].ravel()),
        rows,
        (n_matrices, n_times, n_states),
    )
    return (loglik.reshape(batch), *gradients)


@helper
def _rows(shape: tuple[int, ...], batch: tuple[int, ...]) -> np.ndarray:
    """For each chain of the broadcast batch, its position in an input of this batch shape."""
    n_chains = 1
    for length in batch:
        n_chains *= length
    rows = np.zeros(n_chains, np.int64)
    for chain in range(n_chains):
        rest, stride = chain, 1
        for axis in range(len(batch) - 1, -1, -1):
            rows[chain] += rest % shape[axis] * stride
            rest, stride = rest // batch[axis], stride * shape[axis]
    return rows


@helper
def _run_chains(
    weights: np.ndarray,
    inputs: fb.Arrays,
    gradients: fb.Arrays,
    rows: fb.Arrays,
    shape: tuple[int, int, int],
) -> np.ndarray:
    logs, expected = fb.allocate(*shape), fb.allocate(*shape)
    work = lanes.empty((2, *shape[1:]))
    flat_logs = lanes.floats(logs[0]), lanes.floats(logs[1]), lanes.floats(logs[2])
    flat_expected = lanes.floats(expected[0]), lanes.floats(expected[1]), lanes.floats(expected[2])
    loglik = np.empty(len(rows[0]))
    for start in range(0, len(loglik), WIDTH):
        for part in range(3):
            source, target = inputs[part], flat_logs[part]
            for k in range(WIDTH):
                offset = rows[part][min(start + k, len(loglik) - 1)] * len(target)
                for i in range(len(target)):
                    target[i, k] = source[offset + i]
        result = fb.forward_backward(logs, expected, work)
        for part in range(3):
            source, target = flat_expected[part], gradients[part]
            for k in range(min(WIDTH, len(loglik) - start)):
                loglik[start + k] = lanes.lane(result, k)
                weight = weights[start + k] if len(weights) else 1.0
                offset = rows[part][start + k] * len(source)
                for i in range(len(source)):
                    target[offset + i] += weight * source[i, k]
    return loglik


@kernel
def messages_kernel(initial: np.ndarray, transition: np.ndarray, emission: np.ndarray) -> fb.Arrays:
    """`log_messages` for arrays in block layout."""
    past, future = np.empty_like(emission), np.empty_like(emission)
    row = lanes.empty((initial.shape[1],))
    for b in range(len(emission)):
        logs = as_lanes(initial)[b], as_lanes(transition)[b], as_lanes(emission)[b]
        fb.log_messages(logs, as_lanes(past)[b], as_lanes(future)[b], row)
    return past, future


@kernel
def stationary_kernel(log_transition: np.ndarray) -> np.ndarray:
    """Solve delta = delta P, in block layout."""
    n_blocks, n_states = log_transition.shape[:2]
    result = np.empty((n_blocks, n_states, WIDTH))
    logs, p = as_lanes(log_transition), lanes.empty((n_states, n_states))
    for b in range(n_blocks):
        for i in range(n_states):
            for j in range(n_states):
                p[i, j] = exp(logs[b, i, j])
        reduce_states(p, as_lanes(result)[b], n_states)
    return result
