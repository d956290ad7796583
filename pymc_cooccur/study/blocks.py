"""Cross-validation by areas, so that a held-out site's neighbours do not give it away."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from sklearn.model_selection import BaseCrossValidator

from pymc_cooccur.design.inputs import as_covariates
from pymc_cooccur.design.messages import check_count
from pymc_cooccur.design.places import check_names, read_places
from pymc_cooccur.posterior.fit import generator

_NUMBER = int, float, np.integer, np.floating


class SpatialBlocks(BaseCrossValidator):
    """Folds of neighbouring sites, for scikit-learn's ``cv=``.

    Parameters
    ----------
    n_splits : int
    coordinates : pair of str
        Columns of X in projected units. A Pipeline is split before it transforms them.
    size : float, optional
        The side of square blocks, which are dealt among the folds. By default each fold is one
        compact area. Either way the folds have about equally many sites, and the sites at one
        place stay together.
    buffer : float
        Sites closer than this to a held-out site are left out of that fold's training data.
    random_state : int, optional
        For dealing the squares.

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"east": [0, 100, 200, 300], "north": 5000})
    >>> for train, test in SpatialBlocks(2, buffer=150).split(X):
    ...     print(train, test)
    [3] [0 1]
    [0] [2 3]
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        coordinates: Any = ("east", "north"),
        size: float | None = None,
        buffer: float = 0,
        random_state: Any = 0,
    ) -> None:
        self.n_splits, self.coordinates, self.size = n_splits, coordinates, size
        self.buffer, self.random_state = buffer, random_state
        check_count("n_splits", n_splits, 2)
        check_names(coordinates)
        if size is not None and not (isinstance(size, _NUMBER) and 0 < size < np.inf):
            raise ValueError(f"size must be a positive distance; got {size!r}.")
        if not (isinstance(buffer, _NUMBER) and buffer >= 0):
            raise ValueError(f"buffer must be a distance, 0 or more; got {buffer!r}.")

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds."""
        return self.n_splits

    def folds(self, X: Any) -> np.ndarray:
        """The number of the fold in which each site is held out."""
        places = self._places(X)
        if self.size is not None:
            places = (places - places.min(0)) // self.size
        units, unit, counts = np.unique(places, axis=0, return_inverse=True, return_counts=True)
        if len(units) < self.n_splits:
            kind, remedy = ("places", "") if self.size is None else ("squares", " or size")
            raise ValueError(
                f"{self.n_splits} folds need as many {kind}, but the sites are in {len(units)}. "
                f"Lower n_splits{remedy}."
            )
        if self.size is None:
            return _halved(units, counts, self.n_splits)[unit.ravel()]
        return _dealt(counts, self.n_splits, generator(self.random_state))[unit.ravel()]

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The positions of each fold's training and held-out sites."""
        if groups is not None:
            raise ValueError("SpatialBlocks makes its own groups. Drop groups=, or use GroupKFold.")
        places, folds = self._places(X), self.folds(X)
        for fold in range(self.n_splits):
            held = folds == fold
            train = ~held & (KDTree(places[held]).query(places)[0] >= self.buffer)
            if not train.any():
                raise ValueError(
                    f"buffer={self.buffer!r} leaves fold {fold} no site to train on. Lower it, or "
                    "raise n_splits or size. It has the units of the coordinates."
                )
            yield np.flatnonzero(train), np.flatnonzero(held)

    def _places(self, X: Any) -> np.ndarray:
        return read_places(as_covariates(X), self.coordinates)


def _halved(places: np.ndarray, counts: np.ndarray, n: int) -> np.ndarray:
    """Cut across the longer side, in proportion to the folds that each part is to hold."""
    folds = np.zeros(len(places), int)
    if n > 1:
        along, first = int(np.ptp(places, axis=0).argmax()), n // 2
        order = np.lexsort([places[:, 1 - along], places[:, along]])
        cut = abs(counts[order].cumsum() - counts.sum() * first / n).argmin() + 1
        low, high = np.split(order, [np.clip(cut, first, len(order) - (n - first))])
        folds[low] = _halved(places[low], counts[low], first)
        folds[high] = first + _halved(places[high], counts[high], n - first)
    return folds


def _dealt(counts: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """In random order, each square goes to the fold with the fewest sites so far."""
    folds, totals = np.zeros(len(counts), int), np.zeros(n)
    for square in rng.permutation(len(counts)):
        folds[square] = totals.argmin()
        totals[folds[square]] += counts[square]
    return folds
