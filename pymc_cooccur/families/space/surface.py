"""The drawn fields, at the places of a survey that is scored, predicted or simulated."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from pymc_cooccur.design.places import PLACES
from pymc_cooccur.families.space.field import Field
from pymc_cooccur.families.space.waves import WAVE_AXES, correlation


class Surface:
    """``variance`` is that of each field, ``(draw, factor)``. The rest is a site's own."""

    def __init__(self, field: Field, draws: Mapping[str, np.ndarray], places: np.ndarray) -> None:
        self._field, self._draws, self._places = field, draws, places

    @classmethod
    def of(
        cls, field: Field | None, designs: Mapping[str, np.ndarray], draws: Mapping[str, np.ndarray]
    ) -> "Surface | None":
        """None if there is no field, or if the sites could be anywhere."""
        return cls(field, draws, designs[PLACES][:, 0, 0]) if field and PLACES in designs else None

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        return self._field.weights(self._draws)

    @cached_property
    def variance(self) -> np.ndarray:
        return self._weights[1].sum(WAVE_AXES)

    @cached_property
    def _unrelated(self) -> np.ndarray:
        """The weights of fields from the prior; mirrored, for an exact mean."""
        n_draws, *shape = self._weights[0].shape
        half = np.random.default_rng(0).standard_normal((n_draws // 2 + 1, 1, *shape))
        return np.hstack([half, -half]).reshape(-1, *shape)[:n_draws] * self._weights[1] ** 0.5

    def values(self, sites: slice, some: slice) -> np.ndarray:
        """``(site, draw, factor)``. Far from the training sites they fade into their prior."""
        waves, places = self._field.waves, self._places[sites]
        nearest, distance = waves.nearest(places)
        values = waves.total(nearest, self._weights[0][some])
        if (far := distance > 0).any():
            kept = correlation(distance[far, None, None], self._draws["range"][some])
            fresh = waves.total(places[far], self._unrelated[some])
            values[far] = kept * values[far] + np.sqrt((1 - kept**2).clip(0)) * fresh
        return values
