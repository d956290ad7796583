"""Coefficients that are equal across species or pairs."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import QUICK, awkward_survey, finite_differences, fixed, vectors
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from sklearn.base import clone

import pymc_cooccur as co

X, Y, _ = co.datasets.make_dynamic_cooccurrence(150, 5, random_state=0)
RAW = X.assign(URB=2000 + 300 * X["URB"])
SOME = {"detection": True, "colonization": ["URB"], "extinction_interactions": True}
ALONE = {"colonization_interactions": None, "extinction_interactions": None}
MODELS = [
    co.DynamicCooccurrence(detection={"A": "~ wind + a", "C": "~ a"}, turnover="~ rain"),
    co.DynamicCooccurrence(detection="~ crew + offset(wind)", **ALONE),
    co.LogLinearCooccurrence(lag="all", interactions="~ a", detection_interactions="~ 1"),
    co.LogLinearCooccurrence(false_positives="~ wind"),
]


def fit(X=X, shared=SOME, method="ml", **arguments):
    return co.DynamicCooccurrence(shared=shared, method=method, **QUICK | arguments).fit(X, Y)


@pytest.fixture(scope="module")
def ml():
    return fit()


@pytest.mark.parametrize("free", MODELS, ids=["turnover", "apart", "lagged", "mistakes"])
@settings(max_examples=3)
@given(data=st.data())
def test_it_is_the_free_model_at_equal_values(free, data):
    X, y = awkward_survey(3)
    _, each = fixed(free, X, y)
    covariates = each.index.to_frame(index=False).groupby("process")["covariate"].unique()
    shared = {p: data.draw(st.lists(st.sampled_from(list(c)))) for p, c in covariates.items()}
    model, values = fixed(clone(free).set_params(shared=shared), X, y)
    keys = [(p, "shared" if c in shared[p] else term, c) for p, term, c in each.index]
    assert set(values.index) == set(keys)
    same, _ = fixed(free, X, y, pd.Series(values[keys].values, each.index))
    np.testing.assert_allclose(model.score_samples(X, y), same.score_samples(X, y), atol=1e-11)
    np.testing.assert_allclose(
        model.predict_proba(X.assign(rain=1)), same.predict_proba(X.assign(rain=1))
    )
    loglik, at = model.fit_.family.training_model.bind(y.values), vectors(model)[0]
    expected = finite_differences(lambda c: loglik(c)[0].sum(), at)
    np.testing.assert_allclose(loglik(at)[1], expected, atol=1e-6)


def test_sharing_everything_equals_one_species_at_more_sites():
    everything = dict.fromkeys(("initial", "colonization", "extinction", "detection"), True)
    model = fit(shared=everything, **ALONE)
    stacked = np.concatenate(np.split(Y.values, 3, axis=-1))
    one = co.DynamicCooccurrence(method="ml").fit(pd.concat([X] * 3, ignore_index=True), stacked)
    assert (model.n_parameters_, model.aic_) == (7, pytest.approx(one.aic_, abs=1e-5))
    np.testing.assert_allclose(model.summary(), one.summary(), atol=1e-3)
    with pytest.raises(ValueError, match="does not say which species"):
        co.study_design(model, model.summary()["estimate"], n_sites=50)


def test_a_shared_coefficient_is_listed_and_counted_once(ml):
    assert list(ml.summary().loc["colonization"].index) == [
        *((name, "Intercept") for name in ml.species_),
        ("shared", "URB"),
    ]
    assert ml.n_parameters_ == len(ml.summary()) == 6 + 4 + 6 + 1 + 6 + 1
    assert fit(shared={"detection": False, "initial": []}).n_parameters_ == 33


def test_a_variable_names_all_of_its_columns():
    table = X.assign(soil=np.resize(["clay", "peat", "sand"], len(X)))
    model = co.LogLinearCooccurrence(
        occupancy="~ soil + poly(URB, 2)", shared={"occupancy": ["soil", "URB"]}
    )
    terms = fixed(model, table, Y)[1]["occupancy"].index.get_level_values("term")
    assert list(terms) == [*Y["species"].values, *["shared"] * 4]


def test_units_do_not_change_the_maximum(ml):
    raw, key = fit(RAW), ("colonization", "shared", "URB")
    assert raw.loglik_ == pytest.approx(ml.loglik_, abs=1e-4)
    np.testing.assert_allclose(300 * raw.summary().loc[key], ml.summary().loc[key], atol=1e-3)


@pytest.mark.parametrize("names", [True, ["URB"], ["Intercept"]])
def test_default_priors_are_free_of_units(names):
    """The map from the standardized coefficients gives the same predictors in any units."""
    model = co.LogLinearCooccurrence(shared={"occupancy": names})
    units = [
        fixed(model, RAW * factor, Y)[0].fit_.family.priors.units("occupancy")
        for factor in (1, 1e-4)
    ]
    slopes = np.array([c == "URB" for _, c in units[0].process.coefficients])
    np.testing.assert_allclose(units[0].matrix * np.where(slopes, 1e4, 1)[:, None], units[1].matrix)
    assert np.diag(units[0].matrix)[slopes] == pytest.approx(1 / RAW["URB"].std())


def test_many_pairs_share_a_large_value_without_seeming_separated():
    X, y = awkward_survey(8, n_seasons=1)
    model = co.LogLinearCooccurrence(shared={"interactions": True})
    whitening = fixed(model, X, y)[0].fit_.spec.processes["interactions"].whitening()
    assert abs(whitening) == pytest.approx(1)  # one unit is one logit in each of 28 pairs


def test_saving_starting_and_drawing(ml, tmp_path):
    ml.save(tmp_path / "shared.nc")
    loaded = co.load(tmp_path / "shared.nc")
    assert (loaded.shared, loaded.aic_) == (SOME, ml.aic_)
    xr.testing.assert_allclose(loaded.predict_stationary(X[:3]), ml.predict_stationary(X[:3]))
    assert fit(start=ml.summary()["estimate"]).loglik_ == pytest.approx(ml.loglik_)
    with pytest.raises(ValueError, match="start names"):
        fit(start={("detection", ml.species_[0], "Intercept"): 1})
    ax = co.plots.interactions(ml, "extinction", Figure().subplots())
    value = ml.summary().loc[("extinction_interactions", "shared", "Intercept"), "estimate"]
    np.testing.assert_allclose(ax.images[0].get_array().compressed(), [value] * 6)


@pytest.mark.filterwarnings("ignore::pymc_cooccur.ConvergenceWarning")
@pytest.mark.slow
def test_its_summary_is_a_truth(ml):
    options = {"n_sites": 2000, "n_seasons": 4, "n_replicates": 1, "progressbar": False}
    study = co.study_design(ml, ml.summary()["estimate"], X=X, random_state=0, **options)
    assert study.summary.xs("shared", level="term")["rmse"].max() < 0.2


@pytest.mark.slow
def test_map_and_nuts_agree_with_ml_in_raw_units_and_take_priors(ml):
    expected, keys = fit(RAW).summary(), [key for key in ml.summary().index if "shared" in key]
    for model in (fit(RAW, method="map"), fit(RAW, method="nuts", draws=1000, tune=200)):
        gaps = (model.summary()["estimate"] - expected["estimate"]) / expected["sd"]
        assert gaps[keys].abs().max() < 0.6
        np.testing.assert_allclose(model.summary()["sd"][keys], expected["sd"][keys], rtol=0.2)
    tight = {"detection": lambda name, dims: pm.Normal(name, 1, 1e-3, dims=dims)}
    model = fit(RAW, method="map", priors=tight, start=expected["estimate"])
    assert model.summary().loc["detection", "estimate"].item() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("shared", "error", "message"),
    [
        (True, TypeError, "shared must be a dict"),
        ({"detecton": True}, ValueError, "Did you mean 'detection'"),
        ({"occupancy": True}, ValueError, "Unknown process in shared 'occupancy'"),
        ({"turnover": True}, ValueError, "turnover, which has no coefficients"),
        ({"detection": ["URB"]}, ValueError, "'URB', which has no coefficient in detection"),
        ({"initial": ["urb"]}, ValueError, "Did you mean 'URB'"),
        ({"initial": 1}, TypeError, "must be True, False or a list"),
        ({"initial": {"URB": True}}, TypeError, "must be True, False or a list"),
    ],
)
def test_mistakes_are_named(shared, error, message):
    with pytest.raises(error, match=message):
        fit(shared=shared)
