"""Restate a design's columns free of units and origin, which is where default priors apply."""

from dataclasses import dataclass

import numpy as np

from pymc_cooccur.design.formulas.basis import Column


@dataclass(frozen=True)
class Scaling:
    """A term's coefficients in the user's units are ``matrix[term] @ b + shift[term]``."""

    matrix: np.ndarray  # (term, column, column)
    shift: np.ndarray  # (term, column)

    @property
    def plain(self) -> bool:
        return bool((self.matrix == np.eye(self.shift.shape[1])).all() and not self.shift.any())

    @classmethod
    def of(
        cls, x: np.ndarray, columns: list[Column], used: np.ndarray, offsets: np.ndarray
    ) -> "Scaling":
        """From the training rows ``(row, column)`` and each term's mean offset."""
        matrix, shift = np.tile(np.eye(len(columns)), (len(used), 1, 1)), np.zeros(used.shape)
        for pattern in np.unique(used, axis=0) if used.size else ():
            terms, own = np.flatnonzero((used == pattern).all(1)), np.flatnonzero(pattern)
            constant = _constant(x[:, own])
            matrix[np.ix_(terms, own, own)] = _block(x[:, own], [columns[i] for i in own], constant)
            shift[np.ix_(terms, own)] -= np.outer((offsets * (abs(offsets) > 1))[terms], constant)
        return cls(matrix, shift)


def near_unit(x: np.ndarray) -> np.ndarray:
    """Which columns are left alone."""
    sd = spread(x)
    return np.isin(x, (-1, 0, 1)).all(0) | ((sd >= 0.5) & (sd <= 2) & (abs(x.mean(0)) <= 1))


def spread(x: np.ndarray) -> np.ndarray:
    """The SD that ``scale()`` divides by."""
    return np.asarray(x.std(0, ddof=int(len(x) > 1)))


def _constant(x: np.ndarray) -> np.ndarray:
    """The weights with which indicators add up to 1; zeros if they cannot."""
    weights, indicators = np.zeros(x.shape[1]), np.isin(x, (0, 1)).all(0)
    weights[indicators] = np.linalg.lstsq(x[:, indicators], np.ones(len(x)))[0].round(9)
    return weights * np.allclose(x @ weights, 1)


def _block(x: np.ndarray, columns: list[Column], constant: np.ndarray) -> np.ndarray:
    """The matrix that turns ``x`` into the columns on which the prior is put."""
    block, has_constant = np.eye(len(columns)), constant.any()
    # Centred and of one length, raw powers are as far from collinear as they can be made.
    means = x.mean(0) * has_constant
    lengths = np.linalg.norm(x - means, axis=0)
    lengths[lengths <= 1e-14 * np.linalg.norm(x, axis=0)] = np.inf
    units = (x - means) / lengths
    to_units = (block - np.outer(constant, means)) / lengths
    for j in np.flatnonzero(~near_unit(x)):
        own = columns[j]
        lower = [c.variables <= own.variables and c.degree < own.degree for c in columns]
        weights = np.linalg.lstsq(units[:, lower], units[:, j], rcond=1e-14)[0]
        residual = units[:, j] - units[:, lower] @ weights
        size = spread(residual) if has_constant else np.sqrt(np.mean(residual**2))
        if size > 1e-14:
            block[:, j] = (to_units[:, j] - to_units[:, lower] @ weights) / size
        else:  # only with a pilot's formulas, which are not checked for collinear columns
            block[j, j] = 1 / np.sqrt(np.mean(x[:, j] ** 2))
    return block


def block_diag(*blocks: np.ndarray) -> np.ndarray:
    """Like SciPy's, which takes a second to import JAX if ArviZ has found it installed."""
    ends = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    result = np.zeros(ends[-1])
    for block, (top, left), (bottom, right) in zip(blocks, ends, ends[1:], strict=False):
        result[top:bottom, left:right] = block
    return result
