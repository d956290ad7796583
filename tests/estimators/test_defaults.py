"""Ordinary calls give the right number, or say why not."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import DIMS, fixed
from scipy.special import expit
from sklearn.model_selection import GridSearchCV

import pymc_cooccur as co

pytestmark = pytest.mark.filterwarnings(
    "error::pymc_cooccur.DataWarning", "error::pymc_cooccur.ReliabilityWarning"
)
ML = {"method": "ml", "random_state": 0, "draws": 100, "chains": 1}
ALONE = {"colonization_interactions": None, "extinction_interactions": None}


def detect(z, p, n_visits, rng):
    """From ``z[site, season, species]``."""
    seen = z[:, :, None] & (rng.random((*z.shape[:2], n_visits, z.shape[2])) < p)
    return xr.DataArray(1.0 * seen, {"species": list("ABC")[: z.shape[2]]}, DIMS)


def chain(rng, n_sites, n_species, arrivals):
    z = [rng.random((n_sites, n_species)) < 0.3]
    for arrival in arrivals:
        z.append(rng.random(z[0].shape) < np.where(z[-1], 0.65, arrival))
    return np.stack(z, axis=1)


@pytest.mark.parametrize("p", [1.0, 0.5])
@pytest.mark.parametrize(
    "model",
    [
        co.DynamicCooccurrence(detection=None, **ALONE, **ML),
        co.LogLinearCooccurrence(detection=None, lag="self", interactions=None, **ML),
    ],
)
def test_no_detection_formula_is_perfect_detection(model, p):
    rng = np.random.default_rng(0)
    y = detect(chain(rng, 300, 2, [0.15] * 3), p, 3, rng)
    seen = y.max("visit").values == 1
    left = (seen[:, :-1] & ~seen[:, 1:]).sum((0, 1)) / seen[:, :-1].sum((0, 1))
    model.fit(None, y)
    np.testing.assert_allclose(model.predict_rate(None, "extinction")["mean"][0], left, atol=1e-5)
    np.testing.assert_array_equal(model.predict_rate(None, "detection")["mean"], 1)
    np.testing.assert_array_equal(model.predict_occupancy(None, y)["mean"], seen)
    assert model.sample(None, y, random_state=0).sizes["visit"] == 1


def test_perfect_detection_of_one_species_and_of_a_community():
    rng = np.random.default_rng(0)
    y = detect(chain(rng, 300, 2, [0.15] * 3), 0.5, 3, rng)
    model = co.LogLinearCooccurrence(detection={"A": None}, interactions=None, **ML).fit(None, y)
    alone = co.LogLinearCooccurrence(**ML).fit(None, y.sel(species=["B"]))
    expected = [y.max("visit")[..., 0].mean(), alone.predict_proba(None).item()]
    np.testing.assert_allclose(model.predict_proba(None)[0], expected, atol=1e-5)
    community, _ = fixed(co.DynamicCommunity(detection=None), None, y)
    np.testing.assert_array_equal(community.predict_occupancy(None, y)["mean"], y.max("visit"))
    with pytest.raises(ValueError, match=r"'A\|B'.*always detected"):
        model.set_params(detection_interactions="~ 1").fit(None, y)


@pytest.mark.parametrize("extinction", [None, "~ 0", {"Coyote": None}])
def test_no_formula_for_a_rate_warns_of_a_half(extinction):
    X, y, _ = co.datasets.make_dynamic_cooccurrence(random_state=0)
    with pytest.warns(co.DataWarning, match="extinction has no formula for 'Coyote'.*a half"):
        model = co.DynamicCooccurrence(extinction=extinction, **ALONE, **ML).fit(X, y)
    assert model.predict_rate(X, "extinction")["mean"][0, 0] == 0.5


def test_a_search_that_ranks_collapsed_visits_is_told_so():
    X, y, _ = co.datasets.make_loglinear_cooccurrence(600, 1, random_state=0)
    search = GridSearchCV(co.LogLinearCooccurrence(**ML), {"detection": ["~ 1", None]}, cv=2)
    with pytest.warns(co.ReliabilityWarning, match="visits are collapsed.*GridSearchCV"):
        search.fit(X, y)
    jsdm, _ = fixed(co.LatentVariableJSDM(detection=None), X, y)
    with pytest.warns(co.ReliabilityWarning, match="visits are collapsed"):
        loud = jsdm.score(X, y)
    assert jsdm.score(X, y.max("visit")) == loud


@pytest.mark.filterwarnings("ignore::pymc_cooccur.ConvergenceWarning")
def test_after_ml_the_mean_is_the_value_at_the_estimate():
    histories = {(0, 0, 0): 15, (1, 0, 0): 21, (1, 1, 0): 12, (1, 1, 1): 2}
    y = np.repeat(list(histories), list(histories.values()), axis=0)[..., None]
    model = co.LogLinearCooccurrence(**ML | {"draws": 2000}).fit(None, y)
    logit, sd = model.summary().iloc[0, :2]
    assert sd > 3
    psi = model.predict_stationary(None)
    assert psi["mean"].item() == model.predict_proba(None).item() == pytest.approx(expit(logit))
    assert model.predict_stationary(None, draws=True).mean() < expit(logit) - 0.1
    assert psi["lower"].item() < 0.5
    assert model.score_samples(None, y).sum() == pytest.approx(model.loglik_)
    assert "loglik_" in dir(model)
    assert "LogLinearCooccurrence" in model._repr_mimebundle_()["text/html"]


def test_arguments_that_a_method_cannot_use_are_named():
    X, y, _ = co.datasets.make_loglinear_cooccurrence(300, 1, random_state=0)
    priors = {"detection": lambda name, dims: pm.Normal(name, dims=dims)}
    with pytest.warns(co.DataWarning, match="'ml' ignores priors="):
        co.LogLinearCooccurrence(priors=priors, **ML).fit(X, y)
    with pytest.raises(co.DataWarning, match="'nuts' ignores start="):
        co.LogLinearCooccurrence(start={}).fit(X, y)


RAIN = np.array([-1.0, -1.5, 0.0, -1.0, -0.5])


@pytest.fixture(scope="module")
def rainy():
    rng = np.random.default_rng(0)
    y = detect(chain(rng, 40, 1, expit(RAIN[:-1])), 0.6, 3, rng).assign_coords(
        rain=("season", RAIN)
    )
    return *fixed(co.DynamicCooccurrence(colonization="~ rain"), None, y), y


def projected(b, rains):
    psi = [expit(b[0])]
    for rain in rains:
        psi.append(psi[-1] * expit(-b[3]) + (1 - psi[-1]) * expit(b[1] + b[2] * rain))
    return psi


def test_a_forecasts_covariate_leaves_the_past_alone(rainy):
    model, b, y = rainy
    X = pd.DataFrame({"rain": np.full(40, 2.0)})
    forecast = model.predict_occupancy(X[:1], ahead=2)["mean"].values.ravel()
    np.testing.assert_allclose(forecast, projected(b.values, [*RAIN, 2]))
    past = model.predict_occupancy(None, y)["mean"]
    np.testing.assert_allclose(model.predict_occupancy(X, y, ahead=2)["mean"][:, :5], past)
    with pytest.warns(co.DataWarning, match="Both X and y have 'rain'"):
        np.testing.assert_allclose(model.predict_occupancy(X, y)["mean"], past)


def test_a_forecasts_covariate_fills_the_last_season(rainy):
    model, b, y = rainy
    blank = (y * np.nan).assign_coords(rain=("season", [*RAIN[:-1], np.nan]))
    forecast = model.predict_occupancy(pd.DataFrame({"rain": [2.0]}), blank[:1], ahead=1)["mean"]
    np.testing.assert_allclose(forecast.values.ravel(), projected(b.values, [*RAIN[:-1], 2]))


def test_with_the_seasons_own_covariates_a_lag_nests_the_model_without_one():
    rng = np.random.default_rng(1)
    rain = rng.normal(size=(200, 6))
    y = detect(rng.random((200, 6, 2)) < expit(1.5 * rain)[..., None], 0.6, 4, rng)
    y = y.assign_coords(rain=(DIMS[:2], rain))
    formulas = dict.fromkeys(("occupancy", "initial", "interactions"), "~ rain")
    plain = co.LogLinearCooccurrence(**formulas, **ML).fit(None, y)
    lagged = co.LogLinearCooccurrence(**formulas, lag="self", covariate_season="current", **ML)
    values = plain.summary()["estimate"].to_dict()
    values |= {("initial", *key[1:]): v for key, v in values.items() if key[0] == "occupancy"}
    values |= {("lag", f"{s}|{s}", "Intercept"): 0.0 for s in "AB"}
    nested, _ = fixed(lagged, None, y, pd.Series(values))
    assert nested.score_samples(None, y).sum() == pytest.approx(plain.loglik_)
    slopes = lagged.fit(None, y).summary()["estimate"]["occupancy", :, "rain"]
    np.testing.assert_allclose(slopes, 1.5, atol=0.4)

    before = lagged.set_params(covariate_season="previous").fit(None, y).loglik_
    with pytest.warns(co.DataWarning, match="'occupancy', 'interactions'.*covariate_season="):
        assert lagged.set_params(covariate_season=None).fit(None, y).loglik_ == before
    with pytest.raises(ValueError, match="covariate_season with no lag 'previous'"):
        plain.set_params(covariate_season="previous").fit(None, y)


@pytest.mark.filterwarnings("ignore::pymc_cooccur.ConvergenceWarning")
@pytest.mark.parametrize("formula", ["~ scale(elev)", "~ poly(elev, 1)"])
def test_simulations_keep_the_pilots_transforms(formula):
    rng = np.random.default_rng(0)
    X, high = (pd.DataFrame({"elev": rng.uniform(*span, 600)}) for span in ((5, 25), (22, 24)))
    y = detect(rng.random((600, 1, 1)) < expit((X.values - 15) / 4)[..., None], 0.6, 4, rng)
    model, raw = (
        co.LogLinearCooccurrence(occupancy=f, **ML).fit(X, y) for f in (formula, "~ elev")
    )
    xr.testing.assert_equal(*(co.simulate(m, m, high, y, random_state=0) for m in (model, raw)))
    sizes = {"n_sites": 150, "n_replicates": 8, "random_state": 0, "progressbar": False}
    ours, theirs = (co.study_design(m, X=high, **sizes).summary.iloc[1] for m in (model, raw))
    assert ours["power"] == theirs["power"] < 0.5
    assert ours["bias"] / ours["truth"] == pytest.approx(theirs["bias"] / theirs["truth"], abs=0.01)


@pytest.mark.filterwarnings("ignore::pymc_cooccur.ConvergenceWarning")
def test_a_study_follows_its_pilots_seasons():
    X, y, _ = co.datasets.make_dynamic_cooccurrence(200, 6, n_species=1, random_state=0)
    y = y.assign_coords(season=np.arange(2010, 2016))
    pilot = co.DynamicCooccurrence(detection="~ season", **ML).fit(X, y)
    sizes = {"n_sites": 300, "n_replicates": 3, "random_state": 0, "progressbar": False}
    summary = co.study_design(pilot, **sizes).summary
    assert summary.index.unique("n_seasons").tolist() == [6]
    assert summary.xs("season", level="covariate")["rmse"].item() < 0.1
    with pytest.raises(co.DataWarning, match="one season"):
        co.study_design(pilot, n_seasons=1, **sizes)
