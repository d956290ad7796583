"""What a block of sites' detections say for and against each species' presence."""

import numpy as np

from pymc_cooccur.likelihood.histories import UNKNOWN, history, multiplied, state_weights
from pymc_cooccur.likelihood.offsets import shifted
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.elementary import dot, exp, log, logistic
from pymc_cooccur.likelihood.simd.jit import inline, step
from pymc_cooccur.likelihood.simd.lanes import Arrays, if_less


@step
def weigh_states(
    alpha: np.ndarray,
    data: Arrays,
    b: int,
    offsets: np.ndarray,
    pooled: np.ndarray,
    residuals: np.ndarray,
    out: np.ndarray,
) -> None:
    """Put every species' `state_weights` in ``out[species, :3]``, for block b of ``data``.

    Take the blocks in turn from 0, with the same ``pooled[species, 4]``: under ``"~ 1"`` and the
    like, it carries the exponentials over to the blocks that were surveyed alike.
    """
    status, v, hits, trials = data[0][b], data[1][b], data[2][b], data[3][b]
    if len(v) != 1:
        for s in range(len(alpha)):
            exponent, product = history(alpha[s], v, hits[s], trials[s], residuals[s], offsets[s])
            out[s, 0], out[s, 1], out[s, 2] = state_weights(
                status[s], exponent, product, multiplied(v)
            )
        return
    if not b or offsets.shape[1] or not (_same(v, data[1][b - 1]) & _same(trials, data[3][b - 1])):
        for s in range(len(alpha)):
            logit = shifted(dot(v[0], alpha[s]), offsets[s], 0, 0)
            p, missed = logistic(logit)
            log_unseen = trials[s, 0] * (log(lanes.maximum(p, missed)) - lanes.maximum(logit, 0.0))
            pooled[s, 0], pooled[s, 1] = logit, trials[s, 0] * p
            pooled[s, 2], pooled[s, 3] = log_unseen, exp(log_unseen)
    for s in range(len(alpha)):
        residuals[s, 0] = hits[s, 0] - pooled[s, 1]
        out[s, 0] = if_less(UNKNOWN, status[s], 0.0, 1.0)
        unseen = if_less(status[s], UNKNOWN, 0.0, pooled[s, 3])
        out[s, 1] = if_less(UNKNOWN, status[s], 1.0, unseen)
        out[s, 2] = if_less(UNKNOWN, status[s], hits[s, 0] * pooled[s, 0] + pooled[s, 2], 0.0)


@inline
def _same(first: np.ndarray, second: np.ndarray) -> bool:
    result = True
    for i in range(first.size):
        result &= lanes.same(first.flat[i], second.flat[i])
    return result
