"""The probability of each season's detections in each state, for one block of sites.

``patterns[k]`` is something a visit can show of one detection factor: the factor, the bits of the
species detected, and the bits of those not surveyed. ``counts[season, visit, k]`` says how often it
did. Visits with the same covariates share one entry.
"""

import numpy as np

from pymc_cooccur.likelihood import lanes
from pymc_cooccur.likelihood.forward_backward import Arrays
from pymc_cooccur.likelihood.jit import inline, step
from pymc_cooccur.likelihood.lanes import Lanes, exp, if_less, log


@inline
def _nobody_present(factor: np.ndarray, row: int) -> bool:
    """Then seeing nothing is certain, whatever the coefficients."""
    return (row - factor[0]) & (factor[2] * factor[2] - 1) == 0


@step
def _log_pattern(logp: np.ndarray, cell: int, unsurveyed: int) -> Lanes:
    """Sum the outcomes that differ from ``cell`` only in species that were not surveyed."""
    result, subset = logp[np.uint64(cell)], unsurveyed
    while subset:
        other = logp[cell + subset]
        shift = lanes.maximum(lanes.maximum(result, other), -1e300)
        result = shift + log(exp(result - shift) + exp(other - shift))
        subset = subset - 1 & unsurveyed
    return result


@step
def emit(
    layout: Arrays,
    patterns: np.ndarray,
    counts: np.ndarray,
    logp: np.ndarray,
    by_row: np.ndarray,
    emission: np.ndarray,
) -> None:
    """Fill ``emission[season, state]``. ``by_row[season, cell]`` is work space."""
    _, factors, lookup = layout
    n_seasons, n_visits, _ = counts.shape
    lanes.fill(by_row, 0.0)
    for k in range(len(patterns)):
        f, detected, unsurveyed = patterns[k, 0], patterns[k, 1], patterns[k, 2]
        for row in range(factors[f, 0], factors[f, 1], factors[f, 2]):
            at, cell = np.uint64(row), np.uint64(row + detected)
            if _nobody_present(factors[f], row) and not detected:
                continue
            for j in range(n_visits):
                for t in range(n_seasons):
                    table, count = t * (len(logp) > 1), counts[t, j, k]
                    if unsurveyed:
                        each = _log_pattern(logp[table, j], row + detected, unsurveyed)
                    else:
                        each = logp[np.uint64(table), j, cell]
                    by_row[t, at] += if_less(0.0, count, count * each, 0.0)
    lanes.fill(emission, 0.0)
    for f in range(len(factors)):
        for state in range(emission.shape[1]):
            at = np.uint64(lookup[f, 0, state])
            for t in range(n_seasons):
                emission[t, state] += by_row[t, at]


@step
def count_uses(
    layout: Arrays,
    patterns: np.ndarray,
    counts: np.ndarray,
    logp: np.ndarray,
    by_row: np.ndarray,
    smoothed: np.ndarray,
    uses: np.ndarray,
) -> None:
    """The transpose of `emit`: count the uses of each cell, given the states' probabilities."""
    _, factors, lookup = layout
    n_seasons, n_visits, _ = counts.shape
    lanes.fill(by_row, 0.0)
    lanes.fill(uses, 0.0)
    for f in range(len(factors)):
        for state in range(smoothed.shape[1]):
            at = np.uint64(lookup[f, 0, state])
            for t in range(n_seasons):
                by_row[t, at] += smoothed[t, state]
    for k in range(len(patterns)):
        f, detected, unsurveyed = patterns[k, 0], patterns[k, 1], patterns[k, 2]
        for row in range(factors[f, 0], factors[f, 1], factors[f, 2]):
            at, cell = np.uint64(row), np.uint64(row + detected)
            if _nobody_present(factors[f], row):
                continue
            for j in range(n_visits):
                for t in range(n_seasons):
                    table, used = t * (len(logp) > 1), counts[t, j, k] * by_row[t, at]
                    if unsurveyed:
                        _share(used, logp[table, j], row + detected, unsurveyed, uses[table, j])
                    else:
                        uses[np.uint64(table), j, cell] += used


@step
def _share(used: Lanes, logp: np.ndarray, cell: int, unsurveyed: int, uses: np.ndarray) -> None:
    """Divide a count among the outcomes that it could have been."""
    together = lanes.maximum(_log_pattern(logp, cell, unsurveyed), -1e300)
    for subset in range(unsurveyed + 1):
        if subset & ~unsurveyed == 0:
            uses[cell + subset] += used * exp(logp[cell + subset] - together)
