"""No site gets another's detections in silence, and rightly paired data raise no alarm."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.model_selection import KFold, cross_val_predict, cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pymc_cooccur as co
from pymc_cooccur.design.survey import Survey

pytestmark = pytest.mark.filterwarnings("error::pymc_cooccur.DataWarning")

RNG = np.random.default_rng(0)
SITES = pd.Index([f"s{i:03}" for i in range(150)], name="site")
X = pd.DataFrame({"cover": RNG.normal(size=150)}, SITES)
PRESENT = RNG.logistic(size=(150, 2)) < X.to_numpy()
Y = xr.DataArray(
    1.0 * (PRESENT & (RNG.random((4, 150, 2)) < 0.6)),
    {"site": SITES, "species": ["A", "B"], "wind": (("visit", "site"), RNG.normal(size=(4, 150)))},
    ("visit", "site", "species"),
).transpose("site", ...)
SORTED, NUMBERED = X.sort_values("cover"), Y.assign_coords(site=np.arange(1, 151))
MODEL = co.LogLinearCooccurrence(interactions=None, method="ml", draws=4, random_state=0)
FOLDS = KFold(2, shuffle=True, random_state=0)


def pipeline():
    return make_pipeline(StandardScaler(), MODEL)


BY_POSITION = {
    "fit": lambda X, y: pipeline().fit(X, y),
    "score": lambda X, y: pipeline().fit(*co.align(X, y)).score(X, y),
    "folds": lambda X, y: cross_val_score(pipeline(), X, y, cv=FOLDS, error_score="raise"),
    "predict": lambda X, y: cross_val_predict(MODEL, X, y, cv=FOLDS, method="predict_proba"),
}


@pytest.mark.parametrize("call", BY_POSITION.values(), ids=BY_POSITION)
def test_scikit_learn_cannot_mispair_in_silence(call):
    with pytest.warns(co.DataWarning, match=r"paired X with y by position.*co\.align"):
        call(SORTED, Y)
    call(*co.align(SORTED, Y))


@pytest.mark.parametrize("name", ["fit", "folds", "predict"])
def test_ordinary_pipelines_raise_no_alarm(name, recwarn):
    rows = X.reset_index(drop=True)
    shuffled = train_test_split(rows, Y, train_size=0.9, random_state=0)[::2]
    for data in ((X, Y), (X.to_numpy(), Y), (rows, NUMBERED), shuffled):
        BY_POSITION[name](*data)
    assert not [w for w in recwarn if w.category is co.DataWarning]


@pytest.mark.parametrize("table", [SORTED, xr.DataArray(SORTED)], ids=["table", "array"])
def test_labels_in_another_order_are_joined_with_a_warning(table):
    with pytest.warns(co.DataWarning, match=f"row 0 is '{SORTED.index[0]}' in X but 's000' in y"):
        survey = Survey.of(table, Y)
    np.testing.assert_array_equal(survey.y[:, 0], Y.sel(site=SORTED.index))


@pytest.mark.parametrize("y", [Y, pd.DataFrame(PRESENT)], ids=["labelled", "table"])
def test_row_numbers_betray_a_sort_of_one_side(y):
    table = X.reset_index(drop=True).sort_values("cover")
    with pytest.warns(co.DataWarning, match="only one of them was sorted"):
        Survey.of(table, y)
    alike = y.iloc[table.index] if isinstance(y, pd.DataFrame) else y[table.index]
    assert Survey.of(table, alike).y.attrs == {}


def test_a_column_of_ids_is_heeded_in_a_fold_and_in_an_array():
    with pytest.raises(ValueError, match="'site' of X holds y's sites in another order"):
        Survey.of(SORTED.reset_index()[:120], Y[:120])
    with pytest.warns(co.DataWarning, match="'x0' of X holds y's sites in another order"):
        Survey.of(np.c_[np.arange(150, 0, -1), X], NUMBERED)


def test_align_keeps_the_order_of_x_and_the_form_of_y():
    y = Y.transpose("visit", "species", "site").assign_attrs(source="cameras")
    table, aligned = co.align(SORTED, y)
    pd.testing.assert_frame_equal(table, SORTED)
    xr.testing.assert_identical(aligned, y.sel(site=SORTED.index))
    wide = Y.max("visit").to_pandas()
    pd.testing.assert_frame_equal(co.align(SORTED, wide)[1], wide.loc[SORTED.index])


def test_an_inner_join_names_what_it_leaves_out():
    table, y = SORTED.drop("s001"), Y.drop_sel(site=["s002", "s003"])
    with pytest.raises(ValueError, match=r"Only in y: 's001'.*join='inner'"):
        co.align(table, y)
    with pytest.warns(co.DataWarning, match=r"147 sites.*X: 's00.', 's00.'. Only in y: 's001'"):
        table, y = co.align(table, y, join="inner")
    expected = SORTED.index.drop(["s001", "s002", "s003"])
    assert list(table.index) == list(y["site"].values) == list(expected)
    xr.testing.assert_identical(y, Y.sel(site=expected))


ROWS = X.reset_index(drop=True)
UNSAFE = {
    "mere row numbers": (ROWS.query("cover > 0"), NUMBERED),
    "which pandas counts from 0": (ROWS, NUMBERED),
    "from 0 and the other from 1": (ROWS.rename_axis("site"), NUMBERED),
    "share none": (X, NUMBERED),
    "more than once": (X.iloc[[0, 0, 1]], Y),
    "X has no site labels": (X.to_numpy(), Y),
    "y has no site labels": (X, Y.drop_vars("site")),
}


@pytest.mark.parametrize("message", UNSAFE)
def test_align_refuses_a_join_that_could_shift_the_sites(message):
    with pytest.raises(ValueError, match=message):
        co.align(*UNSAFE[message], join="inner")


def test_the_advice_about_row_numbers_gives_each_site_its_own_history():
    with pytest.raises(ValueError, match=r"before you filter.*X.set_axis\(y.get_index\('site'\)\)"):
        MODEL.fit(ROWS.query("cover > 0"), NUMBERED)
    with pytest.warns(co.DataWarning, match="Left out"):
        _, y = co.align(
            ROWS.set_axis(NUMBERED.get_index("site")).query("cover > 0"), NUMBERED, "inner"
        )
    np.testing.assert_array_equal(y, Y[X["cover"].to_numpy() > 0])


def test_histories_selected_by_row_numbers_are_warned_of():
    _, y = co.read_histories(io.StringIO("0,0\n1,1\n0,0\n1,0\n0,1\n"), species="fox")
    table = pd.DataFrame({"trail": [1, 0, 1, 0, 1]})
    chosen = table.query("trail == 0")
    with pytest.warns(co.DataWarning, match="neighbour's history"):
        Survey.of(chosen, y.sel(site=list(chosen.index)))
    Survey.of(chosen, y.isel(site=list(chosen.index)))
    Survey.of(table.set_axis(range(1, 6)), y)
