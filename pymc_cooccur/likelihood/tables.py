"""Log-linear conditional distributions as tables, and their gradients, for one block of sites.

A distribution over community states is a product of *factors*, each over the few species that its
terms tie together. A factor's table has a row for each state of the species it depends on and a
cell for each outcome. Both are numbered by bit masks, so a term adds to exactly those cells whose
number contains its own, and one pass of subset sums applies all terms.

A ``layout`` is three integer arrays, built by `Conditional`:

- ``entries[n]``: the cell, coefficient, design column and sign of each product in a logit;
- ``factors[f]``: first cell, end, outcomes a row, and 1 if only present species can be outcomes;
- ``lookup[f]``: for each community state, the first cell of its row and its outcome.
"""

import numpy as np

from pymc_cooccur.likelihood import lanes
from pymc_cooccur.likelihood.forward_backward import Arrays
from pymc_cooccur.likelihood.jit import inline, step
from pymc_cooccur.likelihood.lanes import Lanes, exp, if_less, log, repeat


@step
def tabulate(
    layout: Arrays, coefficients: np.ndarray, x: np.ndarray, logp: np.ndarray, p: np.ndarray
) -> None:
    """Fill ``logp[time, visit, cell]`` and ``p`` from the design ``x[time, visit, column]``."""
    entries, factors, _ = layout
    n = len(x) * x.shape[1]  # innermost, so that the exponentials of different visits overlap
    x, logp, p = lanes.rows(x), lanes.rows(logp), lanes.rows(p)
    lanes.fill(logp, 0.0)
    for e in range(len(entries)):
        cell, column = np.uint64(entries[e, 0]), np.uint64(entries[e, 2])
        slope = entries[e, 3] * coefficients[entries[e, 1]]
        for i in range(n):
            logp[i, cell] += slope * x[i, column]
    for f in range(len(factors)):
        start, stop, width, nested = factors[f, 0], factors[f, 1], factors[f, 2], factors[f, 3]
        _subset_sums(logp, start, stop, False)
        for row in range(start, stop, width):
            allowed = (row - start) // width & width - 1 if nested else width - 1
            if allowed == 0 and width == 2:
                for i in range(n):
                    logp[i, row + 1], p[i, row + 1] = repeat(-np.inf), repeat(0.0)
                    p[i, row] = repeat(1.0)
            elif width == 2:
                for i in range(n):
                    logit = logp[i, row + 1]
                    odds = exp(0.0 - lanes.absolute(logit))
                    likelier = 1.0 / (1.0 + odds)
                    p[i, row] = if_less(logit, 0.0, likelier, odds * likelier)
                    p[i, row + 1] = if_less(logit, 0.0, odds * likelier, likelier)
                for i in range(n):
                    logit = logp[i, row + 1]
                    log_likelier = log(lanes.maximum(p[i, row], p[i, row + 1]))
                    logp[i, row] = log_likelier - lanes.maximum(logit, 0.0)
                    logp[i, row + 1] = log_likelier + lanes.minimum(logit, 0.0)
            else:
                for i in range(n):
                    _softmax(logp[i, row : row + width], p[i, row : row + width], allowed)


@inline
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


@inline
def _subset_sums(tables: np.ndarray, start: int, stop: int, transposed: bool) -> None:
    """Add to each cell every cell whose bits it contains (or, transposed, that contains it)."""
    bit = 1
    while bit < stop - start:
        for low in range(start, stop, 2 * bit):
            for cell in range(low, low + bit):
                source, target = (cell + bit, cell) if transposed else (cell, cell + bit)
                for i in range(len(tables)):
                    tables[i, np.uint64(target)] += tables[i, np.uint64(source)]
        bit *= 2


@step
def add_gradient(
    layout: Arrays,
    x: np.ndarray,
    p: np.ndarray,
    uses: np.ndarray,
    weight: Lanes,
    gradient: np.ndarray,
) -> None:
    """Add the gradient of sum(uses * logp): observed minus expected counts. Overwrites ``uses``."""
    entries, factors, _ = layout
    x, p, uses = lanes.rows(x), lanes.rows(p), lanes.rows(uses)
    for f in range(len(factors)):
        start, stop, width = factors[f, 0], factors[f, 1], factors[f, 2]
        for row in range(start, stop, width):
            no, yes = np.uint64(row), np.uint64(row + 1)
            for i in range(len(x) if width == 2 else 0):
                uses[i, yes] = uses[i, yes] * p[i, no] - uses[i, no] * p[i, yes]
                uses[i, no] = 0.0 - uses[i, yes]
            for i in range(len(x) if width > 2 else 0):
                trials = repeat(0.0)
                for cell in range(row, row + width):
                    trials += uses[i, np.uint64(cell)]
                for cell in range(row, row + width):
                    uses[i, np.uint64(cell)] -= trials * p[i, np.uint64(cell)]
        _subset_sums(uses, start, stop, True)
    for e in range(len(entries)):
        at, column, score = np.uint64(entries[e, 0]), np.uint64(entries[e, 2]), repeat(0.0)
        for i in range(len(x)):
            score += uses[i, at] * x[i, column]
        gradient[entries[e, 1]] += score * weight * entries[e, 3]


@step
def join(lookup: np.ndarray, logp: np.ndarray, joint: np.ndarray) -> None:
    """Multiply the factors of ``logp[time, 0]`` out into ``joint[time, from, to]``."""
    lanes.fill(joint, 0.0)
    for t in range(len(joint)):
        for f in range(len(lookup)):
            for i in range(joint.shape[1]):
                for j in range(joint.shape[2]):
                    joint[t, i, j] += logp[t, 0, np.uint64(lookup[f, 0, i] + lookup[f, 1, j])]


@step
def split(lookup: np.ndarray, joint: np.ndarray, uses: np.ndarray) -> None:
    """The transpose of `join`: count the uses of each at."""
    lanes.fill(uses, 0.0)
    for t in range(len(joint)):
        for f in range(len(lookup)):
            for i in range(joint.shape[1]):
                for j in range(joint.shape[2]):
                    uses[t, 0, np.uint64(lookup[f, 0, i] + lookup[f, 1, j])] += joint[t, i, j]
