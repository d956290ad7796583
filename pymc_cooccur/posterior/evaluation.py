"""Scores, criteria and checks of a fit of any family."""

import warnings
from dataclasses import replace
from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from scipy.special import logsumexp

from pymc_cooccur.compat import loo_pointwise, to_arviz
from pymc_cooccur.design.inputs import as_detections
from pymc_cooccur.design.messages import check_count, check_option
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.exceptions import ReliabilityWarning, warn
from pymc_cooccur.families.markov import MarkovFamily, simulated
from pymc_cooccur.posterior import checks, criteria
from pymc_cooccur.posterior.fit import Fit, generator
from pymc_cooccur.posterior.markov import scores as markov
from pymc_cooccur.posterior.probit import integrals as probit

_FLAT = 1e-8  # a range of log-likelihoods that is mere rounding


def pointwise(fit: Fit, survey: Survey) -> xr.Dataset:
    """``y[chain, draw, site]``: each site's log-likelihood, all latent variables summed out."""
    return (markov if isinstance(fit.family, MarkovFamily) else probit).pointwise(fit, survey)


def scores(fit: Fit, X: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each site's log predictive density, and its Monte Carlo error."""
    if y is None:
        raise ValueError("A score is the density of detections, so it needs y.")
    survey = fit.survey(X, y)
    if survey.y.count() < as_detections(y).count():
        warn(
            "With detection=None the visits are collapsed, so this is the score of less data, and "
            "higher for that reason alone. Do not rank it against a model of the visits, as "
            "GridSearchCV would. To score it on purpose, pass y.max('visit').",
            ReliabilityWarning,
        )
    result = pointwise(fit.representative, survey)
    loglik = result["y"].values.reshape(-1, result.sizes["site"])
    error = result.attrs.get("site_mc_error", np.zeros(result.sizes["site"]))
    return logsumexp(loglik, axis=0) - np.log(len(loglik)), np.array(error)


def criterion(fit: Fit, name: str, unit: str) -> criteria.Criterion:
    """``name`` is ``"cpo"`` or ``"waic"``."""
    _require_posterior(fit, name)
    check_option("unit", unit, ("site", "site_season", "conditional"))
    survey = fit.spec.survey
    surveyed = xr.DataArray(survey.surveyed.any(2), dims=("site", "season"))
    if unit == "site":
        loglik = fit.idata["log_likelihood"]["y"].values.reshape(-1, len(survey.X)).T
        by_site = {key: ("site", values) for key, values in criteria.statistics(loglik).items()}
        units = xr.Dataset(by_site, {"site": survey.y["site"].variable})
        units = units.where(surveyed.any("season"))
    elif isinstance(fit.family, MarkovFamily):
        units = markov.season_units(fit, unit).where(surveyed)
    else:
        raise ValueError("A JSDM has one season, so its only unit is 'site'.")
    result = getattr(criteria, name)(units, unit, mc_error(fit))
    return replace(result, conditions_on=fit.family.effects.shared)


def loo(fit: Fit) -> Any:
    _require_posterior(fit, "loo")
    loglik = fit.idata["log_likelihood"]["y"].copy()
    # A site that all draws fit alike, as one never surveyed, has no tail, which ArviZ takes for an
    # endless one. An even spread that is too small to count shows it as harmless.
    flat = np.ptp(loglik.values, axis=(0, 1)) < _FLAT
    spread = np.linspace(-_FLAT, _FLAT, loglik[..., 0].size).reshape(*loglik.shape[:2], 1)
    loglik.values[..., flat] = loglik.values[..., flat].mean((0, 1)) + spread
    groups = {"posterior": fit.groups["posterior"], "log_likelihood": loglik.to_dataset()}
    with warnings.catch_warnings():  # repeated below, with what to do
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        result = az.loo(to_arviz(xr.DataTree.from_dict(groups)), pointwise=True)
    if result.warning:
        warn(
            "LOO is unreliable at sites with a high Pareto k. See the pareto_k of loo(), and raise "
            "draws or cross-validate.",
            ReliabilityWarning,
        )
    surveyed = xr.DataArray(loo_pointwise(result)[fit.spec.survey.surveyed.any((1, 2))])
    result.se, result.n_data_points = criteria.standard_error(surveyed), surveyed.size
    object.__setattr__(result, "mc_error", mc_error(fit))
    object.__setattr__(result, "conditions_on", fit.family.effects.shared)
    return result


def mc_error(fit: Fit) -> float:
    """Of the summed log-likelihood."""
    return float(fit.idata["log_likelihood"].attrs.get("mc_error", 0.0))


def _require_posterior(fit: Fit, criterion: str) -> None:
    if fit.method != "nuts":
        markov = isinstance(fit.family, MarkovFamily)
        other = 'compare fits with method="ml" by AIC' if markov else "cross-validate the score"
        raise ValueError(
            f"{criterion} needs a posterior, but this fit used method={fit.method!r}. Refit "
            f'with method="nuts", or {other}.'
        )


def check_fit(
    fit: Fit, by: str, statistic: str, n_draws: int, random_state: Any
) -> checks.FitCheck:
    check_count("n_draws", n_draws, 2)
    fit = fit.representative
    simulate, rng = fit.family.simulator(fit.spec.survey, fit.draws), generator(random_state)
    chosen = rng.integers(np.prod(fit.sample_shape), size=n_draws)
    replicates = (simulate(draw, rng) for draw in chosen)
    return checks.check(fit.spec.survey.y, replicates, by, statistic, _remedies(fit))


def _remedies(fit: Fit) -> dict[str, str]:
    """For each check, the terms that the model could have and lacks."""
    effects, markov = fit.family.effects, isinstance(fit.family, MarkovFamily)
    seasons = fit.spec.survey.y.sizes["season"] > 1
    by_site = [n for n, p in fit.spec.processes.items() if n in (effects.loaded or ["detection"])]
    by_site = [n for n in by_site if n == "detection" or (seasons and n != "initial")]

    def lacking(group: str) -> list[str]:
        have = {block.process.name for block in effects.groups if block.group.name == group}
        names = [name for name in by_site if name not in have]
        return [f"(1 | {group}) in {', '.join(names)}"] if names else []

    factors = ["n_factors=1"] if markov and not effects.factors else []
    lasting = [" with ".join(lacking("site") + factors)] if lacking("site") or factors else []
    pairs = "interaction terms" if markov and not fit.spec.by_species else "more factors"
    nuts = " Group effects and factors need method='nuts'." * (fit.method in ("ml", "map"))
    terms = {
        "species": [*lasting, "a site covariate that the model lacks"],
        "season": [*lacking("season"), "a season covariate"],
        "pair": [*lasting, f"{pairs}, for the pairs with low p-values"],
    }
    terms["site"] = terms["species"]
    return {by: f"Try {'; or '.join(options)}.{nuts}" for by, options in terms.items()}


def sample(fit: Fit, X: Any, y: Any, random_state: Any) -> xr.DataArray:
    survey, fit = fit.survey(X, y), fit.representative
    if y is None:
        visits = fit.spec.survey.labels("visit")
        blank = survey.y.isel(visit=[0] * len(visits)).assign_coords(visit=visits)
        survey = fit.family.adapt(Survey(survey.X, blank.copy(data=np.zeros(blank.shape))))
    rng = generator(random_state)
    draw = rng.integers(np.prod(fit.sample_shape))
    return simulated(fit.family, survey, fit.draws, int(draw), rng)
