"""Group effects: products whose coefficient each site picks by its level, for a block of sites.

``entries[n]`` holds a product's cell, first coefficient, design column and sign, and the design
column of its levels. It adds ``sign * coefficients[first + level] * x[column]`` to that cell. The
design is ``x[time, visit, column]``, and what is added to is ``[time, visit, cell]``.
"""

import numpy as np

from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.jit import helper, inline, step
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Lanes, lane, repeat, same


@helper
def allocate_offsets(entries: np.ndarray, design: np.ndarray, n_cells: int) -> np.ndarray:
    """Room for one block's offsets. With no entries it has no visits, and so costs nothing."""
    return lanes.empty((design.shape[1], design.shape[2] if len(entries) else 0, n_cells))


@inline
def shifted(predictor: Lanes, offsets: np.ndarray, visit: int, cell: int) -> Lanes:
    """Add ``offsets[visit, cell]``, if there are any."""
    return predictor + offsets[visit, cell] if len(offsets) else predictor


@step
def set_offsets(
    entries: np.ndarray, coefficients: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """Fill ``out``. Levels that stay the same from row to row, as a site's do, are read once."""
    lanes.fill(out, 0.0)
    x, out = lanes.rows(x), lanes.rows(out)
    for e in range(len(entries)):
        cell, first, column, sign, level = _entry(entries, e)
        slope = repeat(0.0)
        for i in range(len(x)):
            if i == 0 or not same(x[i, level], x[i - 1, level]):
                slope = _gather(coefficients, first, x[i, level]) * sign
            out[i, cell] += slope * x[i, column]


@step
def add_offset_gradient(
    entries: np.ndarray, x: np.ndarray, scores: np.ndarray, weight: Lanes, gradient: np.ndarray
) -> None:
    """The transpose of `set_offsets`, which must have run before: it is what checks the levels."""
    x, scores = lanes.rows(x), lanes.rows(scores)
    for e in range(len(entries)):
        cell, first, column, sign, level = _entry(entries, e)
        score, factor = repeat(0.0), weight * sign
        for i in range(len(x)):
            score += scores[i, cell] * x[i, column]
            if i == len(x) - 1 or not same(x[i, level], x[i + 1, level]):
                _scatter(gradient, first, x[i, level], score * factor)
                score = repeat(0.0)


@inline
def _entry(entries: np.ndarray, e: int) -> tuple:
    """Unsigned, so that numba does not test the indices for counting from the end."""
    cell, column, level = entries[e, 0], entries[e, 2], entries[e, 4]
    return np.uint64(cell), entries[e, 1], np.uint64(column), entries[e, 3], np.uint64(level)


@inline
def _gather(values: np.ndarray, first: int, levels: Lanes) -> Lanes:
    last = len(values) - first - 1
    allowed = lanes.minimum(lanes.maximum(levels, 0.0), last) + 2.0**52 - 2.0**52  # and rounded
    if last < 0 or not same(levels, allowed):
        raise IndexError("A level is not a whole number, or lies outside the coefficients.")
    result = repeat(values[_index(first, levels, 0)])
    if not _shared(levels):
        for k in range(1, WIDTH):
            result = lanes.with_lane(result, values[_index(first, levels, k)], k)
    return result


@inline
def _scatter(values: np.ndarray, first: int, levels: Lanes, amounts: Lanes) -> None:
    if _shared(levels):  # or each addition would wait for the one before to be stored
        values[_index(first, levels, 0)] += lanes.total(amounts)
    else:
        for k in range(WIDTH):
            values[_index(first, levels, k)] += lane(amounts, k)


@inline
def _shared(levels: Lanes) -> bool:
    return same(levels, repeat(lane(levels, 0)))


@inline
def _index(first: int, levels: Lanes, k: int) -> np.uint64:
    return np.uint64(first + np.int64(lane(levels, k)))


@inline
def check_coefficients(numbers: np.ndarray, n_coefficients: int) -> None:
    """The same care for the products that have no levels."""
    for number in numbers:
        if number >= n_coefficients:
            raise IndexError("An effect lies outside the coefficients.")
