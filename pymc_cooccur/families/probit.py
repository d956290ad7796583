"""One season in which species s is present at site k if x_k beta_s + e_sk > 0, e_k ~ MVN(0, R).

The joint species distribution models differ only in R, so once it is drawn they predict alike.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.community import community_rows
from pymc_cooccur.families.effects import Effects
from pymc_cooccur.families.family import Rows, Sampling, Simulator
from pymc_cooccur.families.placement import Draws, Placement
from pymc_cooccur.families.predictors import Predictors
from pymc_cooccur.families.priors import Priors
from pymc_cooccur.families.space.field import Field
from pymc_cooccur.families.space.surface import Surface
from pymc_cooccur.likelihood.distributions import Likelihood
from pymc_cooccur.likelihood.op import Loglik
from pymc_cooccur.likelihood.probit.model import ProbitModel

PAIRS = ("species", "other")


@dataclass(frozen=True)
class Residuals:
    """``build`` creates the variable ``correlation``, and ends `Family.build`.

    It takes the priors, the model, beta, alpha, and the effects on occupancy and on detection.
    """

    op: Loglik
    build: Callable[..., tuple[Likelihood, list[Any]]]
    coords: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    field: Field | None = None


@dataclass(frozen=True)
class ProbitFamily:
    """A `Family`. With no process ``detection``, detection is perfect."""

    spec: Specification
    residuals: Residuals
    priors: Priors
    sampling: Sampling

    @cached_property
    def effects(self) -> Effects:
        return Effects(self.spec, field=self.residuals.field)

    @property
    def coords(self) -> dict[str, Any]:
        own = {"other": self.spec.survey.species, **self.residuals.coords}
        return self.spec.coords | self.effects.coords | own

    def model(self, predictors: Predictors) -> ProbitModel:
        """Its ``effects`` are the vectors of these predictors."""

        def split(name: str) -> tuple[np.ndarray, Any]:
            # The NaNs are where nothing was surveyed, and there any number gives the same result.
            design = np.nan_to_num(predictors.designs[name][:, 0])
            design = design[:, 0] if name == "occupancy" else design
            n = len(self.spec.processes[name].columns)
            rest = np.array(list(predictors.products(name, fixed=False)), int)
            if not len(rest):
                return design, None
            _, position, column, level = rest.T
            index = position + np.where(level >= 0, design[..., level], 0).astype(int)
            return design[..., :n], (design[..., column], index)

        x, x_effects = split("occupancy")
        v, v_effects = split("detection") if "detection" in predictors.designs else (None, None)
        return ProbitModel(self.residuals.op, x, v, x_effects, v_effects)

    @staticmethod
    def parameters(draws: Draws) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draws of beta, alpha and R."""
        beta = draws["occupancy"]
        return beta, draws.get("detection", beta[..., :0]), draws["correlation"]

    def given_fields(
        self, designs: Mapping[str, np.ndarray], draws: Draws
    ) -> tuple[Callable[[slice, slice], Any], np.ndarray]:
        """The residuals' mean ``(site, draw, species)``, as a function, and their covariance."""
        R, surface = draws["correlation"], Surface.of(self.effects.field, designs, draws)
        if surface is None:
            return lambda sites, some: np.zeros((1, len(R[some]), 1)), R
        theta = unit_loadings(draws["loadings"])

        def mean(sites: slice, some: slice) -> np.ndarray:
            return (surface.values(sites, some).swapaxes(0, 1) @ theta[some].mT).swapaxes(0, 1)

        return mean, R - theta * surface.variance[:, None] @ theta.mT

    def build(self) -> tuple[Likelihood, list[Any]]:
        variables = self.priors.coefficients() | self.effects.create(self.priors)
        beta, n_species = variables["occupancy"], len(self.spec.survey.species)
        alpha = variables.get("detection", pt.zeros((n_species, 0)))
        others = self.effects.training.only("occupancy", "detection", fixed=False)
        effects = [others.only(name).tensor(variables) for name in ("occupancy", "detection")]
        return self.residuals.build(self.priors, self.model(others), beta, alpha, *effects)

    def extras(self, posterior: Any) -> Rows:
        species, R = enumerate(self.spec.survey.species), posterior["correlation"].values
        return community_rows(self.spec, posterior) | {
            ("correlation", f"{first}:{second}", ""): R[..., a, b]
            for (a, first), (b, second) in combinations(species, 2)
        }

    def point(self, values: pd.Series) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        species, R = self.spec.survey.species, np.eye(len(self.spec.survey.species))
        for a, b in zip(*np.triu_indices(len(species), 1), strict=True):
            keys = (("correlation", f"{species[i]}:{species[j]}", "") for i, j in ((a, b), (b, a)))
            R[a, b] = R[b, a] = next((values[key] for key in keys if key in values.index), 0.0)
        if np.linalg.eigvalsh(R)[0] <= 0:
            raise ValueError("These correlations are impossible: R is not positive definite.")
        return self.effects.point(values) | {"correlation": (PAIRS, R)}

    def adapt(self, survey: Survey) -> Survey:
        return one_season(survey, imperfect="detection" in self.spec.processes)

    def covariates(self, stage: str) -> list[str]:
        return self.spec.covariates(["detection" if stage == "detection" else "occupancy"])

    def simulator(self, survey: Survey, draws: Draws) -> Simulator:
        designs, surveyed = self.spec.designs(survey), ~np.isnan(survey.y.values)
        placed = Placement.of(self.effects, designs, draws, by_site=True, new_is_local=False)
        model, (beta, alpha, _) = self.model(placed.predictors), self.parameters(draws)
        shift, R = self.given_fields(designs, draws)

        def simulate(draw: int, rng: np.random.Generator) -> np.ndarray:
            effects, noise = (
                placed.drawn(draw, rng),
                rng.standard_normal((len(model.x), len(R[draw]))),
            )
            mean = model.x @ beta[draw].T + model.occupancy_offsets(effects[None])[:, 0]
            mean += shift(slice(None), slice(draw, draw + 1))[:, 0]
            present = mean + noise @ np.linalg.cholesky(R[draw]).T > 0
            return model.detect(surveyed, rng, present, alpha[draw], effects)

        return simulate


def unit_loadings(loadings: np.ndarray) -> np.ndarray:
    """Theta: loadings ``(..., factor)`` on the scale of unit total variance."""
    return loadings / np.sqrt(1 + (loadings**2).sum(-1, keepdims=True))


def one_season(survey: Survey, imperfect: bool) -> Survey:
    if (n := survey.y.sizes["season"]) > 1:
        raise ValueError(
            f"A JSDM models one season, but y has {n}. Choose one with y.sel(season=...), or use "
            "DynamicCommunity."
        )
    return survey.collapsed(np.full(len(survey.species), not imperfect))
