"""Predictions against their definitions, at known coefficients."""

from itertools import product

import enumeration
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import awkward_survey, fixed, predictors, vectors
from scipy.special import expit, logsumexp
from scipy.stats import multinomial

import pymc_cooccur as co
from pymc_cooccur.posterior import criteria, summaries
from pymc_cooccur.posterior.markov.chains import Chains

X, Y = awkward_survey(3)
SITE = 5
STATES = [z[::-1] for z in product((0, 1), repeat=3)]
MODEL, B = fixed(co.DynamicCooccurrence(detection="~ wind", detection_interactions="~ 1"), X, Y)
ETA = predictors(B, X, Y)
SLOW = enumeration.Dynamic("ABC", ETA)
P = np.array([[SLOW.move(SITE, 0, z, after) for after in STATES] for z in STATES])
DELTA = np.linalg.matrix_power(P, 2000)[0]


def at_site(prediction):
    return prediction["mean"].values[SITE]


def test_transition_matrix_and_stationary_occupancy():
    np.testing.assert_allclose(at_site(MODEL.predict_transition(X)), P)
    by_state = MODEL.predict_stationary(X, by="state")
    assert list(by_state["state"].values[[0, 1, 3, 7]]) == ["none", "A", "A:B", "A:B:C"]
    np.testing.assert_allclose(at_site(by_state), DELTA)
    np.testing.assert_allclose(MODEL.predict_proba(X)[SITE], DELTA @ STATES)
    np.testing.assert_array_equal(MODEL.predict(X), MODEL.predict_proba(X) > 0.5)
    kept = DELTA * [z[0] and not z[2] for z in STATES]
    given = MODEL.predict_stationary(X, given={"A": True, "C": False})
    np.testing.assert_allclose(at_site(given), kept @ STATES / kept.sum())


def test_projection_and_forecast():
    first = np.array([SLOW.first(SITE, z) for z in STATES])
    projected = MODEL.predict_occupancy(X, by="state", ahead=2)
    assert list(projected["season"]) == [2000, 2001, 2002, 2003, 2004]
    np.testing.assert_allclose(
        at_site(projected), [first @ np.linalg.matrix_power(P, t) for t in range(5)]
    )
    forecast = at_site(MODEL.predict_occupancy(X, Y, by="state", ahead=2))
    np.testing.assert_allclose(forecast[:3] @ STATES, SLOW.smoothed(SITE, Y.values[SITE]))
    np.testing.assert_allclose(forecast[4], forecast[2] @ P @ P)
    np.testing.assert_allclose(
        at_site(MODEL.predict_richness(X, Y, 2)), forecast @ np.sum(STATES, 1)
    )


def test_a_column_of_x_stands_in_for_a_season_covariate():
    model, _ = fixed(co.DynamicCooccurrence(colonization="~ rain"), X, Y)
    with pytest.raises(ValueError, match="depends on 'rain'"):
        model.predict_stationary(X)
    with pytest.raises(ValueError, match="for a forecast, add it as a column"):
        model.predict_occupancy(X, Y, ahead=2)
    known = at_site(model.predict_occupancy(X, Y, by="state", ahead=1))
    forecast = at_site(model.predict_occupancy(X.assign(rain=2.0), Y, by="state", ahead=2))
    np.testing.assert_allclose(forecast[:4], known)
    np.testing.assert_allclose(
        forecast[4], known[3] @ at_site(model.predict_transition(X.assign(rain=2.0)))
    )


def test_conditional_rates():
    def logit(process, *terms):
        values = ETA(process, SITE, 0, 0) | ETA(f"{process}_interactions", SITE, 0, 0)
        return sum(values[term] for term in terms)

    def rate(process, given=None):
        return at_site(
            MODEL.predict_rate(X.assign(wind=Y["wind"].values[SITE, 0, 0]), process, given)
        )

    for process in ("colonization", "extinction", "detection"):
        np.testing.assert_allclose(rate(process), expit([logit(process, name) for name in "ABC"]))
        beside = [
            logit(process, "A", "A|B"),
            logit(process, "B", "B|A"),
            logit(process, "C", "C|A", "C|B"),
        ]
        np.testing.assert_allclose(rate(process, {"A": True, "B": True, "C": False}), expit(beside))
    np.testing.assert_allclose(
        rate("persistence", {"B": True}), 1 - rate("extinction", {"B": True})
    )
    with pytest.raises(ValueError, match="Did you mean 'colonization'"):
        rate("colonisation")
    with pytest.raises(ValueError, match="Unknown species in given 'D'"):
        rate("detection", {"D": True})


def test_priority_effects_and_turnover():
    priority, turnover = MODEL.priority_effects(X)[SITE], MODEL.predict_turnover(X)["mean"][SITE]
    for s, r in product(range(3), repeat=2):
        if s != r:
            assert priority[s, r] == (
                B["colonization_interactions", f"{'ABC'[s]}|{'ABC'[r]}", "Intercept"] < 0
            )
            assert turnover[s, r] == pytest.approx(P[1 << r] @ [z[s] and not z[r] for z in STATES])
    assert np.isnan(np.diag(priority)).all()


def test_odds_ratios_and_the_interaction_factor():
    y = Y.isel(season=0)
    model, b = fixed(co.LogLinearCooccurrence(interactions="~ a"), X, y)
    psi = at_site(model.predict_stationary(X, by="state"))
    cells = psi.reshape(2, 2, 2).sum(0)  # B by A, summed over C
    odds = cells[0, 0] * cells[1, 1] / (cells[0, 1] * cells[1, 0])
    assert at_site(model.predict_odds_ratio(X))[0, 1] == pytest.approx(odds)
    factor = cells[1, 1] / (cells[1].sum() * cells[:, 1].sum())
    assert at_site(model.predict_interaction_factor(X))[1, 0] == pytest.approx(factor)
    conditional = model.odds_ratios(X)["mean"].sel(term="A:B")[SITE]
    assert conditional == pytest.approx(psi[0] * psi[3] / (psi[1] * psi[2]))
    assert conditional == pytest.approx(np.exp(b["interactions", "A:B"] @ [1, X["a"].iloc[SITE]]))


def test_community_stationary_states_and_turnover():
    model, b = fixed(co.DynamicCommunity(), X, Y)
    eta = predictors(b, X, Y)
    gamma, phi = (expit(list(eta(p, SITE, 0, 0).values())) for p in ("colonization", "persistence"))
    psi = gamma / (gamma + 1 - phi)
    np.testing.assert_allclose(model.predict_proba(X)[SITE], psi)
    np.testing.assert_allclose(at_site(model.predict_rate(X, "persistence")), phi)
    np.testing.assert_allclose(
        at_site(model.predict_stationary(X, by="state")), np.where(STATES, psi, 1 - psi).prod(1)
    )

    paths = enumeration.Community("ABC", eta, season_zero=False).paths(SITE, Y.values[SITE])
    z, weights = np.array(list(paths)), list(paths.values())
    changed, either = (
        np.average(f(z[:, 1:], z[:, :-1]).sum(-1), 0, weights)
        for f in (np.not_equal, np.logical_or)
    )
    np.testing.assert_allclose(at_site(model.predict_turnover(X, Y)), changed / either)


def test_the_conditional_unit_is_fidinos():
    """With every species seen in every season the states are known, so nothing is left to draw."""
    y = Y.isel(visit=[0, 1, 0]).drop_vars("wind").copy(data=np.ones((10, 3, 3, 3)))
    y[:, :, 1:, 0] = 0
    model, b = fixed(co.DynamicCooccurrence(), X, y)
    slow, z = (
        enumeration.Dynamic("ABC", predictors(b, X, y.assign_coords(visit=range(3)))),
        (1, 1, 1),
    )
    p = [slow.detect(SITE, 0, 0, z, np.array(h, float)) for h in STATES]
    counts = multinomial.logpmf([0, 0, 0, 0, 0, 0, 2, 1], 3, p)
    chains = Chains(model.fit_.family.training_model, vectors(model), y.values)
    expected = counts + np.log([slow.first(SITE, z), *[slow.move(SITE, 0, z, z)] * 2])
    np.testing.assert_allclose(
        chains.conditional_loglik(np.random.default_rng(0))[SITE, 0], expected
    )


def test_criteria_follow_their_formulas():
    loglik = np.random.default_rng(0).normal(-5, 0.3, (7, 400))
    units = xr.Dataset(
        {name: ("site", values) for name, values in criteria.statistics(loglik).items()}
    )
    assert criteria.cpo(units, "site", 0).value == pytest.approx(
        np.log(np.exp(-loglik).mean(1)).sum()
    )
    pointwise = -2 * (logsumexp(loglik, 1) - np.log(400) - loglik.var(1, ddof=1))
    waic = criteria.waic(units, "site", 0)
    assert (waic.value, waic.se) == pytest.approx((pointwise.sum(), np.sqrt(7 * pointwise.var())))
    with pytest.warns(co.ReliabilityWarning, match="7 of 7 units"):
        assert criteria.waic(units.assign(variance=units["variance"] + 1), "site", 0).warnings


def test_chunks_change_nothing_and_summaries_are_of_the_draws(monkeypatch):
    X, y, _ = co.datasets.make_dynamic_cooccurrence(random_state=0)
    model = co.DynamicCooccurrence(method="ml", draws=50, chains=2, random_state=0).fit(X, y)
    at_estimate = model.at_estimate().predict_occupancy(X, y)["mean"]
    draws = model.predict_occupancy(X, y, draws=True)
    assert draws.dims == ("chain", "draw", "site", "season", "species")
    monkeypatch.setattr(summaries, "_CHUNK", 3000)
    result, flat = model.predict_occupancy(X, y), draws.values.reshape(100, 103, 13, 3)
    expected = at_estimate, flat.std(0, ddof=1), *np.quantile(flat, [0.025, 0.975], axis=0)
    np.testing.assert_allclose(result.to_dataarray(), expected, atol=1e-12)
    with pytest.raises(ValueError, match=r"would take \d+ GB"):
        model.predict_transition(pd.DataFrame({"URB": np.zeros(10**5)}), draws=True)


def test_sites_with_the_same_covariates_keep_their_labels_and_order():
    repeated = X.iloc[[4, 1, 4, 0, 1]].set_axis(list("vwxyz"))
    result = MODEL.predict_stationary(repeated)["mean"]
    assert list(result["site"]) == list("vwxyz")
    np.testing.assert_array_equal(result, MODEL.predict_stationary(repeated, draws=True)[0, 0])


@pytest.mark.parametrize("method", ["odds_ratios", "predict_odds_ratio"])
def test_odds_ratios_are_summarized_on_the_log_scale(method):
    table, y, _ = co.datasets.make_loglinear_cooccurrence(40, 1, 3, random_state=0)
    model = co.LogLinearCooccurrence(method="map", draws=250, random_state=0).fit(table, y)
    predict = getattr(model, method)
    summary, logs = predict(table[:2]), np.log(predict(table[:2], draws=True))
    logs = logs.values.reshape(1000, *summary["mean"].shape)
    assert np.nanmax(logs.std(0)) > 0.5  # so that the plain mean would differ
    np.testing.assert_allclose(summary["mean"], np.exp(logs.mean(0)))
    np.testing.assert_allclose(summary["sd"], summary["mean"] * logs.std(0, ddof=1))
    np.testing.assert_allclose(summary["upper"], np.exp(np.quantile(logs, 0.975, axis=0)))
