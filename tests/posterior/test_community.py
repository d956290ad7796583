"""Shares of variance and richness, at made-up draws."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import awkward_survey, fixed, with_effects

import pymc_cooccur as co
from pymc_cooccur.posterior.community import richness
from pymc_cooccur.posterior.fit import Fit

pytestmark = pytest.mark.filterwarnings("ignore::pymc_cooccur.DataWarning")
MASS = np.array([12.0, 300, 45, 1000])
TREE = "(((A:1,B:1):2,C:3):1,D:4);"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def study(n_seasons=1):
    X, y = awkward_survey(4, n_seasons, n_sites=24)
    X = X.assign(b=np.cos(np.arange(24)), region=np.resize(list("nsw"), 24))
    return X, y.assign_coords(mass=("species", MASS))


def test_variance_is_shared_among_covariates_groups_and_factors():
    X, y = study()
    loadings = np.array([[0.0], [1], [2], [-1]])
    model, beta = with_effects(
        co.LatentVariableJSDM(occupancy="~ a + I(a**2) + kind + (1 + b | region)", n_factors=1),
        X,
        y,
        sd=0.5,
        loadings=(("species", "factor"), loadings, (4, 1)),
    )
    x, own = X[y.notnull().any(("season", "visit", "species")).values], beta["occupancy", "C"]
    a = own["a"] * x["a"] + own["I(a ** 2)"] * x["a"] ** 2
    kind = own["kind[T.oak]"] * (x["kind"] == "oak")
    joint, alone = np.var(a + kind), np.array([np.var(a), np.var(kind)])
    parts = np.r_[joint * alone / alone.sum(), 0.25 * (1 + np.mean(x["b"] ** 2)), 4 / 5, 1 / 5]

    whole = model.variance_partition(residual=True)["mean"].sel(species="C").to_series()
    assert list(whole.index) == ["a", "kind", "region (group)", "factors", "residual"]
    np.testing.assert_allclose(whole, parts / parts.sum())
    pooled = model.variance_partition(pool={"habitat": ["a", "kind"]})["mean"].sel(species="C")
    np.testing.assert_allclose(pooled, np.r_[joint, parts[2:4]] / parts[:4].sum())

    ax = co.plots.variance_partition(model, species=["C", "A"], residual=True)
    np.testing.assert_allclose([bars[0].get_height() for bars in ax.containers], whole)
    np.testing.assert_allclose([bar.get_y() + bar.get_height() for bar in ax.containers[-1]], 1)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["C", "A"]
    with pytest.raises(ValueError, match="Did you mean 'kind'"):
        model.variance_partition(pool={"habitat": ["kinds"]})
    with pytest.raises(ValueError, match="detection has no covariates, groups or factors"):
        model.variance_partition("detection")


def test_a_dynamic_partition_is_on_the_logit_scale_and_free_of_origins():
    X, y = study(3)
    model = co.DynamicCommunity(
        initial="~ 1", colonization="~ a * b", persistence="~ 1", n_factors=1
    )
    X = X[["a", "b"]] * 10 + 50
    values = with_effects(model, X, y)[1]
    near, _ = with_effects(model, X, y, values)
    table = values["colonization"].unstack()
    moved = values.copy()
    for species, (a, ab, b) in table[["a", "a:b", "b"]].iterrows():
        moved["colonization", species, "a"] = a - 100 * ab
        moved["colonization", species, "b"] = b - 100 * ab
    far, _ = with_effects(model, X + 100, y, moved)
    shares = near.variance_partition("colonization")["mean"]
    xr.testing.assert_allclose(far.variance_partition("colonization")["mean"], shares)
    square = near.idata_["posterior"]["loadings"].sel(process="initial").values.ravel() ** 2
    factors = near.variance_partition(residual=True)["mean"].sel(component="factors")
    np.testing.assert_allclose(factors, square / (square + np.pi**2 / 3))


def with_traits(**arguments):
    effects = {("occupancy_traits", "mass", c): v for c, v in (("Intercept", 2e-3), ("a", -1e-3))}
    model = co.LatentVariableJSDM(occupancy="~ a", traits="~ mass", n_factors=0, **arguments)
    return fixed(model, *study(), pd.Series(effects))


def test_the_share_that_traits_explain_and_their_figures():
    model, values = with_traits()
    beta, effects = values["occupancy"].unstack(), np.array([2e-3, -1e-3])
    explained, rest = np.var(MASS) * effects**2, (beta - np.outer(MASS, effects)).var(ddof=0)
    np.testing.assert_allclose(model.explained_by_traits()["mean"], explained / (explained + rest))

    ax = co.plots.trait_effects(model)
    assert [text.get_text() for text in ax.texts] == ["0.002", "\N{MINUS SIGN}0.001"]
    [ax] = co.plots.trait_response(model, covariate="a")
    dots, line = (artist.get_xydata() for artist in ax.lines)
    np.testing.assert_allclose(dots, np.c_[MASS, beta["a"]])
    np.testing.assert_allclose(line[:, 1], beta["a"].mean() - 1e-3 * (line[:, 0] - MASS.mean()))
    plain, _ = fixed(co.LatentVariableJSDM(occupancy="~ a"), *study())
    for call in (plain.explained_by_traits, lambda: co.plots.trait_response(plain)):
        with pytest.raises(ValueError, match="has no traits"):
            call()


def test_a_saved_fit_needs_neither_the_trees_file_nor_its_reader(tmp_path, monkeypatch):
    pytest.importorskip("dendropy")
    (path := tmp_path / "tree.nwk").write_text(TREE)
    model, _ = with_traits(phylogeny=path)
    matrix = model.fit_.family.priors.assemblage.phylogeny.correlation
    path.unlink()
    model.save(tmp_path / "tree.nc")
    with_traits(phylogeny=matrix)[0].save(tmp_path / "matrix.nc")
    monkeypatch.setitem(sys.modules, "dendropy", None)
    for name in ("tree.nc", "matrix.nc"):
        co.load(tmp_path / name).save(tmp_path / name)
        loaded = co.load(tmp_path / name)
        pd.testing.assert_frame_equal(loaded.summary(), model.summary())
        kept = loaded.fit_.family.priors.assemblage.phylogeny.correlation
        pd.testing.assert_frame_equal(kept, matrix)
    pd.testing.assert_frame_equal(loaded.phylogeny, matrix)
    assert co.load(tmp_path / "tree.nc").phylogeny == TREE


def with_candidates(model, X, y, belongs, **variables):
    """A fit to A and B whose candidates are C and D, and the same draw with all four listed."""
    listed, _ = with_effects(model, X, y, n_draws=len(belongs), **variables)
    whole = {"unseen_belongs": (("chain", "draw", "unseen"), np.array([belongs], float))}
    for name, variable in listed.idata_["posterior"].data_vars.items():
        x = variable.transpose("chain", "draw", "species", ..., missing_dims="ignore").values
        x = x if "species" in variable.dims else x[:, :, :, None]
        whole[f"whole_{name}"] = ("chain", "draw", *(f"{name}{i}" for i in range(x.ndim - 2))), x
    seen, _ = with_effects(model.set_params(max_unseen=2), X, y[..., :2], n_draws=len(belongs))
    groups = seen.fit_.groups | {"site_effects": xr.Dataset(whole)}
    return seen.adopt(Fit.of(seen.fit_.family, groups, seen.idata_.attrs)), listed


@pytest.mark.parametrize("dynamic", [False, True])
def test_site_richness_includes_each_draws_own_unseen_species(dynamic):
    X, y = study(3 if dynamic else 1)
    X, y.values[..., 2:] = X[["a", "region"]], 0 * y[..., :2].max("species").values[..., None]
    y = y.where(y[..., :2].notnull().any("species"))
    formula = "~ a + (1 | region)"
    model = (
        co.DynamicCommunity(initial="~ a", colonization=formula, persistence="~ 1")
        if dynamic
        else co.LatentVariableJSDM(occupancy=formula, n_factors=0)
    )
    variables = {} if dynamic else {"correlation": (("species", "other"), np.eye(4), (4, 4))}
    seen, listed = with_candidates(model, X, y, [[0, 1], [1, 1], [0, 0]], **variables)
    assert seen.total_richness(draws=True).values.tolist() == [[3, 4, 2]]
    members = xr.DataArray([[1, 1, 0, 1], [1, 1, 1, 1], [1, 1, 0, 0]], dims=("draw", "species"))
    for data, own in ((None, None), (y, y[..., :2])):
        expected = (listed.predict_occupancy(X, data, draws=True) * members).sum("species")
        found = seen.predict_richness(X, own, unseen=True, draws=True)
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_unseen_species_keep_their_correlations():
    X, y = study()
    y = y.where(y.species.isin(["A", "B"]), 0).where(y[..., :2].notnull().any("species"))
    loadings = np.array([[2.0], [0], [1], [-3]])
    theta = loadings / np.sqrt(1 + loadings**2)
    seen, listed = with_candidates(
        co.LatentVariableJSDM(occupancy="~ a", n_factors=1),
        X,
        y,
        [[1, 1]] * 2,
        loadings=(("species", "factor"), loadings, (4, 1)),
        correlation=(("species", "other"), np.where(np.eye(4), 1, theta @ theta.T), (4, 4)),
    )
    found = seen.predict_richness(X, y[..., :2], unseen=True)["mean"]
    np.testing.assert_allclose(found, listed.predict_richness(X, y)["mean"], atol=1e-6)


def test_a_posterior_at_the_limit_is_a_problem_and_a_copy_without_draws_says_so():
    X, y = study()
    model = co.LatentVariableJSDM(occupancy="~ a", n_factors=0)
    pressed, listed = with_candidates(model, X, y, [[1, 1]] + [[0, 1]] * 9)
    [problem] = richness.problems(pressed.fit_)
    assert "max_unseen=2 in 10% of the draws" in problem
    model.set_params(max_unseen=0)
    assert not richness.problems(with_candidates(model, X, y, [[0, 1]] * 10)[0].fit_)
    with pytest.raises(ValueError, match="Refit with max_unseen"):
        listed.total_richness()
    with pytest.raises(ValueError, match="holds no unseen species"):
        fixed(model, X, y)[0].predict_richness(X, unseen=True)
    with pytest.raises(ValueError, match="max_unseen=0"):
        co.study_design(pressed, n_sites=20)
