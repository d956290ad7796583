"""Expectation propagation against quadrature, and its derivatives against finite differences."""

from itertools import product

import numpy as np
import pytest
from helpers import awkward_survey, finite_differences
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, ndtr, roots_hermitenorm

import pymc_cooccur as co
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.inference.integrated.likelihood import Likelihood

X, Y = awkward_survey(4, n_seasons=1, n_sites=13, n_visits=3)
X["area"] = np.linspace(-0.5, 0.5, len(X))
DETECTION = {"~ wind + offset(area)": 2, "~ 1": 1, None: 0}  # and the number of coefficients


def likelihood(detection, n_factors):
    model = co.LatentVariableJSDM(occupancy="~ a + offset(area)", detection=detection)
    return Likelihood(model.specify(Survey.of(X, Y)).spec, n_factors)


LIKELIHOODS = {key: likelihood(*key) for key in product(DETECTION, range(3))}
cases = given(st.sampled_from(list(DETECTION)), st.integers(0, 2), st.integers(0, 10**6))


def parameters(detection, n_factors, seed):
    return np.random.default_rng(seed).normal(0, 0.5, (4, 2 + DETECTION[detection] + n_factors))


def by_quadrature(detection, n_factors, values):
    nodes, weights = roots_hermitenorm(30)
    factors = np.array(list(product(nodes, repeat=n_factors)))
    weights = np.prod(list(product(weights / weights.sum(), repeat=n_factors)), axis=1)
    total = 0.0
    for k, (a, area) in enumerate(X[["a", "area"]].values):
        site = weights.copy()
        for s, row in enumerate(values):
            loadings, y = row[len(row) - n_factors :], Y.values[k, 0, :, s]
            theta = loadings / np.sqrt(1 + loadings @ loadings)
            psi = ndtr((row[0] + row[1] * a + area + factors @ theta) / np.sqrt(1 - theta @ theta))
            if np.isnan(y).all():
                continue
            if detection is None:
                site *= psi if np.nanmax(y) else 1 - psi
                continue
            p = expit(
                row[2] + (row[3] * Y["wind"].values[k, 0] + area if "wind" in detection else 0)
            )
            site *= psi * np.nanprod(y * p + (1 - y) * (1 - p)) + (1 - psi) * (np.nanmax(y) == 0)
        total += np.log(site.sum())
    return total


@cases
def test_the_value_is_that_of_quadrature(detection, n_factors, seed):
    values = parameters(detection, n_factors, seed)
    found = LIKELIHOODS[detection, n_factors](values.ravel())[0]
    tolerance = 0.003 * len(X) if n_factors else 1e-9  # with no factors nothing is approximated
    assert found == pytest.approx(by_quadrature(detection, n_factors, values), abs=tolerance)


@cases
def test_the_gradient_is_that_of_the_value(detection, n_factors, seed):
    function, values = LIKELIHOODS[detection, n_factors], parameters(detection, n_factors, seed)
    expected = finite_differences(lambda x: function(x)[0], values.ravel())
    np.testing.assert_allclose(function(values.ravel())[1], expected, atol=1e-3)


@pytest.fixture(scope="module")
def study():
    X, y, _ = co.datasets.make_jsdm(1000, 20, random_state=1)
    return Likelihood(co.LatentVariableJSDM().specify(Survey.of(X, y)).spec, 10)


def test_huge_loadings_that_contradict_the_data_give_a_sane_value(study):
    """Undetected species then leave some cavities improper."""
    values = np.random.default_rng(0).normal(0, 0.6, (20, 14))
    values[:, 4:] *= 5
    stronger = values * np.r_[[1] * 4, [1.1] * 10]  # the correlations hardly change
    assert study(stronger.ravel())[0] == pytest.approx(study(values.ravel())[0], rel=0.002)


def test_the_information_is_the_curvature_at_the_truth():
    X, y, truth = co.datasets.make_jsdm(20_000, 3, n_factors=0, random_state=3)
    function = Likelihood(co.LatentVariableJSDM().specify(Survey.of(X, y)).spec, 0)
    values = np.c_[truth["occupancy"].values.reshape(3, 3), truth["detection"].values].ravel()
    steps = 1e-5 * np.eye(len(values))
    curvature = np.array([function(values - h)[1] - function(values + h)[1] for h in steps]) / 2e-5
    sd = np.sqrt(np.diag(curvature))
    assert abs((function.information(values, 3) - curvature) / np.outer(sd, sd)).max() < 0.1
