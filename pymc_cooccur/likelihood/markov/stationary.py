"""Long-run occupancy straight from coefficients, with one matrix in memory at a time."""

import numpy as np

from pymc_cooccur.likelihood.hmm.reduction import reduce_states
from pymc_cooccur.likelihood.markov.tables import Layout, allocate, tabulate
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.jit import inline, kernel
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, as_lanes
from pymc_cooccur.likelihood.simd.routines import routine


@kernel
def long_run_kernel(
    coefficients: np.ndarray, layout: Layout, design: np.ndarray, out: np.ndarray
) -> None:
    """Fill ``out[state, site, row of coefficients]`` from the transition's first step."""
    n_states = len(out)
    logp, p, _ = allocate(layout, design.shape, coefficients.shape[1])
    work = logp, p, lanes.empty((n_states, n_states)), lanes.empty((n_states, WIDTH))
    # A constant size lets LLVM unroll the loops.
    if n_states == 2:
        _solve(coefficients, layout, design, work, out, 2)
    elif n_states == 4:
        _solve(coefficients, layout, design, work, out, 4)
    elif n_states == 8:
        _solve(coefficients, layout, design, work, out, 8)
    else:
        _solve(coefficients, layout, design, work, out, n_states)


@routine
def _solve(
    coefficients: np.ndarray,
    layout: Layout,
    design: np.ndarray,
    work: Arrays,
    out: np.ndarray,
    n_states: int,
) -> None:
    logp, p = work[:2]
    matrix, delta = (
        lanes.reshape(work[2], (n_states, n_states)),
        lanes.reshape(work[3], (n_states,)),
    )
    for b in range(len(design)):
        for g in range(len(coefficients)):
            tabulate(layout, coefficients[g], as_lanes(design)[b], logp, p)
            _join(layout.lookup, p[0, 0], matrix, n_states)
            reduce_states(matrix, delta, n_states)
            for k in range(min(WIDTH, out.shape[1] - b * WIDTH)):
                for i in range(n_states):
                    out[i, np.uint64(b * WIDTH + k), g] = lanes.floats(delta)[i, k]


@inline
def _join(lookup: np.ndarray, table: np.ndarray, matrix: np.ndarray, n_states: int) -> None:
    """Like `tables.join`, but species that move independently make a Kronecker product."""
    for i in range(n_states):
        row = matrix[i]
        if 1 << len(lookup) == n_states:
            row[0], n, s = lanes.repeat(1.0), 1, 0
            while n < n_states:
                cell = lookup[s, 0, i]
                absent, present = table[np.uint64(cell)], table[np.uint64(cell + 1)]
                for j in range(n):
                    row[np.uint64(n + j)] = row[j] * present
                    row[j] *= absent
                n, s = 2 * n, s + 1
        else:
            for j in range(n_states):
                row[j] = lanes.repeat(1.0)
                for f in range(len(lookup)):
                    row[j] *= table[np.uint64(lookup[f, 0, i] + lookup[f, 1, j])]
