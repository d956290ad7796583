"""Fits with traits, a phylogeny or unseen species. Coverage is measured in benchmarks/."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import QUICK
from scipy.optimize import minimize
from scipy.special import expit, gammaln, logsumexp, ndtr, softmax
from scipy.stats import multivariate_t, norm

import pymc_cooccur as co

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::pymc_cooccur.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::pymc_cooccur.DataWarning"),
]


def detections(rng, probits, logits):
    present = rng.random(probits.shape) < ndtr(probits)
    seen = present[:, None] & (rng.random((len(probits), 3, len(logits))) < expit(logits))
    species = [f"sp{i}" for i in range(len(logits))]
    return xr.DataArray(1.0 * seen, {"species": species}, ("site", "visit", "species"))


def unseen_by_quadrature(y, limit):
    """P(0, 1, ... unseen species) with intercepts only, with no sampling of any species.

    Each species is integrated on a grid, and the four hyperparameters by importance sampling.
    """
    b, a = np.linspace(-11, 7, 181), np.linspace(-11, 9, 101)
    psi, p = ndtr(b)[:, None], expit(a)
    counts = np.stack([np.nansum(y, 1), np.isfinite(y).sum(1)], -1)
    grids = []
    for own in (*counts.swapaxes(0, 1), counts[:, 0] * [0, 1]):
        kinds, times = np.unique(own, axis=0, return_counts=True)
        terms = (psi * p**k * (1 - p) ** (n - k) + (k == 0) * (1 - psi) for k, n in kinds)
        with np.errstate(divide="ignore"):
            loglik = sum(m * np.log(term) for m, term in zip(times, terms, strict=True))
        grids.append(np.exp(loglik - loglik.max() * own[:, 0].any()))
    grids, n_seen, n = np.array(grids), y.shape[-1], np.arange(limit + 1)

    def joint(hyper):
        means, sds = hyper[:2], np.exp(hyper[2:])
        on_b, on_a = (
            softmax(-(((x - m) / s) ** 2) / 2) for x, m, s in zip((b, a), means, sds, strict=True)
        )
        each = np.log(grids @ on_a @ on_b + 1e-300)
        prior = norm.logpdf(np.r_[means / 1.5, sds]).sum() + hyper[2:].sum()
        return prior + each[:-1].sum() + n * each[-1] + gammaln(n_seen + n + 1) - gammaln(n + 1)

    mode = minimize(lambda hyper: -logsumexp(joint(hyper)), np.zeros(4))
    proposal = multivariate_t(mode.x, 2 * mode.hess_inv, df=4, seed=0)
    points = proposal.rvs(4000)
    return softmax([joint(x) for x in points] - proposal.logpdf(points)[:, None]).sum(0)


def test_total_richness_matches_quadrature_and_survives_saving(tmp_path):
    rng = np.random.default_rng(0)
    y = detections(rng, np.tile(rng.normal(-1, 1, 40), (30, 1)), rng.normal(-0.5, 0.8, 40))
    y = y.sel(species=y.any(("site", "visit")))
    model = co.LatentVariableJSDM(n_factors=0, max_unseen=30, **QUICK | {"draws": 750})
    unseen = model.fit(None, y).total_richness(draws=True).values.ravel() - y.sizes["species"]
    expected = unseen_by_quadrature(y.values, 30).cumsum()
    assert abs((unseen[:, None] <= np.arange(31)).mean(0) - expected).max() < 0.1

    model.save(tmp_path / "model.nc")
    xr.testing.assert_equal(co.load(tmp_path / "model.nc").total_richness(), model.total_richness())
    more = model.thin(100).predict_richness(None, y, unseen=True) - model.predict_richness(None, y)
    assert 0 < more["mean"].mean() < 0.5  # they are rare, or they would have been seen
    with pytest.warns(co.ConvergenceWarning, match="presses on the limit"):
        model.set_params(max_unseen=3, draws=100).fit(None, y)


@pytest.mark.parametrize("method", ["nuts", "map"])
def test_trait_effects_and_signals_are_recovered_in_raw_units(method):
    """The intercepts follow mass and the genus, and the slopes neither."""
    rng = np.random.default_rng(0)
    mass, genus = rng.uniform(100, 900, 40), np.arange(40) // 4
    X = pd.DataFrame({"x": rng.normal(size=200)})
    intercepts = -0.002 * (mass - 500) + rng.normal(0, 0.6, 10)[genus]
    probits = intercepts + np.outer(X["x"], rng.normal(0, 0.6, 40))
    y = detections(rng, probits, 0.003 * (mass - 500)).assign_coords(mass=("species", mass))
    names = y["species"].values
    C = pd.DataFrame(0.95 * np.equal.outer(genus, genus) + 0.05 * np.eye(40), names, names)
    model = co.LatentVariableJSDM(n_factors=0, traits="~ mass", phylogeny=C, method=method)
    table = model.set_params(**QUICK | {"draws": 200}).fit(X, y).summary()
    effects = table.xs("mass", level="term")
    assert (abs(effects["estimate"] - [-0.002, 0, 0.003]) < 3 * effects["sd"]).all()
    assert effects["sd"].max() < 6e-4
    signal = table.loc["occupancy_signal", "phylogeny"]["estimate"]
    assert signal["Intercept"] > 0.75 > 0.4 > signal["x"]
    shares = model.explained_by_traits()["mean"]
    assert shares[0] > 0.3 > 0.15 > shares[1]

    point = model.at_estimate()
    np.testing.assert_allclose(point.summary()["estimate"], table["estimate"])
    assert co.simulate(model, table["estimate"], X, y).sizes["species"] == 40
    sizes = {"n_sites": 60, "n_replicates": 1, "random_state": 0, "progressbar": False}
    study = co.study_design(model.set_params(draws=50, chains=1), **sizes).summary
    assert study.xs("detection_traits", level="process")["power"].item() == 1
