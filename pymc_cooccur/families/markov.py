"""Models in which a hidden community state moves from season to season."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.community import community_rows
from pymc_cooccur.families.equations import Equations
from pymc_cooccur.families.family import Draws, Rows, Sampling, Simulator
from pymc_cooccur.families.priors import Priors
from pymc_cooccur.likelihood.distributions import Likelihood
from pymc_cooccur.likelihood.markov.model import MarkovModel

_LOW_RANK = Sampling({"adaptation": "low_rank"})


@dataclass(frozen=True)
class MarkovFamily:
    """A `Family` whose likelihood is stated by its ``equations``."""

    spec: Specification
    equations: Equations
    priors: Priors
    sampling: Sampling = _LOW_RANK

    @property
    def coords(self) -> dict[str, Any]:
        return self.spec.coords

    def model(self, designs: Mapping[str, np.ndarray], n_sites: int) -> MarkovModel:
        return self.equations.model(self.spec, designs, n_sites)

    @property
    def training_model(self) -> MarkovModel:
        return self.model(self.spec.training_designs, len(self.spec.survey.X))

    def coefficients(self, draws: Draws) -> np.ndarray:
        """``(draw, group, n)``, as the kernels take them."""
        joined = np.concatenate([draws[name] for name in self.spec.processes], axis=-1)
        return np.ascontiguousarray(joined if self.spec.by_species else joined[:, None])

    def build(self) -> tuple[Likelihood, list[Any]]:
        joined = pt.concatenate(list(self.priors.coefficients().values()), axis=-1)
        return self.training_model, [joined if self.spec.by_species else joined[None]]

    def extras(self, posterior: Any) -> Rows:
        return community_rows(self.spec, posterior)

    def point(self, values: pd.Series) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        return {}

    def adapt(self, survey: Survey) -> Survey:
        return survey

    def covariates(self, stage: str) -> list[str]:
        return self.spec.covariates(self.equations.processes(self.equations.resolve(stage)))

    def simulator(self, survey: Survey, draws: Draws) -> Simulator:
        model = self.model(self.spec.designs(survey), len(survey.X))
        surveyed, coefficients = ~np.isnan(survey.y.values), self.coefficients(draws)
        return lambda draw, rng: model.simulate(surveyed, rng, coefficients[draw])
