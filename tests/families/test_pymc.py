"""Users' own priors and models."""

import functools
import os
import pickle
import signal
import threading

import enumeration
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import pytest
from helpers import QUICK, awkward_survey, fixed, predictors
from scipy.stats import norm

import pymc_cooccur as co
from pymc_cooccur.compat import to_datatree
from pymc_cooccur.families.community import across_species

pytestmark = pytest.mark.filterwarnings("ignore::pymc_cooccur.ConvergenceWarning")
X, Y, TRUTH = co.datasets.make_dynamic_cooccurrence(random_state=0)


def test_the_models_density_is_the_estimators_likelihood():
    X, y = awkward_survey(2)
    point, coefficients = fixed(co.DynamicCooccurrence(detection="~ wind"), X, y)
    model = point.build_model(X, y)
    values = {variable.name: coefficients[variable.name].values for variable in model.value_vars}
    loglik = model.compile_logp(model["y"], sum=False)(values)[0]
    np.testing.assert_allclose(loglik, point.score_samples(X, y), atol=1e-12)

    other = y.copy(data=1 - y.values)  # the density is of its argument, not of the training data
    symbolic = pt.dtensor4()
    logp = pm.logp(model["y"], symbolic)
    inputs = {model[name]: value for name, value in values.items()} | {symbolic: other.values}
    np.testing.assert_allclose(
        logp.eval(inputs, mode="FAST_COMPILE"), point.score_samples(X, other), atol=1e-12
    )


def test_the_public_distribution_equals_enumeration():
    X, y = awkward_survey(2)
    point, coefficients = fixed(co.DynamicCooccurrence(), X, y)
    initial = point.predict_occupancy(X, by="state")["mean"].values[:, 0]
    transition = point.predict_transition(X)["mean"].values[:, None]
    with pm.Model() as model:
        histories = co.OccupancyHMM(
            "y", np.log(initial), np.log(transition), coefficients["detection"].values, observed=y
        )
    expected = enumeration.Dynamic("AB", predictors(coefficients, X, y)).loglik(y.values)
    np.testing.assert_allclose(
        model.compile_logp(sum=False, mode="FAST_COMPILE")({})[0], expected, atol=1e-12
    )
    simulated = pm.draw(histories, 2000, random_seed=0, mode="FAST_COMPILE").mean(0)
    seen = point.predict_occupancy(X)["mean"] * point.predict_rate(X, "detection")["mean"]
    np.testing.assert_allclose(simulated, (0 * y + seen).values, atol=0.05)


@pytest.mark.parametrize("information", [0.0, 5.0, 500.0])
def test_blending_the_centring_leaves_the_prior_normal(information):
    with pm.Model(coords={"species": range(4000), "covariate": ["x"]}):
        variable = across_species(
            "b",
            ("species", "covariate"),
            np.full((4000, 1), information),
            lambda *_, **__: 2.0,
            lambda *_, **__: 0.5,
        )
    draws = pm.draw(variable, random_seed=0, mode="FAST_COMPILE")
    np.testing.assert_allclose(
        np.quantile(draws, [0.1, 0.5, 0.9]), norm.ppf([0.1, 0.5, 0.9], 2, 0.5), atol=0.04
    )


def test_an_object_with_create_variable():
    class Prior:
        dims = ()

        def create_variable(self, name):
            self.spent = lambda: None  # as in pymc-extras, it no longer pickles
            return pm.Normal(name, 3, 0.001, dims=self.dims)

    model = co.DynamicCooccurrence(priors={"detection": Prior()})
    np.testing.assert_allclose(
        pm.draw(model.build_model(X, Y)["detection"], mode="FAST_COMPILE"), [3] * 3, atol=0.01
    )
    assert vars(model.priors["detection"]) == {}


@pytest.mark.slow
def test_a_pymc_extras_prior():
    Prior = pytest.importorskip("pymc_extras.prior").Prior
    prior = Prior("Normal", mu=Prior("Normal", mu=1, sigma=0.001), sigma=0.001)
    model = co.DynamicCooccurrence(priors={"detection": prior}, method="map").fit(X, Y)
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(model)).summary().loc["detection", "estimate"], 1, atol=0.01
    )


@pytest.mark.slow
def test_the_horseshoe_shrinks_null_interactions_and_keeps_a_real_one(tmp_path):
    process, truth = "colonization_interactions", TRUTH.copy()
    truth[process] = [2.0, 0, 0, 0, 0, 0]
    y = co.simulate(co.DynamicCooccurrence(), truth, X, Y, random_state=0)
    settings = QUICK | {"draws": 500, "tune": 300}
    sparse = co.DynamicCooccurrence(priors={process: co.RegularizedHorseshoe(0.1)}, **settings).fit(
        X, y
    )
    shrunk, plain = (
        m.summary().loc[process] for m in (sparse, co.DynamicCooccurrence(**settings).fit(X, y))
    )
    assert shrunk["lower"].iloc[0] > 0.8
    assert shrunk["estimate"][1:].abs().sum() < 0.6 * plain["estimate"][1:].abs().sum()
    sparse.save(tmp_path / "model.nc")
    assert co.load(tmp_path / "model.nc").priors == sparse.priors


@pytest.mark.slow
def test_a_spatial_gaussian_process_on_the_public_distribution():
    rng, place = np.random.default_rng(0), np.linspace(0, 10, 300)
    field = 2.5 * np.sin(place)
    y = 1.0 * ((rng.logistic(size=300) < field)[:, None] & (rng.random((300, 4)) < 0.5))
    with pm.Model():
        gp = pm.gp.HSGP(m=[15], c=1.5, cov_func=4 * pm.gp.cov.ExpQuad(1, ls=1.5))
        logit = gp.prior("field", place[:, None])
        initial = pt.stack([-pt.softplus(logit), -pt.softplus(-logit)], axis=1)
        co.OccupancyHMM("y", initial, None, pm.Logistic("detection"), observed=y[:, None, :, None])
        trace = pm.sample(
            300, tune=300, chains=1, nuts_sampler="nutpie", random_seed=0, progressbar=False
        )
    posterior = to_datatree(trace)["posterior"].to_dataset().mean(("chain", "draw"))
    assert np.corrcoef(posterior["field"], field)[0, 1] > 0.9
    assert abs(posterior["detection"]) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "numpyro"])
def test_other_samplers_agree(sampler):
    settings = QUICK | {"draws": 200, "tune": 200, "chains": 1}
    ours = co.DynamicCooccurrence(**settings).fit(X, Y).summary()
    theirs = (
        co.DynamicCooccurrence(**settings, sample_kwargs={"nuts_sampler": sampler})
        .fit(X, Y)
        .summary()
    )
    assert ((ours["estimate"] - theirs["estimate"]).abs() < 0.5 * ours["sd"]).all()


def test_ctrl_c_stops_the_fit_and_leaves_no_half_result(monkeypatch):
    start = nutpie.sample

    @functools.wraps(start)
    def interrupted(*arguments, **options):
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        return start(*arguments, **options)

    monkeypatch.setattr(nutpie, "sample", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    model = co.DynamicCooccurrence(**QUICK | {"draws": 20_000})
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, Y)
    signal.signal(signal.SIGINT, previous)
    assert not hasattr(model, "idata_")
