"""AICc, stacking, and predictions averaged over models."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import fixed
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar
from sklearn.pipeline import make_pipeline

import pymc_cooccur as co
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.posterior.evaluation import pointwise
from pymc_cooccur.posterior.fit import Fit, as_posterior
from pymc_cooccur.study import mixture
from pymc_cooccur.study.averaging import ModelAverage

X, Y, _ = co.datasets.make_dynamic_cooccurrence(120, 6, random_state=0)
Y[:10] = np.nan
ML = {"method": "ml", "draws": 500, "random_state": 0}
CALLS = {
    "predict_stationary": {"by": "state"},
    "predict_occupancy": {"y": Y[8:20], "ahead": 1},
    "predict_richness": {},
    "predict_rate": {"process": "extinction", "given": {Y["species"].item(0): True}},
    "predict_transition": {},
    "predict_turnover": {},
    "predict_interaction_factor": {},
}


def weighted(fits, *weights):
    return ModelAverage(fits, pd.DataFrame({"weight": weights}, list(fits)), "hand")


@pytest.fixture(scope="module")
def fits():
    models = {
        "flat": co.DynamicCooccurrence(colonization="~ 1", extinction="~ 1", initial="~ 1", **ML),
        "sloped": co.DynamicCooccurrence(shared={"colonization_interactions": True}, **ML),
    }
    return co.fit_models(models, X, Y, progressbar=False)


def as_posterior_draws(model, X, y):
    """An ML fit's draws, standing in for those of NUTS."""
    family = model.specify(Survey.of(X, y))
    posterior = as_posterior(family.spec, model.fit_.quantities()[1])
    fit = Fit.of(family, {"posterior": posterior}, {"method": "nuts"})
    fit.idata["log_likelihood"] = pointwise(fit, family.spec.survey)
    return type(model)(**model.get_params()).adopt(fit)


def test_aicc_counts_the_surveyed_sites(fits):
    table = co.compare(fits, "aicc")
    k = table["n_parameters"]
    expected = -2 * table["loglik"] + 2 * k * 110 / (110 - k - 1)
    np.testing.assert_allclose(table["aicc"], expected)
    odds = np.exp(-(expected - expected.min()) / 2)
    np.testing.assert_allclose(co.average(fits, "aicc").weights, odds / odds.sum())


@pytest.mark.filterwarnings("ignore::pymc_cooccur.ConvergenceWarning")
def test_a_model_too_large_for_aicc_gets_no_weight():
    models = {n: co.LogLinearCooccurrence(interactions=n, **ML) for n in ("~ 1", None)}
    few = co.fit_models(models, None, Y[10:20], progressbar=False)
    with pytest.warns(co.ReliabilityWarning, match="'~ 1' has 9 coefficients"):
        assert list(co.compare(few, "aicc")["weight"]) == [1, 0]
    with pytest.warns(co.ReliabilityWarning), pytest.raises(ValueError, match="No model has"):
        co.compare({"large": few["~ 1"]}, "aicc")


@pytest.mark.parametrize("names", [(None, "all"), (None, 1), (("a",), ("a", "b")), (2, 0.5)])
def test_any_names_will_do(fits, names):
    both = co.average(dict(zip(names, fits.values(), strict=True)), "aic")
    assert set(both.weights.index) == set(names)
    np.testing.assert_allclose(
        both.predict_proba(X[:1]), co.average(fits, "aic").predict_proba(X[:1])
    )


@pytest.mark.parametrize("method", CALLS)
def test_means_are_weighted_and_one_model_averages_to_itself(fits, method):
    flat, sloped = (getattr(fit, method)(X[8:20], **CALLS[method]) for fit in fits.values())
    both = getattr(weighted(fits, 0.3, 0.7), method)(X[8:20], **CALLS[method])
    xr.testing.assert_allclose(both["mean"], 0.3 * flat["mean"] + 0.7 * sloped["mean"])
    alone = getattr(weighted(fits, 0, 1), method)(X[8:20], **CALLS[method])
    xr.testing.assert_allclose(alone, sloped)


@pytest.mark.slow
def test_the_other_predictions(fits):
    both, some = weighted(fits, 0.3, 0.7), X[8:20]
    for function in (
        lambda model: model.predict_proba(some),
        lambda model: model.priority_effects(some),
        lambda model: np.log(model.predict_odds_ratio(some)["mean"]),
        lambda model: np.exp(model.score_samples(some, Y[8:20])),
    ):
        flat, sloped = map(function, fits.values())
        np.testing.assert_allclose(function(both), 0.3 * flat + 0.7 * sloped)
    assert both.thin(40).predict_stationary(some, draws=True).sizes["draw"] == 40
    samples = [m.sample(some, random_state=0) for m in (weighted(fits, 1, 0), weighted(fits, 0, 1))]
    assert not samples[0].equals(samples[1])


def test_intervals_hold_the_disagreement_among_models(fits):
    far = pd.DataFrame({"URB": [4.0]})
    each = [fit.predict_rate(far, "colonization", draws=True) for fit in fits.values()]
    both = weighted(fits, 0.4, 0.6).predict_rate(far, "colonization")
    for bound, share in (("lower", 0.025), ("upper", 0.975)):
        below = [(draws < both[bound]).mean(("chain", "draw")) for draws in each]
        np.testing.assert_allclose(0.4 * below[0] + 0.6 * below[1], share, atol=0.01)
    means, variances = ([getattr(d, f)(("chain", "draw")) for d in each] for f in ("mean", "var"))
    within, among = 0.4 * variances[0] + 0.6 * variances[1], 0.24 * (means[0] - means[1]) ** 2
    assert (among > within).any()
    np.testing.assert_allclose(both["sd"] ** 2, within + among, rtol=0.1)


@given(st.lists(st.tuples(st.integers(1, 300), st.floats(1e-6, 1)), min_size=1, max_size=4))
def test_draws_are_mixed_in_proportion_and_none_twice(fits, parts):
    class Counter:
        species_ = fits["flat"].species_

        def __init__(self, start, n):
            self.draws = xr.DataArray(start + np.arange(n)[None], dims=("chain", "draw"))

    sizes, weights = np.transpose(parts)
    counters = {i: Counter(1000 * i, int(n)) for i, n in enumerate(sizes)}
    mixed = mixture.Mixture(counters, weights / weights.sum(), fits["flat"].fit_)
    draws = mixed.draws(lambda counter: counter.draws).values.ravel()
    assert len(set(draws)) == len(draws) >= sizes.min() - 1
    counts = np.bincount(draws // 1000, minlength=len(sizes))
    assert (abs(counts - len(draws) * mixed.weights) <= 1).all()


@pytest.mark.slow
def test_orders_arrays_and_chunks_change_nothing(fits, monkeypatch):
    backward = co.DynamicCooccurrence(**fits["sloped"].get_params()).fit(
        X[::-1], Y[::-1, ..., ::-1]
    )
    both, other = (weighted(fits | own, 0.3, 0.7) for own in ({}, {"sloped": backward}))
    some, y = X[8:18], Y[8:18]
    xr.testing.assert_allclose(
        *(m.predict_transition(some)["mean"] for m in (both, other)), atol=1e-4
    )
    expected = both.predict_occupancy(some, y)
    monkeypatch.setattr(mixture, "_CHUNK", 1)
    result = other.predict_occupancy(some.to_numpy(), y.values)
    np.testing.assert_allclose(result["mean"], expected["mean"], atol=1e-4)
    with pytest.warns(co.DataWarning, match="different orders"):
        xr.testing.assert_allclose(both.predict_occupancy(some, y[::-1]), expected)


@pytest.mark.filterwarnings("ignore::pymc_cooccur.ReliabilityWarning")
def test_stacking_maximizes_the_left_out_score_with_sites_in_any_order():
    lacking = ({"colonization": "~ 1"}, {"extinction": "~ 1"})
    fits = [co.DynamicCooccurrence(**flat, **ML).fit(X, Y).thin(400) for flat in lacking]
    first, second = (as_posterior_draws(fit, X, Y) for fit in fits)
    a, b = (np.exp(co.compat.loo_pointwise(model.loo())) for model in (first, second))
    best = minimize_scalar(lambda w: -np.log(w * a + (1 - w) * b).sum(), bounds=(0, 1)).x
    assert 0.02 < best < 0.98
    backward = as_posterior_draws(fits[1], X[::-1], Y[::-1])
    both = co.average({("a", 1): first, ("b", 2): backward})
    assert both.weights["a", 1] == pytest.approx(best, abs=2e-3)
    expected = best * first.predict_richness(X[:2]) + (1 - best) * second.predict_richness(X[:2])
    xr.testing.assert_allclose(both.predict_richness(X[:2])["mean"], expected["mean"], atol=2e-3)


def test_different_kinds_of_model_average_what_they_have_in_common():
    kinds = {"probit": co.LatentVariableJSDM(n_factors=0), "loglinear": co.LogLinearCooccurrence()}
    both = weighted({name: fixed(kind, X, Y[:, :1])[0] for name, kind in kinds.items()}, 0.5, 0.5)
    result = both.predict_occupancy(X[:3])["mean"]
    np.testing.assert_allclose(result, both.predict_proba(X[:3]))
    with pytest.raises(AttributeError, match="no predict_stationary, because 'probit'"):
        both.predict_stationary(X)
    kinds = {"pairs": co.DynamicCooccurrence(), "community": co.DynamicCommunity()}
    both = weighted({name: fixed(kind, X, Y)[0] for name, kind in kinds.items()}, 0.5, 0.5)
    with pytest.raises(ValueError, match="give different things"):
        both.predict_turnover(X)


def test_what_is_refused(fits):
    other = co.DynamicCooccurrence(**ML)
    for candidate, criterion, error, message in (
        (fixed(other, X[1:], Y[1:])[0], "aic", ValueError, "different data"),
        (fixed(other, X, Y)[0], "aicc", ValueError, "AIC needs method='ml'"),
        (fits["flat"], "stacking", ValueError, "needs a posterior"),
        (make_pipeline(fits["flat"]), "aic", TypeError, r"pipeline\[-1\]"),
        (other.fit(2 * X, Y), "aic", ValueError, "'URB' had other values"),
    ):
        with pytest.raises(error, match=message):
            co.average(fits | {"other": candidate}, criterion)
    with pytest.raises(ValueError, match=r"Model 'sloped': .*URB"):
        weighted(fits, 0.5, 0.5).predict_stationary(None)
    with pytest.raises(AttributeError, match=r"no 'summary'.*its .fits"):
        co.average(fits, "aic").summary()


def test_it_shows_its_weights_pickles_and_is_drawn(fits):
    both = pickle.loads(pickle.dumps(weighted(fits, 0.3, 0.7).thin(100)))
    assert repr(both).split()[-4:] == ["flat", "0.300", "sloped", "0.700"]
    at, name = {"URB": [-1.0, 2.0]}, both.species_[0]
    sites = pd.DataFrame(at)
    for draw, arguments, expected in (
        (
            co.plots.stationary_states,
            {"covariate": "URB", "at": at},
            both.predict_stationary(sites),
        ),
        (
            co.plots.conditional_rates,
            {"covariate": "URB", "at": at},
            both.predict_rate(sites, "colonization"),
        ),
        (co.plots.occupancy, {"X": X[:5]}, both.predict_occupancy(X[:5]).mean("site")),
    ):
        ax = Figure().subplots()
        draw(both, species=name, axes=[ax], **arguments)
        np.testing.assert_allclose(ax.lines[0].get_ydata(), expected["mean"].sel(species=name))
    with pytest.raises(TypeError, match="a ModelAverage does not average"):
        co.plots.coefficients(both)
