"""The probability of each season's detections in each state, for one block of sites.

A *pattern* is something a visit can show of one detection factor, and ``counts[season, visit,
pattern]`` says how often it did. Visits with the same covariates share one entry. ``sightings[n]``
pairs a pattern with a row of that factor's table: the pattern, the row's first cell, the bits of
the species detected, and the bits of those not surveyed.
"""

import numpy as np

from pymc_cooccur.likelihood.markov.tables import Layout
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.elementary import exp, log
from pymc_cooccur.likelihood.simd.lanes import Lanes, if_less, repeat
from pymc_cooccur.likelihood.simd.routines import routine


@routine
def _log_pattern(logp: np.ndarray, cell: int, unsurveyed: int) -> Lanes:
    """Sum the outcomes that differ from ``cell`` only in species that were not surveyed."""
    result, subset = logp[np.uint64(cell)], unsurveyed
    while subset:
        other = logp[cell + subset]
        shift = lanes.maximum(lanes.maximum(result, other), -1e300)
        result = shift + log(exp(result - shift) + exp(other - shift))
        subset = subset - 1 & unsurveyed
    return result


@routine
def emit(
    layout: Layout,
    sightings: np.ndarray,
    counts: np.ndarray,
    logp: np.ndarray,
    by_row: np.ndarray,
    emission: np.ndarray,
) -> None:
    """Fill ``emission[season, state]``. ``by_row[cell // 2, season]`` is work space."""
    lookup, (n_seasons, n_visits, _) = layout.lookup, counts.shape
    lanes.fill(by_row, 0.0)
    for n in range(len(sightings)):
        k, row = np.uint64(sightings[n, 0]), np.uint64(sightings[n, 1] // 2)
        cell, unsurveyed = sightings[n, 1] + sightings[n, 2], sightings[n, 3]
        for j in range(n_visits):
            each = repeat(0.0)
            for t in range(n_seasons):
                if t < len(logp) and unsurveyed:
                    each = _log_pattern(logp[t, j], cell, unsurveyed)
                elif t < len(logp):
                    each = logp[t, j, np.uint64(cell)]
                by_row[row, t] += if_less(0.0, counts[t, j, k], counts[t, j, k] * each, 0.0)
    for t in range(n_seasons):
        for state in range(emission.shape[1]):
            each = repeat(0.0)
            for f in range(len(lookup)):
                each += by_row[np.uint64(lookup[f, 0, state] >> 1), t]
            emission[t, state] = each


@routine
def count_uses(
    layout: Layout,
    sightings: np.ndarray,
    counts: np.ndarray,
    logp: np.ndarray,
    by_row: np.ndarray,
    smoothed: np.ndarray,
    uses: np.ndarray,
) -> None:
    """The transpose of `emit`: count the uses of each cell, given the states' probabilities."""
    lookup, (n_seasons, n_visits, _) = layout.lookup, counts.shape
    lanes.fill(by_row, 0.0)
    lanes.fill(uses, 0.0)
    for f in range(len(lookup)):
        for state in range(smoothed.shape[1]):
            row = np.uint64(lookup[f, 0, state] // 2)
            for t in range(n_seasons):
                by_row[row, t] += smoothed[t, state]
    for n in range(len(sightings)):
        k, row = np.uint64(sightings[n, 0]), np.uint64(sightings[n, 1] // 2)
        cell, unsurveyed = sightings[n, 1] + sightings[n, 2], sightings[n, 3]
        for j in range(n_visits):
            used = repeat(0.0)
            for t in range(n_seasons - 1, -1, -1):  # backward, as one table may serve all seasons
                used += counts[t, j, k] * by_row[row, t]
                if t < len(logp):
                    if unsurveyed:
                        _share(used, logp[t, j], cell, unsurveyed, uses[t, j])
                    else:
                        uses[t, j, np.uint64(cell)] += used
                    used = repeat(0.0)


@routine
def _share(used: Lanes, logp: np.ndarray, cell: int, unsurveyed: int, uses: np.ndarray) -> None:
    """Divide a count among the outcomes that it could have been."""
    together = lanes.maximum(_log_pattern(logp, cell, unsurveyed), -1e300)
    for subset in range(unsurveyed + 1):
        if subset & ~unsurveyed == 0:
            uses[cell + subset] += used * exp(logp[cell + subset] - together)
