"""A fitted Markov model's occupancy, rates and pairs. The estimators document each."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.posterior.markov.chains import Chains
from pymc_cooccur.posterior.markov.sites import MarkovFit, OfChains, by_season, held_constant
from pymc_cooccur.posterior.occupancy import Given, association, labels_by, read_given, view
from pymc_cooccur.posterior.summaries import Prediction, over_sites

# For each rate: its distribution, the species' own state before, and the outcome that it counts.
_RATES = {
    "colonization": ("transition", 0, 1),
    "extinction": ("transition", 1, 0),
    "persistence": ("transition", 1, 1),
    "detection": ("detection", 1, 1),
}


def stationary(fit: MarkovFit, X: Any, by: str, given: Given, draws: bool) -> Prediction:
    labels, fixed = labels_by(by, fit.species), read_given(given, fit.species)
    return held_constant(
        fit, lambda chains: view(chains.stationary(), by, fixed), X, "transition", labels, draws
    )


def occupancy(
    fit: MarkovFit, X: Any, y: Any, by: str, given: Given, ahead: int, draws: bool
) -> Prediction:
    labels, fixed = labels_by(by, fit.species), read_given(given, fit.species)
    return by_season(fit, lambda c: _smoothed(c, by, fixed), (X, y), ahead, labels, draws)


def richness(fit: MarkovFit, X: Any, y: Any, ahead: int, draws: bool) -> Prediction:
    free = read_given(None, fit.species)
    return by_season(fit, lambda c: _smoothed(c, "species", free).sum(-1), (X, y), ahead, {}, draws)


def _smoothed(chains: Chains, by: str, fixed: np.ndarray) -> np.ndarray:
    return view(chains.smoothed().swapaxes(2, 3), by, fixed)


def rate(fit: MarkovFit, X: Any, process: str, given: Given, draws: bool) -> Prediction:
    check_option("process", process, _RATES)
    fixed, (stage, before, outcome) = read_given(given, fit.species), _RATES[process]
    stage = fit.family.equations.resolve(stage)
    own = 1 << np.arange(1 if fit.spec.by_species else len(fixed))
    others = 0 if fit.spec.by_species else int(own @ (fixed == 1))
    states = others & ~own | own * before

    def rates(chains: Chains) -> np.ndarray:
        rates = getattr(chains.model, stage).marginals(chains.coefficients, states, outcome)
        return rates.reshape(*rates.shape[:2], -1)

    return held_constant(fit, rates, X, stage, {"species": fit.species}, draws)


def community_turnover(fit: MarkovFit, X: Any, y: Any, ahead: int, draws: bool) -> Prediction:
    def turnover(chains: Chains) -> np.ndarray:
        moves = chains.moves().sum(2)
        changed = moves[..., 0, 1] + moves[..., 1, 0]
        return changed / (changed + moves[..., 1, 1])

    return by_season(fit, turnover, (X, y), ahead, {}, draws, skip=1)


def transition(fit: MarkovFit, X: Any, draws: bool) -> Prediction:
    labels = dict.fromkeys(("from_state", "to_state"), labels_by("state", fit.species)["state"])
    if fit.family.equations.transition is None:
        raise ValueError("With no lag there are no transitions. Use predict_stationary.")
    return held_constant(
        fit, lambda chains: np.exp(chains.transition[:, :, 0, 0]), X, "transition", labels, draws
    )


def pair_association(fit: MarkovFit, X: Any, measure: str, draws: bool) -> Prediction:
    return _of_pairs(fit, lambda c: association(c.stationary()[:, :, 0], measure), X, draws)


def priority_effects(fit: MarkovFit, X: Any) -> xr.DataArray:
    def hinders(chains: Chains) -> np.ndarray:
        empty, beside_other = _rates_beside(chains, outcome=1)
        return _off_diagonal(empty[..., None] > beside_other + 1e-12)

    return _of_pairs(fit, hinders, X, draws=False)["mean"].rename(None)


def pair_turnover(fit: MarkovFit, X: Any, draws: bool) -> Prediction:
    def replaces(chains: Chains) -> np.ndarray:
        arrives, leaves = (_rates_beside(chains, outcome)[1] for outcome in (1, 0))
        return _off_diagonal(arrives * np.diagonal(leaves, 0, -2, -1)[..., None, :])

    return _of_pairs(fit, replaces, X, draws)


def odds_ratios(fit: MarkovFit, X: Any, draws: bool) -> Prediction:
    survey = fit.survey(X, None, by_season=False)
    if "interactions" not in fit.spec.processes:
        raise ValueError("This model has no interactions, so every odds ratio is 1.")
    process, flat = fit.spec.processes["interactions"], fit.draws["interactions"]
    x = fit.spec.designs(survey, ["interactions"], complete=True)["interactions"][:, 0, 0]
    alpha = np.zeros((len(flat), *process.used.shape))
    alpha[:, process.used] = flat
    return over_sites(
        lambda sites, some: np.exp(np.einsum("kc,dtc->kdt", x[sites], alpha[some])),
        {"site": survey.labels("site"), "term": [term.label for term in process.terms]},
        fit.sample_shape,
        cost=1,
        draws=draws,
    )


def _of_pairs(fit: MarkovFit, function: OfChains, X: Any, draws: bool) -> Prediction:
    labels = dict.fromkeys(("species", "other"), fit.species)
    return held_constant(fit, function, X, "transition", labels, draws)


def _rates_beside(chains: Chains, outcome: int) -> tuple[np.ndarray, np.ndarray]:
    """Each species' chance of an outcome after an empty site, and after each species alone."""
    transition, n = chains.model.transition, chains.model.n_species
    assert transition is not None
    states = np.array([0, *(1 << np.arange(n))])[:, None].repeat(n, axis=1)
    rates = transition.marginals(chains.coefficients, states, outcome)[:, :, 0, 0, 0].mT
    return rates[..., 0], rates[..., 1:]


def _off_diagonal(pairs: np.ndarray) -> np.ndarray:
    return np.where(np.eye(pairs.shape[-1], dtype=bool), np.nan, pairs)
