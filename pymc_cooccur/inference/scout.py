"""Learn from one short chain how NUTS should see a model with effects.

Such a model has no useful mode to whiten at, and too many parameters for a dense mass matrix.
"""

from typing import Any

import numpy as np

from pymc_cooccur.families.centring import FACTORS
from pymc_cooccur.families.effects import Effects
from pymc_cooccur.families.space.field import WEIGHTS
from pymc_cooccur.inference import nuts
from pymc_cooccur.inference.density import Density
from pymc_cooccur.inference.frames import Frame, Sheared

_LENGTH = 100  # draws, after as many of warm-up
_N_POINTS = 8  # over which the curvature is averaged
_LARGEST = 2**22  # numbers in a frame; a larger one would take longer than the gradient
_COUPLED = 0.2  # the least curvature that ties effects to coefficients, where their own is 1
_FLATTEST = 0.2  # curvature, in units in which the short chain had an SD near 1


def adapt(effects: Effects, density: Density, frame: Frame, rng: np.random.Generator) -> Frame:
    """Set the ``density``'s evidence on the effects, and return a better frame."""
    draws = nuts.explore(density, frame, _LENGTH, int(rng.integers(2**31)))
    names = [block.effect for block in effects.groups] + [FACTORS] * bool(effects.factors)
    raws = {f"{name}_raw": density.slices[f"{name}_raw"] for name in names}
    raws |= {WEIGHTS: density.slices[WEIGHTS]} if effects.field else {}
    density.set_data(_evidence(effects, density, draws, rng))

    fixed = [
        where
        for name, where in density.slices.items()
        if name in density.untransformed
        and name not in raws
        and not name.startswith(("loadings", "unseen_"))
    ]
    moved = np.r_[(*fixed, np.zeros(0, int))]
    if not 0 < len(moved) * len(frame.center) <= _LARGEST:
        return frame
    points = np.tile(draws.mean(0), (_N_POINTS, 1))
    for where in raws.values():
        points[:, where] = rng.standard_normal(points[:, where].shape)
    center, jitter = frame.center.copy(), frame.jitter.copy()
    center[moved], jitter[moved] = points[0, moved], 1.5
    axes = np.zeros((len(moved), len(center)))
    axes[np.arange(len(moved)), moved] = draws[:, moved].std(0).clip(1e-8)
    return Sheared(center, jitter, moved, _ridges(density, points, axes, list(raws.values())))


@np.errstate(divide="ignore", invalid="ignore")  # a prior may fix an SD at zero
def _evidence(
    effects: Effects, density: Density, draws: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The likelihood's mean slope and curvature in each effect, as the model's data."""
    if not effects.groups:
        return {}
    raws = [density.slices[f"{block.effect}_raw"] for block in effects.groups]
    pairs = np.stack([draws, draws])
    for where in raws:  # with random signs, one step shows every effect's own curvature
        pairs[1, :, where] += rng.choice([-1e-3, 1e-3], draws[:, where].shape)
    gradients = np.apply_along_axis(lambda x: density(x)[1], 2, pairs)
    names = [name for block in effects.groups for name in (block.effect, block.sd)]
    posterior = density.posterior(pairs, names + ["loadings", FACTORS] * bool(effects.factors))
    shares = dict.fromkeys(effects.groups, 0.0)
    for i in range(len(draws)) if effects.factors else ():
        loadings, factors = (posterior[name].values[0, i] for name in ("loadings", FACTORS))
        for block, (own, sites) in effects.beside_factors(loadings).items():
            shares[block] += own @ factors[:, sites] / len(draws)

    data: dict[Any, Any] = {}
    for block, where in zip(effects.groups, raws, strict=True):
        u, sd = posterior[block.effect].values, posterior[block.sd].values[..., None]
        spread = np.sqrt(1 + block.information(effects.spec.survey) * sd**2)
        # Undo `centring.normal`, and take off the prior's slope.
        slope = (gradients[..., where].reshape(u.shape) * spread + u / sd) / sd
        step = u[1] - u[0]
        information = (((slope[0] - slope[1]) * step).sum(0) / (step**2).sum(0)).clip(0)
        pull = slope[0].mean(0) + information * (u[0].mean(0) + shares[block])
        data |= zip(block.evidence, np.nan_to_num([information, pull]), strict=True)
    return data


def _ridges(
    density: Density, points: np.ndarray, axes: np.ndarray, raws: list[slice]
) -> np.ndarray:
    """Whiten the coefficients' ``axes``, with the effects following where they can stand in."""
    gradients = [density(point)[1] for point in points]

    def bend(directions: np.ndarray) -> np.ndarray:
        result, step = np.zeros_like(directions), 1e-4
        for point, gradient in zip(points, gradients, strict=True):
            for row, direction in zip(result, directions, strict=True):
                row += np.nan_to_num(gradient - density(point + step * direction)[1])
        return result / (step * len(points))

    bent = bend(axes)
    own = np.sqrt(np.abs((bent * axes).sum(1, keepdims=True)).clip(1))
    followers = []
    for where in raws:  # only a few combinations of each block's effects matter
        _, sizes, directions = np.linalg.svd(bent[:, where] / own, full_matrices=False)
        padding = where.start, axes.shape[1] - where.stop
        followers.append(np.pad(directions[sizes > _COUPLED], [(0, 0), padding]))
    basis = np.vstack(followers)
    ridges = axes - bent @ basis.T @ _power(bend(basis) @ basis.T, -1) @ basis
    return _power(ridges @ bent.T, -0.5) @ ridges


def _power(curvature: np.ndarray, exponent: float) -> np.ndarray:
    sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    return directions * sizes.clip(_FLATTEST) ** exponent @ directions.T
