"""Group effects and offsets in the JSDMs, against sums over every state."""

from itertools import product

import numpy as np
import pytest
from helpers import awkward_survey, with_effects
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, ndtr
from scipy.stats import multivariate_normal

import pymc_cooccur as co

X, Y = awkward_survey(2, n_seasons=1, n_sites=12, n_visits=3)
X = X.assign(region=list("nsw") * 4, hours=np.arange(1.0, 13.0))
R = np.array([[1, 0.6], [0.6, 1]])
NODES, WEIGHTS = hermegauss(25)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def made_up(detection, **arguments):
    estimator = co.MultivariateProbitJSDM(
        occupancy="~ a + (1 | region) + offset(a / 2)", detection=detection
    )
    correlation = ("species", "other"), R, R.shape
    return with_effects(estimator, X, Y, correlation=correlation, **arguments)[0]


def occupancy_predictor(model, site, region):
    """Its mean, and the covariance of the residuals."""
    draws, a = model.fit_.draws, X["a"].iloc[site]
    mean = draws["occupancy"][0] @ [1, a] + a / 2
    if region not in "nsw":
        return mean, R + np.diag(draws["occupancy_region_sd"][0] ** 2)
    return mean + draws["occupancy_region_effect"][0, :, "nsw".index(region)], R


def joint(model, site, region, slopes):
    """P(z, y) for z = 00, 01, 10, 11. Each species' detection has ``slopes`` site effects."""
    draws, (mean, covariance) = model.fit_.draws, occupancy_predictor(model, site, region)
    y, wind = Y.values[site, 0], np.nan_to_num(Y["wind"].values[site, 0])
    x, sd = np.vstack([np.ones(3), wind, wind**2])[:slopes], draws["detection_site_sd"][0]
    x[2:] -= (
        [model.fit_.spec.processes["detection"].centres["site", "I(wind ** 2)"]]
        if slopes > 2
        else 0
    )
    points = np.array(list(product(NODES, repeat=slopes)))
    weights, q = np.prod(list(product(WEIGHTS, repeat=slopes)), axis=1), []
    for s in range(2):
        u = points * sd.reshape(2, -1)[s] @ x
        p = expit(draws["detection"][0, s, 0] + np.log(X["hours"].iloc[site]) / 4 + u)
        q.append(weights @ np.where(y[:, s] == 1, p, np.where(y[:, s] == 0, 1 - p, 1)).prod(1))
    result = []
    for z in map(np.array, product((0, 1), repeat=2)):
        flip = 2 * z - 1
        prior = multivariate_normal(cov=covariance * np.outer(flip, flip), seed=0).cdf(flip * mean)
        result.append(prior * np.where(z, q, ~(y == 1).any(0)).prod())
    return np.array(result)


@pytest.mark.parametrize("slopes", ["1", "1 + wind", "1 + wind + I(wind**2)"])
def test_scores_and_occupancy_at_seen_and_new_levels(slopes):
    model = made_up(f"~ ({slopes} | site) + offset(log(hours) / 4)", sd=0.8)
    regions = list("nsxyw") + list(X["region"][5:])
    sites = X.assign(region=regions)
    table = np.array([joint(model, k, r, slopes.count("+") + 1) for k, r in enumerate(regions)])
    scores, errors = model.score_samples(sites, Y, return_mc_error=True)
    assert (abs(scores - np.log(table.sum(1))) < 0.003 + 4 * errors).all()
    assert errors.max() < 0.03
    expected = table @ list(product((0, 1), repeat=2)) / table.sum(1, keepdims=True)
    np.testing.assert_allclose(model.predict_occupancy(sites, Y)["mean"], expected, atol=0.005)


def test_probabilities_are_averaged_over_what_is_not_known():
    model = made_up("~ (1 | site)")
    for sites, region in ((X[:1], "n"), (X[:1].assign(region="x"), "x"), (X[:1][["a"]], "x")):
        mean, covariance = occupancy_predictor(model, 0, region)
        psi = ndtr(mean / np.sqrt(np.diag(covariance)))
        np.testing.assert_allclose(model.predict_proba(sites)[0], psi)
        both = multivariate_normal(cov=covariance, seed=0).cdf(mean)
        given = model.predict_occupancy(sites, given={"B": True})["mean"][0, 0]
        assert given == pytest.approx(both / psi[1], abs=0.002)
    draws = model.fit_.draws
    p = expit(draws["detection"][0] + draws["detection_site_sd"][0][:, None] * NODES) @ WEIGHTS
    np.testing.assert_allclose(model.predict_rate(X[:1])["mean"][0], p, atol=1e-6)


def test_simulated_sites_have_the_integrated_likelihood():
    model, n = made_up("~ (1 | site) + offset(log(hours) / 4)"), 20_000
    sites = X.iloc[[4] * n].reset_index(drop=True)
    simulated = model.sample(sites, np.zeros((n, 2, 2)), random_state=0)
    histories, counts = np.unique(simulated, axis=0, return_counts=True)
    expected = n * np.exp(model.score_samples(sites[: len(counts)], histories))
    assert expected.sum() == pytest.approx(n, rel=0.005)
    assert np.sum((counts - expected) ** 2 / expected) < 45  # chi-square, 15 df, p = 1e-4


def test_an_effect_of_the_site_on_occupancy_is_refused():
    with pytest.raises(ValueError, match="cannot identify the effects of 'site' on occupancy"):
        co.LatentVariableJSDM(occupancy="~ (1 | site)").fit(X, Y)
