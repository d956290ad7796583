"""A JSDM's predictors at some sites, with the effects that are local to a site integrated out.

Species have their own effects, so each is an integral by itself. On occupancy they only add to the
residual's variance; on detection they are summed over a grid.
"""

from collections.abc import Mapping
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from pymc_cooccur.families.placement import Draws, Placement
from pymc_cooccur.families.probit import ProbitFamily
from pymc_cooccur.likelihood.probit.model import ProbitModel


class SitePredictors:
    """Each method gives ``(site, draw, species)``."""

    def __init__(
        self,
        family: ProbitFamily,
        draws: Draws,
        designs: Mapping[str, np.ndarray],
        new_is_local: bool,
        seed: int = 0,
    ) -> None:
        placed = Placement.of(
            family.effects, designs, draws, by_site=False, new_is_local=new_is_local
        )
        self._family, self._predictors, self._draws = family, placed.predictors, draws
        self._vectors = placed.vectors(seed=seed)
        self._sds, positions = np.zeros_like(self._vectors), placed.positions[0]
        self._sds.reshape(len(self._sds), -1)[:, positions] = placed.sds()
        names = [block.process.name for block in family.effects.groups]
        counts = [
            len(b.cells) * n for b, n in zip(family.effects.groups, placed.slots, strict=True)
        ]
        of_detection = positions[np.repeat(np.array(names, str) == "detection", counts)]
        self._local = np.unique(of_detection % self._vectors.shape[2])

    @cached_property
    def _model(self) -> ProbitModel:
        return self._family.model(self._predictors)

    def mean(self, process: str, sites: slice, some: slice = slice(None)) -> np.ndarray:
        slopes = self._draws[process][some]
        x = np.nan_to_num(self._predictors.designs[process][sites, 0, 0, : slopes.shape[2]])
        others = self._predictors.evaluate(process, self._vectors[some], sites, fixed=False)
        return np.tensordot(x, slopes, (1, 2)) + others

    def variance(self, process: str, sites: slice, some: slice = slice(None)) -> np.ndarray:
        return self._predictors.evaluate(process, self._sds[some] ** 2, sites, False, power=2)

    def status(self, y: np.ndarray, sites: slice) -> np.ndarray:
        """What is certain, as ``(site, species)``."""
        return self._model.status(y[sites])

    def log_histories(self, y: np.ndarray, sites: slice, half: slice = slice(None)) -> np.ndarray:
        """If the species is present. ``half`` takes only some of the points, to show the error."""
        model, vectors = self._model.at(sites), self._vectors.copy()
        alpha = self._draws.get("detection", vectors[..., :0])
        points, weights = (values[half] for values in grid(len(self._local)))
        total = np.array(-np.inf)
        for point, weight in zip(points, weights / weights.sum(), strict=True):
            vectors[..., self._local] = self._sds[..., self._local] * point
            log_q = model.log_histories(alpha, y[sites], vectors)
            total = np.logaddexp(total, log_q + np.log(weight)) if len(points) > 1 else log_q
        return total

    def grid_variance(self, y: np.ndarray) -> np.ndarray:
        """Of each site's log-likelihood, at most; an even grid's is negligible."""
        if len(self._local) <= 2:
            return np.zeros(len(y))
        halves = [self.log_histories(y, slice(None), h) for h in (slice(256), slice(256, None))]
        return (np.subtract(*halves) ** 2 / 4).mean(1).sum(1)


def grid(n_dims: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights for a standard normal: an even grid, or in more dimensions two spreads."""
    if n_dims > 2:
        halves = [qmc.Sobol(n_dims, rng=seed).random(256) for seed in (0, 1)]
        return ndtri(np.vstack(halves)), np.full(512, 1 / 512)
    points = np.array(list(product(np.linspace(-5, 5, 33 if n_dims == 1 else 21), repeat=n_dims)))
    points = points[(points**2).sum(1) <= 25]
    return points, softmax(-(points**2).sum(1) / 2)
