"""Spatial factors: the approximation, its cost, and what it recovers."""

import warnings
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.spatial.distance import cdist

import pymc_cooccur as co
from benchmarks.measure import clock, fastest, peak_gb
from pymc_cooccur.families.space.field import Field
from pymc_cooccur.families.space.waves import Waves, correlation
from pymc_cooccur.inference import fitting
from pymc_cooccur.inference.density import Density

PLACE = ("east", "north")
SETTINGS = {"random_state": 0, "progressbar": False, "sample_kwargs": {"cores": 1}}
SHORT = SETTINGS | {"chains": 1, "draws": 300, "tune": 150}
SHARE = 0.8


def _ours(places, reach, n_basis):
    field = Field(places, Waves.around(places, n_basis), 1)
    first, second = field.waves.along_sides(places)
    basis = (first[:, :, None] * second[:, None]).reshape(len(places), -1)
    variances = np.broadcast_to(field.variances(np.array(reach)), field.waves.shape)
    return basis * variances.ravel() @ basis.T


def _pymc_hsgp(places, reach, n_basis):
    """With the same margin: 1.4 times the sites' extent."""
    kernel = pm.gp.cov.Matern32(2, ls=reach * 3**0.5 / 4.7439)
    gp = pm.gp.HSGP([round(n_basis**0.5)] * 2, c=1.4, cov_func=kernel)
    basis, sd = gp.prior_linearized(places)
    root = (basis * sd).eval(mode="FAST_COMPILE")
    return root @ root.T


def _neighbours(places, reach, _, k=15):
    """Each site given the nearest k of those before it."""
    distances, n = cdist(places, places), len(places)
    exact, weights, variances = correlation(distances, reach), np.eye(n), np.ones(n)
    for i in range(1, n):
        near = np.argsort(distances[i, :i])[:k]
        own = np.linalg.solve(exact[np.ix_(near, near)], exact[near, i])
        weights[i, near], variances[i] = -own, 1 - own @ exact[near, i]
    root = np.linalg.inv(weights) * np.sqrt(variances)
    return root @ root.T


def approximation(n_sites=300):
    """Kullback-Leibler divergence from the exact process, of factors seen with unit noise."""
    places, results = np.random.default_rng(0).random((n_sites, 2)), {}
    for reach in (0.03, 0.1, 0.3, 0.8):
        exact = SHARE * correlation(cdist(places, places), reach) + (2 - SHARE) * np.eye(n_sites)
        results[f"range {reach}"] = row = {}
        methods = {
            "none": lambda *_: np.zeros((n_sites, n_sites)),
            "HSGP": _pymc_hsgp,
            "ours": _ours,
        }
        for name, method in (methods | {"neighbours": _neighbours}).items():
            covariance = SHARE * method(places, reach, 3 * n_sites)
            own = 2 - (np.diag(covariance) if name in ("ours", "none") else SHARE)
            ratio = np.linalg.solve(covariance + own * np.eye(n_sites), exact)
            row[name] = (np.trace(ratio) - n_sites - np.linalg.slogdet(ratio)[1]) / 2
    return results


def simulated(n_sites, reach, seed, n_species=8):
    """One factor on a unit square, from the exact process; from random waves if that is large."""
    rng = np.random.default_rng(seed)
    places = rng.random((n_sites, 2))
    if n_sites <= 2000:
        exact = correlation(cdist(places, places), reach) + 1e-9 * np.eye(n_sites)
        field = np.linalg.cholesky(exact) @ rng.normal(size=n_sites)
    else:
        waves = rng.normal(size=(2, 1000)) / np.sqrt(rng.chisquare(3, 1000)) * 4.7439 / reach
        field = np.cos(places @ waves + rng.uniform(0, 2 * np.pi, 1000)).sum(1) / 500**0.5
    factor = SHARE**0.5 * field + (1 - SHARE) ** 0.5 * rng.normal(size=n_sites)
    latent = rng.normal(0, 0.7, n_species) + np.outer(factor, rng.normal(size=n_species))
    z = latent + rng.normal(size=latent.shape) > 0
    y = z[:, None] & (rng.random((n_sites, 3, n_species)) < rng.uniform(0.3, 0.7, n_species))
    return pd.DataFrame(places, columns=PLACE), 1.0 * y


def one_factor(**arguments):
    own = {"occupancy": "~ 1", "n_factors": 1, "coordinates": PLACE}
    return co.LatentVariableJSDM(**own | SHORT | arguments)


@dataclass(frozen=True, eq=False)
class ExactField(Field):
    """The same priors on the process itself, through its Cholesky factor."""

    def create(self, priors):
        reach = self.range_prior("range", ("factor",))
        share = pm.Uniform("spatial_share", 0.0, 1.0, dims="factor")
        scaled = 4.7439 * cdist(self.places, self.places) / reach[0]
        exact = (1 + scaled) * pt.exp(-scaled) + 1e-8 * np.eye(len(self.places))
        field = pt.linalg.cholesky(exact) @ pm.Normal("exact_raw", dims="site")
        return (share[0] ** 0.5 * field)[None], pt.sqrt(1 - share)


def beside_exact(n_sites=120):
    """NUTS with each, at a short and a moderate range: how far the posterior means lie apart."""
    warnings.simplefilter("ignore", co.ConvergenceWarning)
    results = {}
    for reach in (0.1, 0.35):
        X, y = simulated(n_sites, reach, 0)
        model = one_factor(draws=1000)
        ours = model.fit(X, y).summary(extended=True)
        with (
            patch("pymc_cooccur.estimators.latent_variable.Field", ExactField),
            patch.object(fitting, "pointwise", lambda *_, m=model: m.idata_["log_likelihood"]),
        ):
            exact = one_factor(draws=1000).fit(X, y).summary(extended=True)
        gaps, key = (ours["estimate"] - exact["estimate"]) / exact["sd"], ("range", "factor 1", "")
        results[f"range {reach}"] = {
            "largest_difference_in_sds": gaps.abs().max(),
            "rms_difference_in_sds": (gaps**2).mean() ** 0.5,
            "expected_from_monte_carlo": (1 / ours["ess_bulk"] + 1 / exact["ess_bulk"]).mean()
            ** 0.5,
            "our_range": str(ours.loc[key, ["estimate", "lower", "upper"]].round(3).tolist()),
            "exact_range": str(exact.loc[key, ["estimate", "lower", "upper"]].round(3).tolist()),
        }
    return results


def growth():
    warnings.simplefilter("ignore", co.ConvergenceWarning)
    results = {}
    for n_sites in (1000, 10_000):
        X, y = simulated(n_sites, 0.2, 0)
        model = one_factor(draws=100)
        density = Density(model.build_model(X, y), {})
        gradient = fastest(lambda d=density: d(d.start + 0.1), 20)
        with clock() as times:
            model.fit(X, y)
        results[f"{n_sites} sites"] = {
            "gradient_ms": 1e3 * gradient,
            "steps_per_draw": float(model.idata_["sample_stats"]["n_steps"].mean()),
            "short_fit_cpu_seconds": times["cpu_seconds"],
            "peak_gb": peak_gb(),
        }
    return results


def recovery(n_studies=20):
    """250 sites to fit, and 100 others among them to score."""
    warnings.simplefilter("ignore", co.ConvergenceWarning)
    rows = []
    for seed, reach in enumerate(np.resize([0.15, 0.25, 0.4, 0.6], n_studies)):
        X, y = simulated(350, reach, seed)
        models = [one_factor(), one_factor(coordinates=None)]
        scores = [m.fit(X[:250], y[:250]).thin(100).score(X[250:], y[250:]) for m in models]
        row = models[0].summary().loc["range", "factor 1", ""]
        rows.append((row["lower"] < reach < row["upper"], row["estimate"] / reach, *scores))
    covered, ratio, spatial, plain = np.transpose(rows)
    return {
        "studies": n_studies,
        "range_covered": int(covered.sum()),
        "median_estimate_over_truth": np.median(ratio),
        "held_out_score_better": int((spatial > plain).sum()),
        "mean_gain_for_a_site": (spatial - plain).mean(),
    }


def hubbard_brook(seed=0):
    X, y = co.datasets.fetch_hubbard_brook_2015()
    model = co.LatentVariableJSDM(
        occupancy="~ scale(elevation) + I(scale(elevation)**2)",
        detection="~ scale(day) + scale(time)",
        n_factors=2,
        coordinates=PLACE,
        **SETTINGS | {"random_state": seed},
    )
    with clock() as times:
        model.fit(X, y)
    table = model.summary(extended=True)
    estimates, ess = table["estimate"].round(3), table.loc["occupancy", "ess_bulk"].min()
    return times | {
        "ess_per_cpu_second": ess / times["cpu_seconds"],
        "max_r_hat": table["r_hat"].max(),
        "min_ess": table["ess_bulk"].min(),
        "warnings": len(model.problems_),
        "ranges": str(table.loc["range", ["estimate", "lower", "upper"]].round().values.tolist()),
        "detection_means": str(estimates["detection_mean"].tolist()),
        "slopes": estimates["occupancy"].xs("scale(elevation)", level="covariate").to_dict(),
        "waic": model.waic().value,
    }
