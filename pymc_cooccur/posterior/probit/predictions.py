"""A fitted JSDM's occupancy, richness and correlations. The estimators document each."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import expit, ndtr, softmax

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.likelihood.histories import ABSENT, PRESENT
from pymc_cooccur.likelihood.hmm.states import community_states
from pymc_cooccur.likelihood.probit.orthants import Integral
from pymc_cooccur.posterior.noise import denoised
from pymc_cooccur.posterior.occupancy import Given, labels_by, read_given
from pymc_cooccur.posterior.probit.effects import SitePredictors, grid
from pymc_cooccur.posterior.probit.integrals import ProbitFit, over_integrals
from pymc_cooccur.posterior.summaries import Prediction, over_sites, summarize, where_known

_MAX_LISTED_SPECIES = 8  # each joint state is an integral of its own


def occupancy(fit: ProbitFit, X: Any, y: Any, by: str, given: Given, draws: bool) -> Prediction:
    survey = fit.survey(X, y)
    labels, fixed = labels_by(by, fit.species), read_given(given, fit.species)
    if by == "state" and len(fixed) > _MAX_LISTED_SPECIES:
        raise ValueError(
            f"by='state' takes up to {_MAX_LISTED_SPECIES} species here. Use by='species', "
            "with given= to condition."
        )
    if y is None and by == "species" and not given:
        return _linear(fit, ndtr, "occupancy", survey, draws)
    designs = fit.spec.designs(survey, ["occupancy"], complete=y is None)
    if y is not None:
        designs |= fit.spec.designs(survey, ["detection"])
    asked = np.nan_to_num(2 * fixed - 1)

    def function(integral: Callable[..., Integral], status: np.ndarray) -> np.ndarray:
        possible = (status * asked >= 0).all(1)
        status = np.sign(status + asked)
        if by == "species":
            result = integral(status, with_occupancy=True).occupancy.clip(0, 1)
            result = np.where(status[:, None] == 0, result, status[:, None] == PRESENT)
        else:
            states = np.where(community_states(len(asked)), PRESENT, ABSENT)
            logs = [integral(state + 0 * status).loglik for state in states]
            allowed = (status[:, None, None] * states >= 0).all(-1)
            result = softmax(np.where(allowed, np.stack(logs, -1), -np.inf), axis=-1)
        return np.where(possible[:, None, None], result, np.nan)

    def as_probabilities(values: np.ndarray, control: np.ndarray) -> np.ndarray:
        result = denoised(values, control).clip(0, 1)
        return result / result.sum(-1, keepdims=True) if by == "state" else result

    result = over_integrals(fit, function, as_probabilities, survey, designs, labels, draws)
    return where_known(result, ~np.isnan(designs["occupancy"]).any((1, 2, 3)))


def richness(fit: ProbitFit, X: Any, y: Any, draws: bool) -> Prediction:
    survey = fit.survey(X, y)
    if y is None:
        return _linear(fit, ndtr, "occupancy", survey, draws, summed=True)

    def function(integral: Callable[..., Integral], status: np.ndarray) -> np.ndarray:
        return integral(status, with_occupancy=True).occupancy.sum(-1)

    designs = fit.spec.designs(survey) | fit.spec.designs(survey, ["occupancy"], complete=True)
    return over_integrals(fit, function, denoised, survey, designs, {}, draws)


def rate(fit: ProbitFit, X: Any, process: str, given: Given, draws: bool) -> Prediction:
    check_option("process", process, ["detection"])
    read_given(given, fit.species)
    if process not in fit.spec.processes:
        raise ValueError("With detection=None the model takes detection to be certain.")
    return _linear(fit, expit, process, fit.survey(X, None), draws)


def _linear(
    fit: ProbitFit,
    link: Callable[[np.ndarray], np.ndarray],
    name: str,
    survey: Survey,
    draws: bool,
    summed: bool = False,
) -> Prediction:
    designs, point = fit.spec.designs(survey, [name], complete=True), fit.sample_shape == (1, 1)
    predictors = SitePredictors(fit.family, fit.draws, designs, point, fit.seed)
    shift, covariance = fit.family.given_fields(designs, fit.draws)
    noise = np.diagonal(covariance, 0, 1, 2) if link is ndtr else np.ones((len(covariance), 1))

    def quantity(sites: slice, some: slice) -> np.ndarray:
        mean, variance = predictors.mean(name, sites, some), predictors.variance(name, sites, some)
        if link is ndtr or not variance.any():
            values = link((mean + shift(sites, some)) / np.sqrt(noise[some] + variance))
        else:
            sd = np.sqrt(variance)
            values = reduce(
                np.add, (w * link(mean + sd * e) for e, w in zip(*grid(1), strict=True))
            )
        return values.sum(-1) if summed else values

    labels = {"site": survey.labels("site")} | ({} if summed else {"species": fit.species})
    return over_sites(quantity, labels, fit.sample_shape, len(fit.species), draws)


def environmental_correlation(fit: ProbitFit, draws: bool) -> Prediction:
    x = fit.spec.processes["occupancy"].matrix[fit.spec.survey.informed("first")]
    if not np.ptp(x, axis=0).any():
        raise ValueError("occupancy has no covariates, so there is no environment to share.")
    beta, template = fit.idata["posterior"]["occupancy"].values, fit.idata["posterior/correlation"]
    covariance = beta @ np.atleast_2d(np.cov(x.T)) @ beta.mT
    sd = np.sqrt(np.diagonal(covariance, 0, -2, -1))
    with np.errstate(invalid="ignore"):  # NaN for a species with no covariates
        return summarize(template.copy(data=covariance / sd[..., None] / sd[..., None, :]), draws)
