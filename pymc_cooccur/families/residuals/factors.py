"""Residual correlations through a few latent factors at each site."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_cooccur.families.family import Sampling
from pymc_cooccur.families.priors import Priors
from pymc_cooccur.families.probit import PAIRS, Residuals
from pymc_cooccur.families.space.field import Field
from pymc_cooccur.likelihood.probit.model import FACTOR_OP, ProbitModel

SAMPLING = Sampling({"maxdepth": 7}, "by species", 1.05, ("site_factors", "site_factors_raw"))
_BY_SITE = ("site", "factor")
_MANY = 5000  # latent variables


def sampling(n_latents: int) -> Sampling:
    """Summed over many latents, the energy's error has no long tail, so a longer step is safe."""
    longer = {**SAMPLING.options, "target_accept": 0.65}
    return replace(SAMPLING, options=longer) if n_latents >= _MANY else SAMPLING


def factor_residuals(n_factors: int, field: Field | None = None) -> Residuals:
    """With a ``field``, the factors are spatial."""
    coords = {"factor": np.arange(1, n_factors + 1)} if n_factors else {}
    return Residuals(FACTOR_OP, partial(_factors, field), coords, field=field)


def _factors(
    field: Field | None, priors: Priors, model: ProbitModel, beta: Any, alpha: Any, *effects: Any
) -> Any:
    identity, lengths = np.eye(len(priors.spec.survey.species)), pm.modelcontext(None).dim_lengths
    if "factor" not in lengths:
        pm.Deterministic("correlation", pt.as_tensor(identity), dims=PAIRS)
        return model, [beta, alpha, pt.zeros((lengths["site"], 0)), pt.concatenate(effects, 1)]
    # No loading is fixed at zero, so the order of the species cannot matter.
    loadings = priors.variable("loadings", ("species", "factor"), shared_scale)
    if field:
        (mean, sd), own = field.create(priors), pm.Normal("site_factors_raw", dims=_BY_SITE)
        factors = pm.Deterministic("site_factors", mean.T + sd * own, dims=_BY_SITE)
    else:
        factors = pm.Normal("site_factors", dims=_BY_SITE)
    # z = 1 if x beta + l theta + e > 0, with var e = 1 - |theta|^2; here times 1 / sd e.
    stretch = pt.sqrt(1 + (loadings**2).sum(1, keepdims=True))
    theta = loadings / stretch
    pm.Deterministic("correlation", pt.dot(theta, theta.T) * (1 - identity) + identity, dims=PAIRS)
    slopes = pt.concatenate([beta * stretch, loadings], axis=1)
    return model, [slopes, alpha, factors, pt.concatenate([effects[0] * stretch, effects[1]], 1)]


def shared_scale(name: str, dims: tuple[str, ...]) -> Any:
    """Normal loadings whose scale is learned, so that strong correlations are not shrunk away.

    Past the bound the factors already explain over 90% of the variance: R hardly changes, but
    occupancy becomes a step function of the factors, which NUTS must cross in tiny steps.
    """
    n_factors = len(pm.modelcontext(None).coords["factor"])
    scale = pm.Uniform(f"{name}_sd", 0.0, min(1.5, 15 / n_factors))
    return pm.Deterministic(name, scale * pm.Normal(f"{name}_raw", dims=dims), dims=dims)
