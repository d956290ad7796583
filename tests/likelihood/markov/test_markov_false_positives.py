"""False positives and confirmations against path enumeration and finite differences."""

import enumeration
import numpy as np
import pytest
from helpers import DIMS, awkward_survey, finite_differences, fixed, predictors, vectors
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import pymc_cooccur as co
from pymc_cooccur.posterior.markov.chains import Chains

Dynamic, LogLinear = co.DynamicCooccurrence, co.LogLinearCooccurrence
ERRORS = {"false_positives": "~ wind", "confirmation": "~ rain"}
CASES = {
    "dynamic": (Dynamic(detection="~ a", detection_interactions="~ 1", **ERRORS), 3, 3),
    "pooled visits": (Dynamic(false_positives="~ a"), 2, 3),
    "confirmation by visit": (Dynamic(false_positives="~ 1", confirmation="~ wind"), 1, 4),
    "one never mistaken": (Dynamic(false_positives={"A": "~ snow", "B": None}), 2, 2),
    "no lag": (LogLinear(occupancy="~ snow", **ERRORS), 2, 3),
    "joint detection": (
        LogLinear(lag="self", detection_interactions={"A:B": "~ 1", "A|C": "~ a"}, **ERRORS),
        3,
        2,
    ),
    "community": (co.DynamicCommunity(detection="~ crew", **ERRORS), 3, 2),
    "community, season 0": (co.DynamicCommunity(initial=None, **ERRORS), 2, 3),
}


def checked_survey(n_species, n_seasons=3, seed=0):
    """With confirmed, unconfirmed and unchecked records; and the enumeration's codes for them."""
    X, y = awkward_survey(n_species, n_seasons, seed=seed)
    codes = y.values * np.random.default_rng(seed).integers(1, 4, y.shape)
    return X, y.assign_coords(confirmed=(DIMS, np.where(codes == 1, np.nan, codes == 3))), codes


def oracle(model, coefficients, X, y):
    if isinstance(model, Dynamic):
        kind, options = enumeration.Dynamic, {}
    elif isinstance(model, LogLinear):
        kind, options = enumeration.LogLinear, {"lagged": model.lag is not None}
    else:
        kind, options = enumeration.Community, {"season_zero": model.initial is None}
    mistaken = type("Mistaken", (enumeration.Mistaken, kind), {})
    return mistaken(model.species_, predictors(coefficients, X, y), **options)


@pytest.fixture(params=CASES.values(), ids=CASES)
def case(request):
    estimator, n_species, n_seasons = request.param
    X, y, codes = checked_survey(n_species, n_seasons)
    model, coefficients = fixed(estimator, X, y)
    return model, oracle(model, coefficients, X, y), X, y, codes


def test_likelihood_and_smoothing_equal_enumeration(case):
    model, slow, X, y, codes = case
    np.testing.assert_allclose(model.score_samples(X, y), slow.loglik(codes), atol=1e-11)
    smoothed = model.predict_occupancy(X, y)["mean"][5]
    np.testing.assert_allclose(smoothed, slow.smoothed(5, codes[5]), atol=1e-11)


def test_gradient_equals_finite_differences(case):
    model, *_, codes = case
    evaluate, at = model.fit_.family.training_model.bind(codes), vectors(model)[0]
    expected = finite_differences(lambda c: evaluate(c)[0].sum(), at)
    np.testing.assert_allclose(evaluate(at)[1], expected, atol=1e-6)


def test_simulations_follow_the_likelihood(case):
    """Under the model that made the data, the score has mean zero."""
    model, *_, codes = case
    markov, at, rng = model.fit_.family.training_model, vectors(model)[0], np.random.default_rng(0)
    draws = (markov.simulate(~np.isnan(codes), rng, at) for _ in range(100))
    scores = np.array([markov.bind(draw)(at)[1] for draw in draws])
    assert (np.abs(scores.mean(0)) < 4.5 * scores.std(0) / np.sqrt(len(scores)) + 0.03).all()


@given(seed=st.integers(0, 10**6), scale=st.sampled_from([0.3, 3, 15]), marked=st.booleans())
def test_random_surveys_and_coefficients(seed, scale, marked):
    X, y, codes = checked_survey(2, 2, seed)
    y, codes = (y, codes) if marked else (y.drop_vars("confirmed"), y.values)
    model, coefficients = fixed(Dynamic(false_positives="~ a"), X, y, seed=seed, scale=scale)
    expected = oracle(model, coefficients, X, y).loglik(codes)
    representable = expected > -600
    np.testing.assert_allclose(
        model.score_samples(X, y)[representable], expected[representable], atol=1e-9
    )


def test_many_species_skip_only_the_states_that_confirmations_rule_out():
    X, y, codes = checked_survey(6)
    model, _ = fixed(Dynamic(colonization="~ snow", **ERRORS), X, y)
    markov, at = model.fit_.family.training_model, vectors(model)
    chains = Chains(markov, at, codes)
    alpha = chains.initial[..., 0, :] + chains.emission[..., 0, :]
    for t in (1, 2):
        move = chains.transition[..., t - 1, :, :]
        alpha = logsumexp(alpha[..., None] + move, axis=-2) + chains.emission[..., t, :]
    evaluate = markov.bind(codes)
    loglik, gradient = evaluate(at[0])
    np.testing.assert_allclose(loglik, logsumexp(alpha, axis=-1).ravel(), atol=1e-10)
    step = np.random.default_rng(1).normal(0, 1e-5, gradient.shape)
    up, down = (evaluate(at[0] + s)[0].sum() for s in (step, -step))
    assert (gradient * step).sum() == pytest.approx((up - down) / 2, rel=1e-6)
