"""Undo the rotations that a factor model's likelihood cannot see."""

import numpy as np

from pymc_cooccur.likelihood.probit.model import ProbitModel
from pymc_cooccur.likelihood.probit.orthants import guide


def align(theta: np.ndarray) -> np.ndarray:
    """Rotate each ``(..., species, factor)`` toward the principal axes of the mean theta theta'."""
    flat = theta.reshape(-1, *theta.shape[-2:])
    variances, axes = np.linalg.eigh(
        np.einsum("dsf,drf->sr", flat, flat, optimize=True) / len(flat)
    )
    target = (axes * np.sqrt(variances.clip(0)))[:, ::-1][:, : theta.shape[-1]]
    target *= np.where((target**3).sum(0) < 0, -1, 1)  # a sign that species order cannot change
    left, _, right = np.linalg.svd(theta.mT @ target)
    return theta @ left @ right


def site_scores(
    model: ProbitModel,
    y: np.ndarray,
    beta: np.ndarray,
    alpha: np.ndarray,
    R: np.ndarray,
    theta: np.ndarray,
) -> np.ndarray:
    """Each site's expected factors given its detections, at one set of parameters."""
    mean, log_q, status = (
        model.x @ beta.T,
        model.log_histories(alpha[None], y)[:, 0],
        model.status(y),
    )
    chunks = (slice(start, start + 256) for start in range(0, len(y), 256))
    expected = np.vstack([guide(mean[k], R, log_q[k], status[k]).mean for k in chunks])
    return (expected - mean) @ np.linalg.solve(R, theta)
