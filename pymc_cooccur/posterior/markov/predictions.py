"""A fitted Markov model's occupancy, rates and pairs. The estimators document each."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.families.false_positives import CONFIRMATION, FALSE_POSITIVES, PROCESSES, happens
from pymc_cooccur.families.placement import Placement
from pymc_cooccur.likelihood.hmm.states import community_states
from pymc_cooccur.posterior.markov.chains import Chains
from pymc_cooccur.posterior.markov.sites import (
    MarkovFit,
    OfChains,
    Quantity,
    by_season,
    held_constant,
)
from pymc_cooccur.posterior.occupancy import (
    Given,
    association,
    labels_by,
    ratio,
    read_given,
    view,
    weighted_view,
)
from pymc_cooccur.posterior.summaries import Prediction, from_logs, over_sites, summarize

# For each rate: its distribution, the species' own state before, and the outcome that it counts.
_RATES = {
    "colonization": ("transition", 0, 1),
    "extinction": ("transition", 1, 0),
    "persistence": ("transition", 1, 1),
    "detection": ("detection", 1, 1),
    "false_positives": ("false_positives", 0, 1),
    "confirmation": ("confirmation", 1, 1),
}


def stationary(fit: MarkovFit, X: Any, by: str, given: Given, draws: bool) -> Prediction:
    quantity = _viewed(fit, Chains.stationary, by, given)._replace(long_run=True)
    if by == "species" and not given:
        quantity = quantity._replace(function=Chains.stationary_occupancy)
    return held_constant(fit, quantity, X, "transition", draws)


def occupancy(
    fit: MarkovFit, X: Any, y: Any, by: str, given: Given, ahead: int, draws: bool
) -> Prediction:
    return by_season(fit, _viewed(fit, _smoothed, by, given), X, y, ahead, draws)


def richness(fit: MarkovFit, X: Any, y: Any, ahead: int, draws: bool) -> Prediction:
    each = _viewed(fit, _smoothed, "species", None).function
    return by_season(fit, Quantity(lambda chains: each(chains).sum(-1), {}), X, y, ahead, draws)


def _smoothed(chains: Chains) -> np.ndarray:
    return chains.smoothed().swapaxes(2, 3)


def _viewed(fit: MarkovFit, states: OfChains, by: str, given: Given) -> Quantity:
    labels, fixed = labels_by(by, fit.species), read_given(given, fit.species)
    if given and fit.family.effects.blocks:
        return Quantity(lambda chains: weighted_view(states(chains), by, fixed), labels, ratio)
    return Quantity(lambda chains: view(states(chains), by, fixed), labels)


def rate(fit: MarkovFit, X: Any, process: str, given: Given, draws: bool) -> Prediction:
    check_option("process", process, _RATES)
    fixed, (stage, before, outcome) = read_given(given, fit.species), _RATES[process]
    if process in PROCESSES and not happens(fit.spec, process).any():
        raise ValueError(
            f"This model has no {process}. Fit it with false_positives='~ 1'"
            + (" to a y with confirmed records." if process == CONFIRMATION else ".")
        )
    stage = fit.family.equations.resolve(stage)
    part = "detection" if stage == FALSE_POSITIVES else stage  # one distribution has both
    own = 1 << np.arange(1 if fit.spec.by_species else len(fixed))
    others = 0 if fit.spec.by_species else int(own @ (fixed == 1))
    states = others & ~own | own * before

    def rates(chains: Chains) -> np.ndarray:
        rates = getattr(chains.model, part).marginals(chains.coefficients, states, outcome)
        return rates.reshape(*rates.shape[:2], -1)

    return held_constant(fit, Quantity(rates, {"species": fit.species}), X, stage, draws)


def community_turnover(fit: MarkovFit, X: Any, y: Any, ahead: int, draws: bool) -> Prediction:
    def counts(chains: Chains) -> np.ndarray:
        moves = chains.moves().sum(2)
        changed = moves[..., 0, 1] + moves[..., 1, 0]
        return np.stack([changed, changed + moves[..., 1, 1]], axis=-1)

    turnover = Quantity(counts, {}, lambda both: ratio(both)[..., 0])
    return by_season(fit, turnover, X, y, ahead, draws, skip=1)


def transition(fit: MarkovFit, X: Any, draws: bool) -> Prediction:
    labels = dict.fromkeys(("from_state", "to_state"), labels_by("state", fit.species)["state"])
    if fit.family.equations.transition is None:
        raise ValueError("With no lag there are no transitions. Use predict_stationary.")
    moves = Quantity(lambda chains: np.exp(chains.transition[:, :, 0, 0]), labels)
    return held_constant(fit, moves, X, "transition", draws)


def pair_association(fit: MarkovFit, X: Any, measure: str, draws: bool) -> Prediction:
    finish = partial(association, measure=measure)
    quantity = Quantity(lambda chains: chains.stationary()[:, :, 0], _pairs(fit), finish)
    return held_constant(fit, quantity, X, "transition", draws)


def marginal_odds_ratios(fit: MarkovFit, X: Any, draws: bool) -> Prediction:
    return from_logs(pair_association(fit, X, "log_odds_ratio", draws))


def priority_effects(fit: MarkovFit, X: Any) -> xr.DataArray:
    def hinders(rates: np.ndarray) -> np.ndarray:
        return _off_diagonal(rates[..., :1] > rates[..., 1:] + 1e-12)

    quantity = Quantity(partial(_rates_beside, outcome=1), _pairs(fit), hinders, of_draws=True)
    return held_constant(fit, quantity, X, "transition", draws=False)["mean"].rename(None)


def pair_turnover(fit: MarkovFit, X: Any, draws: bool) -> Prediction:
    def replaces(chains: Chains) -> np.ndarray:
        transition, n = chains.model.transition, chains.model.n_species
        assert transition is not None
        after = transition.log_probabilities(chains.coefficients, 1 << np.arange(n))[:, :, 0, 0, 0]
        present = community_states(n)
        return _off_diagonal(((np.exp(after) * ~present.T) @ present.astype(float)).mT)

    return held_constant(fit, Quantity(replaces, _pairs(fit)), X, "transition", draws)


def odds_ratios(fit: MarkovFit, X: Any, draws: bool) -> Prediction:
    survey, name = fit.survey(X, None, by_season=False), "interactions"
    if name not in fit.spec.predictors:
        raise ValueError("This model has no interactions, so every odds ratio is 1.")
    designs = fit.spec.designs(survey, [name], complete=True)
    point = fit.sample_shape == (1, 1)
    placed = Placement.of(fit.family.effects, designs, fit.draws, by_site=False, new_is_local=point)
    vectors = placed.vectors(seed=fit.seed)
    logs = over_sites(
        lambda sites, some: placed.predictors.evaluate(name, vectors[some], sites),
        {"site": survey.labels("site"), "term": [t.label for t in fit.spec.predictors[name].terms]},
        fit.sample_shape,
        cost=1,
        draws=draws,
    )
    return from_logs(logs)


def correlation(fit: MarkovFit, process: str | None, draws: bool) -> Prediction:
    effects, posterior = fit.family.effects, fit.idata["posterior"]
    if not effects.factors:
        raise ValueError("Without factors the species are independent. Fit with n_factors >= 1.")
    names = effects.coords["process"]
    check_option("process", process, [None, *names])
    chosen = [process] if process else [name for name in names if name != "detection"]
    loadings = posterior["loadings"].sel(process=chosen)
    covariance = xr.dot(loadings, loadings.rename(species="other"), dim=["process", "factor"])
    own = np.full(covariance.shape[:3], len(chosen) * np.pi**2 / 3)  # the logistic's variance
    for (name, term, covariate), sd in effects.sd_rows(posterior).items():
        if name in chosen and covariate.startswith("sd(1 |"):
            own[..., fit.species.index(term)] += sd**2
    total = covariance.values + own[..., None] * np.eye(len(fit.species))
    sd = np.sqrt(np.diagonal(total, 0, -2, -1))
    result = covariance.copy(data=total / sd[..., None] / sd[..., None, :])
    return summarize(result.rename("correlation"), draws)


def _pairs(fit: MarkovFit) -> dict[str, list[str]]:
    return dict.fromkeys(("species", "other"), fit.species)


def _rates_beside(chains: Chains, outcome: int) -> np.ndarray:
    """Each species' chance of an outcome after an empty site, then after each species alone."""
    transition, n = chains.model.transition, chains.model.n_species
    assert transition is not None
    states = np.array([0, *(1 << np.arange(n))])[:, None].repeat(n, axis=1)
    return transition.marginals(chains.coefficients, states, outcome)[:, :, 0, 0, 0].mT


def _off_diagonal(pairs: np.ndarray) -> np.ndarray:
    return np.where(np.eye(pairs.shape[-1], dtype=bool), np.nan, pairs)
