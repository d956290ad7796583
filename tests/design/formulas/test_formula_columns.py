"""A site's design row depends on its values: not on other rows, nor on names or dtypes."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from designs import process_of, rows_of
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pymc_cooccur.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")
N, RNG = 40, np.random.default_rng(0)
X = pd.DataFrame(
    {
        "x": RNG.integers(64, 6400, N) / 64,
        "n": RNG.integers(1_000_000, 9_000_000, N),
        "b": RNG.random(N) < 0.5,
        "g": RNG.choice(["lo", "mid", "hi"], N),
    }
)
DTYPES = {
    "x": [float, "float32", "Float64", object],
    "n": [int, "int32", "uint64", "Int64", float, "float32", object],
    "b": [bool, "boolean", "int8", "uint8", float],
    "g": [object, "str", "string", "category"],
}
AWKWARD = [
    *["1", "0", "2.5", ".", "~", "Intercept", "class", "None", "in", "µg", "μg"],
    *["scale", "np", "C", "I", "log", "contr", "Sum", "offset", "site"],
    *["area m²", "cover<1m", "cover>1m", "cover_1m", "a b", "a b c", "x:n", "g[T.lo]", "a|b", ""],
    *["it's", '"a"', "a`b", "`", "a\\", "#", "(", "%", "{a}", "a\nb", " a", "_q0_", "scale(x)"],
]
names = st.lists(
    st.sampled_from(AWKWARD) | st.text(max_size=4), min_size=4, max_size=4, unique=True
)
dtypes = st.fixed_dictionaries({name: st.sampled_from(kinds) for name, kinds in DTYPES.items()})
numbers = st.recursive(
    st.sampled_from(["{x}", "{n}", "({n} ** 3)", "({x} + {b})", "({x} * (1 + ({g} == 'lo')))"]),
    lambda inner: st.builds(
        lambda form, a, b: form.replace("A", a).replace("B", b),
        st.sampled_from(
            [
                *["scale(A)", "center(A)", "standardize(A)", "np.sqrt(np.abs(A))"],
                *["(scale(A) * scale(A))", "(scale(A) + scale(B) / 3)", "(A * B)"],
                "np.where(scale(A) > 0, scale(A), scale(B) / 2)",
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=3,
)
formulas = st.builds(
    lambda form, number, rest: f"~ {form.replace('A', number)}{rest}",
    st.sampled_from(["I(A)", "poly(A, 2)", "bs(A, df=3)", "cr(A, df=3)", "cc(A, df=3)"]),
    numbers,
    st.sampled_from(["", " - 1", " + {g}", ":{b}", " + C({b})", " + C({g}, Sum) + I(~{b})"]),
)


def quoted(name):
    return f"`{name.replace('`', '``')}`"


@settings(derandomize=True, max_examples=150, deadline=None)
@given(formulas, names, dtypes, dtypes, st.lists(st.integers(0, N - 1), min_size=1, max_size=4))
def test_a_row_depends_on_its_values_alone(formula, names, training, later, rows):
    expected = process_of(formula.format(**{name: name for name in X}), X.astype({"n": float}))
    text = formula.format(**dict(zip(X, map(quoted, names), strict=True)))
    process = process_of(text, X.astype(training).set_axis(names, axis=1))
    assert_array_equal(process.matrix, expected.matrix)
    new = X.iloc[rows].astype(later).set_axis(names, axis=1).iloc[:, ::-1]
    assert_allclose(rows_of(process, new), expected.matrix[rows, 0, 0], rtol=1e-9, atol=1e-12)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(names)
def test_any_name_works_in_a_dot(names):
    table = X.assign(n=X["n"] + 0.5).set_axis(names, axis=1)
    process = process_of("~ .", table)
    assert_array_equal(process.matrix, process_of("~ .", X.assign(n=X["n"] + 0.5)).matrix)
    assert len(set(process.columns)) == 6
    assert process.covariates == names


@pytest.mark.parametrize("name", AWKWARD)
def test_each_awkward_name_is_its_own_label(name):
    process = process_of(f"~ {quoted(name)} + I({quoted(name)}**2)", pd.DataFrame({name: X["x"]}))
    label = "`Intercept`" if name == "Intercept" else name
    assert process.columns == ["Intercept", label, f"I({quoted(name)} ** 2)"]
    assert_array_equal(process.matrix[:, 0, 0], np.vander(X["x"], 3, increasing=True))


LABELS = {
    "~ g*x": ["g[T.lo]", "g[T.mid]", "x", "g[T.lo]:x", "g[T.mid]:x"],
    "~ C(n%2) + C(b) + C(x>50)": ["C(n % 2)[T.1]", "C(b)[T.1.0]", "C(x > 50)[T.True]"],
    '~ C(g, Treatment("mid"))': [f"C(g, Treatment('mid'))[T.{g}]" for g in ("hi", "lo")],
    "~ poly(x,2) + {n+1}": ["poly(x, 2)[1]", "poly(x, 2)[2]", "n + 1"],
    "~ `x` + scale(`n`)": ["x", "scale(`n`)"],
    "~ cr(x, df=3)": ["cr(x, df=3)[2]", "cr(x, df=3)[3]"],
}


@pytest.mark.parametrize("formula", LABELS)
def test_labels(formula):
    assert process_of(formula, X).columns == ["Intercept", *LABELS[formula]]


def test_a_name_that_is_another_columns_label_keeps_its_backticks():
    table = X.assign(**{"x:b": X["n"]})
    process = process_of(["~ x:b", "~ `x:b`"], table)
    assert process.columns == ["Intercept", "x:b", "`x:b`"]
    assert_array_equal(process.matrix[:, 0, 0, 1:].T, [X["x"] * X["b"], X["n"]])


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(n**3)", X["n"].astype(float) ** 3),
        ("n:I(n + 1):I(n + 2)", X["n"] * (X["n"] + 1.0) * (X["n"] + 2.0)),
        ("I((x > 50) + (n > 5e6))", 1 * (X["x"] > 50) + (X["n"] > 5e6)),
        ("I(b & (20 < x < 80))", X["b"] & X["x"].between(20, 80, "neither")),
        ("I(x * np.power(10, 20))", X["x"] * 1e20),
    ],
)
def test_arithmetic_is_in_floats(term, expected):
    assert_allclose(process_of(f"~ 0 + {term}", X).matrix.ravel(), expected)


def test_numbers_in_any_container_are_numbers():
    decimals = X.assign(x=X["x"].map(Decimal))
    process = process_of("~ x + C(b)", decimals)
    assert_array_equal(process.matrix[:, 0, 0, 1], X["x"])
    assert_array_equal(rows_of(process, X.astype("category")), process.matrix[:, 0, 0])
    by_category = process_of("~ b", X.astype({"b": "category"}))
    assert_array_equal(rows_of(by_category, X.astype({"b": int}))[:, 1], X["b"])


@pytest.mark.parametrize("spline", ["cr", "cc"])
def test_a_spline_spans_the_same_with_or_without_an_intercept(spline):
    a, b = (process_of(f"~ {i} + {spline}(x, df=4)", X).matrix[:, 0, 0] for i in (0, 1))
    assert a.shape == b.shape == (N, 4)
    assert_allclose(b @ np.linalg.lstsq(b, a)[0], a, atol=1e-10)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ I(x / (x @ x))", "Formulas may use arithmetic"),
        ("~ I(x * [1, 2])", "Formulas may use arithmetic"),
        ("~ I(`x`.sum())", "Formulas may use arithmetic"),
        ("~ `log`(x)", "cannot be read"),
        ("~ I(__import__('os'))", "Formulas may use arithmetic"),
        ("~ scale(x, center=n)", "gives n to a transform as a setting"),
        ("~ np.log(x, where=b)", r"takes 1 value"),
        ("~ I(~x)", "need conditions"),
        ("~ C(log(x - 50))", "NaN in places"),
        ("~ log(g)", r"cannot compute log\(g\)"),
        ("~ 'x'", "not quotes"),
        ("~ x + %print(1)%", r"cannot be read at 'print\(1\)'"),
        ("~ I(np.log)", "cannot compute"),
        ("~ I(1j * x)", "complex"),
        ("~ scale()", "needs a covariate"),
        ("~ scale(class)", "in `backticks`"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(ValueError, match=message):
        process_of(formula, X)


def test_like_keeps_the_meaning_of_shared_formulas():
    formula = "~ scale(x) + poly(n, 2) + g + C(b)"
    pilot = pickle.loads(pickle.dumps(process_of(formula, X)))
    few = X[(X["g"] == "mid") & X["b"]][:2]
    process = process_of(formula, few, like=pilot)
    assert process.columns == pilot.columns
    assert_allclose(process.matrix, pilot.matrix[few.index])
    assert np.isfinite(process.scaling.matrix).all()
    with pytest.raises(ValueError, match="collinear"):
        process.whitening()


def test_like_leaves_other_formulas_to_learn():
    pilot, high = process_of("~ scale(x)", X), X[X["x"] > 50]
    process = process_of(["~ scale(x)", "~ scale(n)"], high, like=pilot)
    assert_allclose(process.matrix[..., :2], pilot.matrix[high.index])
    assert process.matrix[..., 2].mean() == pytest.approx(0)
    assert_allclose(process_of("~ scale(n)", X, like=pilot).matrix[..., 1].mean(), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("number", RNG.permutation(N) + 100),
        ("Unnamed: 0", np.arange(N) * 3),
        ("siteID", RNG.integers(1e6, size=N)),
        ("station", np.arange(N) // 4 * 1.0),
        ("label", [f"s{i // 1.5}" for i in range(N)]),
    ],
)
def test_a_dot_warns_once_about_an_id(name, values):
    table = pd.DataFrame({"x": X["x"], name: values})
    with pytest.warns(DataWarning, match=f"'{name}', which looks like an id") as caught:
        process_of(["~ .", "~ 0 + ."], table)
    assert len(caught) == 1
    assert process_of(f"~ . - `{name}`", table).covariates == ["x"]
    assert process_of(f"~ `{name}`", table).covariates == [name]


def test_measurements_are_not_ids():
    table = X.assign(
        elev=np.sort(RNG.choice(2000, N, replace=False)),
        humid=RNG.integers(100, size=N),
        year=2000 + RNG.integers(15, size=N),
        camera=RNG.integers(2, size=N),
    )
    assert process_of("~ .", table).covariates == list(table)
