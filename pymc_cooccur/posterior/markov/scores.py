"""A fitted Markov model's likelihood, by site and by season."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.false_positives import records
from pymc_cooccur.families.placement import Placement
from pymc_cooccur.posterior import criteria
from pymc_cooccur.posterior.markov.averaging import n_particles
from pymc_cooccur.posterior.markov.chains import Chains
from pymc_cooccur.posterior.markov.integration import Integrator
from pymc_cooccur.posterior.markov.sites import MarkovFit, Quantity, over_chains
from pymc_cooccur.posterior.noise import corrected
from pymc_cooccur.posterior.summaries import label

_N_DRAWS = 600


def pointwise(fit: MarkovFit, survey: Survey) -> xr.Dataset:
    designs, y = fit.spec.designs(survey), records(fit.spec, survey)
    placed = Placement.of(fit.family.effects, designs, fit.draws, by_site=False, new_is_local=True)
    if placed.positions.size:
        return _integrated(fit.thin(_N_DRAWS), survey, designs, placed.positions.size)
    evaluate = fit.family.model(placed.predictors, len(y)).bind(y, gradient=False)
    loglik = np.array([evaluate(vectors)[0] for vectors in placed.vectors()])
    return _by_draw(fit, survey, loglik).to_dataset(name="y")


def _integrated(
    fit: MarkovFit, survey: Survey, designs: Mapping[str, np.ndarray], n_effects: int
) -> xr.Dataset:
    n_draws, y = int(np.prod(fit.sample_shape)), records(fit.spec, survey)
    n = n_particles(n_draws, 64 if n_effects <= 32 else 128, 16384)
    step = int(np.clip(2**23 // (max(n, n_effects) * n_effects), 8, 256))
    halves = np.empty((2, n_draws, len(y)))
    for sites in (slice(start, start + step) for start in range(0, len(y), step)):
        part = {name: design[sites] for name, design in designs.items()}
        integrator = Integrator(fit.family, fit.draws, part, y[sites])
        for draw in range(n_draws):
            weights = integrator.particles(draw, n, fit.seed).log_weights
            halves[:, draw, sites] = logsumexp(weights.reshape(-1, 2, n // 2), axis=2).T
    halves[..., ~survey.surveyed.any((1, 2))] = np.log(n // 2)  # no data have probability 1
    loglik, variance = np.logaddexp(*halves) - np.log(n), np.tanh(np.subtract(*halves) / 2) ** 2
    return corrected(_by_draw(fit, survey, loglik), _by_draw(fit, survey, variance))


def _by_draw(fit: MarkovFit, survey: Survey, values: np.ndarray) -> xr.DataArray:
    result = xr.Dataset({"y": (("chain", "draw", "site"), values.reshape(*fit.sample_shape, -1))})
    return label(result, {}).assign_coords(site=survey.y["site"].variable)["y"]


def season_units(fit: MarkovFit, unit: str) -> xr.Dataset:
    """`criteria.statistics` of each site and season."""
    survey, rng = fit.spec.survey, np.random.default_rng(fit.seed)
    labels, local = {"season": survey.labels("season")}, fit.family.effects.transient
    if unit == "conditional":
        if local:
            raise ValueError(
                "unit='conditional' conditions on drawn states, and does not integrate site "
                "effects or n_factors out. Use 'site' or 'site_season'."
            )
        quantity = Quantity(lambda chains: chains.conditional_loglik(rng), labels)
    elif local:  # a harmonic mean over the effects' posterior takes the season out of it
        quantity = Quantity(lambda c: np.exp(-c.season_loglik()), labels, lambda x: -np.log(x))
    else:
        quantity = Quantity(Chains.season_loglik, labels)
    quantity = quantity._replace(reduce=criteria.statistics)
    return over_chains(fit, quantity, survey, fit.spec.training_designs, draws=False)
