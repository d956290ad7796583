"""Undo the rotations that a factor model's likelihood cannot see."""

import numpy as np
import xarray as xr

from pymc_cooccur.likelihood.probit.orthants import guide
from pymc_cooccur.posterior.probit.effects import SitePredictors
from pymc_cooccur.posterior.probit.integrals import ProbitFit
from pymc_cooccur.posterior.summaries import Prediction, summarize


def align(theta: np.ndarray) -> np.ndarray:
    """Rotate each ``(..., species, factor)`` toward the principal axes of the mean theta theta'.

    The species span no more axes than there are of them, so any further ones are left out.
    """
    flat = theta.reshape(-1, *theta.shape[-2:])
    variances, axes = np.linalg.eigh(
        np.einsum("dsf,drf->sr", flat, flat, optimize=True) / len(flat)
    )
    target = (axes * np.sqrt(variances.clip(0)))[:, ::-1][:, : theta.shape[-1]]
    target *= np.where((target**3).sum(0) < 0, -1, 1)  # a sign that species order cannot change
    left, _, right = np.linalg.svd(theta.mT @ target, full_matrices=False)
    return theta @ left @ right


def ordination(fit: ProbitFit) -> xr.Dataset:
    theta = _theta(fit).rename(factor="axis")
    aligned = theta.isel(axis=slice(theta.sizes["species"])).copy(data=align(theta.values))
    loadings = summarize(aligned, draws=False)
    variables = {
        "loadings": loadings["mean"],
        "loadings_lower": loadings["lower"],
        "loadings_upper": loadings["upper"],
        "sites": (("site", "axis"), _site_scores(fit, loadings["mean"].values)),
        "explained": (aligned**2).mean(("chain", "draw", "species")),
    }
    return xr.Dataset(variables, {"site": fit.spec.survey.y["site"].variable})


def residual_variance(fit: ProbitFit, draws: bool) -> Prediction:
    everything = xr.ones_like(fit.idata["posterior"]["correlation"].isel(other=0, drop=True))
    explained = (_theta(fit) ** 2).sum("factor") if "factor" in fit.family.coords else 0
    return summarize((everything - explained).sum("species"), draws)


def _theta(fit: ProbitFit) -> xr.DataArray:
    """Loadings on the scale of unit total variance."""
    if "loadings" not in fit.idata["posterior"]:
        raise ValueError("This model holds no loadings. They need a fit with n_factors >= 1.")
    loadings = fit.idata["posterior"]["loadings"]
    return loadings / (1 + (loadings**2).sum("factor")) ** 0.5


def _site_scores(fit: ProbitFit, theta: np.ndarray) -> np.ndarray:
    """Each site's expected factors given its detections, at the posterior mean."""
    means = {name: draws.mean(0, keepdims=True) for name, draws in fit.draws.items()}
    predictors = SitePredictors(fit.family, means, fit.spec.training_designs, new_is_local=True)
    R, y, every = means["correlation"][0], fit.spec.survey.y.values, slice(None)
    mean, log_q = (
        predictors.mean("occupancy", every)[:, 0],
        predictors.log_histories(y, every)[:, 0],
    )
    status = predictors.status(y, every)
    chunks = (slice(start, start + 256) for start in range(0, len(y), 256))
    expected = np.vstack([guide(mean[k], R, log_q[k], status[k]).mean for k in chunks])
    return (expected - mean) @ np.linalg.solve(R, theta)
