"""The multivariate probit's likelihood in a form that NUTS can sample, fused with its gradient.

The residuals are L e, with L the Cholesky factor of the correlations. Species by species, e is
found from a standard normal *score* by inverting the CDF of e weighted by that species' data. The
product of the weights' totals, averaged over the scores, is exactly the site's likelihood, and it
is continuous in everything. This extends the GHK simulator to imperfect detection.
"""

import numpy as np

from pymc_cooccur.likelihood.histories import (
    add_history_gradient,
    conditional_draw,
    history,
    multiplied,
    state_weights,
)
from pymc_cooccur.likelihood.offsets import shifted
from pymc_cooccur.likelihood.probit.effects import (
    add_effects_gradient,
    any_effects,
    keep_scores,
    prepare,
    set_effects,
)
from pymc_cooccur.likelihood.simd import lanes, normal
from pymc_cooccur.likelihood.simd.elementary import dot, exp, log
from pymc_cooccur.likelihood.simd.jit import kernel, step
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, Lanes, as_lanes, if_less, repeat


@kernel
def probit_kernel(weights: np.ndarray, inputs: Arrays) -> Arrays:
    """``slopes[s]`` is species s's coefficients, then its row of L, both over L[s, s]."""
    slopes, alpha, scores, effects = inputs[:4]
    status, v = as_lanes(inputs[4]), as_lanes(inputs[5])
    hits, trials, x = as_lanes(inputs[6]), as_lanes(inputs[7]), inputs[12]
    (n_sites, n_columns), n_species = x.shape, len(slopes)
    groups, offsets = prepare(inputs[8:12], effects, n_species)
    d_effects = np.zeros_like(effects)

    loglik, d_scores = np.empty((len(v), WIDTH)), np.empty_like(scores)
    d_slopes, d_alpha = lanes.empty(slopes.shape), lanes.empty(alpha.shape)
    lanes.fill(d_slopes, 0.0)
    lanes.fill(d_alpha, 0.0)
    predictors, weight = np.empty((slopes.shape[1], WIDTH)), np.empty((1, WIDTH))
    work = (
        lanes.empty((slopes.shape[1],)),
        lanes.empty((n_species, 5)),
        lanes.empty((n_species, v.shape[1])),
    )
    for b in range(len(v)):
        for k in range(WIDTH):
            site = min(b * WIDTH + k, n_sites - 1)
            weight[0, k] = (weights[site] if len(weights) else 1.0) * (site == b * WIDTH + k)
            for c in range(n_columns):
                predictors[c, k] = x[site, c]
            for s in range(n_species):
                predictors[n_columns + s, k] = scores[site, s]
        data, gradients = (status[b], v[b], hits[b], trials[b]), (d_slopes, d_alpha)
        if any_effects(groups):
            set_effects(groups, b, effects, offsets)
        as_lanes(loglik)[b] = _sites(
            slopes, alpha, as_lanes(predictors), as_lanes(weight)[0], data, work, offsets, gradients
        )
        if any_effects(groups):
            add_effects_gradient(groups, b, offsets, d_effects)
        for k in range(min(WIDTH, n_sites - b * WIDTH)):
            for s in range(n_species):
                d_scores[b * WIDTH + k, s] = predictors[n_columns + s, k]
    return (
        loglik.ravel()[:n_sites],
        lanes.totals(d_slopes),
        lanes.totals(d_alpha),
        d_scores,
        d_effects,
    )


@step
def _sites(
    slopes: np.ndarray,
    alpha: np.ndarray,
    predictors: np.ndarray,
    weight: Lanes,
    data: Arrays,
    work: Arrays,
    offsets: Arrays,
    gradients: Arrays,
) -> Lanes:
    """``predictors`` ends in the scores, which become the e's and then the scores' gradients."""
    status, v, hits, trials = data
    d_predictors, partials, residuals = work
    d_slopes, d_alpha = gradients
    first = len(predictors) - len(slopes)

    loglik = repeat(0.0)
    for s in range(len(slopes)):
        exponent, product = history(alpha[s], v, hits[s], trials[s], residuals[s], offsets[1][s])
        if_absent, if_present, taken_out = state_weights(
            status[s], exponent, product, multiplied(v)
        )
        a = shifted(dot(predictors[: first + s], slopes[s]), offsets[0][s], 0, 0)
        present, _, density = normal.split(a)
        below, above, score_density = normal.split(predictors[first + s])
        e, total = conditional_draw(a, if_absent, if_present, below, above)
        predictors[first + s] = e
        loglik += taken_out + log(total)

        # Differentiate Phi(e) = below total (absent) or Phi(-e) = above total / q (present).
        inverse = 1.0 / lanes.maximum(total, 1e-300)
        by_a, by_log_q = (
            (if_present - if_absent) * density * inverse,
            if_present * present * inverse,
        )
        height = exp(e * e * -0.5) * normal.PEAK * if_less(e + a, 0.0, if_absent, if_present)
        reach = total / lanes.maximum(height, 1e-300)
        by_log_total = reach * if_less(e + a, 0.0, below, 0.0 - above)
        partials[s, 0], partials[s, 1], partials[s, 2] = by_a, by_log_q, by_log_total
        partials[s, 3] = if_less(e + a, 0.0, 0.0, reach * above)
        partials[s, 4] = reach * score_density

    lanes.fill(d_predictors, 0.0)
    for s in range(len(slopes) - 1, -1, -1):
        d_e = d_predictors[first + s]
        d_log_total = weight + d_e * partials[s, 2]
        d_a = d_log_total * partials[s, 0]
        for c in range(first + s):
            d_slopes[s, c] += d_a * predictors[c]
            d_predictors[c] += d_a * slopes[s, c]
        d_log_q = d_log_total * partials[s, 1] + d_e * partials[s, 3]
        add_history_gradient(d_log_q, v, residuals[s], d_alpha[s])
        keep_scores(s, d_a, d_log_q, residuals[s], offsets)
        predictors[first + s] = d_e * partials[s, 4]
    return loglik
