"""The columns on which default priors are put are free of units and origin."""

import numpy as np
import pandas as pd
import pytest
from designs import process_of
from numpy.testing import assert_allclose, assert_array_equal

N, RNG = 200, np.random.default_rng(0)
X = pd.DataFrame(
    {
        "elev": RNG.uniform(500, 2500, N),
        "year": RNG.integers(2000, 2020, N),
        "north": RNG.integers(4_000_000, 4_050_000, N),
        "unit": RNG.normal(0.5, 1.5, N),
        "rare": RNG.random(N) < 0.05,
        "g": RNG.choice(list("abc"), N),
        "effort": RNG.uniform(20, 60, N),
    }
)


def standardized(formula, table=X):
    process = process_of(formula, table)
    x = process.matrix[:, 0, 0] @ process.scaling.matrix[0]
    return pd.DataFrame(x, columns=process.columns)


def z(values):
    return (values - values.mean()) / values.std()


@pytest.mark.parametrize(
    "formula", ["~ 1", "~ 0", "~ unit + rare + C(g, Sum)", "~ scale(elev) + offset(unit)"]
)
def test_columns_near_unit_scale_are_left_exactly_alone(formula):
    assert process_of(formula, X).scaling.plain


@pytest.mark.parametrize("constant", ["1", "0 + g"])
def test_a_raw_column_gets_the_prior_of_its_scaled_form(constant):
    assert not process_of(f"~ {constant} + year", X).scaling.plain
    assert_allclose(
        standardized(f"~ {constant} + year"), standardized(f"~ {constant} + scale(year)")
    )


def test_without_a_constant_columns_are_not_centred():
    x = standardized("~ 0 + rare + elev")["elev"]
    assert_allclose(x, X["elev"] / np.sqrt((X["elev"] ** 2).mean()))


@pytest.mark.parametrize(
    "formula",
    [
        "~ north + I(north**2) + I(north**3)",
        "~ north + np.square(north) + I(north * north * north)",
        "~ I(north / 1000) + np.power(north - 3e6, 2) + north:I(north**2)",
        "~ poly(north, 3, raw=True)",
    ],
)
def test_raw_powers_get_the_prior_of_orthogonal_ones(formula):
    expected = standardized("~ poly(north, 3)")
    assert_allclose(expected.std()[1:], 1)
    assert_allclose(standardized(formula), expected, atol=1e-6)


@pytest.mark.parametrize(
    "terms", [["elev", "I(elev**2)", "year", "elev:year"], ["g", "elev", "log(elev)", "I(elev**3)"]]
)
def test_order_does_not_matter(terms):
    forward, backward = (standardized("~" + "+".join(order)) for order in (terms, terms[::-1]))
    assert_allclose(backward[forward.columns], forward, atol=1e-9)


def test_interactions_are_free_of_origin_and_units():
    x = standardized("~ elev * year + g * elev")
    moved = X.assign(elev=X["elev"] / 0.3048 + 900, year=X["year"] - 1900)
    assert_allclose(standardized("~ elev * year + g * elev", moved), x, atol=1e-8)
    assert np.corrcoef(x["elev:year"], z(X["elev"]) * z(X["year"]))[0, 1] > 0.98


def test_each_term_has_its_own_map():
    process = process_of(["~ elev + offset(log(effort))", "~ 0 + g + offset(effort)", "~ year"], X)
    assert process.columns == ["Intercept", "elev", "g[a]", "g[b]", "g[c]", "year"]
    matrix, shift = process.scaling.matrix, process.scaling.shift
    assert_array_equal(matrix[1], np.eye(6))
    assert_array_equal(matrix[0, :, 2:], np.eye(6)[:, 2:])
    assert_allclose(process.matrix[:, 0, 0] @ matrix[2, :, 5], z(X["year"]))
    assert_allclose(shift[0], -np.log(X["effort"]).mean() * np.eye(6)[0])
    assert_allclose(shift[1], -X["effort"].mean() * process.used[1])
    assert not shift[2].any()
