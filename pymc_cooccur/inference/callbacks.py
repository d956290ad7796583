"""The two C functions that nutpie calls: a density seen through a frame, and what a draw stores.

They are compiled once, for all models. The density and the frame reach them in a `Table`.
"""

from typing import Any

import numpy as np
from numba import types

from pymc_cooccur.inference.frames import Affine
from pymc_cooccur.likelihood.simd.addresses import (
    VECTOR,
    Table,
    address_of,
    caller,
    reader,
    vector_at,
)
from pymc_cooccur.likelihood.simd.jit import callback, step, summing

# From the parameters and the address of the data, to the value and gradient.
DENSITY = types.Tuple([types.float64, VECTOR])(VECTOR, types.intp)
_C_FUNCTION = types.intc(*[types.intp] * 5)  # every argument is a size or an address
_DIVERGED = 1  # nutpie carries on after a positive code, and panics at a negative one

_INDICES = types.int64[::1]
_AFFINE = VECTOR, types.int64[:, ::1], types.float64[:, :, ::1], _INDICES, types.float64[:, ::1]
_read, _call = reader(*_AFFINE, _INDICES, types.intp[::1], VECTOR), caller(DENSITY)


class Callbacks:
    """The addresses ``logp`` and ``store``, and the ``data`` to pass them while this lives.

    ``density`` is the address of a function like `DENSITY`.
    """

    def __init__(self, density: int, data: Table, affine: Affine, stored: np.ndarray) -> None:
        self._failed_at = np.full(len(affine.offset), np.nan)
        frame = (np.asarray(a, kind.dtype.name) for a, kind in zip(affine, _AFFINE, strict=True))
        rest = (
            np.asarray(stored, np.int64),
            np.array([density, data.address], np.intp),
            self._failed_at,
        )
        self._tables = Table([*frame, *rest]), data
        self.data = self._tables[0].words
        self.logp, self.store = (address_of(f, _C_FUNCTION, from_c=True) for f in (_logp, _store))

    @property
    def failed_at(self) -> np.ndarray | None:
        """Parameters at which the density raised an error, if it has."""
        return None if np.isnan(self._failed_at).all() else self._failed_at


@callback
def _logp(size: int, position: int, gradient: int, value: int, data: int) -> int:
    table = _read(data)
    frame, density, failed_at = table[:5], table[6], table[7]
    room = vector_at(gradient, size)  # it holds the parameters until the gradient is known
    _parameters(frame, vector_at(position, size), room)
    failed, (logp, slopes) = _call(density[0], (room, density[1]))
    if failed:
        if _zero_if_finite(room) == 0:  # otherwise the trajectory had already diverged
            _copy(room, failed_at)
        return _DIVERGED
    _pull_back(frame, slopes, room)
    vector_at(value, 1)[0] = logp
    return 0 if logp * 0 + _zero_if_finite(room) == 0 else _DIVERGED


@callback
def _store(size: int, n_stored: int, position: int, result: int, data: int) -> int:
    table, x, kept = _read(data), np.empty(size), vector_at(result, n_stored)
    _parameters(table[:5], vector_at(position, size), x)
    for i in range(n_stored):
        kept[i] = x[table[5][i]]
    return 0


@step
def _parameters(frame: Any, u: np.ndarray, x: np.ndarray) -> None:
    offset, blocks, roots, moved, axes = frame
    for i in range(len(x)):
        x[i] = offset[i] + u[i]
    for b in range(len(blocks)):
        for i in range(blocks.shape[1]):
            total = offset[blocks[b, i]]
            for j in range(blocks.shape[1]):
                total += roots[b, i, j] * u[blocks[b, j]]
            x[blocks[b, i]] = total
    for m in range(len(moved)):
        x[moved[m]] = offset[moved[m]]
    for m in range(len(moved)):
        length = u[moved[m]]
        for i in range(len(x)):
            x[i] += length * axes[m, i]


@summing
def _pull_back(frame: Any, slopes: np.ndarray, gradient: np.ndarray) -> None:
    _, blocks, roots, moved, axes = frame
    _copy(slopes, gradient)
    for b in range(len(blocks)):
        for j in range(blocks.shape[1]):
            total = 0.0
            for i in range(blocks.shape[1]):
                total += roots[b, i, j] * slopes[blocks[b, i]]
            gradient[blocks[b, j]] = total
    for m in range(len(moved)):
        total = 0.0
        for i in range(len(slopes)):
            total += axes[m, i] * slopes[i]
        gradient[moved[m]] = total


@summing
def _zero_if_finite(x: np.ndarray) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * 0
    return total


@step
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]
