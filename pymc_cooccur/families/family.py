"""What inference and the posterior ask of every kind of model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd

from pymc_cooccur.design.specification import Key, Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.effects import Effects
from pymc_cooccur.families.placement import Draws
from pymc_cooccur.families.priors import Priors
from pymc_cooccur.likelihood.distributions import Likelihood

Rows = dict[Key, np.ndarray]  # draws (chain, draw), labelled like a summary
Simulator = Callable[[int, np.random.Generator], np.ndarray]  # from a draw's number to y


@dataclass(frozen=True)
class Sampling:
    """How NUTS treats a model. ``transient`` names latent variables too large to keep."""

    options: Mapping[str, Any]
    whiten: Literal["together", "by species"] = "together"
    max_r_hat: float = 1.01
    transient: tuple[str, ...] = ()
    scout: bool = False  # whether one short chain first learns the geometry of the effects


class Family(Protocol):
    """A model, bound to its training data."""

    @property
    def spec(self) -> Specification: ...

    @property
    def priors(self) -> Priors: ...

    @property
    def effects(self) -> Effects: ...

    @property
    def sampling(self) -> Sampling: ...

    @property
    def coords(self) -> dict[str, Any]: ...

    def build(self) -> tuple[Likelihood, list[Any]]:
        """Create the priors in the current model; return the likelihood and its parameters."""

    def extras(self, posterior: Any) -> Rows:
        """The identified quantities other than coefficients and the SDs of groups."""

    def point(self, values: pd.Series) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """The dims and value of each variable that `extras` sums up, from a table of those."""

    def adapt(self, survey: Survey) -> Survey:
        """The data as the likelihood sees them."""

    def covariates(self, stage: str) -> list[str]:
        """Those of ``"detection"``, or of the ``"transition"`` that sets long-run occupancy."""

    def simulator(self, survey: Survey, draws: Draws) -> Simulator: ...
