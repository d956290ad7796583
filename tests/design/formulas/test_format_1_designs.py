"""Files of format 1 get the design that their release computed. Never regenerate these values."""

import numpy as np
import pandas as pd
import pytest
from designs import process_of, rows_of
from numpy.testing import assert_allclose

from pymc_cooccur.exceptions import DataWarning

X = pd.DataFrame(
    {
        "n": [4_100_003, 4_700_001, 5_300_007, 6_900_011],
        "1": [0.5, 2, 1, 7],
        "Intercept": [3.0, 1, 4, 9],
        "a<1": [1.0, 2, 4, 9],
        "a>1": [30.0, 10, 70, 20],
    }
)
RECORDED = {
    "~ I(n**3)": {
        "Intercept": [1] * 4,
        "I(n ** 3)": [-4.865825e18, -6.857398e18, 1.303637e18, -3.530822e18],
    },
    "~ scale(n**3)": {
        "Intercept": [1] * 4,
        "scale(n ** 3)": [-0.3966876, -0.9699131, 1.379041, -0.01243987],
    },
    "~ n:I(n + 1):I(n + 2)": {
        "Intercept": [1] * 4,
        "n:I(n + 1):I(n + 2)": [-4.865775e18, -6.857332e18, 1.303722e18, -3.530679e18],
    },
    "~ I((n > 5e6) + (`a>1` > 25))": {
        "Intercept": [1] * 4,
        "I((n > 5000000.0) + (`a>1` > 25))": [1.0, 0.0, 1.0, 1.0],
    },
    "~ `1` + n": {"Intercept": [1] * 4, "n": [4100003.0, 4700001.0, 5300007.0, 6900011.0]},
    "~ 0 + `1`": {"1": [0.5, 2.0, 1.0, 7.0]},
    "~ Intercept + n": {
        "Intercept": [3.0, 1.0, 4.0, 9.0],
        "n": [4100003.0, 4700001.0, 5300007.0, 6900011.0],
    },
    "~ . - n - `a<1`": {"Intercept": [3.0, 1.0, 4.0, 9.0], "a>1": [30.0, 10.0, 70.0, 20.0]},
    "~ I(scale(`a<1`) * scale(`a<1`))": {
        "Intercept": [1] * 4,
        "I(scale(`a<1`) * scale(`a<1`))": [0.7105263, 0.3157895, 0.0, 1.973684],
    },
    "~ I(scale(`a<1`) - scale(`a>1`))": {
        "Intercept": [1] * 4,
        "I(scale(`a<1`) - scale(`a>1`))": [-0.7478686, 0.2935763, -1.42588, 1.880172],
    },
}


def check(process, expected):
    assert process.columns == list(expected)
    assert_allclose(process.matrix[:, 0, 0].T, list(expected.values()), rtol=1e-6)
    for i in range(len(X)):
        beside = pd.concat([X.iloc[[i]].astype(float), X.iloc[[1]] + 0.5], ignore_index=True)
        assert_allclose(rows_of(process, beside)[0], process.matrix[i, 0, 0])


@pytest.mark.parametrize("formula", RECORDED)
def test_the_training_design_is_kept_and_predicted_row_by_row(formula):
    used = process_of(formula, X, version=1).covariates
    check(process_of(formula, X[used].reindex(columns=X.columns), version=1), RECORDED[formula])


def test_a_vanished_column_is_not_needed():
    process = process_of("~ .", X[["n"]].assign(**{"1": np.nan}), version=1)
    assert process.covariates == ["n"]


def test_a_shared_transform_is_kept_with_a_warning():
    """The release learned from either column, by the hashes of that run. This is one outcome."""
    with pytest.warns(DataWarning, match="shared one transform"):
        process = process_of("~ scale(`a>1`) + scale(`a<1`)", X, version=1)
    expected = {
        "Intercept": [1] * 4,
        "scale(`a>1`)": [-0.09505864, -0.8555277, 1.42588, -0.4752932],
        "scale(`a<1`)": [-1.197739, -1.159715, -1.083668, -0.8935512],
    }
    check(process, expected)


def test_a_sound_design_does_not_wrap_at_new_values():
    process = process_of("~ 0 + I(n**3)", X // 1000, version=1)
    assert_allclose(rows_of(process, X)[:, 0], X["n"].astype(float) ** 3)
