"""Small surveys with every kind of covariate and gap, and models fixed at known coefficients."""

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import clone

from pymc_cooccur.design.survey import Survey
from pymc_cooccur.posterior.fit import Fit

DIMS = ("site", "season", "visit", "species")
QUICK = {"draws": 100, "tune": 100, "chains": 2, "progressbar": False, "random_state": 0}

M3 = {"detection_interactions": {"Opossum|Coyote": "~ 1", "Raccoon|Coyote": "~ 1"}}
_FLAT = {"initial": "~ 1", "colonization": "~ 1", "extinction": "~ 1"}
_BY_URB = {"colonization_interactions": "~ URB", "extinction_interactions": "~ URB"}
_ALONE = {"colonization_interactions": None, "extinction_interactions": None}
CHICAGO_MODELS = {
    "M1": M3 | _BY_URB,
    "M2": M3 | _BY_URB | _FLAT,
    "M3": M3,
    "M4": M3 | _FLAT,
    "M5": _ALONE,
    "M6": _ALONE | _FLAT,
}


def awkward_survey(n_species, n_seasons=3, n_sites=10, n_visits=2, seed=0):
    """Missing visits, single species, seasons (first, middle, last) and a whole site."""
    rng = np.random.default_rng(seed)
    shape = n_sites, n_seasons, n_visits, n_species
    values = (rng.random(shape) < 0.3).astype(float)
    values[rng.random(shape[:3]) < 0.15] = np.nan
    values[rng.random(shape) < 0.1] = np.nan
    values[0, 0] = values[1, n_seasons // 2] = values[2, -1] = values[3] = np.nan
    sites = pd.Index([f"s{i}" for i in range(n_sites)], name="site")
    X = pd.DataFrame(
        {"a": rng.normal(size=n_sites), "kind": np.resize(["oak", "elm"], n_sites)}, sites
    )
    wind = np.where(np.isnan(values).all(-1), np.nan, rng.normal(size=shape[:3]))
    coords = {
        "site": sites,
        "season": 2000 + np.arange(n_seasons),
        "species": list("ABCDEFGH")[:n_species],
        "rain": ("season", rng.normal(size=n_seasons)),
        "snow": (DIMS[:2], rng.normal(size=shape[:2])),
        "wind": (DIMS[:3], wind),
        "crew": (DIMS[:3], rng.choice(["p", "q"], shape[:3])),
    }
    return X, xr.DataArray(values, coords, DIMS)


def fixed(model, X, y, values=None, seed=0, scale=1.0):
    """A 'fit' whose one draw is ``values``, or random coefficients; and those coefficients."""
    model = clone(model)
    family = model.specify(Survey.of(X, y))
    spec = family.spec
    coefficients = pd.Series(
        np.random.default_rng(seed).normal(0, scale, len(spec.index)), spec.index
    )
    if values is not None:
        coefficients = values.combine_first(coefficients)
    return model.adopt(Fit.at(family, coefficients)), coefficients


def vectors(model):
    """The draws of a model with no group effects, as the kernels take them."""
    return model.fit_.family.effects.training.vectors(model.fit_.draws)


def predictors(coefficients, X, y):
    """The ``eta`` of the enumeration, from column labels such as ``a:kind[T.oak]``."""
    columns = {name: y[name].broadcast_like(y).transpose(*DIMS).values[..., 0] for name in y.coords}
    columns |= {name: np.broadcast_to(X[name].to_numpy()[:, None, None], y.shape[:3]) for name in X}

    def value(covariate, where):
        result = 1.0
        for factor in covariate.split(":") if covariate != "Intercept" else ():
            name, _, level = factor.rstrip("]").partition("[T.")
            x = columns[name.removeprefix("C(").rstrip(")")][where]
            result *= str(x) == level if level else x
        return result

    def eta(process, *where):
        terms = {}
        for (name, term, covariate), coefficient in coefficients.items():
            if name == process:
                terms[term] = terms.get(term, 0.0) + coefficient * value(covariate, where)
        return terms

    return eta


def finite_differences(function, x, step=1e-6):
    gradient = np.empty(x.shape)
    for index in np.ndindex(x.shape):
        move = np.zeros(x.shape)
        move[index] = step
        gradient[index] = (function(x + move) - function(x - move)) / (2 * step)
    return gradient
