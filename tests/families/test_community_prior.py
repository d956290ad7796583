"""The graph with traits, a phylogeny or unseen species, against the equations written out."""

from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import awkward_survey
from pytensor.compile.mode import Mode
from scipy.special import expit, ndtr
from scipy.stats import multivariate_normal

import pymc_cooccur as co

pytestmark = pytest.mark.filterwarnings("ignore::pymc_cooccur.DataWarning")
MASS = np.array([12.0, 300, 45, 1000])
C = np.array([[4, 3, 1, 0], [3, 4, 1, 0], [1, 1, 4, 0], [0, 0, 0, 4]]) / 4
KIN = pd.DataFrame(C, list("ABCD"), list("ABCD"))


def study(n_seasons, n_species=4):
    X, y = awkward_survey(n_species, n_seasons, n_sites=11)
    X = X.assign(height=800 + 300 * X["a"])
    return X, y.assign_coords(mass=("species", MASS[:n_species]))


def evaluator(model, **more):
    """A function from a point to every named variable, and a random point."""
    named = {v.name: v for v in (*model.unobserved_RVs, *model.potentials)}
    outputs = dict(zip(named, model.replace_rvs_by_values(list(named.values())), strict=True))
    outputs |= more
    function = pytensor.function(model.value_vars, list(outputs.values()), mode=Mode("py", None))
    rng, shapes = np.random.default_rng(0), model.eval_rv_shapes()
    point = {v.name: rng.normal(0, 0.6, shapes[v.name]) for v in model.value_vars}
    return lambda at: dict(zip(outputs, function(*at.values()), strict=True)), point


@pytest.mark.parametrize("kind", [co.LatentVariableJSDM, co.MultivariateProbitJSDM])
def test_coefficients_are_normal_about_their_traits_with_the_trees_correlation(kind):
    model = kind(occupancy="~ a", traits="~ mass", phylogeny=KIN).build_model(*study(1))
    evaluate, point = evaluator(model, logp=model.logp([model["occupancy_raw"]]))
    at = evaluate(point)
    steps = (point | {"occupancy_raw": point["occupancy_raw"] + e.reshape(4, 2)} for e in np.eye(8))
    jacobian = [(evaluate(step)["occupancy"] - at["occupancy"]).ravel() for step in steps]
    mean = at["occupancy_mean"] + np.outer(MASS - MASS.mean(), at["occupancy_traits"])
    expected = sum(
        multivariate_normal(mean[:, c], sd**2 * (rho * C + (1 - rho) * np.eye(4))).logpdf(beta)
        for c, (beta, sd, rho) in enumerate(
            zip(at["occupancy"].T, at["occupancy_sd"], at["occupancy_signal"], strict=True)
        )
    )
    assert at["logp"] - np.linalg.slogdet(jacobian)[1] == pytest.approx(expected)


def test_prior_draws_have_the_trees_correlation():
    priors = {"occupancy_signal": lambda name, dims: pt.as_tensor([0.8])}
    model = co.LatentVariableJSDM(occupancy="~ 1", phylogeny=KIN, priors=priors)
    graph = model.build_model(*study(1))
    standard = (graph["occupancy"] - graph["occupancy_mean"]) / graph["occupancy_sd"]
    draws = pm.draw(standard, 1500, random_seed=0, mode="FAST_COMPILE")[..., 0]
    np.testing.assert_allclose(np.cov(draws.T), 0.8 * C + 0.2 * np.eye(4), atol=0.12)


@pytest.mark.parametrize("own", [False, True])
def test_trait_effects_are_those_on_each_process_in_the_users_units(own):
    """With no spread about them, the species' coefficients lie on the reported lines."""
    formulas = {"colonization": "~ height + kind", "persistence": "~ height", "initial": "~ 1"}
    priors = {"colonization_traits": lambda name, dims: pm.Normal(name, 0, 1e-3, dims=dims)}
    model = co.DynamicCommunity(**formulas, traits="~ mass", priors=priors if own else None)
    evaluate, point = evaluator(model.build_model(*study(3)))
    at = evaluate(point | {name: 0 * point[name] - 40 for name in point if "_sd" in name})
    for name in ("initial", "colonization", "persistence", "detection"):
        slopes = np.diff(at[name], axis=0) / np.diff(MASS)[:, None]
        np.testing.assert_allclose(slopes, at[f"{name}_traits"].repeat(3, 0))
        assert at[f"{name}_traits"].all()


def missed_in_a_season(at, X, y, j):
    """Each site's probability that row ``j`` of the whole community goes undetected."""
    beta, loadings = at["whole_occupancy"][j], at.get("whole_loadings", np.zeros((9, 0)))[j]
    stretch, oak = np.sqrt(1 + loadings @ loadings), (X["kind"] == "oak").to_numpy(int)
    probit = (beta[0] + beta[1] * X["height"] + X["a"]).to_numpy()
    surveyed = y.notnull().any("species").values[:, 0]
    if "whole_detection" not in at:
        return np.where(surveyed.any(1), ndtr(-probit), 1)
    probit = (probit + at["whole_occupancy_kind_effect"][j, 0][at["kinds"][oak]]) * stretch
    present = ndtr(probit + at["site_factors"] @ loadings)
    p = expit(at["whole_detection"][j] @ [1, 0] + at["whole_detection"][j, 1] * y["wind"][:, 0])
    return 1 - present + present * np.where(surveyed, 1 - p, 1).prod(1)


def missed_in_every_season(at, X, y, j):
    names = "initial", "colonization", "persistence", "detection"
    shares = dict(zip(names, at["whole_loadings"][j] @ at["site_factors"], strict=True))
    first, gain, stay, _ = (
        expit(np.c_[np.ones(len(X)), X["height"]][:, : len(beta)] @ beta + shares[name])
        for name, beta in ((name, at[f"whole_{name}"][j]) for name in names)
    )
    by_season = at["whole_detection_season_effect"][j, 0] + y["rain"].values
    p = expit(at["whole_detection"][j, 0] + shares["detection"][:, None] + by_season)
    quiet, total = (1 - p) ** y.notnull().any("species").sum("visit").values, 0
    for path in product((0, 1), repeat=4):  # from the unobserved season 0
        chance = first if path[0] else 1 - first
        for t in range(3):
            rate = stay if path[t] else gain
            chance = chance * (rate * quiet[:, t] if path[t + 1] else 1 - rate)
        total += chance
    return total


SEASON = "~ height + offset(a)"
UNSEEN = {
    "factors": co.LatentVariableJSDM(
        occupancy=f"{SEASON} + (1 | kind)", detection="~ wind", n_factors=2
    ),
    "perfect": co.LatentVariableJSDM(occupancy=SEASON, detection=None, n_factors=0),
    "dynamic": co.DynamicCommunity(
        initial=None,
        colonization="~ height",
        persistence="~ height",
        detection="~ (1 | season) + offset(rain)",
        n_factors=1,
    ),
}


@pytest.mark.parametrize("case", UNSEEN)
def test_membership_is_summed_out_and_its_gradient_is_right(case):
    X, y = study(3 if case == "dynamic" else 1, n_species=3)
    model = UNSEEN[case].set_params(max_unseen=3).build_model(X, y)
    [term] = model.replace_rvs_by_values(model.potentials)
    gradients = pt.grad(term, model.value_vars, disconnected_inputs="ignore")
    evaluate, point = evaluator(model, gradient=pt.concatenate([g.ravel() for g in gradients]))
    for name in point:  # rare enough to be missed
        if name.startswith("unseen") and "factor" not in model.named_vars_to_dims.get(name, ()):
            point[name][:, 0] -= 1.0 * (point[name].ndim == 2)
    at = evaluate(point)
    if case == "factors":
        at["kinds"] = pd.Index(model.coords["occupancy_kind_level"]).get_indexer(["elm", "oak"])
    missed = missed_in_every_season if case == "dynamic" else missed_in_a_season
    q, share = np.array([missed(at, X, y, j).prod() for j in (3, 4, 5)]), at["membership"]
    members = np.array(list(product((0, 1), repeat=3)))
    chances = share**3 * np.where(members, share * q, 1 - share).prod(1)
    assert at["unseen_undetected"] == pytest.approx(np.log(chances.sum()), rel=1e-10)
    np.testing.assert_allclose(at["unseen_belongs"], chances @ members / chances.sum(), atol=1e-15)
    assert at["unseen_belongs"].max() > 1e-3

    rng, ends = np.random.default_rng(1), np.cumsum([value.size for value in point.values()])
    for name, gradient in zip(point, np.split(at["gradient"], ends[:-1]), strict=True):
        step = 1e-5 * rng.normal(size=point[name].shape)
        up, down = (evaluate(point | {name: point[name] + h})[term.name] for h in (step, -step))
        assert gradient @ step.ravel() == pytest.approx((up - down) / 2, rel=1e-5, abs=1e-14)


def test_unseen_species_come_from_the_community():
    formulas = {"initial": "~ 1", "colonization": "~ height", "persistence": "~ height"}
    evaluate, point = evaluator(
        co.DynamicCommunity(**formulas, max_unseen=2).build_model(*study(3))
    )
    for name in (name for name in point if name.startswith("unseen")):
        point[name] = np.array([[0.0], [1.0]]) * (np.arange(point[name].shape[1]) == 0)
    at = evaluate(point)
    for name in ("initial", "colonization", "detection"):
        np.testing.assert_allclose(at[f"whole_{name}"][:4], at[name])
        np.testing.assert_allclose(at[f"whole_{name}"][4], at[f"{name}_mean"])
    assert np.diff(at["whole_detection"][4:, 0]) == pytest.approx(at["detection_sd"])
    total = at["colonization_mean"] + at["autologistic_mean"]
    np.testing.assert_allclose(at["whole_persistence"][4], total)


def normal(name, dims):
    return pm.Normal(name, dims=dims)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_unseen": 5, "traits": "~ mass"}, "max_unseen cannot be combined with traits"),
        ({"max_unseen": 5, "phylogeny": KIN}, "max_unseen cannot be combined with phylogeny"),
        ({"max_unseen": 5, "coordinates": ("a", "north")}, "max_unseen.* with coordinates"),
        ({"max_unseen": 5, "priors": {"loadings": normal}}, "with priors for 'loadings'"),
        ({"max_unseen": 5, "detection": {"A": "~ wind"}}, "'detection' has several"),
        ({"max_unseen": 2.5}, "max_unseen must be a whole number"),
        ({"traits": "~ mass", "priors": {"detection": normal}}, "'detection'.*needed for traits"),
        ({"priors": {"detection_traits": normal}}, "Unknown key in priors"),
    ],
)
@pytest.mark.parametrize("kind", [co.LatentVariableJSDM, co.DynamicCommunity])
def test_refusals(kind, arguments, message):
    X, y = study(3 if kind is co.DynamicCommunity else 1)
    with pytest.raises(ValueError, match=message):
        kind(n_factors=1, **arguments).build_model(X[["a"]].assign(north=np.arange(11) % 4), y)


def test_a_listed_species_that_was_never_detected_is_not_counted_twice():
    X, y = study(1)
    y.loc[{"species": "C"}] = 0
    with pytest.raises(ValueError, match=r"'C'.*count twice"):
        co.LatentVariableJSDM(occupancy="~ 1", max_unseen=5).build_model(X, y)
