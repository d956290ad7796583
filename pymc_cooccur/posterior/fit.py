"""A model with its draws. Everything that is asked of a fitted model is a function of this."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

from pymc_cooccur.design.inputs import as_covariates, as_detections
from pymc_cooccur.design.messages import check_count, listing
from pymc_cooccur.design.specification import Specification, labelled
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.families.family import Family
from pymc_cooccur.posterior import storage
from pymc_cooccur.posterior.autologistic import autologistic_rows
from pymc_cooccur.posterior.summaries import describe, label, mixing

Groups = dict[str, xr.Dataset]
F = TypeVar("F", bound=Family, covariant=True)


@dataclass(frozen=True, eq=False)
class Fit(Generic[F]):
    """``idata`` holds the draws and data, and in its attributes the method and any problems."""

    family: F
    idata: Any = field(repr=False)
    _mixing: dict[int, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, family: Any, groups: Groups, attrs: Mapping[Any, Any]) -> "Fit":
        idata = xr.DataTree.from_dict(groups | storage.detections_to_groups(family.spec.survey.y))
        idata.attrs = dict(attrs)
        return cls(family, idata)

    @classmethod
    def at(cls, family: Family, values: pd.Series) -> "Fit":
        """With one draw, from values that are labelled like a summary."""
        coefficients = values.reindex(family.spec.index).to_numpy(float)
        posterior = as_posterior(family.spec, coefficients[None, None])
        for name, (dims, value) in (family.point(values) | family.priors.point(values)).items():
            posterior[name] = ("chain", "draw", *dims), value[None, None]
        posterior = label(posterior, family.coords | family.priors.coords)
        return cls.of(family, {"posterior": posterior}, {"method": "fixed"})

    @property
    def spec(self) -> Specification:
        return self.family.spec

    @property
    def species(self) -> list[str]:
        return self.spec.survey.species

    @property
    def method(self) -> str:
        return self.idata.attrs["method"]

    @property
    def problems(self) -> list[str]:
        return self.idata.attrs.get("problems", "").splitlines()

    @property
    def groups(self) -> Groups:
        return {name: node.to_dataset() for name, node in self.idata.children.items()}

    @property
    def sample_shape(self) -> tuple[int, int]:
        sizes = self.idata["posterior"].sizes
        return sizes["chain"], sizes["draw"]

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each variable of the posterior, with chains and draws as one axis."""
        variables = self.idata["posterior"].data_vars.items()
        return {str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in variables}

    def quantities(self, extended: bool = True) -> tuple[pd.MultiIndex, np.ndarray]:
        """Labels and draws ``(chain, draw, n)`` of the coefficients, then of the extras."""
        posterior = self.idata["posterior"]
        coefficients, extras = self.spec.join(posterior), self.family.effects.rows(posterior)
        extras |= self.family.priors.rows(posterior)
        extras |= autologistic_rows(self.spec.index, coefficients) if self.spec.by_species else {}
        extras |= self.family.extras(posterior) if extended else {}
        draws = np.dstack([coefficients, *extras.values()])
        return labelled([*self.spec.index, *extras]), draws

    def summary(self, extended: bool = False) -> pd.DataFrame:
        if "optimum" in self.idata.children:
            estimate, sd = (self.idata["optimum"][name].values for name in ("estimate", "sd"))
            lower, upper = estimate - norm.ppf(0.975) * sd, estimate + norm.ppf(0.975) * sd
            columns = {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper}
            return pd.DataFrame(columns, index=self.spec.index)
        index, draws = self.quantities(extended)
        # In parts, since 200 species have 20,000 correlations and describing copies them twice.
        parts = np.array_split(draws.reshape(-1, len(index)), len(index) // 1000 + 1, axis=1)
        table = pd.concat(pd.DataFrame(describe(part, axis=0)) for part in parts).set_axis(index)
        if self.method == "nuts":
            if max(self._mixing, default=0) < len(index):  # slow for many species, so it is kept
                self._mixing[len(index)] = mixing(draws)
            known = self._mixing[max(self._mixing)]
            table[known.columns] = known.values[: len(index)]
        return table.rename(columns={"mean": "estimate"})

    def thin(self, n_draws: int) -> "Fit[F]":
        check_count("n_draws", n_draws, 1)
        groups = {name: thinned(group, n_draws) for name, group in self.groups.items()}
        return Fit.of(self.family, groups, self.idata.attrs)

    def at_estimate(self) -> "Fit[F]":
        point = Fit.at(self.family, self.summary(extended=True)["estimate"])
        posterior = point.groups["posterior"]
        for name in {b.effect for b in self.family.effects.groups} & self.draws.keys():
            mean = self.idata["posterior"][name].mean(("chain", "draw"))
            posterior[name] = mean.expand_dims(chain=[0], draw=[0])
        return Fit.of(self.family, {"posterior": posterior}, point.idata.attrs)

    @property
    def representative(self) -> "Fit[F]":
        """What scores and simulations come from. ML's draws can reach far past the likelihood."""
        return self.at_estimate() if self.method == "ml" and self.spec.survey.version > 1 else self

    @property
    def seed(self) -> int:
        return self.idata.attrs.get("seed", 0)

    def survey(self, X: Any, y: Any, by_season: bool = True, ahead: int = 0) -> Survey:
        """New data as the likelihood sees them. Without ``y``, nothing was surveyed."""
        survey = self.family.adapt(self.as_given(X, y, by_season))
        # A column of X can stand in for a covariate of y, but not where y tells what happened.
        both = [n for n in self.spec.variables if n in survey.X and n in survey.y.coords]
        both = [n for n in both if n not in self.spec.survey.X and n not in survey.nameless]
        if ahead:
            return survey.extended(ahead, both)
        if both and y is not None:
            warn(
                f"Both X and y have {listing(both)}. The fit took it from y, so X's column is not "
                "used. To hold it at a value, drop it from y or leave y out.",
                DataWarning,
            )
            return replace(survey, X=survey.X.drop(columns=both))
        return survey

    def as_given(self, X: Any, y: Any, by_season: bool = True) -> Survey:
        """New data, with the fit's species and the names of its columns."""
        trained = self.spec.survey
        sites = pd.DataFrame(index=range(1)) if X is None else as_covariates(X)
        if is_array(X) and sites.shape[1] == trained.X.shape[1]:
            sites = sites.set_axis(trained.X.columns, axis=1)
        if y is None:
            return trained.unsurveyed(sites, by_season)
        detections = as_detections(y)
        named = "species" in getattr(y, "coords", ()) or isinstance(y, pd.DataFrame)
        if not named and detections.sizes["species"] == len(self.species):
            detections = detections.assign_coords(species=self.species)
        return Survey.of(None if X is None else sites, detections).with_species(self.species)


def is_array(X: Any) -> bool:
    """Whether the columns of X are known by their position."""
    return not (X is None or hasattr(X, "columns") or isinstance(X, pd.Series))


def as_posterior(spec: Specification, coefficients: np.ndarray) -> xr.Dataset:
    """From ``(chain, draw, n)``."""
    variables = spec.split(coefficients).items()
    named = {name: (("chain", "draw", *spec.dims(name)), x) for name, x in variables}
    return label(xr.Dataset(named), spec.coords)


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
