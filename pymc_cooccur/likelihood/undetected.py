"""Each of many species' log probability of never being detected.

The other kernels sum over species. These weight each species in place of each site, and with no
weights give the probabilities alone. A graph passes the weights as the first of the data.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
from pytensor.gradient import DisconnectedType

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
from pymc_cooccur.likelihood.simd.jit import kernel, step
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, as_lanes

# A species that is less likely than this to be missed cannot be one of the unseen, to rounding.
# Most are, and show it within a few sites.
FLOOR = -50.0
_two_state = two_state_kernel.__wrapped__


class Undetected(Loglik):
    """The first parameter has a row for each species. The data are those of one, all zeros."""

    def of(self, parameters: Sequence[Any], data: Sequence[np.ndarray]) -> Any:
        shared = (pytensor.shared(array, borrow=True) for array in (np.empty(0), *data))
        return self(*parameters, *shared)[0]

    def loglik_shape(self, shapes: Sequence[Any], maximum: Any) -> tuple[Any, ...]:
        return (shapes[0][0],)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        n = self.n_parameters
        gradients = self(*inputs[:n], cotangents[0], *inputs[n + 1 :])[1:]
        return [*gradients, *(DisconnectedType()() for _ in inputs[n:])]


@kernel
def undetected_chains(given: np.ndarray, inputs: Arrays) -> Arrays:
    """For species that each follow a `TwoStateModel`."""
    coefficients, weights = inputs[0], given if len(given) else inputs[1]
    loglik, gradient = np.full(len(coefficients), FLOOR), np.zeros_like(coefficients)
    for s in range(len(coefficients)):
        if not len(weights) or abs(weights[s]) > 1e-16:
            by_site, own = _two_state(weights[:0], (coefficients[s : s + 1],) + inputs[2:])  # noqa: RUF005
            if not by_site.sum() < FLOOR:
                loglik[s] = by_site.sum()
                gradient[s] = own[0] * (weights[s] if len(weights) else 0.0)
    return loglik, gradient


@kernel
def undetected_probits(given: np.ndarray, inputs: Arrays) -> Arrays:
    """For a `ProbitModel` in which ``slopes`` multiply the ``predictors``: x, then the factors."""
    slopes, alpha, predictors, effects = inputs[:4]
    weights = given if len(given) else inputs[4]
    data = as_lanes(inputs[5]), as_lanes(inputs[6]), as_lanes(inputs[7]), as_lanes(inputs[8])
    groups, offsets = prepare(inputs[9:13], effects[:1], 1)
    (n_sites, n_columns), n_blocks = predictors.shape, len(data[0])
    x, d_x = np.zeros((n_blocks, n_columns, WIDTH)), np.zeros((n_blocks, n_columns, WIDTH))
    real = np.zeros((n_blocks, WIDTH))  # the last block has spare lanes
    for site in range(n_sites):
        real[site // WIDTH, site % WIDTH] = 1.0
        for c in range(n_columns):
            x[site // WIDTH, c, site % WIDTH] = predictors[site, c]

    loglik, d_effects = np.full(len(slopes), FLOOR), np.zeros_like(effects)
    d_slopes, d_alpha = lanes.empty(slopes.shape), lanes.empty(alpha.shape)
    lanes.fill(d_slopes, 0.0)
    lanes.fill(d_alpha, 0.0)
    work = as_lanes(real), lanes.empty((data[1].shape[1],))
    for s in range(len(slopes)):
        if not len(weights) or abs(weights[s]) > 1e-16:
            loglik[s] = _species(
                weights[s] if len(weights) else 0.0,
                (slopes[s], alpha[s], as_lanes(x), effects[s : s + 1]),
                (d_slopes[s], d_alpha[s], as_lanes(d_x), d_effects[s : s + 1]),
                data,
                groups,
                offsets,
                work,
            )

    d_predictors = np.empty_like(predictors)
    for site in range(n_sites):
        for c in range(n_columns):
            d_predictors[site, c] = d_x[site // WIDTH, c, site % WIDTH]
    return loglik, lanes.totals(d_slopes), lanes.totals(d_alpha), d_predictors, d_effects


@step
def _species(
    weight: float,
    parameters: Arrays,
    gradients: Arrays,
    data: Arrays,
    groups: Arrays,
    offsets: Arrays,
    work: Arrays,
) -> float:
    (slopes, alpha, x, effects), (d_slopes, d_alpha, d_x, d_effects) = parameters, gradients
    (status, v, hits, trials), (real, residuals) = data, work
    loglik = 0.0
    for b in range(len(x)):
        if any_effects(groups):
            set_effects(groups, b, effects, offsets)
        exponent, product = history(alpha, v[b], hits[b, 0], trials[b, 0], residuals, offsets[1][0])
        missed = state_weights(status[b, 0], exponent, product, multiplied(v[b]))[1]
        present, absent, density = normal.split(shifted(dot(x[b], slopes), offsets[0][0], 0, 0))
        total = lanes.maximum(absent + missed * present, 1e-300)
        loglik += lanes.total(real[b] * (log(total) + (total - total)))  # log would hide a NaN
        if loglik < FLOOR:
            return FLOOR
        if weight:
            share = weight * real[b] / total
            d_probit, d_log_missed = share * (missed - 1.0) * density, share * missed * present
            for c in range(len(slopes)):
                d_slopes[c] += d_probit * x[b, c]
                d_x[b, c] += d_probit * slopes[c]
            add_history_gradient(d_log_missed, v[b], residuals, d_alpha)
            if any_effects(groups):
                keep_scores(0, d_probit, d_log_missed, residuals, offsets)
                add_effects_gradient(groups, b, offsets, d_effects)
    return loglik


UNDETECTED_CHAINS = Undetected(undetected_chains, n_parameters=1)
UNDETECTED_PROBITS = Undetected(undetected_probits, n_parameters=4)
