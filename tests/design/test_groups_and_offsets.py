"""Where offsets and groups go in a design, and how levels are coded."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from designs import process_of, rows_of, survey_of
from numpy.testing import assert_allclose, assert_array_equal

from pymc_cooccur.design.formulas.parsing import reserved

pytestmark = pytest.mark.filterwarnings("error")
N, RNG = 24, np.random.default_rng(0)
X = pd.DataFrame(
    {
        "x": RNG.normal(size=N),
        "elev": RNG.uniform(500, 2500, N),
        "region": np.repeat(list("cab"), 8),
        "plot": np.arange(N) % 4,
        "kind": ["oak", "elm", "elm"] * 8,
        "effort": RNG.uniform(1, 9, N),
    },
    index=[f"s{i}" for i in range(N)],
)
Y = xr.DataArray(
    np.ones((N, 3, 2, 1)),
    dims=("site", "season", "visit", "species"),
    coords={
        "season": ["SP", "SU", "FA"],
        "crew": (("site", "season", "visit"), RNG.choice(list("pqr"), (N, 3, 2))),
    },
)


def codes(process, design, group=0):
    group = process.groups[group]
    return design[..., group.first + len(group.columns)]


def test_layout():
    process = process_of(
        [
            "~ x + offset(log(effort)) + (0 + elev | region) + (1 | region) + (1 | season)",
            "~ offset(x) + offset(log(effort)) + (elev + kind || region) - 1",
        ],
        X,
        Y,
        "season",
    )
    assert (process.columns, process.size) == (["Intercept", "x"], 2)
    assert process.covariates == ["x", "effort", "elev", "kind"]
    assert process.group_variables == ["region", "season"]
    assert process.offsets.tolist() == [[True, False], [True, True]]
    region, season = process.groups
    assert region.labels == ["sd(1 | region)", "sd(elev | region)", "sd(kind[T.oak] | region)"]
    assert region.used.tolist() == [[True, True, False], [True, True, True]]
    assert season.used.tolist() == [[True], [False]]
    assert (list(region.levels), list(season.levels)) == (list("abc"), ["SP", "SU", "FA"])
    assert (region.first, season.first) == (4, 8)
    assert_allclose(region.scales, [1, X["elev"].std(), 1])
    assert process.training.shape == (N, 3, 1, 10)
    slopes = 1, X["elev"] - X["elev"].mean(), X["kind"] == "oak"
    expected = 1, X["x"], np.log(X["effort"]), X["x"], *slopes, np.repeat([2, 0, 1], 8), 1, 2
    assert_allclose(process.training[:, 2, 0].T, np.broadcast_arrays(*expected))
    assert_array_equal(process.matrix, process.training[..., :2])
    survey, process = survey_of(X, Y), pickle.loads(pickle.dumps(process))
    assert_array_equal(process.design(survey, survey.informed("season")), process.training)


@pytest.mark.parametrize("formula", ["~ 0 + offset(x)", "~ 0 + (1 | region)", "-1 + offset(2)"])
def test_no_fixed_coefficients(formula):
    process = process_of(formula, X)
    assert (process.size, process.matrix.shape, process.whitening().shape) == (
        0,
        (N, 1, 1, 0),
        (0, 0),
    )
    assert process.scaling.plain
    assert_array_equal(rows_of(process, X), process.training[:, 0, 0])


def test_a_group_leaves_the_fixed_columns_alone():
    plain, mixed = (process_of(f"~ poly(elev, 2){g}", X, Y, "visit") for g in ("", "+(1|crew)"))
    assert_array_equal(mixed.matrix[:, :1, :1], plain.matrix)
    assert_array_equal(mixed.scaling.matrix, plain.scaling.matrix)


@pytest.mark.parametrize("formulas", [["~ (0 + elev | plot)"], ["(elev|plot)", "(0+elev|plot)"]])
def test_a_slope_without_an_intercept_is_not_centred(formulas):
    assert_array_equal(process_of(formulas, X).training[:, 0, 0, -2], X["elev"])


def test_nested_and_crossed_groups():
    process = process_of("~ (1 | region/plot) + (0 + x | plot:region) + (1 | plot)", X)
    assert [group.name for group in process.groups] == ["region", "region:plot", "plot"]
    nested = process.groups[1]
    assert nested.columns == ["Intercept", "x"]
    labels = nested.levels[codes(process, process.training, 1).ravel().astype(int)]
    assert list(labels) == list(X["region"] + ":" + X["plot"].astype(str))


def test_sites_are_rows_and_levels_are_those_surveyed():
    y = Y.copy()
    y[0] = y[1, 2] = np.nan
    process = process_of(
        "~ (1|site) + (1|site:season) + (1|crew)", X.set_axis(["s"] * N), y, "visit"
    )
    assert [len(group.levels) for group in process.groups] == [N - 1, 3 * N - 4, 3]
    assert [group.within_sites for group in process.groups] == [True, True, False]
    assert process.groups[1].levels[0] == "s:SP"
    assert process.group_variables == ["season", "crew"]
    assert_array_equal(np.isnan(process.training).all(-1), np.isnan(y.values[..., 0]))
    assert_array_equal(codes(process, process.training)[1:, 0, 0], range(N - 1))
    survey = survey_of(X, Y)
    design = process.design(survey, survey.surveyed)
    assert (codes(process, design) <= -2).all()
    assert len(set(codes(process, design, 1)[0].ravel())) == 3


def test_a_column_named_site_is_used():
    process = process_of("~ (1 | site)", X.assign(site=X["region"]))
    assert (process.group_variables, list(process.groups[0].levels)) == (["site"], list("abc"))
    assert not process.groups[0].within_sites


@pytest.mark.parametrize("dtype", [int, float, "Int8", object, "category"])
def test_codes_depend_on_the_label_alone(dtype):
    process = process_of("~ (1 | `plot no.`)", X.rename(columns={"plot": "plot no."}))
    new = pd.DataFrame({"plot no.": pd.Series([9, 3, 8, 9]).astype(dtype)})
    a, seen, b, again = rows_of(process, new)[:, -1]
    assert (seen, again) == (3, a)
    assert a != b and min(a, b) >= -(2**48) and max(a, b) <= -2
    assert rows_of(process, pd.DataFrame({"plot no.": [9]}))[0, -1] == a


def test_dates_and_categories_of_fractions_are_labels():
    days = pd.Timestamp("2020") + pd.to_timedelta(X["plot"], "D")
    process = process_of("~ (1 | day)", X.assign(day=days))
    assert_array_equal(rows_of(process, X.assign(day=days.dt.date))[:, -1], X["plot"])
    halves = X.assign(plot=(X["plot"] / 2).astype("category"))
    assert list(process_of("~ (1 | plot)", halves).groups[0].levels) == [0, 0.5, 1, 1.5]


def test_a_group_may_be_left_out_only_without_detections():
    process = process_of("~ (x | region) + (1 | season)", X, Y, "season")
    survey = survey_of(X[["x"]], Y)
    with pytest.raises(ValueError, match="group 'region' of rate needs 'region'"):
        process.design(survey, survey.informed("season"))
    nameless = replace(survey_of(X, Y[:, :1] * np.nan), nameless=frozenset({"season"}))
    for new, given in (survey.unsurveyed(X[["x"]], False), False), (nameless, True):
        design = process.design(new, new.everywhere("season"))
        assert ((codes(process, design) != -1) == given).all()
        assert (codes(process, design, 1) == -1).all()


def test_a_missing_level_matters_only_where_it_is_needed():
    y, table = Y.copy(), X.assign(region=X["region"].mask(X.index == "s3"))
    with pytest.raises(ValueError, match="group 'region' of rate has no level at site 's3'"):
        process_of("~ (1 | region)", table, y)
    y[3:5] = np.nan
    process, survey = process_of("~ (1 | region)", table, y), survey_of(table, y)
    design = process.design(survey, survey.informed("first"), survey.everywhere("first"))
    assert np.flatnonzero(np.isnan(design).all(-1)).tolist() == [3]


def test_a_number_read_as_text_is_not_a_new_level():
    with pytest.raises(ValueError, match="as text in one of"):
        rows_of(process_of("~ (1 | plot)", X), X.astype({"plot": str}))


def test_a_dot_leaves_out_groups_and_offsets():
    formula = "~ . + (x | region:`plot`) + offset(log(effort))"
    assert reserved(formula) == ["region", "plot", "effort"]
    assert reserved(None) == reserved("~ (1 | ") == []
    assert process_of(formula, X, exclude=["kind"]).columns == ["Intercept", "x", "elev"]


def test_like_keeps_centres_and_learns_levels():
    pilot, part = process_of("~ (elev | region)", X), X[:8]
    process = process_of("~ (elev | region)", part, like=pilot)
    assert list(process.groups[0].levels) == ["c"]
    assert_array_equal(process.training[..., :-1], pilot.training[:8, ..., :-1])


REFUSED = {
    "~ (1 | visit)": "group 'visit' of rate differs among visits",
    "~ (1 | one)": "group 'one' of rate has only the level 1",
    "~ (1 | elev)": "group 'elev' of rate looks continuous",
    "~ (1 | regoin)": "Did you mean 'region'",
    "~ C(plot) + (1 | plot)": "group 'plot' of rate adds nothing",
    "~ region * kind + (1 | region)": "group 'region' of rate adds nothing",
    "~ region:elev + (elev | region)": "its own 'elev'",
    "~ (1 | site) + (1 | station)": "groups 'site' and 'station' of rate divide",
    "~ (0 | plot)": "'plot' has no effects",
    "~ (one | plot)": "collinear",
    "~ (1 | C(plot))": "plain names",
    "~ (1 | 1)": "plain names",
    "~ (1 | )": "incomplete",
    "~ (| plot)": "incomplete",
    "~ (1 | plot | kind)": "not simply added",
    "~ ((1 | plot) | kind)": "not simply added|cannot be read",
    "~ 1 | plot": "not simply added",
    "~ x:(1 | plot)": "not simply added",
    "~ x - (1 | plot)": "not simply added",
    "~ (offset(x) | plot)": "not simply added",
    "~ offset(x):elev": "not simply added",
    "~ elev * offset(x)": "not simply added",
    "~ -offset(x)": r"offset\(-a\)",
    "~ elev - (x + offset(x))": "not simply added",
    "~ I(2 * offset(x))": "inside a function",
    "~ offset(x, elev)": "one value",
    "~ offset(kind)": "must be one number",
    "~ offset(poly(x, 2))": "must be one number",
    "~ offset(log(plot))": r"'offset\(log\(plot\)\)' in rate is inf or NaN at site 's0'",
    "~ offset(open('f'))": "Formulas may use arithmetic",
}


@pytest.mark.parametrize("formula", REFUSED)
def test_refusals(formula):
    with pytest.raises(ValueError, match=REFUSED[formula]):
        process_of(formula, X.assign(one=1, station=np.arange(N) * 7), Y, "season")


@pytest.mark.parametrize(
    "formulas",
    [["~ region", "~ (1 | region)"], ["~ (elev | site)"], ["~ region + (0 + x | region)"]],
)
def test_groups_that_only_resemble_faults(formulas):
    assert len(process_of(formulas, X, Y, "season").groups) == 1
