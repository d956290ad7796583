"""What every fitted estimator does with its draws: summaries, and meeting new data."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from pymc_cooccur.design.inputs import as_covariates, as_detections
from pymc_cooccur.design.messages import check_count
from pymc_cooccur.design.specification import Specification, labelled
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.inference.density import label
from pymc_cooccur.inference.diagnostics import mixing
from pymc_cooccur.posterior import storage
from pymc_cooccur.posterior.summaries import describe

Groups = dict[str, xr.Dataset]


class Results(BaseEstimator, ABC):
    """Holds a specification and the groups of ``idata_``."""

    feature_names_in_: np.ndarray

    @abstractmethod
    def _simulator(self, survey: Survey) -> Any:
        """A function ``(draw, rng) -> y`` that simulates the survey."""

    @abstractmethod
    def _marginal_occupancy(self, X: Any) -> np.ndarray:
        """The posterior mean, ``(site, species)``."""

    def _extras(self) -> tuple[list[tuple[str, str, str]], list[np.ndarray]]:
        """Other identified quantities: labels, and draws ``(chain, draw, n)``."""
        return [], []

    def _adopt(self, spec: Specification, groups: Groups, attrs: Mapping[Any, Any]) -> Self:
        """Become the fit that these groups hold."""
        self._mixing_table = pd.DataFrame()
        self._spec, self._arguments = spec, self.get_params(deep=False)
        groups = groups | storage.detections_to_groups(spec.survey.y)
        self.idata_: Any = xr.DataTree.from_dict(groups)
        self.idata_.attrs = dict(attrs)
        self.species_ = spec.survey.species
        return self

    @property
    def problems_(self) -> list[str]:
        """Why the fit should not be trusted, as ``fit`` warned. Empty if all is well."""
        check_is_fitted(self)
        return self.idata_.attrs.get("problems", "").splitlines()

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

    @property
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
