"""One season in which species s is present at site k if x_k beta_s + e_sk > 0, e_k ~ MVN(0, R).

The joint species distribution models differ only in R, so once it is drawn they predict alike.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from pymc_cooccur.design import naive
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.community import community_rows
from pymc_cooccur.families.family import Draws, Rows, Sampling, Simulator
from pymc_cooccur.families.priors import Priors
from pymc_cooccur.likelihood.distributions import Likelihood
from pymc_cooccur.likelihood.op import Loglik
from pymc_cooccur.likelihood.probit.model import ProbitModel

PAIRS = ("species", "other")


@dataclass(frozen=True)
class Residuals:
    """``build(priors, model, beta, alpha)`` creates ``correlation``, and ends `Family.build`."""

    op: Loglik
    build: Callable[..., tuple[Likelihood, list[Any]]]
    coords: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class ProbitFamily:
    """A `Family`. With no process ``detection``, detection is perfect."""

    spec: Specification
    residuals: Residuals
    priors: Priors
    sampling: Sampling

    @property
    def coords(self) -> dict[str, Any]:
        return self.spec.coords | {"other": self.spec.survey.species, **self.residuals.coords}

    def model(self, designs: Mapping[str, np.ndarray]) -> ProbitModel:
        # The NaNs are where nothing was surveyed, and there any number gives the same result.
        x, v = designs["occupancy"][:, 0, 0], designs.get("detection")
        v = None if v is None else np.nan_to_num(v[:, 0])
        return ProbitModel(self.residuals.op, np.nan_to_num(x), v)

    @staticmethod
    def parameters(draws: Draws) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draws of beta, alpha and R."""
        beta = draws["occupancy"]
        return beta, draws.get("detection", beta[..., :0]), draws["correlation"]

    def build(self) -> tuple[Likelihood, list[Any]]:
        variables, model = self.priors.coefficients(), self.model(self.spec.training_designs)
        empty = pt.zeros((len(self.spec.survey.species), 0))
        beta, alpha = variables["occupancy"], variables.get("detection", empty)
        likelihood, parameters = self.residuals.build(self.priors, model, beta, alpha)
        return likelihood, [*parameters, empty]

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
        return {"correlation": (PAIRS, R)}

    def adapt(self, survey: Survey) -> Survey:
        return one_season(survey, imperfect="detection" in self.spec.processes)

    def covariates(self, stage: str) -> list[str]:
        return self.spec.covariates(["detection" if stage == "detection" else "occupancy"])

    def simulator(self, survey: Survey, draws: Draws) -> Simulator:
        model, (beta, alpha, R) = self.model(self.spec.designs(survey)), self.parameters(draws)
        surveyed = ~np.isnan(survey.y.values)

        def simulate(draw: int, rng: np.random.Generator) -> np.ndarray:
            noise = rng.standard_normal((len(model.x), len(R[draw])))
            latent = model.x @ beta[draw].T + noise @ np.linalg.cholesky(R[draw]).T
            return model.detect(surveyed, rng, latent > 0, alpha[draw])

        return simulate


def one_season(survey: Survey, imperfect: bool) -> Survey:
    if (n := survey.y.sizes["season"]) > 1:
        raise ValueError(
            f"A JSDM models one season, but y has {n}. Choose one with y.sel(season=...), or use "
            "DynamicCommunity."
        )
    if imperfect or survey.y.sizes["visit"] == 1:
        return survey
    by_visit = [name for name, values in survey.y.coords.items() if "visit" in values.dims]
    y = survey.y.drop_vars(by_visit).isel(visit=[0]).assign_coords(visit=[0])
    return replace(survey, y=y.copy(data=naive.collapse(survey.y.values)[:, :, None]))
