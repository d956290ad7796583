"""Predictions averaged over models that were fitted to the same data."""

import copy
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from pymc_cooccur.design.messages import listing
from pymc_cooccur.exceptions import ConvergenceWarning, warn
from pymc_cooccur.posterior.comparison import compare
from pymc_cooccur.posterior.fit import generator
from pymc_cooccur.posterior.summaries import Prediction
from pymc_cooccur.study.mixture import Mixture, OfModel

_NEGLIGIBLE = 1e-9  # a weight that changes no digit worth reading, so its model is not asked
_NOTABLE = 0.01

# The fits' methods that mean the same in every model. Coefficients do not.
PREDICTIONS = (
    "correlation",
    "environmental_correlation",
    "predict_interaction_factor",
    "predict_occupancy",
    "predict_odds_ratio",
    "predict_rate",
    "predict_richness",
    "predict_stationary",
    "predict_transition",
    "predict_turnover",
    "priority_effects",
    "total_richness",
)


def average(
    fits: Mapping[Any, Any], criterion: str = "stacking", *, unit: str = "site"
) -> "ModelAverage":
    """Average the predictions of several fits, with the uncertainty among them.

    Parameters
    ----------
    fits : dict from name to fitted estimator
        All fitted to the same detections, as for `compare`.
    criterion : {"stacking", "loo", "waic", "cpo", "aic", "aicc"}
        What sets the weights; see `compare`. The last two are for ``method="ml"``.
    unit : str
        For WAIC and CPO.

    Examples
    --------
    >>> import pymc_cooccur as co
    >>> X, y, _ = co.datasets.make_loglinear_cooccurrence(random_state=0)
    >>> models = {lag: co.LogLinearCooccurrence(lag=lag, method="ml") for lag in ("self", "all")}
    >>> both = co.average(co.fit_models(models, X, y, progressbar=False), "aicc")
    >>> both.predict_stationary(None)["mean"].shape
    (1, 3)
    """
    table = compare(fits, criterion, unit=unit)
    _check_names(fits)
    # Copies, so that refitting one of the estimators cannot leave its weight behind.
    result = ModelAverage({name: copy.copy(fit) for name, fit in fits.items()}, table, criterion)
    for name, weight in result.weights.items():
        if weight >= _NOTABLE and fits[name].problems_:
            warn(
                f"Model {name!r} has a weight of {weight:.2f}, and a problem that the average "
                f"inherits. {fits[name].problems_[0]}",
                ConvergenceWarning,
            )
    return result


def _check_names(fits: Mapping[Any, Any]) -> None:
    """One X and y will go to every fit, so a name must stand for the same thing in each."""
    first, *_ = fits
    seen: dict[str, tuple[Any, dict[Any, int]]] = {}
    for name, fit in fits.items():
        if set(fit.species_) != set(fits[first].species_):
            raise ValueError(
                f"{name!r} has the species {listing(fit.species_)}, but {first!r} has "
                f"{listing(fits[first].species_)}. Fit both to the same labelled y."
            )
        for covariate in fit.fit_.spec.covariates():
            counts = fit.fit_.spec.survey.covariate(covariate)[0].value_counts()
            own = counts[counts > 0].to_dict()
            other, theirs = seen.setdefault(covariate, (name, own))
            if own != theirs:
                raise ValueError(
                    f"{covariate!r} had other values in the fit of {name!r} than in that of "
                    f"{other!r}, so no one X suits both. Give each version its own column, or "
                    "transform it in the formula."
                )


@dataclass(frozen=True, eq=False, repr=False)
class ModelAverage:
    """The result of `average`. It has each prediction method that all of its fits have.

    A prediction's ``mean`` is the weighted mean of the fits' own. ``sd``, ``lower`` and ``upper``
    come from a mixture of their draws, in proportion to the weights, which ``draws=True`` returns.

    Attributes
    ----------
    fits : dict from name to fitted estimator
    table : DataFrame
        From `compare`.
    criterion : str
    """

    fits: Mapping[Any, Any]
    table: pd.DataFrame
    criterion: str

    @property
    def weights(self) -> pd.Series:
        """Each model's weight, in the order of ``table``."""
        return self.table["weight"].copy()

    @property
    def species_(self) -> list[str]:
        """In the order of the first fit."""
        return list(next(iter(self.fits.values())).species_)

    @property
    def _mixture(self) -> Mixture:
        weights = self.weights[self.weights > _NEGLIGIBLE]
        fits = {name: self.fits[name] for name in weights.index}
        first = next(iter(self.fits.values()))
        return Mixture(fits, (weights / weights.sum()).to_numpy(), first.fit_)

    def __repr__(self) -> str:
        weights = self.weights.to_frame().to_string(float_format="{:.3f}".format)
        return f"ModelAverage of {len(self.fits)} fits, by {self.criterion}\n{weights}"

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name for name in PREDICTIONS if hasattr(self, name))]

    def __getattr__(self, name: str) -> Callable[..., Prediction]:
        if name not in PREDICTIONS:
            raise AttributeError(
                f"A ModelAverage has no {name!r}: it averages predictions only. For coefficients, "
                "checks and saving, take a single model from its .fits."
            )
        if lacking := [key for key, fit in self.fits.items() if not hasattr(fit, name)]:
            raise AttributeError(
                f"This average has no {name}, because {listing(lacking)} among its fits has none."
            )
        method = getattr(next(iter(self.fits.values())), name)

        @wraps(method)
        def averaged(*args: Any, **kwargs: Any) -> Prediction:
            arguments = inspect.signature(method).bind(*args, **kwargs).arguments
            return self._mixture.predict(name, arguments)

        return averaged

    def combine(self, function: OfModel, *, draws: bool = False) -> Prediction:
        """Average a quantity of your own. ``function`` takes a fit and returns its draws."""
        return self._mixture.draws(function) if draws else self._mixture.summary(function)

    def predict_proba(self, X: Any) -> np.ndarray:
        """The weighted mean of the fits' occupancy, as ``(site, species)``."""
        mixture = self._mixture
        each = [
            fit.predict_proba(X)[:, [fit.species_.index(name) for name in self.species_]]
            for fit in mixture.fits.values()
        ]
        return np.tensordot(mixture.weights, each, 1)

    def predict(self, X: Any) -> np.ndarray:
        """1 where `predict_proba` is above one half, else 0."""
        return (self.predict_proba(X) > 0.5).astype(int)

    def score_samples(self, X: Any, y: Any) -> np.ndarray:
        """The log of the weighted mean of the fits' predictive densities, for each site."""
        X, y = self._mixture.paired(X, y)
        scores = [self.fits[name].score_samples(X, y) for name in self.table.index]
        return np.asarray(logsumexp(scores, axis=0, b=self.weights.to_numpy()[:, None]))

    def score(self, X: Any, y: Any) -> float:
        """The mean of `score_samples`. Higher is better."""
        return float(self.score_samples(X, y).mean())

    def sample(self, X: Any, y: Any = None, *, random_state: Any = None) -> xr.DataArray:
        """Simulate detections from one of the fits, chosen at random by its weight."""
        mixture, rng = self._mixture, generator(random_state)
        fit = list(mixture.fits.values())[rng.choice(len(mixture.fits), p=mixture.weights)]
        return fit.sample(*mixture.paired(X, y), random_state=rng).sel(species=self.species_)

    def thin(self, n_draws: int) -> "ModelAverage":
        """A copy with about ``n_draws`` draws in each fit, for quicker predictions."""
        return replace(self, fits={name: fit.thin(n_draws) for name, fit in self.fits.items()})
