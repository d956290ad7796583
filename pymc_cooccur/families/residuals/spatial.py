"""Residual correlations through latent factors that are partly fields over space."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_cooccur.families.family import Sampling
from pymc_cooccur.families.priors import Priors
from pymc_cooccur.families.probit import PAIRS, Residuals
from pymc_cooccur.families.residuals.factors import shared_scale
from pymc_cooccur.families.space.field import Field
from pymc_cooccur.likelihood.probit.model import FACTOR_OP, ProbitModel

SAMPLING = Sampling({"maxdepth": 7}, "by species", 1.05, ("site_factors", "site_factors_raw"))


def residuals(field: Field) -> Residuals:
    coords = {"factor": np.arange(1, field.n_factors + 1)}
    return Residuals(FACTOR_OP, partial(_factors, field), coords, field=field)


def _factors(
    field: Field, priors: Priors, model: ProbitModel, beta: Any, alpha: Any, *effects: Any
) -> Any:
    identity, dims = np.eye(len(priors.spec.survey.species)), ("site", "factor")
    loadings = priors.variable("loadings", ("species", "factor"), shared_scale)
    mean, sd = field.create(priors)
    own = pm.Normal("site_factors_raw", dims=dims)
    factors = pm.Deterministic("site_factors", mean.T + sd * own, dims=dims)
    stretch = pt.sqrt(1 + (loadings**2).sum(1, keepdims=True))
    theta = loadings / stretch
    pm.Deterministic("correlation", pt.dot(theta, theta.T) * (1 - identity) + identity, dims=PAIRS)
    slopes = pt.concatenate([beta * stretch, loadings], axis=1)
    return model, [slopes, alpha, factors, pt.concatenate([effects[0] * stretch, effects[1]], 1)]
