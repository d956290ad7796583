"""Traits and trees are matched to the species of y by name."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pymc_cooccur as co
from pymc_cooccur.design.species.phylogeny import Phylogeny
from pymc_cooccur.design.species.traits import Traits
from pymc_cooccur.design.survey import Survey

SPECIES = ["Parus major", "Sitta europaea", "Pica pica", "Buteo buteo"]
Y = xr.DataArray(np.ones((2, 2, 4)), {"species": SPECIES}, ("site", "visit", "species"))
TABLE = pd.DataFrame(
    {"mass": [18.5, 22, 210, 800], "diet": pd.Categorical(list("sscc"), ["s", "x", "c"])}, SPECIES
)
TREE = "(((Parus_major:1,'Sitta europaea':1):2,Pica_pica:3):1,Buteo_buteo:4);"
C = np.array([[4, 3, 1, 0], [3, 4, 1, 0], [1, 1, 4, 0], [0, 0, 0, 4]]) / 4


def traits(formula, table=TABLE):
    return Traits.of(formula, Survey.of(None, co.join_traits(Y, table)))


def test_a_table_is_joined_by_name_from_a_frame_or_a_file(tmp_path):
    table = TABLE.rename(index=lambda name: name.replace(" ", "_")).iloc[::-1]
    table.loc["Grus grus"] = 5000, "x"
    table.rename_axis("taxon").to_csv(tmp_path / "traits.csv")
    for y in (
        co.join_traits(Y, table),
        co.join_traits(Y, table.reset_index(names="species")),
        co.join_traits(Y, tmp_path / "traits.csv", species="taxon"),
    ):
        assert y["mass"].values.tolist() == [18.5, 22, 210, 800]
        assert y["diet"].values.tolist() == list("sscc")
    assert "mass" not in Y.coords


def test_an_unmatched_name_gets_a_suggestion_and_an_alias_mends_it():
    table = TABLE.rename(index={"Sitta europaea": "Sitta europea"})
    with pytest.raises(ValueError, match=r"'Sitta europaea' \(did you mean 'Sitta europea'\?\)"):
        co.join_traits(Y, table)
    y = co.join_traits(Y, table, aliases={"Sitta europea": "Sitta europaea"})
    assert y["mass"][1] == 22


def test_a_trait_cannot_replace_a_visit_covariate():
    with pytest.raises(ValueError, match="already has 'mass'"):
        co.join_traits(Y.assign_coords(mass=("visit", [1, 2])), TABLE)


def test_columns_keep_a_factors_baseline_and_are_standardized_free_of_units():
    grams, kilos = traits("~ mass + diet"), traits("~ I(mass / 1e5 + 7) + diet")
    assert grams.columns == ["mass", "diet[T.c]"]
    np.testing.assert_allclose(grams.values, [[18.5, 0], [22, 0], [210, 1], [800, 1]])
    np.testing.assert_allclose(grams.standardized, kilos.standardized)


@pytest.mark.parametrize(
    ("formula", "mass", "message"),
    [
        ("~ mas", 1, "Unknown trait 'mas'.*Did you mean 'mass'"),
        ("~ mass", np.nan, "'mass' is missing for 'Pica pica'"),
        ("~ log(mass)", 0, "inf or NaN for 'Pica pica'"),
        ("~ 1", 1, "needs a trait"),
        ("~ 0 + diet", 1, "its intercept"),
        ("~ mass + (1 | diet)", 1, "cannot hold groups"),
        ("~ mass + I(2 * mass)", 1, "collinear"),
    ],
)
def test_bad_traits(formula, mass, message):
    with pytest.raises(ValueError, match=message):
        traits(formula, TABLE.assign(mass=[18.5, 22, mass, 800]))


def test_a_tree_a_file_and_a_covariance_give_one_correlation(tmp_path):
    pytest.importorskip("dendropy")
    (path := tmp_path / "birds.tre").write_text(f"[&R] {TREE}\n", "utf-8-sig")
    larger = f"((Grus_grus:9,{TREE[:-1]}95:5):2,Anas:11);".replace("3):1", "3,Corvus:3):1")
    covariance = pd.DataFrame(7 * C, SPECIES, SPECIES).iloc[::-1, [1, 0, 3, 2]]
    for source in (TREE, path, str(path), larger, covariance, xr.DataArray(covariance)):
        np.testing.assert_allclose(Phylogeny.of(source, SPECIES).correlation, C)


@given(st.integers(0, 10**6), st.integers(4, 9))
def test_any_tree_agrees_with_its_path_lengths(seed, n):
    pytest.importorskip("dendropy")
    rng = np.random.default_rng(seed)
    clades, shared = [(f"s_{i}", [i]) for i in range(n)], np.zeros((n, n))
    while len(clades) > 1:
        pair = [clades.pop(rng.integers(len(clades))) for _ in range(2)]
        branches = []
        for text, members in pair:
            shared[np.ix_(members, members)] += (length := rng.uniform(0.1, 2))
            branches.append(f"{text}:{length}")
        clades.append((f"({','.join(branches)})", pair[0][1] + pair[1][1]))
    kept = rng.permutation(n)[1:]
    shared = shared[np.ix_(kept, kept)] - shared[np.ix_(kept, kept)].min()
    found = Phylogeny.of(clades[0][0] + ";", [f"s {i}" for i in kept]).correlation
    sd = np.sqrt(np.diag(shared))
    np.testing.assert_allclose(found, shared / np.outer(sd, sd), atol=1e-12)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (TREE.replace("Pica_pica", "Pica_pika"), r"lacks the species 'Pica pica' \(did you mean"),
        (TREE.replace("Pica_pica:3", "Pica_pica:3,'Pica pica':3"), "'Pica pica' more than once"),
        (TREE.replace("Pica_pica:3", "Pica_pica"), "branch to 'Pica pica' has the length None"),
        (TREE.replace(":3", ":-3"), "has the length -3"),
        (TREE + TREE, "holds 2 trees"),
        (TREE[:30], "cannot be read as Newick"),
        ("(Parus_major:1,Sitta_europaea:1,Pica_pica:1,Buteo_buteo:1);", "no two"),
        ("birds.tre", "neither a file nor Newick"),
        (C, "DataFrame of correlations"),
        (pd.DataFrame(1 - C, SPECIES, SPECIES), "matrix of distances"),
        (pd.DataFrame(np.tril(C), SPECIES, SPECIES), "mirror image"),
        (pd.DataFrame(2 * C - np.eye(4), SPECIES, SPECIES), "negative eigenvalue"),
    ],
)
def test_bad_trees(source, message):
    pytest.importorskip("dendropy")
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        Phylogeny.of(source, SPECIES)


def test_only_a_tree_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "dendropy", None)
    with pytest.raises(ImportError, match=r"pymc-cooccur\[phylogeny\]"):
        Phylogeny.of(TREE, SPECIES)
    matrix = pd.DataFrame(C, SPECIES, SPECIES)
    np.testing.assert_allclose(Phylogeny.of(matrix, SPECIES).correlation, C)
