"""The quick way to long-run occupancy, for species that move independently with moderate logits.

A map spends its time on exponentials and divisions, and this needs few. The odds of a species being
present after a state are a part that varies by site, which many states share, times one that does
not. Rows are left unnormalized, since scaling a state's flows only scales its stationary share. The
lanes hold draws, which is the order in which summaries read them.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pymc_cooccur.likelihood.hmm.reduction import eliminate
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.elementary import exp
from pymc_cooccur.likelihood.simd.jit import inline, kernel
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, as_lanes, repeat, to_blocks
from pymc_cooccur.likelihood.simd.routines import routine

_MODERATE = 150.0  # the largest sum of the species' logits; products of three such odds are safe


def long_run_by_odds(
    effects: Sequence[Any], n_species: int, x: np.ndarray, draws: np.ndarray, by_species: bool
) -> np.ndarray | None:
    """``(state or species, site, draw)`` for a design ``x[site, column]``; None if this cannot."""
    if not effects or any(e.level >= 0 or e.outcome.bit_count() > 1 for e in effects):
        return None
    varies = (x != x[0]).any(0)
    numbers, columns, fixed, shared, index = _parts(tuple(effects), n_species, tuple(varies))
    values = draws[:, numbers]
    logits = ((values * x[0, columns]) @ fixed).reshape(len(draws), *index.shape)
    slopes = np.tensordot(values, shared, 1)
    x = np.ascontiguousarray(x[:, varies])
    largest = np.abs(logits).max() + (np.abs(slopes) @ np.abs(x).max(0)).max()
    if not largest * n_species < _MODERATE:
        return None
    odds = to_blocks(np.exp(logits))
    out = np.empty((n_species if by_species else 1 << n_species, len(x), len(odds), WIDTH))
    odds_kernel(x, to_blocks(slopes), odds, index, out)
    return out.reshape(len(out), len(x), -1)[..., : len(draws)]


@lru_cache(maxsize=8)
def _parts(effects: tuple[Any, ...], n_species: int, varies: tuple[bool, ...]) -> Arrays:
    """Each effect's coefficient and column, and its weights in the two parts of the logits.

    Those are ``fixed[effect, logit]`` and ``shared[effect, part, varying column]``. The logits go
    by state and species, and ``index`` gives each one's shared part.
    """
    numbers, columns, outcome, present, absent, sign, _ = np.array(effects).T[..., None, None]
    states, species = np.arange(1 << n_species)[:, None], 1 << np.arange(n_species)
    counts = (states & present == present) & (states & absent == 0) & (species == outcome)
    weights, columns = (sign * counts).reshape(len(effects), -1), columns.ravel()
    by_site = np.array(varies)[columns, None]
    parts, index = np.unique(weights * by_site, axis=1, return_inverse=True)
    shared = parts[..., None] * (columns[:, None, None] == np.flatnonzero(varies))
    index = index.reshape(-1, n_species).astype(np.uint64)
    return numbers.ravel(), columns, 1.0 * weights * ~by_site, 1.0 * shared, index


@kernel
def odds_kernel(
    x: np.ndarray, slopes: np.ndarray, odds: np.ndarray, index: np.ndarray, out: np.ndarray
) -> None:
    n_states, n_species = index.shape
    work = lanes.empty((n_states + 2, n_states)), lanes.empty((slopes.shape[1],))
    parts = as_lanes(slopes), as_lanes(odds), index
    if n_species == 1:  # a constant size lets LLVM unroll the loops
        _solve(x, parts, work, as_lanes(out), 1)
    elif n_species == 2:
        _solve(x, parts, work, as_lanes(out), 2)
    elif n_species == 3:
        _solve(x, parts, work, as_lanes(out), 3)
    else:
        _solve(x, parts, work, as_lanes(out), n_species)


@routine
def _solve(x: np.ndarray, parts: Arrays, work: Arrays, out: np.ndarray, n_species: int) -> None:
    (slopes, odds, index), shared, n_states = parts, work[1], 1 << n_species
    room = lanes.reshape(work[0], (n_states + 2, n_states))
    flows, totals, delta = room[:n_states], room[n_states], room[n_states + 1]
    for site in range(len(x)):
        for b in range(len(odds)):
            for u in range(len(shared)):
                logit = repeat(0.0)
                for c in range(x.shape[1]):
                    logit += slopes[b, u, c] * x[site, c]
                shared[u] = exp(logit)
            for i in range(n_states):
                flows[i, 0] = total = repeat(1.0)
                for s in range(n_species):
                    own = shared[index[i, s]] * odds[b, i, s]
                    for j in range(1 << s):
                        flows[i, np.uint64((1 << s) + j)] = flows[i, j] * own
                    total += total * own
                totals[i] = total
            _eliminate_all(flows, n_states)
            delta[0] = repeat(1.0)
            for m in range(1, n_states):
                arriving = repeat(0.0)
                for i in range(m):
                    arriving += delta[i] * flows[i, m]
                delta[m] = arriving * (1.0 / flows[m, m])  # so that no division waits on another
            total = repeat(0.0)
            for i in range(n_states):
                delta[i] *= totals[i]
                total += delta[i]
            inverse = 1.0 / total
            if len(out) == n_states:
                for i in range(n_states):
                    out[i, site, b] = delta[i] * inverse
            else:
                for s in range(n_species):
                    total = repeat(0.0)
                    for i in range(n_states):
                        if i >> s & 1:
                            total += delta[i]
                    out[s, site, b] = lanes.minimum(total * inverse, 1.0)


@inline
def _eliminate_all(flows: np.ndarray, n_states: int) -> None:
    """The last steps are written out, or LLVM would leave them as loops through memory."""
    for n in range(n_states - 1, 7, -1):
        eliminate(flows, n)
    if n_states >= 8:
        eliminate(flows, 7)
        eliminate(flows, 6)
        eliminate(flows, 5)
        eliminate(flows, 4)
    if n_states >= 4:
        eliminate(flows, 3)
        eliminate(flows, 2)
    eliminate(flows, 1)
