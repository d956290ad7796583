"""The three Markov estimators against path enumeration and finite differences."""

import enumeration
import numpy as np
import pandas as pd
import pytest
from helpers import awkward_survey, finite_differences, fixed, predictors, vectors, with_effects
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import pymc_cooccur as co
from pymc_cooccur.likelihood.markov.kernels import markov_kernel
from pymc_cooccur.posterior.markov.chains import Chains

RICH = {
    "initial": "~ a + kind",
    "colonization": "~ a + rain",
    "extinction": "~ kind + snow",
    "detection": "~ wind + crew + a",
    "initial_interactions": "~ a",
    "colonization_interactions": "~ snow",
    "extinction_interactions": "~ a * kind",
    "detection_interactions": "~ wind",
}
HIGHER = {
    "initial": {"B": "~ a"},
    "initial_interactions": {"A:B:C": "~ 1", "C:A": "~ a"},
    "colonization_interactions": {"A|B:C": "~ rain", "B|A": "~ 1"},
    "extinction_interactions": {"C|A:B": "~ kind"},
    "detection_interactions": {"B|A:C": "~ crew", "A|B": "~ 1"},
}
EVERY_LAG = {"A|A": "~ 1", "A:B|A": "~ a", "A|A:B": "~ rain", "A:B:C|B:C": "~ 1", "B:C": "~ 1"}
TOGETHER = {"A:B": "~ wind", "A|C": "~ 1", "A:B|C": "~ 1", "B:C": "~ a"}

Dynamic, LogLinear = co.DynamicCooccurrence, co.LogLinearCooccurrence
CASES = {
    **{f"dynamic, {n} species": (Dynamic(**RICH), n, 3) for n in (1, 2, 3, 4)},
    "dynamic, defaults": (Dynamic(), 2, 4),
    "dynamic, higher orders": (Dynamic(**HIGHER), 3, 3),
    "dynamic, by season": (Dynamic(colonization="~ C(season)", detection="~ rain"), 2, 4),
    "dynamic, no terms": (Dynamic(initial=None, detection={"A": "~ 0"}), 2, 3),
    "one season": (LogLinear(interactions="~ a", max_order=4, detection="~ wind"), 4, 1),
    "no lag": (LogLinear(occupancy="~ a + snow", interactions="~ C(season)"), 2, 3),
    "no lag, constant": (LogLinear(occupancy="~ 1", detection_interactions="~ 1"), 2, 3),
    "own lag": (LogLinear(lag="self", occupancy="~ rain", interactions="~ snow"), 3, 3),
    "all lags": (LogLinear(lag="all", interactions={"A:C": "~ 1"}), 3, 2),
    "every lag term": (LogLinear(lag=EVERY_LAG, initial={"A:B": "~ a"}), 3, 3),
    "joint detection": (LogLinear(detection="~ crew", detection_interactions=TOGETHER), 3, 2),
    "joint detection, pooled": (LogLinear(detection_interactions={"A:B": "~ 1"}), 3, 1),
    "community": (
        co.DynamicCommunity(colonization="~ snow", persistence={"B": "~ a"}, detection="~ wind"),
        3,
        3,
    ),
    "community, pooled": (co.DynamicCommunity(initial="~ a", detection="~ a"), 2, 4),
    "community, by season": (co.DynamicCommunity(persistence="~ snow", detection="~ snow"), 2, 4),
    "community, no terms": (co.DynamicCommunity(colonization=None, detection="~ 0"), 2, 3),
    "community, season 0": (co.DynamicCommunity(initial=None, detection="~ wind + rain"), 2, 3),
}


def oracle(model, coefficients, X, y):
    arguments = model.species_, predictors(coefficients, X, y)
    if isinstance(model, Dynamic):
        return enumeration.Dynamic(*arguments)
    if isinstance(model, LogLinear):
        return enumeration.LogLinear(*arguments, lagged=model.lag is not None)
    return enumeration.Community(*arguments, season_zero=model.initial is None)


@pytest.fixture(params=CASES.values(), ids=CASES)
def case(request):
    estimator, n_species, n_seasons = request.param
    X, y = awkward_survey(n_species, n_seasons)
    model, coefficients = fixed(estimator, X, y)
    return model, oracle(model, coefficients, X, y), X, y


def test_likelihood_equals_enumeration(case):
    model, slow, X, y = case
    np.testing.assert_allclose(model.score_samples(X, y), slow.loglik(y.values), atol=1e-11)


def test_gradient_equals_finite_differences(case):
    model, _, X, y = case
    markov, coefficients = (
        model.fit_.family.training_model,
        vectors(model)[0],
    )
    kernel, data, weights = markov.op.kernel, markov.pack(y.values), np.linspace(-1, 2, len(X))
    expected = finite_differences(lambda c: weights @ kernel(weights, (c, *data))[0], coefficients)
    np.testing.assert_allclose(kernel(weights, (coefficients, *data))[1], expected, atol=1e-7)


def test_smoothing_and_leaving_a_season_out_equal_enumeration(case):
    model, slow, X, y = case
    site, history = 5, y.values[5]
    smoothed = model.predict_occupancy(X, y)["mean"][site]
    np.testing.assert_allclose(smoothed, slow.smoothed(site, history), atol=1e-11)

    chains = Chains(model.fit_.family.training_model, vectors(model), y.values)
    without_first = np.concatenate([np.nan * history[:1], history[1:]])
    ratio = sum(slow.paths(site, history).values()) / sum(slow.paths(site, without_first).values())
    assert chains.season_loglik()[site, 0, 0] == pytest.approx(np.log(ratio), abs=1e-11)


def test_simulations_follow_the_likelihood(case):
    """Under the model that made the data, the score has mean zero and its own variance."""
    model, *_, y = case
    markov, coefficients = (
        model.fit_.family.training_model,
        vectors(model)[0],
    )
    rng, surveyed = np.random.default_rng(0), y.notnull().values
    draws = [markov.simulate(surveyed, rng, coefficients) for _ in range(150)]
    assert (np.isnan(draws[0]) == ~surveyed).all()
    scores = np.array(
        [markov.op.kernel(np.empty(0), (coefficients, *markov.pack(d)))[1] for d in draws]
    )
    # The allowance covers terms so rare that no simulation shows them.
    assert (np.abs(scores.mean(0)) < 4.5 * scores.std(0) / np.sqrt(len(scores)) + 0.03).all()


@given(seed=st.integers(0, 10**6), n_species=st.integers(1, 2), scale=st.sampled_from([0.3, 3, 15]))
def test_random_surveys_and_coefficients(seed, n_species, scale):
    X, y = awkward_survey(n_species, seed=seed)
    estimator = Dynamic(
        initial="~ a", colonization="~ rain", extinction="~ snow", detection="~ wind"
    )
    model, coefficients = fixed(estimator, X, y, seed=seed, scale=scale)
    expected = oracle(model, coefficients, X, y).loglik(y.values)
    representable = expected > -600  # the enumeration multiplies plain probabilities
    np.testing.assert_allclose(
        model.score_samples(X, y)[representable], expected[representable], atol=1e-9
    )


@given(
    seed=st.integers(0, 10**6),
    scale=st.sampled_from([0.3, 3, 15]),
    detection=st.sampled_from(["~ wind", "~ a"]),
)
def test_random_communities(seed, scale, detection):
    X, y = awkward_survey(2, seed=seed)
    estimator = co.DynamicCommunity(
        initial="~ a", colonization="~ rain", persistence="~ snow", detection=detection
    )
    model, coefficients = fixed(estimator, X, y, seed=seed, scale=scale)
    expected = oracle(model, coefficients, X, y).loglik(y.values)
    representable = expected > -600
    np.testing.assert_allclose(
        model.score_samples(X, y)[representable], expected[representable], atol=1e-9
    )


@pytest.mark.parametrize("scale", [0.5, 40])
@pytest.mark.parametrize("colonization", ["~ a", "~ snow"])
def test_skipping_states_equals_the_dense_recursion(colonization, scale):
    """Seven species take the sparse path, and at scale 40 its way back out."""
    X, y = awkward_survey(7)
    model, _ = fixed(
        Dynamic(colonization=colonization, detection_interactions="~ 1"), X, y, scale=scale
    )
    markov, coefficients = (
        model.fit_.family.training_model,
        vectors(model),
    )
    chains = Chains(markov, coefficients, y.values)
    alpha = chains.initial[..., 0, :] + chains.emission[..., 0, :]
    for t in (1, 2):
        move = chains.transition[..., min(t, chains.transition.shape[3]) - 1, :, :]
        alpha = logsumexp(alpha[..., None] + move, axis=-2) + chains.emission[..., t, :]

    data = markov.pack(y.values)
    loglik, gradient = markov_kernel(np.empty(0), (coefficients[0], *data))
    np.testing.assert_allclose(loglik, logsumexp(alpha, axis=-1).ravel(), rtol=1e-11, atol=1e-11)
    step = np.random.default_rng(1).normal(0, 1e-5, gradient.shape)
    up, down = (
        markov_kernel(np.empty(0), (coefficients[0] + s, *data))[0].sum() for s in (step, -step)
    )
    assert (gradient * step).sum() == pytest.approx((up - down) / 2, rel=1e-6)


def test_identical_sites_are_computed_once_and_counted_each():
    X, y = awkward_survey(2)
    model, _ = fixed(Dynamic(), X, y)
    again = np.tile(np.arange(len(X)), 5)
    survey = model.fit_.survey(X.iloc[again], y[again])
    markov = model.fit_.family.model(
        model.fit_.family.effects.predictors(model.fit_.spec.designs(survey), []), len(again)
    )
    assert len(markov.pack(survey.y.values)[-2]) == 2  # blocks of 8 sites
    np.testing.assert_array_equal(
        model.score_samples(X.iloc[again], y[again]), model.score_samples(X, y)[again]
    )


@pytest.mark.parametrize("scale", [0.5, 4, 25])
@pytest.mark.parametrize(
    ("estimator", "n_species"),
    [
        *((Dynamic(), n) for n in (1, 3, 4)),
        (Dynamic(**HIGHER), 3),
        (Dynamic(colonization="~ 1", extinction="~ 1"), 2),
        (LogLinear(lag="all"), 2),
        (co.DynamicCommunity(), 3),
    ],
)
def test_stationary_states_balance_their_flows(estimator, n_species, scale):
    """Each state's own flows, however small: at scale 25 the chains are nearly reducible."""
    model, _ = fixed(estimator, *awkward_survey(n_species), scale=scale)
    markov, draws = model.fit_.family.training_model, vectors(model) * [[[1]], [[-1]], [[0.5]]]
    delta = markov.stationary(draws)
    flows = delta[..., None] * np.exp(markov.log_transition(draws)[..., 0, :, :])
    flows *= 1 - np.eye(delta.shape[-1])
    np.testing.assert_allclose(flows.sum(-2), flows.sum(-1), rtol=1e-10, atol=1e-290)
    np.testing.assert_allclose(delta.sum(-1), 1, rtol=1e-13)
    occupancy = delta @ co.community_states(markov.n_species)
    np.testing.assert_allclose(markov.stationary(draws, by_species=True), occupancy, rtol=1e-13)


def test_a_large_map_equals_its_cells_taken_a_few_at_a_time():
    """It is cut into chunks for threads, and the one with a wild cell takes the general kernel."""
    X, y = awkward_survey(3)
    model, _ = with_effects(Dynamic(), X[["a"]], y, n_draws=100)
    cells = pd.DataFrame({"a": np.random.default_rng(0).normal(size=4000)}, np.arange(4000)[::-1])
    cells.iloc[2000] = 400
    whole, some = model.predict_stationary(cells), [0, 1999, 2001, 3999]
    by_state = model.predict_stationary(cells.iloc[some], by="state")["mean"]
    np.testing.assert_array_equal(whole["site"], cells.index)
    expected = by_state.values @ co.community_states(3)
    np.testing.assert_allclose(whole["mean"][some], expected, rtol=1e-12)
