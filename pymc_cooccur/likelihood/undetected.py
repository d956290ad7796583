"""The log probability that each of many candidates is no member of the community, or was missed.

That is log(1 - membership + membership * q), where q is the probability that a member is never
detected. These kernels weight each candidate, where the others weight each site.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor

from pymc_cooccur.likelihood.histories import (
    add_history_gradient,
    history,
    multiplied,
    state_weights,
)
from pymc_cooccur.likelihood.markov.two_state import two_state_kernel
from pymc_cooccur.likelihood.offsets import shifted
from pymc_cooccur.likelihood.op import Loglik
from pymc_cooccur.likelihood.probit.effects import (
    add_effects_gradient,
    any_effects,
    keep_scores,
    prepare,
    set_effects,
)
from pymc_cooccur.likelihood.simd import lanes, normal
from pymc_cooccur.likelihood.simd.elementary import dot, log
from pymc_cooccur.likelihood.simd.jit import inline, kernel, step
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, as_lanes

# With a log q below this, a candidate is no member, to rounding. Most show it within a few sites.
_FLOOR = -40.0
_two_state = two_state_kernel.__wrapped__


class Undetected(Loglik):
    """The first parameter has a row for each candidate, and the last is ``[membership]``.

    The data are those of one species that was never detected.
    """

    def of(self, parameters: Sequence[Any], data: Sequence[np.ndarray]) -> Any:
        return self(*parameters, *(pytensor.shared(array, borrow=True) for array in data))[0]

    def loglik_shape(self, shapes: Sequence[Any], maximum: Any) -> tuple[Any, ...]:
        return (shapes[0][0],)


@inline
def _either(log_q: float, membership: float, weights: np.ndarray, s: int) -> tuple[float, ...]:
    """The result for candidate ``s``, and its weighted derivatives in log q and in membership."""
    q = 0.0 if log_q < _FLOOR else math.exp(log_q)
    total = 1.0 - membership + membership * q
    weight = (weights[s] if len(weights) else 1.0) / total
    return np.log(total), weight * membership * q, weight * (q - 1.0)


@kernel
def undetected_chains(weights: np.ndarray, inputs: Arrays) -> Arrays:
    """For candidates that each follow a `TwoStateModel`."""
    coefficients, membership = inputs[:2]
    loglik, gradient = np.empty(len(coefficients)), np.zeros_like(coefficients)
    d_membership = np.zeros(1)
    for s in range(len(coefficients)):
        by_site, own = _two_state(weights[:0], (coefficients[s : s + 1],) + inputs[2:])  # noqa: RUF005
        loglik[s], d_log_q, slope = _either(by_site.sum(), membership[0], weights, s)
        d_membership[0] += slope
        for i in range(own.shape[1] if d_log_q else 0):
            gradient[s, i] = d_log_q * own[0, i]
    return loglik, gradient, d_membership


@kernel
def undetected_probits(weights: np.ndarray, inputs: Arrays) -> Arrays:
    """For a `ProbitModel` in which ``slopes`` multiply the ``predictors``: x, then the factors."""
    slopes, alpha, predictors, effects, membership = inputs[:5]
    data = as_lanes(inputs[5]), as_lanes(inputs[6]), as_lanes(inputs[7]), as_lanes(inputs[8])
    groups, offsets = prepare(inputs[9:13], effects[:1], 1)
    (n_sites, n_columns), n_blocks = predictors.shape, len(data[0])
    x, d_x = np.zeros((n_blocks, n_columns, WIDTH)), np.zeros((n_blocks, n_columns, WIDTH))
    real = np.zeros((n_blocks, WIDTH))  # the last block has spare lanes
    for site in range(n_sites):
        real[site // WIDTH, site % WIDTH] = 1.0
        for c in range(n_columns):
            x[site // WIDTH, c, site % WIDTH] = predictors[site, c]

    loglik, d_membership = np.empty(len(slopes)), np.zeros(1)
    d_slopes, d_alpha, d_effects = (
        np.zeros_like(slopes),
        np.zeros_like(alpha),
        np.zeros_like(effects),
    )
    d_probit, scores = lanes.empty((n_blocks,)), lanes.empty((alpha.shape[1],))
    work = as_lanes(real), lanes.empty((data[1].shape[1],))
    for s in range(len(slopes)):
        log_q = _log_missed(
            (slopes[s], alpha[s], as_lanes(x), effects[s : s + 1]),
            (d_probit, scores, d_effects[s : s + 1]),
            data,
            groups,
            offsets,
            work,
        )
        loglik[s], d_log_q, slope = _either(log_q, membership[0], weights, s)
        d_membership[0] += slope
        for i in range(effects.shape[1]):
            d_effects[s, i] *= d_log_q
        if d_log_q:
            _add_products(d_log_q, d_probit, slopes[s], as_lanes(x), d_slopes[s], as_lanes(d_x))
            for c in range(len(scores)):
                d_alpha[s, c] = d_log_q * lanes.total(scores[c])

    d_predictors = np.empty_like(predictors)
    for site in range(n_sites):
        for c in range(n_columns):
            d_predictors[site, c] = d_x[site // WIDTH, c, site % WIDTH]
    return loglik, d_slopes, d_alpha, d_predictors, d_effects, d_membership


@step
def _log_missed(
    parameters: Arrays,
    gradients: Arrays,
    data: Arrays,
    groups: Arrays,
    offsets: Arrays,
    work: Arrays,
) -> float:
    """One candidate's log q and its gradients, both cut short below the floor."""
    (slopes, alpha, x, effects), (d_probit, d_alpha, d_effects) = parameters, gradients
    (status, v, hits, trials), (real, residuals) = data, work
    log_q = 0.0
    lanes.fill(d_alpha, 0.0)
    for b in range(len(x)):
        if any_effects(groups):
            set_effects(groups, b, effects, offsets)
        exponent, product = history(alpha, v[b], hits[b, 0], trials[b, 0], residuals, offsets[1][0])
        missed = state_weights(status[b, 0], exponent, product, multiplied(v[b]))[1]
        present, absent, density = normal.split(shifted(dot(x[b], slopes), offsets[0][0], 0, 0))
        total = lanes.maximum(absent + missed * present, 1e-300)
        log_q += lanes.total(real[b] * (log(total) + (total - total)))  # log would hide a NaN
        if log_q < _FLOOR:
            break
        share = real[b] / total
        d_probit[b], d_log_missed = share * (missed - 1.0) * density, share * missed * present
        add_history_gradient(d_log_missed, v[b], residuals, d_alpha)
        if any_effects(groups):
            keep_scores(0, d_probit[b], d_log_missed, residuals, offsets)
            add_effects_gradient(groups, b, offsets, d_effects)
    return log_q


@step
def _add_products(
    weight: float,
    d_probit: np.ndarray,
    slopes: np.ndarray,
    x: np.ndarray,
    d_slopes: np.ndarray,
    d_x: np.ndarray,
) -> None:
    """From the gradient in ``x . slopes`` to those in both."""
    for c in range(len(slopes)):
        score = lanes.repeat(0.0)
        for b in range(len(x)):
            score += d_probit[b] * x[b, c]
            d_x[b, c] += d_probit[b] * (weight * slopes[c])
        d_slopes[c] = weight * lanes.total(score)


UNDETECTED_CHAINS = Undetected(undetected_chains, n_parameters=2)
UNDETECTED_PROBITS = Undetected(undetected_probits, n_parameters=5)
