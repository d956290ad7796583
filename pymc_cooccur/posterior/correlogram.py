"""Are the residuals of nearby sites more alike than in data simulated from the fit?"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from pymc_cooccur.design.inputs import as_covariates
from pymc_cooccur.design.messages import check_count, listing
from pymc_cooccur.design.places import check_names, read_places
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.posterior.checks import LEVEL
from pymc_cooccur.posterior.fit import Fit, generator

_CLASSES = 8
_MOST_PAIRS = 20_000  # in a class; of more, a random share is used
_FEWEST_SITES = 10
_ADVICE = {
    False: "Nearby sites are more alike than the model expects, so its intervals are too narrow. "
    "Try a covariate that it lacks, or spatial factors: n_factors with coordinates=, in "
    "LatentVariableJSDM or a model with seasons.",
    True: "Nearby sites are still more alike than the model expects. Try more factors, or a "
    "covariate or group that neighbours share, such as the observer.",
}


@dataclass(frozen=True)
class SpaceCheck:
    """The result of an estimator's ``check_space``.

    Attributes
    ----------
    p_value : float
        The share of simulated data sets whose correlation, in any class of distance, rises as far
        above expectation as the real one's. Below about 0.05, neighbours are too much alike.
    table : DataFrame
        For each class, by its mean ``distance``: the ``pairs`` of sites used, the ``observed``
        correlation of all species' residuals, the ``expected`` one with the 95% range of the
        simulations, and a ``p_value`` that allows for the number of classes.
    by_species : DataFrame
        The same for each species by itself.
    advice : str
        What to try. Empty if the check passes.
    """

    p_value: float
    table: pd.DataFrame = field(repr=False)
    by_species: pd.DataFrame = field(repr=False)
    advice: str


def check_space(
    fit: Fit, coordinates: Any, is_spatial: bool, n_draws: int, random_state: Any
) -> SpaceCheck:
    """``coordinates`` is two names of columns of X, or a table of two columns."""
    check_count("n_draws", n_draws, 20)
    fit, rng = fit.representative, generator(random_state)
    survey = fit.spec.survey
    used = np.asarray(survey.surveyed.any((1, 2)))
    classes = distance_classes(_places(survey, coordinates, used), rng)
    simulate = fit.family.simulator(survey, fit.draws)

    def tally(y: np.ndarray) -> np.ndarray:
        """The seasons with a detection, which say more of presence than the detections do."""
        return (y[used] == 1).any(2).sum(1, dtype=np.int16).T

    # The real data come first, and are treated as the simulated ones are throughout.
    draws = rng.integers(np.prod(fit.sample_shape), size=n_draws)
    counts = np.stack([tally(survey.y.values), *(tally(simulate(d, rng)) for d in draws)], axis=-1)
    x, moments = _site_covariates(fit)[used], []
    for own in counts:
        r = _residuals(own, x)
        products = [(r * (pairs @ r)).sum(0) / pairs.nnz for pairs in classes.values()]
        moments.append([(r**2).mean(0), *products])
    tables = [_table(own, classes) for own in np.array(moments)]
    table = _table(np.sum(moments, axis=0), classes)
    p_value = float(table["p_value"].min())
    by_species = pd.concat(tables, keys=fit.species, names=["species"])
    return SpaceCheck(p_value, table, by_species, _ADVICE[is_spatial] * (p_value < LEVEL))


def _places(survey: Survey, coordinates: Any, used: np.ndarray) -> np.ndarray:
    if coordinates is None:
        raise ValueError(
            "Say where the sites are: coordinates=('east', 'north') for two columns of the X that "
            "was fitted, or a table of two columns with the same index."
        )
    if not isinstance(coordinates, pd.DataFrame):
        names = survey.X.columns.intersection(check_names(coordinates))
        if blank := [name for name in names if survey.X[name].isna().all()]:
            raise ValueError(
                f"The fit holds no values of {listing(blank)}; a saved file keeps only the columns "
                f"that the model uses. Pass them as a table: coordinates=X[{list(coordinates)!r}]."
            )
        return read_places(survey.X[used], coordinates)
    table, sites = as_covariates(coordinates), survey.X.index
    if table.index.equals(sites):
        return read_places(table[used], list(table))
    if table.index.has_duplicates or not sites[used].isin(table.index).all():
        raise ValueError(
            f"coordinates needs one row for each site of the fit, labelled {listing(sites, 3)}, "
            f"but has {listing(table.index, 3)}. Give it the index of X."
        )
    return read_places(table.loc[sites[used]], list(table))


def distance_classes(places: np.ndarray, rng: np.random.Generator) -> dict[float, csr_array]:
    """By its mean distance, a matrix with a 1 for each pair of sites in a class.

    The first has about one pair for each site. They grow by a constant factor, to the nearer half
    of all pairs.
    """
    n = len(places)
    if n < _FEWEST_SITES or not np.ptp(places, axis=0).any():
        raise ValueError(f"A correlogram needs {_FEWEST_SITES} surveyed sites, in several places.")
    step = max(2**21 // n, 1)
    some = rng.permutation(n)[:step]
    sample = cdist(places[some], places)[some[:, None] != np.arange(n)]
    edges = np.quantile(sample, np.geomspace(2 / n, 0.5, _CLASSES), method="lower")
    edges = np.unique(edges) * (1 + 1e-6)  # so that rounding does not part a grid's equal distances
    shares = np.bincount(edges.searchsorted(sample), minlength=len(edges) + 1) / len(sample)
    chances = np.r_[_MOST_PAIRS / (shares[:-1] * n * (n - 1) / 2).clip(1), 0]

    found = []
    for start in range(0, n, step):
        distance = cdist(places[start : start + step], places[start:])
        kind = edges.searchsorted(distance)
        i, j = np.nonzero(np.triu(rng.random(kind.shape) < chances[kind], 1))
        found.append((start + i, start + j, kind[i, j], distance[i, j]))
    first, second, kind, distance = map(np.concatenate, zip(*found, strict=True))
    return {
        float(distance[own].mean()): csr_array(
            (np.ones(own.sum()), (first[own], second[own])), (n, n)
        )
        for own in kind == np.unique(kind)[:, None]
    }


def _site_covariates(fit: Fit) -> np.ndarray:
    """Each site's mean of every fixed column, standardized, after an intercept."""
    n_sites, columns = len(fit.spec.survey.X), []
    for process in fit.spec.processes.values():
        mean = np.nansum(process.matrix, (1, 2)) / np.isfinite(process.matrix).sum((1, 2)).clip(1)
        columns.append(np.broadcast_to(mean, (n_sites, mean.shape[1])))
    x = np.hstack(columns)
    x = x[:, x.std(0) > 1e-9 * abs(x).max(0)]
    return np.column_stack([np.ones(n_sites), (x - x.mean(0)) / x.std(0)])


def _residuals(counts: np.ndarray, x: np.ndarray) -> np.ndarray:
    """``(site, data set)``, less what a refit of the coefficients would take up.

    The real data were fitted and the simulated ones were not. Without this step they would keep
    smooth trends that the real ones have lost, and the check would be too lenient.
    """
    residuals = counts - counts.mean(1, keepdims=True)
    weighted = residuals.var(1, keepdims=True) * x
    return residuals - weighted @ np.linalg.lstsq(x.T @ weighted, x.T @ residuals, 1e-10)[0]


def _table(moments: np.ndarray, classes: dict[float, csr_array]) -> pd.DataFrame:
    """From ``(moment, data set)``: the residuals' mean square, then each class's mean product."""
    square, products = moments[0], moments[1:]
    correlation = (products / np.where(square > 1e-12, square, np.inf)).T
    excess = (correlation - correlation.mean(0)) / correlation.std(0).clip(1e-12)
    lower, upper = np.quantile(correlation[1:], (0.025, 0.975), axis=0)
    columns = {
        "pairs": [pairs.nnz for pairs in classes.values()],
        "observed": correlation[0],
        "expected": correlation[1:].mean(0),
        "lower": lower,
        "upper": upper,
        "p_value": (excess[1:].max(1)[:, None] >= excess[0]).mean(0),
    }
    return pd.DataFrame(columns, pd.Index(classes, name="distance"))
