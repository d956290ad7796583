"""Log-linear conditional distributions as tables, and their gradients, for one block of sites.

A distribution over community states is a product of *factors*, each over the few species that its
terms tie together. A factor's table has a row for each state of the species it depends on and a
cell for each outcome. Both are numbered by bit masks, so a term adds to exactly those cells whose
number contains its own, and one pass of subset sums applies all terms.
"""

from typing import NamedTuple

import numpy as np

from pymc_cooccur.likelihood.offsets import add_offset_gradient, check_coefficients, set_offsets
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.elementary import exp, log, logistic
from pymc_cooccur.likelihood.simd.jit import helper
from pymc_cooccur.likelihood.simd.lanes import Arrays, Lanes, repeat
from pymc_cooccur.likelihood.simd.routines import routine

_set_offsets, _add_offset_gradient = routine(set_offsets), routine(add_offset_gradient)


class Layout(NamedTuple):
    """A `Conditional` as integer arrays."""

    entries: np.ndarray  # the cell, coefficient, design column and sign of each product in a logit
    offsets: np.ndarray  # the same, and the column of levels, for the products that have one
    sums: np.ndarray  # a cell and the cell to add it to, in the order that makes the subset sums
    rows: np.ndarray  # a row's first cell, its number of outcomes, and the species they can hold
    lookup: np.ndarray  # by factor: each community state's row (its first cell), and its outcome


@helper
def allocate(layout: Layout, design: tuple[int, ...], n_coefficients: int) -> Arrays:
    """Room for log probabilities, probabilities and counts of uses, for a design's shape."""
    check_coefficients(layout.entries[:, 1], n_coefficients)
    shape = design[1], design[2], layout.rows[-1, 0] + layout.rows[-1, 1]
    return lanes.empty(shape), lanes.empty(shape), lanes.empty(shape)


@routine
def tabulate(
    layout: Layout, coefficients: np.ndarray, x: np.ndarray, logp: np.ndarray, p: np.ndarray
) -> None:
    """Fill ``p[time, visit, cell]`` from the design ``x[time, visit, column]``.

    ``logp`` is left for `take_logs` to finish, which the usual path does not need.
    """
    entries, offsets, sums, rows, _ = layout
    if len(offsets):
        _set_offsets(offsets, coefficients, x, logp)
    else:
        lanes.fill(logp, 0.0)
    x, logp, p = lanes.rows(x), lanes.rows(logp), lanes.rows(p)
    for i in range(len(x)):
        for e in range(len(entries)):
            slope = entries[e, 3] * coefficients[np.uint64(entries[e, 1])]
            logp[i, np.uint64(entries[e, 0])] += slope * x[i, np.uint64(entries[e, 2])]
        for k in range(len(sums)):
            logp[i, np.uint64(sums[k, 1])] += logp[i, np.uint64(sums[k, 0])]
    for i in range(len(x)):
        for r in range(len(rows)):
            row, width, allowed = rows[r, 0], rows[r, 1], rows[r, 2]
            no, yes = np.uint64(row), np.uint64(row + 1)
            if width > 2:
                _softmax(logp[i, row : row + width], p[i, row : row + width], allowed)
            elif allowed:
                p[i, yes], p[i, no] = logistic(logp[i, yes])
            else:
                p[i, yes], p[i, no], logp[i, yes] = repeat(0.0), repeat(1.0), repeat(-np.inf)


@routine
def take_logs(layout: Layout, logp: np.ndarray, p: np.ndarray) -> None:
    """Turn the logits that `tabulate` left in rows of two outcomes into log probabilities."""
    rows, logp, p = layout.rows, lanes.rows(logp), lanes.rows(p)
    for r in range(len(rows)):
        no, yes = np.uint64(rows[r, 0]), np.uint64(rows[r, 0] + 1)
        if rows[r, 1] == 2 and rows[r, 2]:
            for i in range(len(p)):
                logit, log_likelier = logp[i, yes], log(lanes.maximum(p[i, no], p[i, yes]))
                logp[i, no] = log_likelier - lanes.maximum(logit, 0.0)
                logp[i, yes] = log_likelier + lanes.minimum(logit, 0.0)


@routine
def _softmax(logp: np.ndarray, p: np.ndarray, allowed: int) -> None:
    for outcome in range(len(logp)):
        if outcome & ~allowed:
            logp[outcome] = repeat(-np.inf)
    shift, scale = lanes.largest(logp), repeat(0.0)
    for outcome in range(len(logp)):
        p[outcome] = exp(logp[outcome] - shift)
        scale += p[outcome]
    shift, scale = shift + log(scale), 1.0 / scale
    for outcome in range(len(logp)):
        logp[outcome] -= shift
        p[outcome] *= scale


@routine
def add_gradient(
    layout: Layout,
    x: np.ndarray,
    p: np.ndarray,
    uses: np.ndarray,
    weight: Lanes,
    scores: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Add the gradient of sum(uses * logp): observed minus expected counts. Overwrites ``uses``.

    That of the offsets goes to ``gradient``. That of the other entries stays in lanes, in the place
    in ``scores`` that their fifth column gives.
    """
    entries, offsets, sums, rows, _ = layout
    design, by_cell = x, uses
    x, p, uses = lanes.rows(x), lanes.rows(p), lanes.rows(uses)
    for i in range(len(x)):
        for r in range(len(rows)):
            row, width = rows[r, 0], rows[r, 1]
            no, yes = np.uint64(row), np.uint64(row + 1)
            if width == 2:  # no term adds to the empty outcome
                uses[i, yes] = uses[i, yes] * p[i, no] - uses[i, no] * p[i, yes]
                continue
            trials = repeat(0.0)
            for cell in range(row, row + width):
                trials += uses[i, np.uint64(cell)]
            for cell in range(row, row + width):
                uses[i, np.uint64(cell)] -= trials * p[i, np.uint64(cell)]
        for k in range(len(sums) - 1, -1, -1):
            uses[i, np.uint64(sums[k, 0])] += uses[i, np.uint64(sums[k, 1])]
        for e in range(len(entries)):
            score = uses[i, np.uint64(entries[e, 0])] * x[i, np.uint64(entries[e, 2])]
            scores[np.uint64(entries[e, 4])] += score * weight * entries[e, 3]
    if len(offsets):
        _add_offset_gradient(offsets, design, by_cell, weight, gradient)


@routine
def join(layout: Layout, table: np.ndarray, joint: np.ndarray, logs: bool) -> None:
    """Multiply the factors of ``table[time, 0]`` out into ``joint[time, from, to]``."""
    lookup = layout.lookup
    lanes.fill(joint, 0.0 if logs else 1.0)
    for t in range(len(joint)):
        for f in range(len(lookup)):
            for i in range(joint.shape[1]):
                row = lookup[f, 0, i]
                for j in range(joint.shape[2]):
                    factor = table[t, 0, np.uint64(row + lookup[f, 1, j])]
                    joint[t, i, j] = joint[t, i, j] + factor if logs else joint[t, i, j] * factor


@routine
def split(layout: Layout, joint: np.ndarray, uses: np.ndarray) -> None:
    """The transpose of `join`: count the uses of each cell."""
    lookup = layout.lookup
    lanes.fill(uses, 0.0)
    for t in range(len(joint)):
        for f in range(len(lookup)):
            for j in range(joint.shape[2]):  # outermost, so that no sum waits on the one before
                outcome = lookup[f, 1, j]
                for i in range(joint.shape[1]):
                    uses[t, 0, np.uint64(lookup[f, 0, i] + outcome)] += joint[t, i, j]
