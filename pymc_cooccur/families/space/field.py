"""The prior of spatial factors, and what a fit says of it.

Factor j at site k is g_j(place) + sd_j u_jk, with u standard normal. The field g_j has the variance
``spatial_share``, less the little that is finer than its waves, and sd_j makes the total 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from pymc_cooccur.design.messages import check_count
from pymc_cooccur.design.places import Coordinates
from pymc_cooccur.design.specification import Key
from pymc_cooccur.families.priors import Priors
from pymc_cooccur.families.space.waves import WAVE_AXES, Waves, variances

PRIOR_NAMES = ("range", "spatial_share")
WEIGHTS = "field_raw"
_DIMS = ("first_phase", "first_wave", "second_phase", "second_wave")
_INFORMATION = 0.075  # roughly, one site's precision for a weight. Saved weights depend on it.
_RESOLVED = 0.75  # the least share of a field's variance that its waves should hold


@dataclass(frozen=True, eq=False)
class Field:
    """``n_factors`` independent fields around the training ``places``."""

    places: np.ndarray
    waves: Waves
    n_factors: int

    @classmethod
    def of(cls, coordinates: Coordinates | None, n_factors: int, n_basis: Any) -> "Field | None":
        if coordinates is None:
            if n_basis is not None:
                raise ValueError("n_basis is for spatial factors. Give coordinates=, or drop it.")
            return None
        if not n_factors:
            raise ValueError(
                "coordinates= makes the factors spatial, but there are none. Set n_factors to 1 or "
                "more; for a smooth trend alone, put the columns in a formula."
            )
        n_places = len(np.unique(coordinates.training, axis=0))
        if n_places < 3:
            raise ValueError(
                f"coordinates= needs sites at three places or more, but they lie at {n_places}. "
                "Use a group effect, such as (1 | region)."
            )
        n_basis = int(np.clip(3 * n_places, 400, 1600)) if n_basis is None else n_basis
        check_count("n_basis", n_basis, 25)
        return cls(coordinates.training, Waves.around(coordinates.training, n_basis), n_factors)

    @property
    def coords(self) -> dict[str, Any]:
        return dict(zip(_DIMS, map(np.arange, self.waves.shape), strict=True))

    @cached_property
    def _plausible(self) -> tuple[float, float]:
        """Ranges from twice the usual distance to the nearest other place, to the extent."""
        distinct, extent = np.unique(self.places, axis=0), self.waves.sides.max()
        nearest = np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])
        return float(np.clip(2 * nearest, extent / 40, extent / 4)), float(extent)

    def range_prior(self, name: str, dims: tuple[str, ...]) -> Any:
        low, high = np.log(self._plausible)
        mean, sd = map(pytensor.shared, ((low + high) / 2, (high - low) / 4))
        return pm.LogNormal(name, mean, sd, dims=dims)

    def create(self, priors: Priors) -> tuple[Any, Any]:
        """In the current model: the fields ``(factor, site)``, and the SDs of the rest."""
        reach = priors.variable("range", ("factor",), self.range_prior)
        share = priors.variable("spatial_share", ("factor",), _uniform)
        spectrum = (pytensor.shared(x, shape=(1, None, 1, None)) for x in self.waves.spectrum)
        each = variances(reach, *spectrum)
        each *= share[:, None, None, None, None]
        spread = _spread(each, pytensor.shared(float(len(self.places))))
        weights = pm.Normal(WEIGHTS, 0, spread, dims=("factor", *_DIMS)) * (each**0.5 / spread)
        # One side at a time, so that the whole basis is never held.
        first, second = (
            pytensor.shared(np.ascontiguousarray(side.T))
            for side in self.waves.along_sides(self.places)
        )
        rows = pt.dot(weights.reshape((-1, second.shape[0])), second)
        fields = (rows.reshape((-1, first.shape[0], first.shape[1])) * first).sum(1)
        return fields, pt.sqrt(1 - each.sum(WAVE_AXES))

    def variances(self, reach: np.ndarray) -> np.ndarray:
        return variances(reach, *self.waves.spectrum)

    def weights(self, draws: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each wave's weight, and its prior variance: ``(draw, factor, ...)``."""
        each = draws["spatial_share"][..., None, None, None, None] * self.variances(draws["range"])
        return draws[WEIGHTS] * (each**0.5 / _spread(each, len(self.places))), each

    def rows(self, posterior: Any) -> dict[Key, np.ndarray]:
        """The factor whose field explains most comes first."""
        loadings, share = posterior["loadings"].values, posterior["spatial_share"].values
        flat = loadings.reshape(share[..., 0].size, -1, self.n_factors)
        order = _matching(flat * share.reshape(len(flat), 1, -1) ** 0.5).reshape(share.shape)
        return {
            (name, f"factor {j + 1}", ""): values
            for name in PRIOR_NAMES
            for j, values in enumerate(
                np.moveaxis(np.take_along_axis(posterior[name].values, order, -1), -1, 0)
            )
        }

    def problems(self, posterior: Any) -> list[str]:
        medians = {key[:2]: np.median(values) for key, values in self.rows(posterior).items()}
        found, n_waves, extent = [], np.prod(self.waves.shape), self._plausible[1]
        for factor in (f"factor {j + 1}" for j in range(self.n_factors)):
            reach = np.array(medians["range", factor])
            if (resolved := self.variances(reach).sum()) < _RESOLVED:
                found.append(
                    f"The range of {factor}, {reach:.4g}, is finer than {n_waves} basis functions "
                    f"resolve: they hold {resolved:.0%} of its field, and the rest counts as not "
                    f"spatial. Try n_basis={4 * n_waves}, or fit distant regions apart."
                )
            elif reach > extent:
                found.append(
                    f"The range of {factor}, {reach:.4g}, is longer than the study area, "
                    f"{extent:.4g}, so it is poorly known. Put the coordinates in the formulas, "
                    "as a trend."
                )
        return found


def _uniform(name: str, dims: tuple[str, ...]) -> Any:
    return pm.Uniform(name, 0.0, 1.0, dims=dims)


def _spread(variance: Any, n_sites: Any) -> Any:
    """The prior SD of a free weight, which is centred as far as the data pin it down."""
    return (1 + _INFORMATION * n_sites * variance) ** 0.5


def _matching(loadings: np.ndarray) -> np.ndarray:
    """For each draw of ``(cell, factor)``, the factors in an order that agrees among the draws."""
    order = np.argsort(-(loadings**2).sum(1), axis=1)
    for _ in range(3 if loadings.shape[2] > 1 else 0):
        ordered = np.take_along_axis(loadings, order[:, None], 2)
        typical = np.array([np.linalg.eigh(x @ x.T)[1][:, -1] for x in ordered.T])
        likeness = (typical @ loadings) ** 2
        order = np.array([linear_sum_assignment(-each)[1] for each in likeness])
    strength = np.take_along_axis((loadings**2).sum(1), order, 1).mean(0)
    return order[:, np.argsort(-strength)]
