"""Integrate sites' own effects out, given their detections, by importance sampling.

A site's effects are ``mean + root @ e``, with e standard normal. Its likelihood's curvature in the
effects hardly changes from draw to draw, so that is found once. Each draw then gives a normal
proposal for e, which Newton's method centres. A wider normal is mixed in, because a likelihood
levels off where a rate nears 0 or 1, and there the posterior has the prior's tail.
"""

import zlib
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from pymc_cooccur.families.markov import MarkovFamily
from pymc_cooccur.families.placement import Draws, Placement

_TRUST = 0.5  # the share of the curvature that the proposal takes
_WIDE_EVERY, _WIDE_TRUST = 8, 0.1
_N_SETS = 16  # of normals, shared out by what sites hold so that their errors seldom add up


class Particles(NamedTuple):
    """``effects`` is ``(site, particle, effect)``. The mean weight is the site's likelihood."""

    effects: np.ndarray
    log_weights: np.ndarray


def normals(n: int, n_dims: int, seed: list[int], n_sets: int = 1) -> np.ndarray:
    """``(set, n, n_dims)``, each set in two independent halves that are evenly spread."""
    shifts = np.random.default_rng(seed).random((n_dims, 1, 2, n_sets)).T
    uniform = (_sobol(n // 2, n_dims) + shifts).reshape(n_sets, n, n_dims) % 1
    return ndtri(uniform.clip(1e-12, 1 - 1e-12))


@cache
def _sobol(n: int, n_dims: int) -> np.ndarray:
    return qmc.Sobol(n_dims, rng=0).random(n)


class Integrator:
    """For a few hundred sites at a time. ``y`` and ``designs`` are those of these sites."""

    def __init__(
        self, family: MarkovFamily, draws: Draws, designs: Mapping[str, np.ndarray], y: np.ndarray
    ) -> None:
        self.placed = Placement.of(family.effects, designs, draws, by_site=True, new_is_local=True)
        self.model = family.model(self.placed.predictors, len(y))
        self._kernel, n_effects = self.model.bind(y), self.placed.positions.shape[1]
        self._values = self.model.bind(y, gradient=False)
        self._curvature = np.zeros((len(y), n_effects, n_effects))
        self._sets = [zlib.crc32(np.nan_to_num(site, nan=2).tobytes()) % _N_SETS for site in y]
        n_draws = len(next(iter(draws.values())))
        for n_points in (2, 8):  # the first, rough proposal shows where to look
            chosen = [i * n_draws // n_points for i in range(n_points)]
            self._curvature = _positive(np.mean([self._bend(*p) for p in enumerate(chosen)], 0))

    def _evaluate(self, vectors: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        vectors.ravel()[self.placed.positions] = effects
        loglik, gradient = self._kernel(vectors)
        return loglik, gradient.ravel()[self.placed.positions]

    def _bend(self, seed: int, draw: int) -> np.ndarray:
        """Minus the Hessian in the effects, at one point near their posterior mode."""
        vectors, root = self.placed.vectors(slice(draw, draw + 1))[0], self.placed.root(draw)
        mean = self.placed.mean(draw)
        center, axes, curvatures = self._approximate(vectors, mean, root)
        noise = np.random.default_rng(seed // 2).standard_normal(root.shape[1]) * (-1) ** seed
        scatter = _times(axes, _times(axes.mT, noise) / np.sqrt(1 + curvatures))
        effects, step = mean + (center + scatter * self._curvature.any()) @ root.T, 1e-4
        gradient = self._evaluate(vectors, effects)[1]
        moved = [self._evaluate(vectors, effects + h)[1] for h in step * np.eye(len(root))]
        return (gradient[..., None] - np.stack(moved, axis=-1)) / step

    def _approximate(
        self, vectors: np.ndarray, mean: Any, root: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The mode of e, and the axes and sizes of the likelihood's curvature in it."""
        curvatures, axes = np.linalg.eigh(root.T @ self._curvature @ root)
        e, length = np.zeros(curvatures.shape), np.ones((len(axes), 1))
        best, direction = np.full(len(e), -np.inf), np.zeros_like(e)
        for _ in range(8 if self._curvature.any() else 20):
            trial = e + length * direction
            loglik, gradient = self._evaluate(vectors, mean + trial @ root.T)
            value, slope = loglik - (trial**2).sum(1) / 2, gradient @ root - trial
            better = (value > best)[:, None]
            newton = _times(axes, _times(axes.mT, slope) / (1 + curvatures))
            e, direction = np.where(better, trial, e), np.where(better, newton, direction)
            best, length = (
                np.fmax(best, value),
                np.where(better, (length * 1.5).clip(0, 1), length / 3),
            )
        return e, axes, curvatures.clip(0)

    def particles(self, draw: int, n: int, seed: int) -> Particles:
        vectors, root = self.placed.vectors(slice(draw, draw + 1))[0], self.placed.root(draw)
        mean = self.placed.mean(draw)
        center, axes, curvatures = self._approximate(vectors, mean, root)
        precisions = 1 + curvatures[:, None] * np.array([[_TRUST], [_WIDE_TRUST]])
        kind = (np.arange(n) % (n // 2) < n // 2 // _WIDE_EVERY).astype(int)  # a run is even too
        sets = normals(n, root.shape[1], [seed, draw], _N_SETS)[..., ::-1]  # the stiffest first
        along = sets[self._sets] / np.sqrt(precisions)[:, kind]
        densities = (np.log(precisions).sum(-1)[:, None] - along**2 @ precisions.mT) / 2
        densities += np.log([1 - 1 / _WIDE_EVERY, 1 / _WIDE_EVERY])
        e = center[:, None] + along @ axes.mT
        effects = np.atleast_2d(mean)[:, None] + e @ root.T
        log_weights = -(e**2).sum(-1) / 2 - np.logaddexp(densities[..., 0], densities[..., 1])
        flat, positions = vectors.ravel(), self.placed.positions
        for i in range(n):
            flat[positions] = effects[:, i]
            log_weights[:, i] += self._values(vectors)[0]
        return Particles(effects, log_weights)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _positive(matrices: np.ndarray) -> np.ndarray:
    sizes, axes = np.linalg.eigh(np.nan_to_num(matrices + matrices.mT) / 2)
    return axes * sizes.clip(0)[:, None] @ axes.mT
