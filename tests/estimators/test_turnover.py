"""One species replacing another, against an enumeration of its definition."""

import math
from itertools import permutations

import enumeration
import numpy as np
import pandas as pd
import pytest
from helpers import awkward_survey, finite_differences, fixed, predictors, vectors
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import pymc_cooccur as co
from pymc_cooccur.study.simulation import blank_survey

X, Y = awkward_survey(3, n_sites=6)
CASES = {
    "every pair": {"turnover": "~ a + snow"},
    "one pair": {"turnover": {"C|A": "~ kind"}, "extinction_interactions": None},
    "one coefficient": {"turnover": "~ a", "shared": {"turnover": True}},
}


class Replacing(enumeration.Dynamic):
    """The plain probability of each outcome, times exp(term) for each replacement, normalized."""

    def move(self, site, season, z, after):
        weights = {new: super(Replacing, self).move(site, season, z, new) for new in self.states}
        for label, value in self.terms("turnover", site=site, season=season).items():
            pairs = [label.split("|")] if "|" in label else permutations(self.species, 2)
            for a, b in ([self.species.index(name) for name in pair] for pair in pairs):
                for new in self.states:
                    if (z[a], z[b], new[a], new[b]) == (0, 1, 1, 0):
                        weights[new] *= math.exp(value)
        return weights[after] / sum(weights.values())


def both(arguments, X=X, y=Y, **options):
    model, coefficients = fixed(co.DynamicCooccurrence(**arguments), X, y, **options)
    return model, Replacing(model.species_, predictors(coefficients, X, y))


@pytest.mark.parametrize("arguments", CASES.values(), ids=CASES)
def test_likelihood_smoothing_and_gradient(arguments):
    model, slow = both(arguments)
    np.testing.assert_allclose(model.score_samples(X, Y), slow.loglik(Y.values), atol=1e-11)
    smoothed = model.predict_occupancy(X, Y)["mean"][5]
    np.testing.assert_allclose(smoothed, slow.smoothed(5, Y.values[5]), atol=1e-11)
    loglik, at = model.fit_.family.training_model.bind(Y.values), vectors(model)[0]
    expected = finite_differences(lambda c: loglik(c)[0].sum(), at)
    np.testing.assert_allclose(loglik(at)[1], expected, atol=1e-7)


@settings(max_examples=5)
@given(seed=st.integers(0, 10**6), scale=st.sampled_from([0.3, 3, 10]))
def test_random_surveys_and_coefficients(seed, scale):
    X, y = awkward_survey(2, n_sites=5, seed=seed)
    model, slow = both({"turnover": "~ a"}, X[["a"]], y, seed=seed, scale=scale)
    np.testing.assert_allclose(model.score_samples(X, y), slow.loglik(y.values), atol=1e-8)


def test_zero_gives_the_plain_model():
    plain, values = fixed(co.DynamicCooccurrence(), X, Y)
    zeros = pd.Series(
        {("turnover", f"{a}|{b}", "Intercept"): 0.0 for a, b in permutations("ABC", 2)}
    )
    model, _ = fixed(co.DynamicCooccurrence(turnover="~ 1"), X, Y, pd.concat([values, zeros]))
    np.testing.assert_allclose(model.score_samples(X, Y), plain.score_samples(X, Y), atol=1e-12)
    for method in ("predict_turnover", "predict_transition", "predict_stationary"):
        np.testing.assert_allclose(*(getattr(m, method)(X)["mean"] for m in (model, plain)))


def test_rates_are_those_of_the_joint_outcome():
    model, slow = both({"turnover": "~ a"})

    def chance(before, **after):
        z = tuple(int(name in before) for name in "ABC")
        agree = (s for s in slow.states if all(s["ABC".index(n)] == v for n, v in after.items()))
        return sum(slow.move(0, 0, z, new) for new in agree)

    turnover, priority = model.predict_turnover(X)["mean"][0], model.priority_effects(X)[0]
    for a, b in permutations("ABC", 2):
        assert turnover.sel(species=a, other=b) == pytest.approx(chance(b, **{a: 1, b: 0}))
        hinders = chance("", **{a: 1}) > chance(b, **{a: 1})
        assert priority.sel(species=a, other=b) == hinders
        for process, before, after in (("colonization", b, 1), ("extinction", a + b, 0)):
            rate = model.predict_rate(X, process, {b: True})["mean"][0].sel(species=a)
            assert rate == pytest.approx(chance(before, **{a: after}))
    leaves = model.predict_rate(X, "extinction")["mean"][0]
    np.testing.assert_allclose(leaves, [chance(name, **{name: 0}) for name in "ABC"])


@pytest.mark.slow
def test_a_simulated_invasion_is_recovered_and_drawn():
    X, y = blank_survey(1500, 5, 3, ["Native", "Invader"])
    key = "turnover", "Invader|Native", "Intercept"
    model = co.DynamicCooccurrence(turnover={key[1]: "~ 1"}, method="ml", draws=10)
    _, truth = fixed(model, X, y, scale=0.3)
    truth[key] = 2.0
    row = model.fit(X, co.simulate(model, truth, X, y, random_state=0)).summary().loc[key]
    assert abs(row["estimate"] - 2) < 3 * row["sd"] < 1
    ax = co.plots.interactions(model, "turnover", Figure().subplots())
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("Species that arrives", "Species that leaves")


@pytest.mark.parametrize("term", ["A", "A:B", "A|A", "A|B:C"])
def test_only_pairs_replace_each_other(term):
    with pytest.raises(ValueError, match=r"not a term of turnover, which takes 'A.B'"):
        co.DynamicCooccurrence(turnover={term: "~ 1"}).build_model(X, Y)
