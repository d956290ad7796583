"""Bad input is named before anything compiles, and good input is never quietly changed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import awkward_survey, fixed
from hypothesis import given
from hypothesis import strategies as st

import pymc_cooccur as co
from pymc_cooccur.design.survey import Survey

Dynamic, LogLinear = co.DynamicCooccurrence, co.LogLinearCooccurrence
X, Y = awkward_survey(3, n_sites=12)


@pytest.fixture(autouse=True)
def nothing_compiles(monkeypatch):
    monkeypatch.setattr(
        "pymc_cooccur.inference.density.compile_density", lambda *_: pytest.fail("compiled")
    )


def changed(value):
    y = Y.astype(object if isinstance(value, str) else float)
    y[5, 1, 0, 2] = value
    return y


BAD_DATA = {
    r"has 2.0 at site 's5', season 2001, visit 0, species 'C'": (X, changed(2)),
    r"has -1.0 at site 's5'": (X, changed(-1)),
    r"has inf at site 's5'": (X, changed(np.inf)),
    r"has 'yes' at site 's5'": (X, changed("yes")),
    r"Only in X: 'elsewhere'. Only in y: 's4'": (X.rename({"s4": "elsewhere"}), Y),
    r"Only in X: none. Only in y: 's11'": (X[:-1], Y),
    r"X has the site 's3' more than once": (X.rename({"s4": "s3"}), Y),
    r"X has 11 rows but y has 12 sites": (X[:-1], Y.values),
    r"'a' is missing \(NaN\) at site 's6'": (X.assign(a=X["a"].mask(X.index == "s6")), Y),
    r"'a' in initial is inf or NaN at site 's6'": (
        X.assign(a=X["a"].mask(X.index == "s6", np.inf)),
        Y,
    ),
    r"'a', 'twice' are collinear": (X.assign(twice=2 * X["a"]), Y),
    r"'Intercept', 'flat' are collinear": (X.assign(flat=3), Y),
    r"more than one column named 'a'": (X[["a", "a"]], Y),
    r"Dates and times not supported: turn 'day'": (
        X.assign(day=pd.date_range("2020", periods=12)),
        Y,
    ),
    r"Use y.rename": (X, Y.rename(visit="week")),
    r"y has 5 axes": (X, Y.values[None]),
    r"species 'A' more than once": (X, Y.assign_coords(species=["A", "A", "B"])),
    r"Every value of y is missing": (None, Y * np.nan),
    r"Reshape your data": (X["a"].to_numpy(), Y),
    r"requires y": (X, None),
    r"row 0 is 's11' in X but 's0' in y.*set_index\('id'\)": (
        X[::-1].rename_axis("id").reset_index(),
        Y,
    ),
    r"has 's0' at .* use read_detections": (X, X.reset_index()),
}


@pytest.mark.parametrize("message", BAD_DATA)
def test_bad_data(message):
    with pytest.raises(ValueError, match=message):
        Dynamic().fit(*BAD_DATA[message])


@pytest.mark.parametrize(
    ("data", "message"), [((Y, X), r"order is \(X, y\)"), ((X.to_dict("list"), Y), "DataFrame")]
)
def test_data_of_the_wrong_kind(data, message):
    with pytest.raises(TypeError, match=message):
        Dynamic().fit(*data)


def test_a_column_of_sites_in_the_same_order_is_accepted():
    survey = Survey.of(X.reset_index(), Y)
    assert list(survey.labels("site")) == list(X.index)


def test_dates_as_text_warn_that_they_are_categories():
    y = Y.assign_coords(date=("visit", [f"2020-05-0{j + 1}" for j in range(Y.sizes["visit"])]))
    with pytest.warns(co.DataWarning, match="'date' holds dates as text"):
        Dynamic(detection="~ date").build_model(X, y)


BAD_MODELS = {
    r"Write a power with '\*\*'": Dynamic(initial="~ I(a^2)"),
    r"Write C\(x\)": Dynamic(initial="~ factor(kind)"),
    r"its own formula": Dynamic(initial="~ wind ~ a"),
    r"spaces or brackets in `backticks`": Dynamic(initial="~ Elev (m)"),
    r"sample_kwargs holds 'progressbar'": Dynamic(sample_kwargs={"progressbar": False}),
    r"Unknown covariate 'wnd' in detection.*Did you mean 'wind'": Dynamic(detection="~ wnd"),
    r"'wind' differs among visits, but colonization": Dynamic(colonization="~ wind"),
    r"Unknown species 'D' in the term 'A\|D'": Dynamic(detection_interactions={"A|D": "~ 1"}),
    r"'A:B' is not a term of colonization_interactions": Dynamic(
        colonization_interactions={"A:B": "~ 1"}
    ),
    r"'A\|A' is not a term": Dynamic(extinction_interactions={"A|A": "~ 1"}),
    r"repeats a species": LogLinear(interactions={"A:A": "~ 1"}),
    r"names the term 'B:A' twice": LogLinear(interactions={"A:B": "~ 1", "B:A": "~ 1"}),
    r"key in priors 'colonisation'.*'colonization'.*'detection'": Dynamic(
        priors={"colonisation": None}
    ),
    r"cannot be read": Dynamic(initial="~ a +"),
    r"must be one-sided": Dynamic(initial="y ~ a"),
    r"Formulas may use arithmetic": Dynamic(initial="~ I(a.sum())"),
    r"inf or NaN": Dynamic(initial="~ log(a)"),
    r"Unknown method 'mle'": Dynamic(method="mle"),
    r"draws must be a whole number": Dynamic(draws=0),
    r"Unknown lag 'own'": LogLinear(lag="own"),
    r"models one season, but y has 3": co.MultivariateProbitJSDM(),
    r"unobserved season 0": co.DynamicCommunity(initial=None, colonization="~ rain"),
    r"must return a variable with dims": Dynamic(
        priors={"detection": lambda name, dims: np.zeros(7)}
    ),
}


@pytest.mark.parametrize("message", BAD_MODELS)
def test_bad_arguments(message):
    with pytest.raises(ValueError, match=message):
        BAD_MODELS[message].fit(X, Y)


@pytest.mark.parametrize(
    ("model", "n_species", "limit"),
    [(Dynamic(), 11, 10), (LogLinear(lag="self"), 11, 10), (LogLinear(), 200, 16)],
)
def test_too_many_species(model, n_species, limit):
    with pytest.raises(ValueError, match=f"limit is {limit} species.*LatentVariableJSDM"):
        model.fit(None, np.ones((4, 2, 2, n_species)))


def test_a_missing_covariate_matters_only_where_it_is_needed():
    model = Dynamic(initial="~ a", colonization="~ snow", extinction="~ 1", detection="~ wind")
    snow = Y["snow"].copy()
    snow[:, -1] = snow[2, 1] = np.nan  # no step leaves the last season, and site 2 ends early
    gaps = X.assign(unused=np.nan, a=X["a"].mask(X.index == "s3")), Y.assign_coords(snow=snow)
    fit = fixed(model, *gaps)[0]
    np.testing.assert_allclose(
        fit.score_samples(*gaps), fixed(model, X, Y)[0].score_samples(X, Y), atol=1e-12
    )
    unknown = fit.predict_occupancy(*gaps)["mean"].isnull().any("species").values
    assert np.argwhere(unknown).tolist() == [[2, 2], [3, 0], [3, 1], [3, 2]]

    snow[1, 1] = np.nan
    with pytest.raises(
        ValueError, match=r"'snow' is missing .* site 's1', season 2001.*keep moving"
    ):
        model.fit(X, Y.assign_coords(snow=snow))
    wind = Y["wind"].where(Y["site"] != "s7")
    with pytest.raises(ValueError, match=r"'wind' is missing .* site 's7', season 200., visit"):
        model.fit(X, Y.assign_coords(wind=wind))


def test_warnings_about_weak_data():
    with pytest.warns(co.DataWarning, match="Never detected: 'B'"):
        Dynamic().build_model(X, Y.where(Y["species"] != "B", 0))
    with pytest.warns(co.DataWarning, match="single visit"):
        Dynamic().build_model(X, Y.isel(visit=[0]))
    with pytest.warns(co.DataWarning, match="Only one season"):
        Dynamic().build_model(X, Y.isel(season=0))


@pytest.mark.filterwarnings("ignore:X and y list their sites in different orders")
@given(order=st.permutations(range(12)), dims=st.permutations(Y.dims))
def test_sites_join_by_label_and_dimensions_by_name(order, dims):
    xr.testing.assert_equal(Survey.of(X, Y[order].transpose(*dims)).y, Survey.of(X, Y).y)


@pytest.mark.parametrize(
    "labels", [np.arange(12), np.arange(1, 13), np.arange(12) * 7 + 100, X.index]
)
@pytest.mark.parametrize("rows", [slice(None), [1, 2, 5, 9], [7, 0, 3]])
def test_row_numbers_pair_by_position_even_after_a_split(labels, rows):
    y = Y.assign_coords(site=np.asarray(labels))[rows]
    np.testing.assert_array_equal(Survey.of(X.reset_index(drop=True).iloc[rows], y).y, y)


def test_unnamed_integer_ids_are_labels():
    y, table = Y.assign_coords(site=np.arange(101, 113)), X.set_axis(list(range(101, 113)))
    with pytest.warns(co.DataWarning, match="different orders"):
        np.testing.assert_array_equal(Survey.of(table[::-1], y).y, y[::-1])
    with pytest.raises(ValueError, match="Only in X: 999"):
        Survey.of(table.rename({105: 999}), y)
    with pytest.raises(ValueError, match="row numbers in another order"):
        Survey.of(X.reset_index(drop=True), Y.assign_coords(site=np.arange(12)[::-1]))


def test_plain_arrays():
    assert Survey.of(np.ones((5, 2)), np.ones((5, 3))).y.shape == (5, 1, 1, 3)
    survey = Survey.of([[1, "a"]] * 5, np.ma.masked_equal(np.full((5, 4, 3), -9), -9))
    assert survey.y.shape == (5, 1, 4, 3)
    assert survey.y.isnull().all()
    assert list(survey.X.columns) == ["x0", "x1"]
    assert survey.X["x0"].dtype.kind == "i"


def test_names_with_spaces_and_punctuation():
    y = Y.assign_coords(species=["Red fox", "Canis sp.|1", "Red fox: urban"])
    model = Dynamic(
        initial="~ scale(`tree cover (%)`)",
        colonization_interactions={"Red fox: urban | Red fox:Canis sp.|1": "~ 1"},
    )
    _, coefficients = fixed(model, X.rename(columns={"a": "tree cover (%)"}), y)
    assert ("colonization", "Red fox", "tree cover (%)") in coefficients.index
    assert len(coefficients["colonization_interactions"]) == 1


def test_predictions_reuse_transforms_and_levels():
    model, _ = fixed(Dynamic(colonization="~ scale(a) + kind", extinction="~ poly(a, 2)"), X, Y)
    np.testing.assert_allclose(model.predict_proba(X.iloc[[4], ::-1]), model.predict_proba(X)[[4]])
    with pytest.raises(ValueError, match=r"'kind' has the category 'ash'.*'elm', 'oak'"):
        model.predict_proba(X.assign(kind="ash"))
    with pytest.raises(ValueError, match="depends on 'kind', which X lacks"):
        model.predict_proba(X[["a"]])
    with pytest.raises(ValueError, match="held numbers in the fit"):
        model.predict_proba(X.assign(a="1,5"))
    with pytest.raises(ValueError, match="fitted to 'A', 'B', 'C', but y has 'A', 'B'"):
        model.score(X, Y[..., :2])
    assert model.score(X, Y[..., ::-1]) == model.score(X, Y)

    numbered = X.assign(plot=np.arange(12) % 3)
    model, _ = fixed(Dynamic(colonization="~ C(plot)"), numbered, Y)
    with pytest.raises(ValueError, match="category that it was not fitted to"):
        model.predict_proba(numbered.assign(plot=5))


def test_seasons_keep_their_order_as_categories():
    y = Y.assign_coords(season=["SP10", "SU10", "FA10"])
    _, coefficients = fixed(Dynamic(detection="~ season", colonization="~ season"), X, y)
    assert list(coefficients["detection", "A"].index) == [
        "Intercept",
        "season[T.SU10]",
        "season[T.FA10]",
    ]
    assert list(coefficients["colonization", "A"].index) == ["Intercept", "season[T.SU10]"]
