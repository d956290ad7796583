"""The JSDMs' group effects, ``effects[species, n]``, for a block of sites.

``groups`` is the entries of `set_offsets` for occupancy and for detection, then their designs for
all blocks. The ``offsets`` of the two are each ``[species, visit, 1]``.
"""

import numpy as np

from pymc_cooccur.likelihood.offsets import add_offset_gradient, set_offsets
from pymc_cooccur.likelihood.simd import lanes
from pymc_cooccur.likelihood.simd.jit import helper, inline, kernel, step
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, Lanes, as_lanes, repeat


@helper
def prepare(data: Arrays, effects: np.ndarray, n_species: int) -> tuple[Arrays, Arrays]:
    """``groups``, from its four arrays of numbers, and room for ``offsets``."""
    groups = data[0], data[1], as_lanes(data[2]), as_lanes(data[3])
    if any_effects(groups) and len(effects) != n_species:
        raise IndexError("Each species needs its own row of effects.")
    return groups, (
        lanes.empty((n_species, data[2].shape[2], 1)),
        lanes.empty((n_species, data[3].shape[2], 1)),
    )


@inline
def any_effects(groups: Arrays) -> bool:
    return len(groups[0]) + len(groups[1]) > 0


@step
def set_effects(groups: Arrays, b: int, effects: np.ndarray, offsets: Arrays) -> None:
    for s in range(len(effects)):
        set_offsets(groups[0], effects[s], groups[2][b], offsets[0][s : s + 1])
        set_offsets(groups[1], effects[s], groups[3][b], offsets[1][s : s + 1])


@inline
def keep_scores(
    s: int, d_probit: Lanes, d_log_q: Lanes, residuals: np.ndarray, offsets: Arrays
) -> None:
    """Overwrite one species' offsets with their gradients."""
    if offsets[0].shape[1]:
        offsets[0][s, 0, 0] = d_probit
    for j in range(offsets[1].shape[1]):
        offsets[1][s, j, 0] = d_log_q * residuals[j]


@step
def add_effects_gradient(groups: Arrays, b: int, scores: Arrays, gradient: np.ndarray) -> None:
    for s in range(len(gradient)):
        add_offset_gradient(groups[0], groups[2][b], scores[0][s : s + 1], repeat(1.0), gradient[s])
        add_offset_gradient(groups[1], groups[3][b], scores[1][s : s + 1], repeat(1.0), gradient[s])


@kernel
def offsets_kernel(effects: np.ndarray, entries: np.ndarray, design: np.ndarray) -> np.ndarray:
    """One process's offsets, ``[block, row of effects, 1, visit, 1, lane]``."""
    result = np.empty((len(design), len(effects), 1, design.shape[2], 1, WIDTH))
    x, out = as_lanes(design), as_lanes(result)
    for r in range(len(effects)):
        for b in range(len(x)):
            set_offsets(entries, effects[r], x[b], out[b, r])
    return result
