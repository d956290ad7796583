"""The workflow that every estimator shares."""

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import logsumexp
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import ThreadpoolController

from pymc_cooccur._compat import to_arviz
from pymc_cooccur.design.inputs import as_covariates, as_detections
from pymc_cooccur.design.messages import check_count, check_option
from pymc_cooccur.design.specification import Specification, labelled
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators import saving
from pymc_cooccur.exceptions import ConvergenceWarning, _warn
from pymc_cooccur.inference import nuts, priors, storage
from pymc_cooccur.inference.density import GRAPH_LOCK, Density, label
from pymc_cooccur.inference.diagnostics import mixing, sampling_problems
from pymc_cooccur.likelihood.distributions import Likelihood, observe
from pymc_cooccur.posterior import checks, criteria
from pymc_cooccur.posterior.summaries import describe

Groups = dict[str, xr.Dataset]


class Estimator(BaseEstimator, ABC):
    """Subclasses state a model through the abstract hooks; this class does the rest."""

    priors: Mapping[str, Any] | None
    draws: int
    tune: int
    chains: int
    random_state: Any
    progressbar: bool
    sample_kwargs: Mapping[str, Any] | None

    _PRIOR_NAMES: ClassVar[tuple[str, ...]]
    _SAMPLER: ClassVar[dict[str, Any]] = {}
    _MAX_R_HAT: ClassVar[float] = 1.01
    _TRANSIENT: ClassVar[tuple[str, ...]] = ()  # latent variables too large to keep

    @abstractmethod
    def _specify(self, survey: Survey) -> Specification:
        """Read the arguments against the data."""

    @abstractmethod
    def _build(self, spec: Specification) -> tuple[Likelihood, list[Any]]:
        """Create the priors in the current model; return the likelihood and its parameters."""

    @abstractmethod
    def _pointwise(self, survey: Survey) -> xr.Dataset:
        """``y[chain, draw, site]``: each site's log-likelihood, all latent variables summed out."""

    @abstractmethod
    def _simulator(self, survey: Survey) -> Any:
        """A function ``(draw, rng) -> y`` that simulates the survey."""

    @abstractmethod
    def _marginal_occupancy(self, X: Any) -> np.ndarray:
        """The posterior mean, ``(site, species)``."""

    def _coords(self, spec: Specification) -> dict[str, Any]:
        return spec.coords

    def _start(self, spec: Specification) -> dict[str, np.ndarray]:
        """Starting values of free variables. Those that the model lacks are passed over."""
        return {}

    def _frame(self, spec: Specification, density: Density, rng: np.random.Generator) -> nuts.Frame:
        """Start near `_start`, and the nearer for a coefficient, the larger its covariate is."""
        jitter = np.full(len(density.start), 0.3)
        for name, process in spec.processes.items():
            largest = np.nanmax(np.abs(process.matrix), axis=(0, 1, 2)).clip(1)
            for variable in density.slices.keys() & {name, f"{name}_mean"}:
                where = density.slices[variable]
                jitter[where] /= np.resize(largest, where.stop - where.start)
        return nuts.Frame(density.start, jitter=jitter)

    def _extras(self) -> tuple[list[tuple[str, str, str]], list[np.ndarray]]:
        """Identified quantities besides the coefficients: labels, and draws ``(chain, draw, n)``."""
        return [], []

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments untouched, as scikit-learn asks."""
        vars(self).update({name: value for name, value in arguments.items() if name != "self"})

    # Fitting

    def build_model(self, X: Any, y: Any) -> pm.Model:
        """The PyMC model, to extend or to sample yourself. The data are its variable ``"y"``."""
        return self._model(self._checked(X, y))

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
        spec = self._checked(X, y)
        with one_blas_thread():
            fitted = copy.copy(self)  # a fit that fails or is interrupted leaves self as it was
            fitted._infer(spec, generator(self.random_state))
        self._adopt(spec, fitted._groups(), fitted.idata_.attrs)
        vars(self).update(vars(fitted))
        self._note_inputs(X, y)
        for problem in self.problems_:
            _warn(problem, ConvergenceWarning)
        return self

    def _checked(self, X: Any, y: Any) -> Specification:
        if not isinstance(self.priors, Mapping | None):
            raise TypeError(f"priors must be a dict from process to prior; got {self.priors!r}.")
        for name in self.priors or ():
            check_option("key in priors", name, self._PRIOR_NAMES)
        spec = self._specify(Survey.of(X, y))
        spec.survey.check_for_fitting(repeats_matter="detection" in spec.processes)
        return spec

    def _model(self, spec: Specification) -> pm.Model:
        with GRAPH_LOCK, pm.Model(coords=self._coords(spec), model=None) as model:
            observe("y", *self._build(spec), spec.survey.y.values)
        return model

    def _prior(self, name: str, dims: tuple[str, ...], default: Any) -> Any:
        """The user's prior for a variable, or else ``default(name, dims)``."""
        if name in (self.priors or {}):
            return priors.create((self.priors or {})[name], name, dims)
        return default(name, dims)

    def _infer(self, spec: Specification, rng: np.random.Generator) -> None:
        model, start = self._model(spec), self._start(spec)
        options = {"draws": self.draws, "tune": self.tune, "chains": self.chains}
        options |= self.sample_kwargs or {}
        seed = int(rng.integers(2**31))
        if options.get("nuts_sampler", "nutpie") == "nutpie":
            options.pop("nuts_sampler", None)
            density = Density(model, start, self._TRANSIENT)
            options = self._SAMPLER | {"seed": seed, "progress_bar": self.progressbar} | options
            groups = nuts.sample(density, self._frame(spec, density, rng), **options)
        else:
            options = {"random_seed": seed, "progressbar": self.progressbar} | options
            groups = nuts.sample_with_pymc(model, start, list(self._TRANSIENT), **options)
        posterior = groups["posterior"]
        for name, values in spec.split(spec.join(posterior)).items():
            posterior[name] = posterior[name].copy(data=values)  # zero where a formula has no term
        self._adopt(spec, groups, {"method": "nuts", "seed": seed})
        self.idata_["log_likelihood"] = self._pointwise(spec.survey)
        table = self.summary(extended=True)
        table.index = [", ".join(filter(None, row)) for row in table.index]
        problems = sampling_problems(table, groups["sample_stats"], self._MAX_R_HAT)
        self.idata_.attrs["problems"] = "\n".join(problems)

    def _adopt(self, spec: Specification, groups: Groups, attrs: Mapping[Any, Any]) -> Self:
        """Become the fit that these groups hold."""
        vars(self).pop("_draws", None)
        self._mixing_table = pd.DataFrame()
        self._spec, self._arguments = spec, self.get_params(deep=False)
        groups = groups | storage.detections_to_groups(spec.survey.y)
        self.idata_ = xr.DataTree.from_dict(groups)
        self.idata_.attrs = dict(attrs)
        self.species_ = spec.survey.species
        return self

    def _note_inputs(self, X: Any, y: Any) -> None:
        columns = self._spec.survey.X.columns
        self.n_features_in_ = len(columns)
        vars(self).pop("feature_names_in_", None)
        if any(isinstance(name, str) for name in getattr(X, "columns", ())):
            self.feature_names_in_ = np.asarray(columns, object)
        # Only for cross_val_predict, which insists on as many classes as y has columns.
        self.classes_ = np.arange((*np.asarray(y).shape, 2)[1])

    @property
    def problems_(self) -> list[str]:
        """Why the fit should not be trusted, as ``fit`` warned. Empty if all is well."""
        check_is_fitted(self)
        return self.idata_.attrs.get("problems", "").splitlines()

    # The draws

    def _groups(self) -> Groups:
        return {name: node.to_dataset() for name, node in self.idata_.children.items()}

    @property
    def _method(self) -> str:
        check_is_fitted(self)
        return self.idata_.attrs["method"]

    @property
    def _fitted_species(self) -> list[str]:
        check_is_fitted(self)
        return self.species_

    @property
    def _sample_shape(self) -> tuple[int, int]:
        sizes = self.idata_["posterior"].sizes
        return sizes["chain"], sizes["draw"]

    @cached_property
    def _draws(self) -> dict[str, np.ndarray]:
        """Each variable of the posterior, with chains and draws as one axis."""
        variables = self.idata_["posterior"].data_vars.items()
        return {str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in variables}

    def _quantities(self) -> tuple[pd.MultiIndex, np.ndarray]:
        """The coefficients, then the extras."""
        rows, extras = self._extras()
        coefficients = self._spec.join(self.idata_["posterior"])
        return labelled([*self._spec.index, *rows]), np.concatenate([coefficients, *extras], -1)

    def summary(self, extended: bool = False) -> pd.DataFrame:
        """The coefficients by process, term and covariate, with 95% intervals.

        The columns are ``estimate, sd, lower, upper`` and, after NUTS, ``ess_bulk, ess_tail,
        r_hat``. ``extended=True`` adds community means and SDs and residual correlations, for
        models that have them.
        """
        check_is_fitted(self)
        index, draws = self._quantities()
        if not extended:
            index, draws = self._spec.index, draws[..., : len(self._spec.index)]
        table = pd.DataFrame(describe(draws.reshape(-1, len(index)), axis=0), index=index)
        if self._method == "nuts":
            if len(self._mixing_table) < len(index):  # slow for many species, so it is kept
                self._mixing_table = mixing(draws)
            table[self._mixing_table.columns] = self._mixing_table.values[: len(index)]
        return table.rename(columns={"mean": "estimate"})

    def thin(self, n_draws: int) -> Self:
        """A copy with about ``n_draws`` draws in all, evenly spaced, for quicker predictions."""
        check_is_fitted(self)
        check_count("n_draws", n_draws, 1)
        groups = {name: thinned(group, n_draws) for name, group in self._groups().items()}
        return self._with(groups, self.idata_.attrs)

    def at_estimate(self) -> Self:
        """A copy whose one draw is the estimate, so that it predicts the way unmarked does."""
        estimates = self.summary(extended=True)["estimate"]
        return self._with(self._point(self._spec, estimates), {"method": "fixed"})

    def _with(self, groups: Groups, attrs: Mapping[Any, Any]) -> Self:
        other = copy.copy(self).set_params(**self._arguments)
        return other._adopt(self._spec, groups, attrs)

    def _point(self, spec: Specification, values: pd.Series) -> Groups:
        """A posterior of one draw."""
        coefficients = values.reindex(spec.index).to_numpy(float)
        return {"posterior": self._as_posterior(spec, coefficients[None, None])}

    @staticmethod
    def _as_posterior(spec: Specification, coefficients: np.ndarray) -> xr.Dataset:
        variables = spec.split(coefficients).items()
        named = {name: (("chain", "draw", *spec.dims(name)), x) for name, x in variables}
        return label(xr.Dataset(named), spec.coords)

    # New data

    def _sites(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        if X is None:
            return pd.DataFrame(index=range(1))
        table, trained = as_covariates(X), self._spec.survey.X.columns
        if hasattr(X, "columns") or isinstance(X, pd.Series):
            return table
        names = getattr(self, "feature_names_in_", None)
        expected = getattr(self, "n_features_in_", len(trained))
        if expected and table.shape[1] != expected:
            raise ValueError(
                f"X has {table.shape[1]} features, but {type(self).__name__} is expecting "
                f"{expected} features as input."
            )
        return table if names is None else table.set_axis(names, axis=1)

    def _survey(self, X: Any, y: Any, by_season: bool = True) -> Survey:
        """New data, with the fit's species. Without ``y``, nothing was surveyed."""
        sites = self._sites(X)
        if y is None:
            return self._spec.survey.unsurveyed(sites, by_season)
        detections = as_detections(y)
        named = "species" in getattr(y, "coords", ()) or isinstance(y, pd.DataFrame)
        if not named and detections.sizes["species"] == len(self.species_):
            detections = detections.assign_coords(species=self.species_)
        return Survey.of(None if X is None else sites, detections).with_species(self.species_)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Marginal occupancy as ``(site, species)``; stationary, if the model has dynamics."""
        return self._marginal_occupancy(X)

    def predict(self, X: Any) -> np.ndarray:
        """1 where `predict_proba` is above one half, else 0."""
        return (self.predict_proba(X) > 0.5).astype(int)

    def sample(self, X: Any, y: Any = None, *, random_state: Any = None) -> xr.DataArray:
        """Simulate detections from one draw of the fit.

        ``y`` gives the seasons, visits, gaps and covariates to copy; its values are not used.
        Without it, each site gets all the seasons and visits of the training data.
        """
        survey = self._survey(X, y)
        if y is None:
            visits = self._spec.survey.labels("visit")
            blank = survey.y.isel(visit=[0] * len(visits)).assign_coords(visit=visits)
            survey = Survey(survey.X, blank.copy(data=np.zeros(blank.shape)))
        rng = generator(random_state)
        draw = rng.integers(np.prod(self._sample_shape))
        return survey.y.copy(data=self._simulator(survey)(draw, rng))

    def score_samples(self, X: Any, y: Any) -> np.ndarray:
        """The log predictive density of each site's whole detection history."""
        return self._scores(self._pointwise(self._observed(X, y)))

    def _observed(self, X: Any, y: Any) -> Survey:
        if y is None:
            raise ValueError("A score is the density of detections, so it needs y.")
        return self._survey(X, y)

    def _scores(self, pointwise: xr.Dataset) -> np.ndarray:
        loglik = pointwise["y"].values.reshape(-1, pointwise.sizes["site"])
        return logsumexp(loglik, axis=0) - np.log(len(loglik))

    def score(self, X: Any, y: Any) -> float:
        """The mean of `score_samples`. Higher is better."""
        return float(self.score_samples(X, y).mean())

    # Criteria

    def cpo(self, unit: str = "site") -> criteria.Criterion:
        """Minus the summed log conditional predictive ordinates. Lower is better.

        ``unit`` is ``"site"``; ``"site_season"``, for each season given the site's others; or
        ``"conditional"``, the unstable form of Fidino et al., which conditions on drawn states.
        """
        return criteria.cpo(self._units("cpo", unit), unit, self._mc_error)

    def waic(self, unit: str = "site") -> criteria.Criterion:
        """WAIC on the deviance scale. Lower is better. ``unit`` is as for `cpo`."""
        return criteria.waic(self._units("waic", unit), unit, self._mc_error)

    def loo(self) -> Any:
        """ArviZ's estimate of leave-one-site-out cross-validation."""
        self._require_posterior("loo")
        return az.loo(to_arviz(self.idata_), pointwise=True)

    @property
    def _mc_error(self) -> float:
        """Of the summed log-likelihood."""
        return float(self.idata_["log_likelihood"].attrs.get("mc_error", 0.0))

    def _require_posterior(self, criterion: str) -> None:
        if self._method != "nuts":
            raise ValueError(
                f"{criterion} needs a posterior, but this fit used method={self._method!r}. Refit "
                'with method="nuts", or compare fits with method="ml" by AIC.'
            )

    def _units(self, criterion: str, unit: str) -> xr.Dataset:
        """`criteria.statistics` of each unit; NaN where nothing was surveyed."""
        self._require_posterior(criterion)
        check_option("unit", unit, ("site", "site_season", "conditional"))
        survey = self._spec.survey
        surveyed = xr.DataArray(survey.surveyed.any(2), dims=("site", "season"))
        if unit != "site":
            return self._season_units(unit).where(surveyed)
        loglik = self.idata_["log_likelihood"]["y"].values.reshape(-1, len(survey.X)).T
        units = {name: ("site", values) for name, values in criteria.statistics(loglik).items()}
        return xr.Dataset(units, {"site": survey.y["site"].variable}).where(surveyed.any("season"))

    def check_fit(
        self,
        by: str = "species",
        statistic: str = "freeman_tukey",
        *,
        n_draws: int = 500,
        random_state: Any = 0,
    ) -> checks.FitCheck:
        """A posterior predictive check on the training data.

        Parameters
        ----------
        by : {"species", "site", "season", "pair"}
            What is counted: how many sites have no, few or many detections of each species; each
            species' detections at each site; the same in each season; or the site-seasons in which
            both of two species were detected.
        statistic : {"freeman_tukey", "chi_square"}
        n_draws : int
            Data sets to simulate, each with fresh hidden states and the real data's gaps.
        """
        check_is_fitted(self)
        check_count("n_draws", n_draws, 2)
        simulate, rng = self._simulator(self._spec.survey), generator(random_state)
        chosen = rng.integers(np.prod(self._sample_shape), size=n_draws)
        return checks.check(self._spec.survey.y, (simulate(d, rng) for d in chosen), by, statistic)

    def _season_units(self, unit: str) -> xr.Dataset:
        raise ValueError(f"{type(self).__name__} has one season, so its only unit is 'site'.")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data to one netCDF file, for `pymc_cooccur.load`."""
        check_is_fitted(self)
        saving.save(self, path)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags


def generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    return np.random.default_rng(random_state)


def thinned(group: xr.Dataset, n_draws: int) -> xr.Dataset:
    if "draw" not in group.dims:
        return group
    chains = min(group.sizes["chain"], n_draws)
    n = min(n_draws // chains, group.sizes["draw"])
    return group.isel(chain=slice(chains), draw=np.arange(n) * group.sizes["draw"] // n)


_threads = ThreadpoolController()  # finding the libraries is slow, so it is done once


def one_blas_thread() -> Any:
    """Chains take the cores, and our matrices are too small to share out anyway."""
    return _threads.limit(limits=1, user_api="blas")
