"""A fitted Markov model's likelihood, by site and by season."""

import numpy as np
import xarray as xr

from pymc_cooccur.design.survey import Survey
from pymc_cooccur.posterior import criteria
from pymc_cooccur.posterior.markov.chains import Chains
from pymc_cooccur.posterior.markov.sites import MarkovFit, over_chains
from pymc_cooccur.posterior.summaries import label


def pointwise(fit: MarkovFit, survey: Survey) -> xr.Dataset:
    evaluate = fit.family.model(fit.spec.designs(survey), len(survey.X)).bind(survey.y.values)
    loglik = np.array([evaluate(draw)[0] for draw in fit.family.coefficients(fit.draws)])
    result = xr.Dataset({"y": (("chain", "draw", "site"), loglik.reshape(*fit.sample_shape, -1))})
    return label(result, {}).assign_coords(site=survey.y["site"].variable)


def season_units(fit: MarkovFit, unit: str) -> xr.Dataset:
    """`criteria.statistics` of each site and season."""
    survey, rng = fit.spec.survey, np.random.default_rng(fit.idata.attrs["seed"])
    return over_chains(
        fit,
        Chains.season_loglik if unit == "site_season" else lambda c: c.conditional_loglik(rng),
        survey,
        fit.spec.training_designs,
        {"season": survey.labels("season")},
        draws=False,
        reduce=criteria.statistics,
    )
