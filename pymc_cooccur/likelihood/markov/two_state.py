"""Species that each follow a two-state chain of their own, as in a dynamic community.

The general kernel gives the same result, but with two states it spends most of its time on tables.
"""

import math

import numpy as np

from pymc_cooccur.likelihood.histories import (
    add_history_gradient,
    history,
    multiplied,
    state_weights,
)
from pymc_cooccur.likelihood.markov.conditional import as_entries
from pymc_cooccur.likelihood.markov.model import MarkovModel
from pymc_cooccur.likelihood.offsets import (
    add_offset_gradient,
    allocate_offsets,
    check_coefficients,
    set_offsets,
    shifted,
)
from pymc_cooccur.likelihood.op import Loglik
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.elementary import dot, frexp, log, logistic
from pymc_cooccur.likelihood.simd.jit import inline, kernel, step
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, Lanes, as_lanes, if_less, repeat

INITIAL, ARRIVAL, STAY, DETECTION = range(4)  # the logits
ONCE = (1.0,)  # the residuals of a logit that is not summed over visits


@kernel
def two_state_kernel(weights: np.ndarray, inputs: Arrays) -> Arrays:
    """Each site's log-likelihood and the gradient of their sum. See `TwoStateModel.pack`."""
    coefficients, entries, sites = inputs[0], inputs[1], inputs[10]
    x0, x1, v = as_lanes(inputs[2]), as_lanes(inputs[3]), as_lanes(inputs[4])
    hits, trials = as_lanes(inputs[5]), as_lanes(inputs[6])
    grouped = inputs[7:10]
    n_blocks, n_species, n_seasons, n_visits = hits.shape
    if len(coefficients) != n_species:
        raise IndexError("Each species needs its own row of coefficients.")
    check_coefficients(entries[:, 1], coefficients.shape[1])

    slopes = np.zeros((n_species, 4, max(x0.shape[3], x1.shape[3], v.shape[3])))
    for logit, coefficient, column, sign in entries:
        for s in range(n_species):
            slopes[s, logit, column] += sign * coefficients[s, coefficient]
    loglik, site_weights = np.zeros((n_blocks, WIDTH)), np.zeros((n_blocks, WIDTH))
    for site in sites:
        site_weights[site // WIDTH, site % WIDTH] = weights[site] if len(weights) else 1.0

    scores, gradient = lanes.empty(slopes.shape), np.zeros_like(coefficients)
    lanes.fill(scores, 0.0)
    work = (
        lanes.empty((n_seasons, 2)),
        lanes.empty((n_seasons, 2)),
        lanes.empty((x1.shape[1], 2, 2)),
        lanes.empty((n_seasons, n_visits)),
    )
    offsets = (
        allocate_offsets(grouped[0], x0, 1),
        allocate_offsets(grouped[1], x1, 2),
        allocate_offsets(grouped[2], v, 1),
    )
    for b in range(n_blocks):
        as_lanes(loglik)[b] = _block(
            (coefficients, slopes),
            grouped,
            (x0[b], x1[b], v[b]),
            (hits[b], trials[b]),
            work,
            offsets,
            as_lanes(site_weights)[b],
            (gradient, scores),
        )

    d_slopes = lanes.totals(scores)
    for logit, coefficient, column, sign in entries:
        for s in range(n_species):
            gradient[s, coefficient] += sign * d_slopes[s, logit, column]
    return loglik.ravel()[: len(sites)], gradient


@step
def _block(
    parameters: Arrays,
    grouped: Arrays,
    designs: Arrays,
    counts: Arrays,
    work: Arrays,
    offsets: Arrays,
    weight: Lanes,
    gradients: Arrays,
) -> Lanes:
    """Every species at one block of sites."""
    (coefficients, slopes), (hits, trials), (gradient, scores) = parameters, counts, gradients
    n_parts = 3 if len(grouped[0]) + len(grouped[1]) + len(grouped[2]) else 0
    loglik = repeat(0.0)
    for s in range(len(slopes)):
        for i in range(n_parts):
            set_offsets(grouped[i], coefficients[s], designs[i], offsets[i])
        loglik += _chain(slopes[s], designs, hits[s], trials[s], work, offsets, weight, scores[s])
        for i in range(n_parts):
            add_offset_gradient(grouped[i], designs[i], offsets[i], repeat(1.0), gradient[s])
    return loglik


@inline
def _chain(
    slopes: np.ndarray,
    designs: Arrays,
    hits: np.ndarray,
    trials: np.ndarray,
    work: Arrays,
    offsets: Arrays,
    weight: Lanes,
    scores: np.ndarray,
) -> Lanes:
    """The scaled forward-backward algorithm, written out for the states absent and present.

    The ``offsets`` of the three designs are overwritten with their gradients.
    """
    (x0, x1, v), (u0, u1, u2) = designs, offsets
    emission, filtered, move, residuals = work

    loglik = repeat(0.0)
    for t in range(len(hits)):
        m, seen = min(t, len(v) - 1), repeat(0.0)
        exponent, product = history(
            slopes[DETECTION], v[m], hits[t], trials[t], residuals[t], u2[m]
        )
        for j in range(v.shape[1]):
            seen += hits[t, j]
        emission[t, 0], emission[t, 1], taken_out = state_weights(
            seen, exponent, product, multiplied(v[m])
        )
        loglik += taken_out
    for m in range(len(x1)):
        move[m, 0, 1], move[m, 0, 0] = logistic(
            shifted(dot(x1[m, 0], slopes[ARRIVAL]), u1[m], 0, 0)
        )
        move[m, 1, 1], move[m, 1, 0] = logistic(shifted(dot(x1[m, 0], slopes[STAY]), u1[m], 0, 1))
    psi, not_psi = logistic(shifted(dot(x0[0, 0], slopes[INITIAL]), u0[0], 0, 0))
    for each in offsets:
        lanes.fill(each, 0.0)

    absent, present, running, inverse = not_psi, psi, repeat(1.0), repeat(1.0)
    for t in range(len(hits)):
        if t > 0:
            p = move[min(t, len(move)) - 1]
            absent, present = (
                absent * p[0, 0] + present * p[1, 0],
                absent * p[0, 1] + present * p[1, 1],
            )
        absent, present = absent * emission[t, 0], present * emission[t, 1]
        scale = absent + present
        inverse = 1.0 / lanes.maximum(scale, 1e-300)
        absent, present = absent * inverse, present * inverse
        filtered[t, 0], filtered[t, 1] = absent, present
        emission[t, 0], emission[t, 1] = emission[t, 0] * inverse, emission[t, 1] * inverse
        running, doublings = frexp(running * scale)  # so that one logarithm is enough
        loglik += if_less(scale, 1e-300, -np.inf, doublings * math.log(2) + (scale - scale))

    # What later seasons say of each state, times the site's weight.
    absent, present = weight, weight
    arrival, stay = repeat(0.0), repeat(0.0)
    for t in range(len(hits) - 1, -1, -1):
        m, occupied = min(t, len(v) - 1), filtered[t, 1] * present
        add_history_gradient(occupied, v[m], residuals[t], scores[DETECTION])
        for j in range(u2.shape[1]):
            u2[m, j, 0] += occupied * residuals[t, j]
        absent, present = absent * emission[t, 0], present * emission[t, 1]
        if t == 0:
            break
        m = min(t, len(move)) - 1
        p = move[m]
        arrival += filtered[t - 1, 0] * (present - absent)
        stay += filtered[t - 1, 1] * (present - absent)
        if t == m + 1:  # the earliest step with this matrix
            arrival, stay = arrival * p[0, 0] * p[0, 1], stay * p[1, 0] * p[1, 1]
            add_history_gradient(arrival, x1[m, :1], ONCE, scores[ARRIVAL])
            add_history_gradient(stay, x1[m, :1], ONCE, scores[STAY])
            if u1.shape[1]:
                u1[m, 0, 0], u1[m, 0, 1] = arrival, stay
            arrival, stay = repeat(0.0), repeat(0.0)
        absent, present = p[0, 0] * absent + p[0, 1] * present, p[1, 0] * absent + p[1, 1] * present
    first = (present - absent) * psi * not_psi
    add_history_gradient(first, x0[0, :1], ONCE, scores[INITIAL])
    if u0.shape[1]:
        u0[0, 0, 0] = first
    return loglik + log(running)


class TwoStateModel(MarkovModel):
    """A `MarkovModel` with a transition, in which every group is one species."""

    op = Loglik(two_state_kernel, n_parameters=1)

    def pack(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """The logits' plain products, three designs, hits, trials, three offsets, site numbers."""
        assert self.transition is not None
        parts = self.initial, self.transition, self.detection
        logits = {INITIAL: (0, 0), ARRIVAL: (1, 0), STAY: (1, 1), DETECTION: (2, 1)}
        entries, grouped = as_entries(
            (logit, effect)
            for logit, (part, given) in logits.items()
            for effect in parts[part].effects
            if not (effect.absent if given else effect.present)
        )
        part_of = np.array([part for part, _ in logits.values()])[grouped[:, 0]]
        grouped[:, 0] = grouped[:, 0] == STAY  # the transition's second cell
        y = np.moveaxis(self._with_lead(y), -1, 1)
        counts = [y == 1, ~np.isnan(y)]
        if self.detection.design.shape[2] == 1:
            counts = [flags.sum(-1, keepdims=True) for flags in counts]
        return (
            entries,
            *(lanes.to_blocks(array) for array in (*(part.design for part in parts), *counts)),
            *(grouped[part_of == part] for part in range(3)),
            np.arange(len(y)),
        )
