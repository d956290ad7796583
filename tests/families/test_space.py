"""Spatial factors: the waves against the exact process, and each family against enumeration."""

import enumeration
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import QUICK, awkward_survey, finite_differences, predictors, with_effects
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermegauss
from scipy.spatial.distance import cdist
from scipy.special import expit, ndtr
from sklearn.base import clone

import pymc_cooccur as co
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.space.field import Field
from pymc_cooccur.families.space.surface import Surface
from pymc_cooccur.families.space.waves import Waves
from pymc_cooccur.inference.density import Density
from pymc_cooccur.posterior.fit import Fit

PLACE = ("east", "north")
X, Y = awkward_survey(2, n_sites=6)
X = X.assign(east=[0, 0, 900, 2500, 4000, 3100], north=4.8e6 + np.array([0, 0, 2, 5, 1, 9]) * 300)
NODES, WEIGHTS = hermegauss(25)[0], hermegauss(25)[1] / np.sqrt(2 * np.pi)
MAIN = {
    co.DynamicCooccurrence: ["initial", "colonization", "extinction", "detection"],
    co.LogLinearCooccurrence: ["initial", "occupancy", "detection"],
    co.DynamicCommunity: ["initial", "colonization", "persistence", "detection"],
}


def matern(places, reach):
    scaled = 4.744 * cdist(places, places) / reach
    return (1 + scaled) * np.exp(-scaled)


def field_variables(field, reach=3000.0):
    """Made-up draws, as `with_effects` takes them."""
    shape, dims = (1, *field.waves.shape), ("factor", *field.coords)
    return {
        "range": (("factor",), reach, (1,)),
        "spatial_share": (("factor",), 0.7, (1,)),
        "field_raw": (dims, np.random.default_rng(1).normal(size=shape), shape),
    }


def spatial(estimator, X, y, n_draws=1):
    field = clone(estimator).specify(Survey.of(X, y)).effects.field
    variables = field_variables(field)
    if isinstance(estimator, co.LatentVariableJSDM):
        variables["loadings"] = ("species", "factor"), [[1.2], [-0.8]], (2, 1)
        r = -1.2 * 0.8 / np.sqrt(2.44 * 1.64)
        variables["correlation"] = ("species", "other"), [[1, r], [r, 1]], (2, 2)
    model, coefficients = with_effects(estimator, X, y, n_draws=n_draws, **variables)
    surface = Surface(field, model.fit_.draws, X[list(PLACE)].to_numpy(float))
    mean = surface.values(slice(None), slice(1))[:, 0, 0]
    return model, coefficients, mean, np.sqrt(1 - surface.variance[0, 0])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0, 3.2), st.floats(0, 1), st.floats(0.15, 0.3), st.sampled_from([1e-2, 1, 1e5]))
def test_the_waves_have_the_matern_covariance(angle, width, reach, unit):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    places = (np.random.default_rng(0).random((40, 2)) * [1, width] @ turn + 50) * unit
    field = Field(places, Waves.around(places, 3000), 1)
    variances = np.broadcast_to(field.variances(np.array(reach * unit)), field.waves.shape)
    first, second = field.waves.along_sides(places)
    basis = (first[:, :, None] * second[:, None]).reshape(len(places), -1)
    covariance = basis * variances.ravel() @ basis.T
    np.testing.assert_allclose(covariance, matern(places, reach * unit), atol=0.03)
    np.testing.assert_allclose(np.diag(covariance), variances.sum() / 4)


@pytest.mark.parametrize("kind", MAIN)
def test_markov_models_integrate_the_rest_of_a_factor_about_its_field(kind):
    own = {"lag": "self"} if kind is co.LogLinearCooccurrence else {}
    estimator = kind(**dict.fromkeys(MAIN[kind], "~ a"), **own, n_factors=1, coordinates=PLACE)
    model, coefficients, mean, sd = spatial(estimator, X, Y)
    loadings, plain = model.fit_.draws["loadings"][0], predictors(coefficients, X, Y)

    def slow(factor):
        def eta(process, *where):
            added = loadings[MAIN[kind].index(process), :, 0] if process in MAIN[kind] else [0, 0]
            terms = plain(process, *where).items()
            return {t: v + (factor * added["AB".index(t)] if t in "AB" else 0) for t, v in terms}

        if own:
            return enumeration.LogLinear("AB", eta, lagged=True)
        dynamic = kind is co.DynamicCooccurrence
        return (
            enumeration.Dynamic("AB", eta) if dynamic else enumeration.Community("AB", eta, False)
        )

    site, rows = 4, [4, 0]
    assert abs(mean[site] - mean[0]) > 0.3
    for y in (Y, None):
        seen = Y.values[site] + (np.nan if y is None else 0)
        paths = [slow(mean[site] + sd * node).paths(site, seen) for node in NODES]
        joint = WEIGHTS @ [list(each.values()) for each in paths]
        expected = np.tensordot(joint / joint.sum(), list(paths[0]), 1)
        found = model.predict_occupancy(X.iloc[rows], None if y is None else y[rows])["mean"]
        np.testing.assert_allclose(found[0], expected, atol=0.005)
        if y is not None:
            assert model.score_samples(X, y)[site] == pytest.approx(np.log(joint.sum()), abs=0.004)

    copies = X.iloc[[site] * 6000].reset_index(drop=True)
    p = expit(plain("detection", site, 0, 0)["A"] + loadings[-1, 0, 0] * (mean[site] + sd * NODES))
    present = [sum(v for z, v in each.items() if z[0][0]) for each in paths]
    simulated = model.sample(copies, random_state=0)[:, 0, 0, 0].mean()
    assert simulated == pytest.approx(WEIGHTS @ (p * present), abs=0.025)


@pytest.fixture(scope="module")
def jsdm():
    estimator = co.LatentVariableJSDM(occupancy="~ a", n_factors=1, coordinates=PLACE)
    return spatial(estimator, X, Y[:, 1:2].drop_vars(["wind", "crew"]), n_draws=2)


def test_a_jsdm_conditions_on_its_field(jsdm):
    model, _, mean, sd = jsdm
    y, draws = model.fit_.spec.survey.y, model.fit_.draws
    loadings, p = draws["loadings"][0, :, 0], expit(draws["detection"][0, :, 0])
    fixed = np.column_stack([np.ones(6), X["a"]]) @ draws["occupancy"][0].T
    factors = mean[:, None, None] + sd * NODES[:, None]
    psi = ndtr(fixed[:, None] * np.sqrt(1 + loadings**2) + factors * loadings)
    q = np.nanprod(y.values * p + (1 - y.values) * (1 - p), axis=(1, 2))[:, None]
    each = psi * q + (1 - psi) * ~(y.values == 1).any((1, 2))[:, None]
    likelihood = each.prod(2) @ WEIGHTS
    np.testing.assert_allclose(model.predict_proba(X), WEIGHTS @ psi, atol=1e-6)
    np.testing.assert_allclose(model.score_samples(X, y), np.log(likelihood), atol=0.002)
    given_y = WEIGHTS @ (each.prod(2, keepdims=True) * psi * q / each) / likelihood[:, None]
    np.testing.assert_allclose(model.predict_occupancy(X, y)["mean"], given_y, atol=0.003)
    simulated = model.sample(X.iloc[[4] * 8000].reset_index(drop=True), random_state=0)
    np.testing.assert_allclose(simulated[:, 0, 0].mean("site"), WEIGHTS @ psi[4] * p, atol=0.02)


def test_far_from_the_sites_and_with_no_place_the_field_is_its_prior(jsdm):
    model, here = jsdm[0], X.iloc[[4]]
    posterior = model.fit_.groups["posterior"].isel(draw=[0] * 2000).assign_coords(draw=range(2000))
    many = clone(model).adopt(Fit.of(model.fit_.family, {"posterior": posterior}, {"method": "x"}))
    marginal = ndtr(model.fit_.draws["occupancy"][0] @ [1, here["a"].item()])
    with pytest.warns(co.DataWarning, match="lacks the coordinates 'east', 'north'"):
        np.testing.assert_allclose(many.predict_proba(here[["a"]])[0], marginal)
    period = model.fit_.family.effects.field.waves.periods[0]
    near, far = (many.predict_occupancy(here.assign(east=4000 + d)) for d in (0, 10 * period))
    np.testing.assert_allclose(far["mean"][0], marginal, atol=0.015)
    assert near["sd"].max() < 1e-9 < 0.05 < far["sd"].min()
    with pytest.raises(ValueError, match="'north' is not a column of X"):
        many.predict_proba(here.drop(columns="north"))
    with pytest.raises(ValueError, match="'east' is not a column of X"):
        model.score(X[["a"]], model.fit_.spec.survey.y)


def test_a_saved_fit_predicts_alike(jsdm, tmp_path):
    jsdm[0].save(tmp_path / "fit.nc")
    loaded = co.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.predict_proba(X[::-1])[::-1], jsdm[0].predict_proba(X))
    assert loaded.summary().loc[("range", "factor 1", ""), "estimate"] == 3000


def test_what_has_no_one_value_is_refused_by_name(jsdm):
    model, y = jsdm[0], jsdm[0].fit_.spec.survey.y
    for call in (model.at_estimate, lambda: co.simulate(model, model, X, y)):
        with pytest.raises(ValueError, match="With coordinates= the fields"):
            call()
    with pytest.raises(ValueError, match="coordinates="):
        clone(model).set_params(method="map").fit(X, y)


@pytest.mark.parametrize(
    ("arguments", "change", "message"),
    [
        ({"n_factors": 0}, {}, "makes the factors spatial, but there are none"),
        ({"coordinates": None, "n_basis": 100}, {}, "n_basis is for spatial factors"),
        ({"n_basis": 3}, {}, "n_basis"),
        ({"coordinates": "east"}, {}, "must name two columns"),
        ({"coordinates": ("East", "north")}, {}, "'East' is not a column of X.*east"),
        ({}, {"east": [0, np.nan, 1, 2, np.inf, 3]}, "'east' is missing.*'s1', 's4'"),
        ({}, {"east": pd.array([0, None, 1, 2, 3, 4], "Int64")}, "'east' is missing.*'s1'"),
        ({}, {"east": ["1,5", 1, 2, 3, 4, 5]}, "must hold numbers, but has '1,5'"),
        ({}, {"east": 1.0, "north": [1e3, 2e3] * 3}, "three places or more"),
        ({}, {"east": -87.6 + X["a"] / 9, "north": 41.8 + X["a"] ** 2 / 9}, "look like degrees"),
        ({}, {"east": np.linspace(-10, 30, 6), "north": np.linspace(36, 70, 6)}, "like degrees"),
        ({"coordinates": ("Lon_dd", "a")}, {"Lon_dd": X["a"]}, "are in degrees.*pyproj"),
    ],
)
@pytest.mark.parametrize("kind", [co.LatentVariableJSDM, co.DynamicCommunity])
def test_bad_coordinates_are_refused(kind, arguments, change, message):
    first = dict.fromkeys(MAIN.get(kind, ["occupancy"]), "~ 1")
    model = kind(**first | {"n_factors": 1, "coordinates": PLACE} | arguments)
    with pytest.raises(ValueError, match=message):
        model.specify(Survey.of(X.assign(**change), Y[:, :1]))


def test_coordinates_are_no_covariates_unless_named():
    model = co.DynamicCommunity(initial="~ . + east", n_factors=1, coordinates=PLACE)
    processes = model.specify(Survey.of(X, Y)).spec.processes
    assert processes["colonization"].covariates == ["a", "kind"]
    assert processes["initial"].covariates == ["a", "kind", "east"]


def test_factors_are_reported_in_one_order_and_fine_or_long_ranges_are_named():
    places, rng = X[list(PLACE)].to_numpy(float), np.random.default_rng(0)
    field, order = Field(places, Waves.around(places, 400), 3), rng.random((2, 50, 3)).argsort()
    # The first two are about equally strong, so their strengths cannot tell them apart.
    loadings = (np.eye(3) * [1.1, 1, 0.5] + rng.normal(0, 0.1, (2, 50, 3, 3))) * [1, -1, 1]
    posterior = xr.Dataset(
        {
            "loadings": (list("cdsf"), np.take_along_axis(loadings, order[:, :, None], 3)),
            "range": (list("cdf"), np.array([1500.0, 100.0, 9000.0])[order]),
            "spatial_share": (list("cdf"), np.full(order.shape, 0.8)),
        }
    )
    rows = field.rows(posterior)
    assert [set(rows["range", f"factor {j}", ""].flat) for j in "123"] == [{1500}, {100}, {9000}]
    fine, long = field.problems(posterior)
    assert "factor 2, 100, is finer" in fine
    assert "n_basis=" in fine
    assert "factor 3, 9000, is longer" in long


@pytest.fixture(scope="module", params=[co.LatentVariableJSDM, co.DynamicCommunity])
def study(request):
    """An estimator, and five species on one exact field with a range of 3000."""
    rng, n_seasons = np.random.default_rng(0), 1 if request.param is co.LatentVariableJSDM else 3
    places = rng.random((300, 2)) * 1e4
    field = np.linalg.cholesky(matern(places, 3000) + 1e-9 * np.eye(300)) @ rng.normal(size=300)
    logit = np.multiply.outer(field, [2.5, -2, 2, 1.5, -2.5])[:, None, None]
    z = rng.logistic(size=(300, n_seasons, 1, 5)) < logit
    y = 1.0 * (z & (rng.random((300, n_seasons, 3, 5)) < 0.7))
    model = request.param(n_factors=1, coordinates=PLACE, **QUICK | {"tune": 150})
    return model, pd.DataFrame(places, columns=PLACE), y, expit(logit[:, 0, 0, 0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:n_factors has no")
def test_the_graph_has_the_fields_that_predictions_use_and_their_gradient(study):
    estimator, sites, y, _ = study
    density, rng = Density(estimator.build_model(sites, y), {}), np.random.default_rng(0)
    point = density.start + rng.normal(0, 0.3, len(density.start))
    directions = np.zeros((len(density.slices), len(point)))
    for row, where in zip(directions, density.slices.values(), strict=True):
        row[where] = rng.normal(size=row[where].shape)
    steps = np.zeros(len(directions))
    expected = finite_differences(lambda steps: density(point + steps @ directions)[0], steps)
    np.testing.assert_allclose(directions @ density(point)[1], expected, atol=1e-5)
    draws = {n: v.values[0] for n, v in density.posterior(point[None, None]).items()}
    field = estimator.specify(Survey.of(sites, y)).effects.field
    surface = Surface(field, draws, field.places)
    own = np.sqrt(1 - surface.variance) * draws["site_factors_raw"].ravel()
    factors = surface.values(slice(None), slice(None)).ravel() + own.ravel()
    np.testing.assert_allclose(draws["site_factors"].ravel(), factors)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains|The effective|n_factors has no|The log-likelihood")
def test_a_field_is_found_and_predicts_new_sites(study):
    model, sites, y, truth = study
    model.fit(sites[:200], y[:200])
    assert model.waic().conditions_on == ("the spatial fields",)
    assert 1800 < model.summary().loc[("range", "factor 1", ""), "estimate"] < 5000
    assert np.corrcoef(model.thin(50).predict_proba(sites[200:])[:, 0], truth[200:])[0, 1] > 0.75
    assert model.check_space(n_draws=100).p_value > 0.01
    with pytest.raises(ValueError, match="With coordinates= the fields"):
        model.at_estimate()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains|The effective")
def test_hubbard_brook_has_the_pattern_of_spoccupancy(shared):
    """Its link is the logit, given the factors, so its slopes are larger than ours."""
    model = co.LatentVariableJSDM(
        occupancy="~ scale(elevation) + I(scale(elevation)**2)",
        detection="~ scale(day) + scale(time)",
        n_factors=2,
        coordinates=PLACE,
        **QUICK | {"draws": 300, "tune": 200},
    ).fit(*co.datasets.fetch_hubbard_brook_2015(data_home=shared / "data"))
    estimates = model.summary(extended=True)["estimate"]
    gaps = (estimates["detection_mean"] - [-0.743, 0.055, -0.037]) / [0.440, 0.085, 0.077]
    assert gaps.abs().max() < 0.6
    assert 817 < estimates["range", "factor 1", ""] < 2038
    slopes = estimates["occupancy"].xs("scale(elevation)", level="covariate")
    assert slopes[["BLPW", "MAWA"]].min() > 0.5
    assert set(slopes.nsmallest(2).index) == {"OVEN", "REVI"}
