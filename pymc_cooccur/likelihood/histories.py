"""One season's detections of a species, and its probit occupancy, for a block of sites.

``hits[visit]`` and ``trials[visit]`` count detections and surveys. Visits with the same covariates
are pooled into one; otherwise each has at most one trial. ``status`` is what is certain.
"""

import numpy as np

from pymc_cooccur.likelihood.offsets import set_offsets, shifted
from pymc_cooccur.likelihood.simd import lanes, normal
from pymc_cooccur.likelihood.simd.elementary import dot, exp, log, logistic
from pymc_cooccur.likelihood.simd.jit import inline, kernel, step
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, Lanes, as_lanes, if_less, repeat

ABSENT, UNKNOWN, PRESENT = -1.0, 0.0, 1.0


@inline
def history(
    alpha: np.ndarray,
    v: np.ndarray,
    hits: np.ndarray,
    trials: np.ndarray,
    residuals: np.ndarray,
    offsets: np.ndarray,
) -> tuple[Lanes, Lanes]:
    """The probability q of the detections if present, as exp(first) * second.

    A few single visits are just multiplied, which saves a logarithm and an exponential.
    ``residuals[visit]`` receives the derivative of log q in each logit.
    """
    exponent, product = repeat(0.0), repeat(1.0)
    for j in range(len(v)):
        logit = shifted(dot(v[j], alpha), offsets, j, 0)
        p, missed = logistic(logit)
        residuals[j] = hits[j] - trials[j] * p
        if multiplied(v):
            product *= if_less(0.0, hits[j], p, if_less(0.0, trials[j], missed, 1.0))
        else:
            log_missed = log(lanes.maximum(p, missed)) - lanes.maximum(logit, 0.0)
            exponent += hits[j] * logit + trials[j] * log_missed
    return exponent, product


@inline
def multiplied(v: np.ndarray) -> bool:
    """Twelve visits cannot underflow unless their logits average beyond 58."""
    return 1 < len(v) <= 12


@inline
def add_history_gradient(
    weight: Lanes, v: np.ndarray, residuals: np.ndarray | tuple[float], out: np.ndarray
) -> None:
    for c in range(v.shape[1]):
        score = repeat(0.0)
        for j in range(len(v)):
            score += residuals[j] * v[j, c]
        out[c] += score * weight


@inline
def state_weights(status: Lanes, exponent: Lanes, product: Lanes, plain: bool) -> tuple[Lanes, ...]:
    """The data's probability if absent and if present, and the log of a factor taken out of both.

    ``plain`` promises that the exponent is zero.
    """
    taken_out = if_less(UNKNOWN, status, exponent, 0.0)
    q = product if plain else exp(exponent - taken_out) * product
    return if_less(UNKNOWN, status, 0.0, 1.0), if_less(status, UNKNOWN, 0.0, q), taken_out


@inline
def conditional_draw(
    a: Lanes, if_absent: Lanes, if_present: Lanes, below: Lanes, above: Lanes
) -> tuple[Lanes, Lanes]:
    """Invert the CDF of a standard normal e weighted by the data, where e > -a means present.

    ``below`` and ``above`` are the uniform and its complement. Returns e and the total weight.
    """
    present, absent, _ = normal.split(a)
    total = if_absent * absent + if_present * present
    # The plain normal's probability on each side of e, for e under and over the threshold.
    under = below * total, present + (above * total - if_present * present)
    over = absent + (below * total - if_absent * absent) / if_present, above * total / if_present
    threshold = if_absent * absent
    lower = if_less(under[0], threshold, under[0], over[0])
    return normal.quantile(lower, if_less(under[0], threshold, under[1], over[1])), total


@kernel
def history_kernel(
    alpha: np.ndarray,
    effects: np.ndarray,
    entries: np.ndarray,
    design: np.ndarray,
    v: np.ndarray,
    hits: np.ndarray,
    trials: np.ndarray,
) -> np.ndarray:
    """The log probability of each history if present: ``[block, draw, species, lane]``."""
    result = np.empty((len(v), *alpha.shape[:2], WIDTH))
    out, x, k, n = as_lanes(result), as_lanes(v), as_lanes(hits), as_lanes(trials)
    z = as_lanes(design)
    work = lanes.empty((x.shape[1],)), lanes.empty((alpha.shape[1], z.shape[2], 1))
    for b in range(len(x)):
        _log_histories(alpha, effects, entries, (z[b], x[b], k[b], n[b]), work, out[b])
    return result


@step
def _log_histories(
    alpha: np.ndarray,
    effects: np.ndarray,
    entries: np.ndarray,
    data: Arrays,
    work: Arrays,
    out: np.ndarray,
) -> None:
    (z, v, hits, trials), (residuals, offsets) = data, work
    for d in range(len(alpha)):
        for s in range(alpha.shape[1] if len(entries) else 0):
            set_offsets(entries, effects[d, s], z, offsets[s : s + 1])
        for s in range(alpha.shape[1]):
            exponent, product = history(alpha[d, s], v, hits[s], trials[s], residuals, offsets[s])
            out[d, s] = exponent + log(product)
