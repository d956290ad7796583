"""One season of a community whose occupancy is a thresholded multivariate normal."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from pymc_cooccur.likelihood.histories import ABSENT, PRESENT, UNKNOWN, history_kernel
from pymc_cooccur.likelihood.op import Loglik
from pymc_cooccur.likelihood.probit.cholesky_kernel import probit_kernel
from pymc_cooccur.likelihood.probit.effects import offsets_kernel
from pymc_cooccur.likelihood.probit.factor_kernel import factor_kernel
from pymc_cooccur.likelihood.simd.lanes import WIDTH, from_blocks, to_blocks

FACTOR_OP = Loglik(factor_kernel, n_parameters=4)
CHOLESKY_OP = Loglik(probit_kernel, n_parameters=4)

Groups = tuple[np.ndarray, np.ndarray] | None


@dataclass(frozen=True)
class ProbitModel:
    """Species s is present if ``slopes[s] . (x, latent) + noise > 0``, with standard normal noise.

    With `FACTOR_OP` the latents are the site's factors. With `CHOLESKY_OP` they are the earlier
    species' noise. ``x`` is ``(site, column)``, and the detection design ``v`` is ``(site, visit
    or 1, column)``, or None if detection is perfect.

    ``x_effects`` and ``v_effects`` are ``(z, index)``, shaped as ``x`` and ``v`` are but for the
    last axis. They add the sum over g of ``z[..., g] * effects[s, index[..., g]]`` to species s's
    predictor. The Ops' parameters are slopes, alpha, the latents and ``effects[species, n]``.
    A method that is given no ``effects`` leaves them out.
    """

    op: Loglik
    x: np.ndarray
    v: np.ndarray | None
    x_effects: Groups = None
    v_effects: Groups = None

    def __post_init__(self) -> None:
        for groups, design in ((self.x_effects, self.x), (self.v_effects, self.v)):
            rows = None if design is None else design.shape[:-1]
            if groups and (groups[0].shape != groups[1].shape or groups[0].shape[:-1] != rows):
                raise ValueError("The effects' z and index need their design's sites and visits.")

    def status(self, y: np.ndarray) -> np.ndarray:
        """What ``y[site, 1, visit, species]`` makes certain, as ``(site, species)``."""
        missed = (y == 0).any((1, 2)) & (self.v is None)
        return np.where((y == 1).any((1, 2)), PRESENT, np.where(missed, ABSENT, UNKNOWN))

    def _visits(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        v = np.zeros((len(y), 0, 0)) if self.v is None else self.v
        counts = (np.swapaxes(flags[:, 0], 1, 2) for flags in (y == 1, ~np.isnan(y)))
        pooled = (
            c.sum(2, keepdims=True) if v.shape[1] == 1 else c[..., : v.shape[1]] for c in counts
        )
        return tuple(map(to_blocks, (v, *pooled)))

    def pack(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """The kernels' data: status, v, hits and trials in block layout, the groups, then x."""
        entries, designs = zip(*map(self._products, (self.x_effects, self.v_effects)), strict=True)
        status, x = to_blocks(self.status(y)), np.ascontiguousarray(self.x)
        return status, *self._visits(y), *entries, *designs, x

    def _products(self, groups: Groups) -> tuple[np.ndarray, np.ndarray]:
        """The entries and design of `set_offsets`. With no effects, the design has no visits."""
        if groups is None or not groups[0].size:
            return np.zeros((0, 5), np.int64), np.zeros((-(-len(self.x) // WIDTH), 1, 0, 0, WIDTH))
        n = groups[0].shape[-1]
        entries = np.array([(0, 0, g, 1, n + g) for g in range(n)], np.int64)
        return entries, to_blocks(np.concatenate(groups, -1).reshape(len(self.x), 1, -1, 2 * n))

    def _offsets(self, groups: Groups, effects: np.ndarray) -> np.ndarray:
        """``(site, ..., visit)`` for ``effects[..., n]``."""
        if groups is None or not groups[0].size:
            return np.zeros((len(self.x), *effects.shape[:-1], 1))
        rows = np.require(effects, float, ("C", "W")).reshape(math.prod(effects.shape[:-1]), -1)
        offsets = from_blocks(offsets_kernel(rows, *self._products(groups)), len(self.x))
        return offsets.reshape(len(self.x), *effects.shape[:-1], -1)

    def occupancy_offsets(self, effects: np.ndarray) -> np.ndarray:
        """What ``effects[draw, species, n]`` add to the predictors: ``(site, draw, species)``."""
        return self._offsets(self.x_effects, effects)[..., 0]

    def log_histories(
        self, alpha: np.ndarray, y: np.ndarray, effects: np.ndarray | None = None
    ) -> np.ndarray:
        """Each history's log probability if the species is present: ``(site, draw, species)``."""
        products = self._products(None if effects is None else self.v_effects)
        effects = np.empty((*alpha.shape[:2], 0)) if effects is None else effects
        if effects.shape[:-1] != alpha.shape[:-1]:
            raise ValueError("alpha and effects need the same draws and species.")
        alpha, effects = (np.require(a, float, ("C", "W")) for a in (alpha, effects))
        return from_blocks(history_kernel(alpha, effects, *products, *self._visits(y)), len(y))

    def detect(
        self,
        surveyed: np.ndarray,
        rng: np.random.Generator,
        z: np.ndarray,
        alpha: np.ndarray,
        effects: np.ndarray | None = None,
    ) -> np.ndarray:
        """Draw ``y`` given presence ``z[site, species]`` and ``effects[species, n]``."""
        offsets = 0.0 if effects is None else self._offsets(self.v_effects, effects).swapaxes(1, 2)
        p = 1.0 if self.v is None else expit(self.v @ alpha.T + offsets)[:, None]
        return np.where(surveyed, z[:, None, None] & (rng.random(surveyed.shape) < p), np.nan)

    def simulate(
        self,
        surveyed: np.ndarray,
        rng: np.random.Generator,
        slopes: np.ndarray,
        alpha: np.ndarray,
        latent: np.ndarray,
        effects: np.ndarray | None = None,
    ) -> np.ndarray:
        """Draw ``y`` given the factors. Scores mean nothing apart from the data, so are redrawn."""
        noise = rng.standard_normal((len(self.x), len(slopes)))
        if self.op == CHOLESKY_OP:
            latent = noise
        offsets = 0.0 if effects is None else self.occupancy_offsets(effects)
        present = np.hstack([self.x, latent]) @ slopes.T + offsets + noise > 0
        return self.detect(surveyed, rng, present, alpha, effects)

    def at(self, sites: slice) -> "ProbitModel":
        def part(groups: Groups) -> Groups:
            return groups and (groups[0][sites], groups[1][sites])

        v = None if self.v is None else self.v[sites]
        return ProbitModel(self.op, self.x[sites], v, part(self.x_effects), part(self.v_effects))


@dataclass(frozen=True)
class InOrder:
    """A model whose parameters list the species in another order than the data do."""

    model: ProbitModel
    order: np.ndarray

    @property
    def op(self) -> Loglik:
        return self.model.op

    def pack(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        return self.model.pack(y[..., self.order])

    def simulate(
        self, surveyed: np.ndarray, rng: np.random.Generator, *parameters: Any
    ) -> np.ndarray:
        y = self.model.simulate(surveyed[..., self.order], rng, *parameters)
        return y[..., np.argsort(self.order)]
