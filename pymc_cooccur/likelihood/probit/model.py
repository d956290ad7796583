"""One season of a community whose occupancy is a thresholded multivariate normal."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from pymc_cooccur.likelihood.histories import ABSENT, PRESENT, UNKNOWN, history_kernel
from pymc_cooccur.likelihood.op import Loglik
from pymc_cooccur.likelihood.probit.cholesky_kernel import probit_kernel
from pymc_cooccur.likelihood.probit.factor_kernel import factor_kernel
from pymc_cooccur.likelihood.simd.lanes import from_blocks, to_blocks

FACTOR_OP = Loglik(factor_kernel, n_parameters=3)
CHOLESKY_OP = Loglik(probit_kernel, n_parameters=3)


@dataclass(frozen=True)
class ProbitModel:
    """Species s is present if ``slopes[s] . (x, latent) + noise > 0``, with standard normal noise.

    With `FACTOR_OP` the latents are the site's factors. With `CHOLESKY_OP` they are the earlier
    species' noise. ``x`` is ``(site, column)``, and the detection design ``v`` is ``(site, visit
    or 1, column)``, or None if detection is perfect.
    """

    op: Loglik
    x: np.ndarray
    v: np.ndarray | None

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
        """The kernels' data: status, v, hits and trials in block layout, then x."""
        return to_blocks(self.status(y)), *self._visits(y), np.ascontiguousarray(self.x)

    def log_histories(self, alpha: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each history's log probability if the species is present: ``(site, draw, species)``."""
        blocks = history_kernel(np.array(alpha, float, order="C"), *self._visits(y))
        return from_blocks(blocks, len(y))

    def detect(
        self, surveyed: np.ndarray, rng: np.random.Generator, z: np.ndarray, alpha: np.ndarray
    ) -> np.ndarray:
        """Draw ``y`` given presence ``z[site, species]``."""
        p = 1.0 if self.v is None else expit(self.v @ alpha.T)[:, None]
        return np.where(surveyed, z[:, None, None] & (rng.random(surveyed.shape) < p), np.nan)

    def simulate(
        self,
        surveyed: np.ndarray,
        rng: np.random.Generator,
        slopes: np.ndarray,
        alpha: np.ndarray,
        latent: np.ndarray,
    ) -> np.ndarray:
        """Draw ``y`` given the factors. Scores mean nothing apart from the data, so are redrawn."""
        noise = rng.standard_normal((len(self.x), len(slopes)))
        if self.op == CHOLESKY_OP:
            latent = noise
        return self.detect(surveyed, rng, np.hstack([self.x, latent]) @ slopes.T + noise > 0, alpha)

    def at(self, sites: slice) -> "ProbitModel":
        return replace(self, x=self.x[sites], v=None if self.v is None else self.v[sites])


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
