"""Fitting: the workflow that every estimator shares."""

import copy
import os
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import ThreadpoolController

from pymc_cooccur.design.messages import check_count, check_option, listing
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators import saving
from pymc_cooccur.estimators.evaluation import Evaluation
from pymc_cooccur.estimators.results import generator
from pymc_cooccur.exceptions import ConvergenceWarning, warn
from pymc_cooccur.families import priors
from pymc_cooccur.inference import nuts
from pymc_cooccur.inference.density import GRAPH_LOCK, Density
from pymc_cooccur.inference.diagnostics import sampling_problems
from pymc_cooccur.inference.frames import Frame
from pymc_cooccur.likelihood.distributions import Likelihood, observe


class Estimator(Evaluation):
    """Subclasses state a model through the abstract hooks here and in the two bases."""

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

    def _coords(self, spec: Specification) -> dict[str, Any]:
        return spec.coords

    def _start(self, spec: Specification) -> dict[str, np.ndarray]:
        """Starting values of free variables. Those that the model lacks are passed over."""
        return {}

    def _frame(self, spec: Specification, density: Density, rng: np.random.Generator) -> Frame:
        """Start near `_start`, and the nearer for a coefficient, the larger its covariate is."""
        jitter = np.full(len(density.start), 0.3)
        for name, process in spec.processes.items():
            largest = np.nanmax(np.abs(process.matrix), axis=(0, 1, 2)).clip(1)
            for variable in density.slices.keys() & {name, f"{name}_mean"}:
                where = density.slices[variable]
                jitter[where] /= np.resize(largest, where.stop - where.start)
        return Frame(density.start, jitter)

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments untouched, as scikit-learn asks."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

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
        if own := {"progressbar", "random_seed"}.intersection(self.sample_kwargs or ()):
            raise ValueError(
                f"sample_kwargs holds {listing(sorted(own))}. Use the estimator's own arguments, "
                "progressbar= and random_state=."
            )
        spec = self._checked(X, y)
        with one_blas_thread():
            fitted = copy.copy(self)  # a fit that fails or is interrupted leaves self as it was
            fitted._infer(spec, generator(self.random_state))
        self.__dict__.clear()
        self.__dict__.update(fitted.__dict__)
        self._note_inputs(X, y)
        for problem in self.problems_:
            warn(problem, ConvergenceWarning)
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

    def _note_inputs(self, X: Any, y: Any) -> None:
        columns = self._spec.survey.X.columns
        self.n_features_in_ = len(columns)
        self.__dict__.pop("feature_names_in_", None)
        if any(isinstance(name, str) for name in getattr(X, "columns", ())):
            self.feature_names_in_ = np.asarray(columns, object)
        # Only for cross_val_predict, which insists on as many classes as y has columns.
        self.classes_ = np.arange((*np.asarray(y).shape, 2)[1])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data to one netCDF file, for `pymc_cooccur.load`."""
        check_is_fitted(self)
        saving.save(self, path)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.input_tags.string = True
        return tags


_threads = ThreadpoolController()  # finding the libraries is slow, so it is done once


def one_blas_thread() -> Any:
    """Chains take the cores, and our matrices are too small to share out anyway."""
    return _threads.limit(limits=1, user_api="blas")
