"""A Matern 3/2 process as a sum of waves, on a rectangle whose opposite edges meet.

This is a Hilbert-space approximation, with sines and cosines where PyMC's has sines alone. So its
variance is the same everywhere, and what the waves are too coarse for can be made up exactly, as
variance that each site has to itself. Saved fits hold the weights of these very waves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

WAVE_AXES = (-4, -3, -2, -1)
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
        counts = np.sqrt(self.n_basis * self.periods / self.periods[::-1]) / 2
        pairs = zip(np.rint(counts + 1e-6).clip(1), self.periods, strict=True)
        return [2 * np.pi * np.arange(count) / period for count, period in pairs]

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the weights: a cosine or a sine and its frequency, along each side."""
        return 2, len(self._frequencies[0]), 2, len(self._frequencies[1])

    def along_sides(self, places: np.ndarray) -> list[np.ndarray]:
        """Two arrays ``(place, wave)``. The products of their columns are the basis."""
        angles = map(np.outer, (places @ self.axes - self.center).T, self._frequencies)
        return [np.hstack([np.cos(angle), np.sin(angle)]) for angle in angles]

    @property
    def spectrum(self) -> tuple[np.ndarray, ...]:
        """For `variances`: the squared frequencies, and the area that each stands for."""
        first, second = (own[None, :] for own in self._frequencies)
        first = first[..., None, None]
        cells = (1 + (first > 0)) * (1 + (second > 0)) * 4 * np.pi**2 / self.periods.prod()
        return first**2 + second**2, cells

    def total(self, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``(place, ...)``, for weights that end in `shape`."""
        flat, parts = weights.reshape(-1, np.prod(self.shape)), []
        for start in range(0, len(places), _CHUNK):
            first, second = self.along_sides(places[start : start + _CHUNK])
            parts.append((first[:, :, None] * second[:, None]).reshape(len(first), -1) @ flat.T)
        return np.concatenate(parts).reshape(len(places), *weights.shape[:-4])

    def nearest(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest places that the waves serve, and the distances to them."""
        turned, limit = places @ self.axes - self.center, (self.sides + self.periods) / 4
        beyond = turned - turned.clip(-limit, limit)
        return places - beyond @ self.axes.T, np.linalg.norm(beyond, axis=1)


def variances(reach: Any, squares: Any, cells: Any) -> Any:
    """Of the weights, in NumPy or PyTensor. Their sum is the share that the waves hold."""
    rate = (_REACH / reach[..., None, None, None, None]) ** 2
    falling = rate / (rate + squares)
    mass = 1.5 / np.pi * cells / rate * falling * falling * falling**0.5
    tail = (1 + cells.sum() / (np.pi * rate)) ** -1.5  # beyond a disc as large as the cells
    return mass / (mass.sum(WAVE_AXES, keepdims=True) + tail)
