"""The methods of every estimator. Each hands its work to inference, or to a function of the fit."""

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from pymc_cooccur.design.inputs import as_covariates
from pymc_cooccur.design.messages import check_count, check_option, listing
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.exceptions import ConvergenceWarning, warn
from pymc_cooccur.families.false_positives import check_records
from pymc_cooccur.families.family import Family
from pymc_cooccur.families.identification import check_effects
from pymc_cooccur.inference import fitting
from pymc_cooccur.posterior import evaluation, groups, saving
from pymc_cooccur.posterior.checks import FitCheck
from pymc_cooccur.posterior.correlogram import SpaceCheck, check_space
from pymc_cooccur.posterior.criteria import Criterion
from pymc_cooccur.posterior.fit import Fit, generator, is_array
from pymc_cooccur.posterior.summaries import Prediction


class Estimator(BaseEstimator, ABC):
    """A subclass states its model in `specify`. Fitting leaves a frozen `Fit` in ``fit_``."""

    priors: Mapping[str, Any] | None
    draws: int
    tune: int
    chains: int
    random_state: Any
    progressbar: bool
    sample_kwargs: Mapping[str, Any] | None

    PRIOR_NAMES: ClassVar[tuple[str, ...]]

    @abstractmethod
    def specify(self, survey: Survey) -> Family:
        """Read the arguments against checked data. A new model is stated here."""

    @abstractmethod
    def predict_proba(self, X: Any) -> np.ndarray:
        """Marginal occupancy as ``(site, species)``; stationary, if the model has dynamics."""

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments untouched, as scikit-learn asks."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def build_model(self, X: Any, y: Any) -> pm.Model:
        """The PyMC model, to extend or to sample yourself. The data are its variable ``"y"``."""
        return fitting.pymc_model(self._checked(X, y))

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame, array of shape (site, covariate), or None
        y : DataArray or array with the dimensions (site, season, visit, species)
            0, 1, or NaN for not surveyed. ``season`` may be left out. Season and visit covariates
            are coordinates of a ``DataArray``.
        """
        for argument, minimum in (("draws", 1), ("tune", 0), ("chains", 1)):
            check_count(argument, getattr(self, argument), minimum)
        if own := {"progressbar", "random_seed"}.intersection(self.sample_kwargs or ()):
            raise ValueError(
                f"sample_kwargs holds {listing(sorted(own))}. Use the estimator's own arguments, "
                "progressbar= and random_state=."
            )
        family = self._checked(X, y)
        with fitting.one_blas_thread():
            fit = self._infer(family, generator(self.random_state))
        named = any(isinstance(name, str) for name in getattr(X, "columns", ()))
        self.adopt(fit, named, n_classes=(*np.asarray(y).shape, 2)[1])
        for problem in fit.problems:
            warn(problem, ConvergenceWarning)
        return self

    def _checked(self, X: Any, y: Any) -> Any:
        if not isinstance(self.priors, Mapping | None):
            raise TypeError(f"priors must be a dict from process to prior; got {self.priors!r}.")
        family = self.specify(Survey.of(X, y))
        keys = [*self.PRIOR_NAMES, *family.effects.prior_names, *family.priors.names]
        for name in self.priors or ():
            check_option("key in priors", name, keys)
        family.spec.survey.check_for_fitting(repeats_matter="detection" in family.spec.processes)
        check_records(family.spec)
        check_effects(family.effects)
        return family

    def _infer(self, family: Any, rng: np.random.Generator) -> Fit:
        options = {"draws": self.draws, "tune": self.tune, "chains": self.chains}
        options |= self.sample_kwargs or {}
        return fitting.by_nuts(family, options, self.progressbar, rng)

    def adopt(self, fit: Fit, named_columns: bool = True, n_classes: int = 2) -> Self:
        """Become fitted, with a fit of this estimator's own arguments."""
        self.fit_, self._arguments, self.species_ = fit, self.get_params(deep=False), fit.species
        self.n_features_in_ = fit.spec.survey.X.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if named_columns:
            self.feature_names_in_ = np.asarray(fit.spec.survey.X.columns, object)
        # Only for cross_val_predict, which insists on as many classes as y has columns.
        self.classes_ = np.arange(n_classes)
        return self

    def _fitted(self, X: Any = None) -> Fit:
        """The fit, for predicting at ``X``."""
        check_is_fitted(self)
        expected = self.n_features_in_
        if is_array(X) and expected and (n := as_covariates(X).shape[1]) != expected:
            raise ValueError(
                f"X has {n} features, but {type(self).__name__} is expecting {expected} features "
                "as input."
            )
        return self.fit_

    def _with(self, fit: Fit) -> Self:
        other = copy.copy(self).set_params(**self._arguments)
        other.fit_ = fit
        return other

    @property
    def idata_(self) -> Any:
        """The draws, the pointwise log-likelihood and the data, as a DataTree."""
        return self._fitted().idata

    @idata_.setter
    def idata_(self, idata: Any) -> None:
        self.fit_ = replace(self._fitted(), idata=idata)

    @property
    def problems_(self) -> list[str]:
        """Why the fit should not be trusted, as ``fit`` warned. Empty if all is well."""
        return self._fitted().problems

    def summary(self, extended: bool = False) -> pd.DataFrame:
        """The coefficients by process, term and covariate, with 95% intervals.

        The columns are ``estimate, sd, lower, upper`` and, after NUTS, ``ess_bulk, ess_tail,
        r_hat``. After ``"ml"`` and ``"map"``, ``sd`` is the standard error and the intervals are
        Wald's; both are NaN for a coefficient that the data do not determine. ``extended=True``
        adds community means and SDs and residual correlations, for models that have them.
        """
        return self._fitted().summary(extended)

    def group_effects(self, process: str, group: str, *, draws: bool = False) -> Prediction:
        """What each ``level`` of a group adds to a process, by ``term`` and ``covariate``.

        The effects are on the scale of the coefficients, and leave out the site factors.
        """
        return groups.group_effects(self._fitted(), process, group, draws)

    def thin(self, n_draws: int) -> Self:
        """A copy with about ``n_draws`` draws in all, evenly spaced, for quicker predictions."""
        return self._with(self._fitted().thin(n_draws))

    def at_estimate(self) -> Self:
        """A copy whose one draw is the estimate, so that it predicts the way unmarked does."""
        return self._with(self._fitted().at_estimate())

    def predict(self, X: Any) -> np.ndarray:
        """1 where `predict_proba` is above one half, else 0."""
        return (self.predict_proba(X) > 0.5).astype(int)

    def sample(self, X: Any, y: Any = None, *, random_state: Any = None) -> xr.DataArray:
        """Simulate detections from one draw of the fit.

        ``y`` gives the seasons, visits, gaps and covariates to copy; its values are not used.
        Without it, each site gets all the seasons and visits of the training data.
        """
        return evaluation.sample(self._fitted(X), X, y, random_state)

    def score_samples(self, X: Any, y: Any, *, return_mc_error: bool = False) -> Any:
        """The log predictive density of each site's whole detection history.

        With ``return_mc_error``, also each site's error from integrating latent normals out.
        """
        scores, error = evaluation.scores(self._fitted(X), X, y)
        return (scores, error) if return_mc_error else scores

    def score(self, X: Any, y: Any) -> float:
        """The mean of `score_samples`. Higher is better."""
        return float(self.score_samples(X, y).mean())

    def cpo(self, unit: str = "site") -> Criterion:
        """Minus the summed log conditional predictive ordinates. Lower is better.

        ``unit`` is ``"site"``; ``"site_season"``, for each season given the site's others; or
        ``"conditional"``, the unstable form of Fidino et al., which conditions on drawn states.
        """
        return evaluation.criterion(self._fitted(), "cpo", unit)

    def waic(self, unit: str = "site") -> Criterion:
        """WAIC on the deviance scale. Lower is better. ``unit`` is as for `cpo`."""
        return evaluation.criterion(self._fitted(), "waic", unit)

    def loo(self) -> Any:
        """ArviZ's leave-one-site-out estimate, with any integration's error as ``mc_error``.

        A site never surveyed adds 0, and counts in neither the standard error nor the bad k.
        """
        return evaluation.loo(self._fitted())

    def check_fit(
        self,
        by: str = "species",
        statistic: str = "freeman_tukey",
        *,
        n_draws: int = 500,
        random_state: Any = 0,
    ) -> FitCheck:
        """A posterior predictive check on the training data.

        Parameters
        ----------
        by : {"species", "site", "season", "pair"}
            What is counted: how many sites have no, few or many detections of each species; each
            site's seasons with a detection, and its detections given those; each species'
            detections in each season; or the site-seasons in which both of two species were
            detected.
        statistic : {"freeman_tukey", "chi_square"}
        n_draws : int
            Data sets to simulate, each with fresh hidden states and the real data's gaps.
        """
        return evaluation.check_fit(self._fitted(), by, statistic, n_draws, random_state)

    def check_space(
        self, coordinates: Any = None, *, n_draws: int = 500, random_state: Any = 0
    ) -> SpaceCheck:
        """A residual correlogram: are nearby sites more alike than in simulations from the fit?

        Parameters
        ----------
        coordinates : pair of str or DataFrame, optional
            Two columns of the X that was fitted, or a table of two columns with its index, in
            projected units. A model with spatial factors has its own.
        n_draws : int
            Data sets to simulate.
        """
        fit, own = self._fitted(), self._arguments.get("coordinates")
        places = own if coordinates is None else coordinates
        return check_space(fit, places, own is not None, n_draws, random_state)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data to one netCDF file, for `pymc_cooccur.load`."""
        fit, kind = self._fitted(), next(c for c in type(self).__mro__ if "specify" in vars(c))
        if not kind.__module__.startswith(f"{__package__}."):
            raise TypeError(f"Only the package's own models can be saved, not {kind.__name__}.")
        notes = {
            "estimator": kind.__name__,
            "named_columns": hasattr(self, "feature_names_in_"),
            "n_classes": len(self.classes_),
        }
        saving.save(path, fit, {name: self._arguments[name] for name in kind().get_params()}, notes)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.input_tags.string = True
        return tags
