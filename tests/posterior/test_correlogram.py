"""The residual correlogram is quiet on independent sites, and fires on a field."""

import numpy as np
import pandas as pd
import pytest
from helpers import awkward_survey, fixed
from scipy.spatial.distance import cdist, pdist

import pymc_cooccur as co
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.posterior import correlogram
from pymc_cooccur.posterior.fit import Fit

PLACE = ("east", "north")


def study(seed, reach, n=200):
    """Species 0 and 1 share a field of this range, species 2 has none; and the true margins."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 5000, (n, 2))
    X = pd.DataFrame(places, columns=PLACE).assign(hill=np.sin(places[:, 0] / 800))
    field = np.linalg.cholesky(np.exp(-3 * cdist(places, places) / reach)) @ rng.normal(size=n)
    residuals = 0.6 * rng.normal(size=(n, 3)) + 0.8 * np.c_[field, field, rng.normal(size=n)]
    y = (X[["hill"]].to_numpy() + residuals > 0)[:, None] & (rng.random((n, 3, 3)) < 0.5)
    X = X.rename_axis("site")
    model = co.MultivariateProbitJSDM(occupancy="~ hill")
    index = fixed(model, X, y)[1].index
    truth = pd.Series(1.0 * (index.get_level_values("covariate") == "hill"), index)
    truth["correlation", "sp0:sp1", ""] = 0.64
    return X, y, at(model, X, y, truth)


def at(model, X, y, values):
    return model.adopt(Fit.at(model.specify(Survey.of(X, y)), values))


@pytest.mark.slow
def test_it_is_calibrated_on_independent_sites():
    p = np.array(
        [study(seed, 1e-9, 80)[2].check_space(PLACE, n_draws=40).p_value for seed in range(40)]
    )
    assert (p < 0.05).sum() <= 5
    assert 0.35 < p.mean() < 0.65


def test_it_finds_a_field_and_its_species():
    check = study(0, 1500, 400)[2].check_space(PLACE, n_draws=200)
    assert check.p_value < 0.01
    assert "coordinates=" in check.advice
    table = check.table
    assert table["observed"].iloc[0] > table["upper"].iloc[0]
    assert table["p_value"].iloc[-1] > 0.5
    assert (check.by_species["p_value"].groupby("species").min() < 0.05).tolist() == [
        True,
        True,
        False,
    ]


def test_the_correlation_is_morans_i():
    X, y, _ = study(1, 1500, 60)
    model = co.LogLinearCooccurrence(occupancy="~ 1", interactions=None)
    check = fixed(model, X, y, scale=0)[0].check_space(PLACE, n_draws=1000)
    r, distances = y.any(1)[:, 0] - y.any(1)[:, 0].mean(), pdist(X[list(PLACE)])
    products = np.outer(r, r)[np.triu_indices(60, 1)][distances.argsort()]
    table, ends = check.by_species.loc["sp0"], check.table["pairs"].cumsum()
    expected = [part.mean() / r.var() for part in np.split(products, ends)[:-1]]
    np.testing.assert_allclose(table["observed"], expected, atol=0.02)
    np.testing.assert_allclose(
        table.index, [d.mean() for d in np.split(np.sort(distances), ends)[:-1]]
    )


def test_classes_keep_a_grids_equal_distances_together_and_thin_many_pairs():
    places = 5e5 + 0.1 * np.argwhere(np.ones((45, 45)))
    classes = correlogram.distance_classes(places, np.random.default_rng(0))
    (nearest, pairs), *_, (_, farthest) = classes.items()
    assert (nearest, pairs.nnz) == (pytest.approx(0.1), 2 * 45 * 44)
    assert farthest.nnz == pytest.approx(20_000, rel=0.05)


@pytest.mark.parametrize(
    "model",
    [
        co.DynamicCooccurrence(initial="~ a", colonization="~ rain", extinction="~ 1"),
        co.LogLinearCooccurrence(occupancy="~ kind", detection="~ wind"),
        co.DynamicCommunity(initial="~ 1", colonization="~ a", persistence="~ 1"),
        co.LatentVariableJSDM(occupancy="~ a", detection=None),
    ],
)
def test_every_estimator_takes_columns_or_a_table_in_any_order(model):
    X, y = awkward_survey(3, n_seasons=1 if "JSDM" in type(model).__name__ else 3, n_sites=30)
    y[..., 2] = np.nan
    X[list(PLACE)] = np.random.default_rng(0).uniform(1000, 5000, (30, 2)).round(-3)
    X.loc["s3", "east"] = np.nan  # never surveyed
    model, _ = fixed(model, X, y)
    check, other = (model.check_space(c, n_draws=30) for c in (PLACE, X[list(PLACE)][::-1]))
    pd.testing.assert_frame_equal(check.by_species, other.by_species)
    assert (check.table["lower"] < check.table["upper"]).all()
    assert (check.by_species.loc["C", "p_value"] == 1).all()


def test_a_loaded_fit_asks_for_the_columns_that_were_not_saved(tmp_path):
    X, _, model = study(0, 1, 20)
    model.save(tmp_path / "fit.nc")
    loaded = co.load(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match=r"Pass them as a table: coordinates=X\[\['east'"):
        loaded.check_space(PLACE)
    table = loaded.check_space(X[list(PLACE)], n_draws=20).table
    pd.testing.assert_frame_equal(table, model.check_space(PLACE, n_draws=20).table)


def test_mistakes_are_named():
    X, _, model = study(0, 1, 20)
    for coordinates, message in [
        (None, "Say where the sites are"),
        (("x", "y"), "'x' is not a column"),
        (X[list(PLACE)][1:], "one row for each site"),
        (pd.DataFrame({"lon": X["east"] / 1e5 - 72, "lat": 44}), "in degrees"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.check_space(coordinates)
    with pytest.raises(ValueError, match="needs 10 surveyed sites"):
        study(0, 1, 8)[2].check_space(PLACE)
