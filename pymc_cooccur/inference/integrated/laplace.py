"""The mode of the coefficients and loadings, at the scales that are best with those integrated out.

A joint mode would take a community's SD to zero or, if the prior is not centred, inflate it. So the
scales maximize Laplace's approximation to their marginal posterior. Each round climbs at fixed
scales, stands a quadratic in for the likelihood there, and takes a Newton step in the scales.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from pymc_cooccur.inference.integrated.likelihood import Likelihood
from pymc_cooccur.inference.integrated.prior import Prior
from pymc_cooccur.inference.optimize import ascend

_MOST_ROUNDS = 25
_ROUGH, _CLOSE = (1.0, 50), (0.05, 1000)  # a climb's distance to go in SDs, and its most steps
_SETTLED = 0.25  # the SDs by which a scale may still move
_LONGEST_STEP = 1.0  # in the logarithm of a scale
_LEAST_CURVATURE = 0.5  # no prior on a scale leaves it vaguer
_PAIRS = 24  # of points that average over the normals
_SITES_A_PARAMETER = 8  # simulated, so that the information is precise enough to invert


@dataclass(frozen=True)
class Quadratic:
    """The log-likelihood near ``centre``."""

    centre: np.ndarray
    gradient: np.ndarray
    information: np.ndarray

    def slope(self, parameters: np.ndarray) -> np.ndarray:
        return self.gradient - (parameters - self.centre) @ self.information


@dataclass(frozen=True)
class Normal:
    """The posterior of the normals at fixed scales. Its precision is ``upper' upper``."""

    point: np.ndarray  # all the free variables
    upper: np.ndarray

    def spread(self, standard: np.ndarray) -> np.ndarray:
        """Rows of standard normals, as deviations from the mode."""
        return solve_triangular(self.upper, standard.T, check_finite=False).T

    def whitened(self, gradients: np.ndarray) -> np.ndarray:
        return solve_triangular(self.upper, gradients.T, trans="T", check_finite=False).T


@dataclass(frozen=True)
class Approximation:
    """``scale_root`` is a square root of the scales' covariance."""

    normal: Normal
    scale_root: np.ndarray
    at_maximum: bool
    unsettled: list[str]


def approximate(likelihood: Likelihood, prior: Prior) -> Approximation:
    start = prior.parameters(prior.start)
    n_surveys = max(2, -(-_SITES_A_PARAMETER * len(start) // len(likelihood.spec.survey.X)))

    def expanded(parameters: np.ndarray, n_surveys: int) -> Quadratic:
        information = likelihood.information(parameters, n_surveys)
        return Quadratic(parameters, likelihood(parameters)[1], information)

    normal = _first(likelihood, prior, n_surveys)
    gain, last = np.ones(len(prior.scales)), np.zeros(len(prior.scales))
    for _ in range(_MOST_ROUNDS):
        point, _ = _climb(likelihood, prior, normal, *_ROUGH)
        quadratic = expanded(prior.parameters(point), n_surveys)
        step, root = _scale_step(prior, quadratic, _conditional(prior, quadratic, point))
        gain[step * last < -0.5 * last**2] /= 2  # the last step went well past the maximum
        point[prior.scales] += gain * step
        last = step
        normal = _conditional(prior, quadratic, point)
        moving = abs(step) > _SETTLED * np.linalg.norm(root, axis=1)
        if not moving.any():
            break
    point, at_maximum = _climb(likelihood, prior, normal, *_CLOSE)
    upper = _conditional(prior, expanded(prior.parameters(point), 4 * n_surveys), point).upper
    unsettled = list(dict.fromkeys(prior.names[prior.scales][moving].tolist()))
    return Approximation(Normal(point, upper), root, at_maximum, unsettled)


def _first(likelihood: Likelihood, prior: Prior, n_surveys: int) -> Normal:
    """At the priors' start, but with rough loadings: zero ones are a saddle."""
    loadings = likelihood.rough_loadings()
    start = prior.parameters(prior.start).reshape(len(loadings), -1)
    target = np.hstack([start[:, : start.shape[1] - loadings.shape[1]], loadings]).ravel()
    held = Quadratic(target, 0 * target, 1e3 * np.eye(len(target)))
    point = _conditional(prior, held, prior.start).point
    information = likelihood.information(prior.parameters(point), n_surveys)
    return Normal(
        point, _conditional(prior, Quadratic(target, 0 * target, information), point).upper
    )


def _conditional(prior: Prior, quadratic: Quadratic, point: np.ndarray) -> Normal:
    """At the scales of ``point``."""
    precision, jacobian = prior.linearized(point)
    precision += jacobian.T @ (jacobian.T @ quadratic.information).T
    upper, mode = cholesky(precision, overwrite_a=True), point.copy()
    gradient = _gradients(prior, quadratic, point[None])[0, prior.normals]
    mode[prior.normals] += cho_solve((upper, False), gradient)
    return Normal(mode, upper)


def _gradients(prior: Prior, quadratic: Quadratic, points: np.ndarray) -> np.ndarray:
    pulls = quadratic.slope(np.array([prior.parameters(x) for x in points]))
    return np.array([prior(x, pull)[1] for x, pull in zip(points, pulls, strict=True)])


def _climb(
    likelihood: Likelihood, prior: Prior, normal: Normal, tolerance: float, most_steps: int
) -> tuple[np.ndarray, bool]:
    def placed(position: np.ndarray) -> np.ndarray:
        point = normal.point.copy()
        point[prior.normals] += normal.spread(position)
        return point

    def objective(position: np.ndarray) -> tuple[float, np.ndarray]:
        point = placed(position)
        loglik, pull = likelihood(prior.parameters(point))
        logp, gradient, _ = prior(point, pull)
        return loglik + logp, normal.whitened(gradient[prior.normals])

    position, arrived = ascend(objective, np.zeros(len(prior.normals)), tolerance, most_steps)
    return placed(position), arrived


def _scale_step(
    prior: Prior, quadratic: Quadratic, normal: Normal
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step on the scales' marginal posterior, and a square root of their covariance.

    By Louis's identity, its gradient is the mean of the joint one over the normals, and its Hessian
    is the mean of the joint one plus the variance of that gradient.
    """
    scales, normals, h = prior.scales, prior.normals, 1e-3
    half = normal.spread(np.random.default_rng(0).standard_normal((_PAIRS, len(normals))))
    points = np.tile(normal.point, (2 * _PAIRS, 1))
    points[:, normals] += np.vstack([half, -half])
    hessian, terms = (
        np.empty((len(scales), len(scales))),
        np.empty((len(scales), half.size + len(normals))),
    )
    for row, entry in enumerate(scales):
        move = h * (np.arange(points.shape[1]) == entry)
        up, down = (_gradients(prior, quadratic, points + m) for m in (move, -move))
        slopes = (up - down) / (2 * h)
        hessian[row] = slopes[:, scales].mean(0)
        # The joint gradient is quadratic in the normals, so its variance has two parts.
        mixed = normal.whitened(slopes[:, normals])
        linear = mixed.mean(0)
        terms[row] = np.r_[linear, (mixed[:_PAIRS] - linear).ravel() / np.sqrt(2 * _PAIRS)]
    curvatures, directions = np.linalg.eigh(-hessian - terms @ terms.T)
    root = directions / np.sqrt(curvatures.clip(_LEAST_CURVATURE))
    step = root @ root.T @ _gradients(prior, quadratic, points)[:, scales].mean(0)
    return step.clip(-_LONGEST_STEP, _LONGEST_STEP), root
