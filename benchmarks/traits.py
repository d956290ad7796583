"""Traits, phylogeny and unseen species: coverage in small simulated studies, and real data."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import squareform
from scipy.special import expit, ndtr

import pymc_cooccur as co
from benchmarks.communities import SETTINGS, measure

SHORT = {"n_factors": 0, "chains": 1, "draws": 400, "tune": 150} | SETTINGS


def survey(rng, probits, logits, n_visits=3):
    """From ``(site, species)`` and ``(species,)``."""
    present = rng.random(probits.shape) < ndtr(probits)
    seen = present[:, None] & (rng.random((len(probits), n_visits, len(logits))) < expit(logits))
    species = [f"sp{i}" for i in range(len(logits))]
    return xr.DataArray(1.0 * seen, {"species": species}, ("site", "visit", "species"))


def related(rng, n_species=30, n_sites=60):
    """One trait and a random tree. Each coefficient has its own effect and signal."""
    depths = squareform(cophenet(linkage(rng.normal(size=(n_species, 2)), "ward")))
    C, trait = 1 - depths / depths.max(), rng.normal(size=n_species)
    effects, signals = rng.normal(0, 0.4, 3), rng.random(3)
    roots = np.linalg.cholesky([s * C + (1 - s) * np.eye(n_species) for s in signals])
    deviations = 0.6 * (roots @ rng.normal(size=(3, n_species, 1)))[..., 0]
    intercept, slope, logits = np.outer(effects, trait) + deviations
    X = pd.DataFrame({"x": rng.normal(size=n_sites)})
    y = survey(rng, intercept + np.outer(X["x"], slope), logits)
    cells = [("occupancy", "Intercept"), ("occupancy", "x"), ("detection", "Intercept")]
    truth = {}
    for (process, covariate), effect, signal in zip(cells, effects, signals, strict=True):
        truth[f"{process}_traits", "size", covariate] = effect
        truth[f"{process}_signal", "phylogeny", covariate] = signal
    names = y["species"].values
    y = y.assign_coords(size=("species", trait))
    return X, y, pd.DataFrame(C, names, names), pd.Series(truth)


def incomplete(rng, n_sites=40):
    """Of 30 to 60 species, those that were detected; and how many there were."""
    n = rng.integers(30, 61)
    y = survey(rng, np.tile(rng.normal(-1, 0.9, n), (n_sites, 1)), rng.normal(-0.5, 0.8, n))
    return y.sel(species=y.any(("site", "visit"))), n


def scored(table):
    covered = table["truth"].between(table["lower"], table["upper"])
    return {
        "covered": int(covered.sum()),
        "of": len(table),
        "bias": (table["estimate"] - table["truth"]).mean(),
        "correlation": table["estimate"].corr(table["truth"]),
        "width": (table["upper"] - table["lower"]).mean(),
    }


def coverage_of_traits(n_studies=60):
    tables = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the chains are short
        for seed in range(n_studies):
            X, y, C, truth = related(np.random.default_rng(seed))
            model = co.LatentVariableJSDM(traits="~ size", phylogeny=C, **SHORT).fit(X, y)
            tables.append(model.summary().loc[truth.index].assign(truth=truth))
    table = pd.concat(tables)
    return {
        name: scored(part) | {"median_ess": part["ess_bulk"].median()}
        for name, part in table.groupby(level=1)
    }


def coverage_of_richness(n_studies=30):
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for seed in range(n_studies):
            y, n = incomplete(np.random.default_rng(seed))
            model = co.LatentVariableJSDM(max_unseen=80, **SHORT).fit(None, y)
            total = model.total_richness().to_pandas().rename({"mean": "estimate"})
            pressed = any("limit" in problem for problem in model.problems_)
            rows.append(
                {**total - y.sizes["species"], "truth": n - y.sizes["species"], "pressed": pressed}
            )
    table = pd.DataFrame(rows)
    return scored(table) | {"unseen": table["truth"].mean(), "pressed": int(table["pressed"].sum())}


def _swiss(**arguments):
    X, y = co.datasets.fetch_swiss_survey_2014()
    model = co.LatentVariableJSDM(occupancy="~ 1", **SETTINGS | arguments)
    return model, measure(model, X, y.sel(species=(y == 1).any(("site", "visit"))))


def swiss_richness(n_factors=0, **arguments):
    model, result = _swiss(n_factors=n_factors, max_unseen=150, **arguments)
    return result | model.total_richness().to_pandas().to_dict()


def swiss_traits(n_factors=0, **arguments):
    model, result = _swiss(n_factors=n_factors, traits="~ log10(mass)", **arguments)
    slopes = model.summary().xs(("log10(mass)", "Intercept"), level=(1, 2))
    return result | slopes[["estimate", "sd"]].to_dict("index")


def fungi(n_sites=400, n_species=40, **arguments):
    """The commonest species, on some of the logs."""
    X, y, tree = co.datasets.fetch_fungi()
    rows = np.sort(np.random.default_rng(0).choice(len(X), n_sites, replace=False))
    commonest = np.argsort(-y.sum(("site", "visit")).values, kind="stable")[:n_species]
    model = co.LatentVariableJSDM(
        occupancy="~ diameter + decay + (1 | region)",
        detection=None,
        n_factors=2,
        traits="~ log_spore_volume + fruit_body",
        phylogeny=tree,
    ).set_params(**SETTINGS | arguments)
    result = measure(model, X.iloc[rows], y.isel(site=rows, species=commonest))
    signal = model.summary().loc["occupancy_signal", "phylogeny"]
    return result | signal[["estimate", "lower", "upper"]].to_dict("index")
