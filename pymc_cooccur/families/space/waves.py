"""A Matern 3/2 process as a sum of waves, on a rectangle whose opposite edges meet.

This is a Hilbert-space approximation, with sines and cosines where PyMC's has sines alone. So its
variance is the same everywhere, and what the waves are too coarse for can be made up exactly, as
variance that each site has to itself. Saved fits hold the weights of these very waves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

_REACH = 4.7439  # the distance, times the decay rate, at which the correlation is 0.05
_MARGIN = 0.4  # between opposite edges, as a share of the longer side
_CHUNK = 1024  # places


def correlation(distance: Any, reach: Any) -> Any:
    scaled = _REACH * distance / reach
    return (1 + scaled) * np.exp(-scaled)


@dataclass(frozen=True, eq=False)
class Waves:
    """A rectangle with these ``sides`` along the columns of ``axes``, and waves along each side."""

    axes: np.ndarray
    center: np.ndarray
    sides: np.ndarray
    n_basis: int

    @classmethod
    def around(cls, places: np.ndarray, n_basis: int) -> "Waves":
        """Turned to lie along the sites, if that saves much empty ground."""
        (xx, xy), (_, yy) = np.cov(places.T)
        cos, sin = np.cos(angle := np.arctan2(2 * xy, xx - yy) / 2), np.sin(angle)
        boxes = []
        for axes in (np.eye(2), np.array([[cos, -sin], [sin, cos]])):
            low, high = (places @ axes).min(0), (places @ axes).max(0)
            boxes.append(cls(axes, (low + high) / 2, high - low, n_basis))
        return boxes[int(boxes[1].periods.prod() < 0.8 * boxes[0].periods.prod())]

    @property
    def periods(self) -> np.ndarray:
        return self.sides + _MARGIN * self.sides.max()

    @cached_property
    def _frequencies(self) -> list[np.ndarray]:
        """Along each side: 0, then each of the others twice, for a sine and a cosine."""
        counts = np.sqrt(self.n_basis * self.periods / self.periods[::-1])
        numbers = (np.arange(1, int(count / 2 + 1e-6) * 2 + 2) // 2 for count in counts)
        return [2 * np.pi * n / period for n, period in zip(numbers, self.periods, strict=True)]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self._frequencies))

    def along_sides(self, places: np.ndarray) -> list[np.ndarray]:
        """Two arrays ``(place, wave)``. The products of their columns are the basis."""
        columns = (places @ self.axes - self.center).T
        return [
            np.cos(np.outer(x, own) - np.pi / 2 * (np.arange(len(own)) % 2))
            * np.sqrt(1 + (own > 0))
            for x, own in zip(columns, self._frequencies, strict=True)
        ]

    @property
    def spectrum(self) -> tuple[np.ndarray, float]:
        """Each product's squared frequency, and the area. `variances` takes them."""
        first, second = self._frequencies
        return np.add.outer(first**2, second**2).ravel(), float(self.periods.prod())

    def total(self, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``(place, ...)`` for ``weights[..., wave]``."""
        flat, parts = weights.reshape(-1, weights.shape[-1]), []
        for start in range(0, len(places), _CHUNK):
            first, second = self.along_sides(places[start : start + _CHUNK])
            parts.append((first[:, :, None] * second[:, None]).reshape(len(first), -1) @ flat.T)
        return np.concatenate(parts).reshape(len(places), *weights.shape[:-1])

    def nearest(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest places that the waves serve, and the distances to them."""
        turned, limit = places @ self.axes - self.center, (self.sides + self.periods) / 4
        beyond = turned - turned.clip(-limit, limit)
        return places - beyond @ self.axes.T, np.linalg.norm(beyond, axis=1)


def variances(reach: Any, squares: Any, area: Any, n_waves: Any) -> Any:
    """Of each wave's weight, ``(..., wave)``, in NumPy or PyTensor. Their sum is below 1."""
    rate = (_REACH / reach[..., None]) ** 2
    shape, edge = 1 + squares / rate, 1 + 4 * np.pi * n_waves / (area * rate)
    density = 6 * np.pi / (area * rate) / (shape * shape * shape**0.5)
    return density / (density.sum(-1, keepdims=True) + edge**-1.5)  # the last is the tail
