"""Simulated studies. Each returns ``(X, y, truth)``, with ``truth`` indexed like a summary."""

from collections.abc import Sequence
from itertools import combinations, permutations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logit

from pymc_cooccur.design.messages import check_count
from pymc_cooccur.design.specification import labelled
from pymc_cooccur.estimators.community import DynamicCommunity
from pymc_cooccur.estimators.dynamic import DynamicCooccurrence
from pymc_cooccur.estimators.loglinear import LogLinearCooccurrence
from pymc_cooccur.estimators.multivariate_probit import MultivariateProbitJSDM
from pymc_cooccur.study.simulation import blank_survey, simulate

Study = tuple[pd.DataFrame, xr.DataArray, pd.Series]


def make_dynamic_cooccurrence(
    n_sites: int = 103,
    n_seasons: int = 13,
    n_visits: int = 4,
    n_species: int = 3,
    *,
    missing: float = 0.2,
    random_state: Any = None,
) -> Study:
    """A study like Chicago's, for the defaults of `DynamicCooccurrence`.

    One covariate, ``URB``, acts on initial occupancy, colonization and extinction. Species tend to
    help each other arrive and stay. The coefficients are drawn afresh for each study, and a share
    ``missing`` of the site-seasons goes unsurveyed.
    """
    rng = np.random.default_rng(random_state)
    species = ["Coyote", "Opossum", "Raccoon"] if n_species == 3 else _names(n_species)
    X, y = blank_survey(n_sites, n_seasons, n_visits, species)
    X["URB"] = rng.normal(0, 1.5, n_sites)
    if not 0 <= missing < 1:
        raise ValueError(f"missing is a share from 0 to below 1; got {missing!r}.")
    y = y.where(xr.DataArray(rng.random(y.shape[:2]) >= missing, dims=y.dims[:2]))
    truth, crowd = {}, 2 / max(n_species - 1, 2)
    for process, intercept, slope in (
        ("initial", 0, -0.3),
        ("colonization", -1.5, -0.4),
        ("extinction", -0.6, 0.3),
    ):
        for name in species:
            truth[process, name, "Intercept"] = rng.normal(intercept, 0.3)
            truth[process, name, "URB"] = rng.normal(slope, 0.15)
    truth |= {("detection", name, "Intercept"): rng.normal(0, 0.3) for name in species}
    for process, mean in (("colonization_interactions", 0.8), ("extinction_interactions", -0.6)):
        for pair in permutations(species, 2):
            truth[process, "|".join(pair), "Intercept"] = rng.normal(mean, 0.4) * crowd
    return _study(DynamicCooccurrence(), truth, X, y, rng)


def make_loglinear_cooccurrence(
    n_sites: int = 100, n_seasons: int = 14, n_visits: int = 5, *, random_state: Any = None
) -> Study:
    """Ocelots, bobcats and coyotes, for ``LogLinearCooccurrence(lag="self")``.

    The truth is table 7 of MacKenzie, Lombardi and Tewes (2021), whose own study had 28 sites.
    With one season it is that table's first season, for a model with no lag.
    """
    species = ["Ocelot", "Bobcat", "Coyote"]
    pairs = [":".join(pair) for pair in combinations(species, 2)]
    table = {
        "initial": (species, (-2.10, -1.16, -1.29)),
        "occupancy": (species, (-3.72, -0.89, -0.56)),
        "interactions": (pairs, (1.43, 1.67, 1.77)),
        "lag": ([f"{name}|{name}" for name in species], (2.11, 0.06, 0.55)),
        "detection": (species, tuple(logit([0.43, 0.49, 0.51]))),
    }
    if n_seasons == 1:
        table["occupancy"] = table.pop("initial")
        del table["lag"]
    truth = {
        (process, term, "Intercept"): value
        for process, columns in table.items()
        for term, value in zip(*columns, strict=True)
    }
    model = LogLinearCooccurrence(lag="self" if n_seasons > 1 else None)
    return _study(model, truth, *blank_survey(n_sites, n_seasons, n_visits, species), random_state)


def make_jsdm(
    n_sites: int = 1000,
    n_species: int = 20,
    n_visits: int = 3,
    *,
    n_factors: int | None = None,
    detection_covariates: bool = False,
    random_state: Any = None,
) -> Study:
    """The design of Tobler et al. (2019), for either JSDM.

    Two Uniform(-1, 1) covariates have Normal(0, 0.8) coefficients, and detection is Uniform(0.1,
    0.7). ``truth["correlation"]`` holds the residual correlations: the nearest valid ones to
    Uniform(-1, 1) draws, or built from ``n_factors`` factors. With ``detection_covariates``,
    detection also depends on ``x1`` and on ``effort``, a visit covariate on y.
    """
    rng, species = np.random.default_rng(random_state), _names(n_species)
    X, y = blank_survey(n_sites, 1, n_visits, species)
    X[["x1", "x2"]] = rng.uniform(-1, 1, (n_sites, 2))
    truth = _by_species(
        "occupancy", species, ["Intercept", "x1", "x2"], rng.normal(0, 0.8, (n_species, 3))
    )
    alpha, columns = logit(rng.uniform(0.1, 0.7, (n_species, 1))), ["Intercept"]
    if n_factors is None:
        R = _nearest_correlation(rng.uniform(-1, 1, (n_species, n_species)))
    else:
        check_count("n_factors", n_factors, 0)
        loadings = rng.normal(0, 1, (n_species, n_factors))
        theta = loadings / np.sqrt(1 + (loadings**2).sum(1, keepdims=True))
        R = theta @ theta.T
    if detection_covariates:
        y = y.assign_coords(effort=(("site", "visit"), rng.uniform(-1, 1, (n_sites, n_visits))))
        alpha = np.hstack([alpha, rng.normal(0, 0.8, (n_species, 2))])
        columns += ["x1", "effort"]
    truth |= _by_species("detection", species, columns, alpha)
    for a, b in combinations(range(n_species), 2):
        truth["correlation", f"{species[a]}:{species[b]}", ""] = R[a, b]
    model = MultivariateProbitJSDM(detection="~ " + " + ".join(["1", *columns[1:]]))
    return _study(model, truth, X, y, rng)


def make_dynamic_community(
    n_sites: int = 150,
    n_seasons: int = 4,
    n_visits: int = 3,
    n_species: int = 6,
    *,
    random_state: Any = None,
) -> Study:
    """A community with no covariates, for ``DynamicCommunity(initial=None)``.

    Across species, logit colonization is Normal(logit 0.7, 2), the autologistic effect
    Normal(logit 0.8, 1), logit detection Normal(logit 0.7, 1.5), and occupancy in the unobserved
    season 0 uniform.
    """
    rng, species = np.random.default_rng(random_state), _names(n_species)
    beta, rho, p = rng.normal(logit([0.7, 0.8, 0.7]), [2, 1, 1.5], (n_species, 3)).T
    values = {
        "initial": rng.logistic(size=n_species),
        "colonization": beta,
        "persistence": beta + rho,
        "detection": p,
    }
    truth: dict[Any, float] = {}
    for process, logits in values.items():
        truth |= _by_species(process, species, ["Intercept"], logits[:, None])
    X, y = blank_survey(n_sites, n_seasons, n_visits, species)
    return _study(DynamicCommunity(initial=None), truth, X, y, rng)


def _names(n_species: int) -> list[str]:
    check_count("n_species", n_species, 1)
    return [f"sp{i}" for i in range(n_species)]


def _by_species(
    process: str, species: list[str], columns: Sequence[str], values: np.ndarray
) -> dict[Any, float]:
    return {(process, species[s], columns[c]): value for (s, c), value in np.ndenumerate(values)}


def _nearest_correlation(entries: np.ndarray) -> np.ndarray:
    """Higham's alternating projections, from the upper triangle, kept just positive definite."""
    R = np.triu(entries, 1) + np.triu(entries, 1).T + np.eye(len(entries))
    correction = np.zeros_like(R)
    for _ in range(200):
        values, vectors = np.linalg.eigh(R - correction)
        positive = vectors * values.clip(1e-6) @ vectors.T
        correction += positive - R
        R = np.where(np.eye(len(R)), 1, positive)
    sd = np.sqrt(np.diag(positive))
    return positive / np.outer(sd, sd)


def _study(
    model: Any, truth: dict[Any, float], X: pd.DataFrame, y: xr.DataArray, rng: Any
) -> Study:
    values = pd.Series(list(truth.values()), labelled(list(truth)), name="truth")
    y = simulate(model, values, X, y, random_state=rng)
    return X, y.squeeze("season", drop=True) if y.sizes["season"] == 1 else y, values
