"""What the two estimators over joint community states share."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators.maximizing import Maximizing
from pymc_cooccur.families import priors
from pymc_cooccur.likelihood.distributions import Likelihood
from pymc_cooccur.posterior.chains import Chains
from pymc_cooccur.posterior.occupancy import association, labels_by
from pymc_cooccur.posterior.summaries import Prediction

MAX_SPECIES = {"with": 10, "without": 16}  # transitions, which have 4^S entries


class Cooccurrence(Maximizing):
    """Adds the default prior, and predictions about pairs and states."""

    @staticmethod
    def _check_size(survey: Survey, has_transitions: bool) -> None:
        n, kind = len(survey.species), "with" if has_transitions else "without"
        if n > MAX_SPECIES[kind]:
            raise ValueError(
                f"{n} species have 2^{n} community states, which is too many: the limit is "
                f"{MAX_SPECIES[kind]} species {kind} transitions between seasons. Choose fewer, or "
                "use LatentVariableJSDM, MultivariateProbitJSDM or DynamicCommunity."
            )

    def _build(self, spec: Specification) -> tuple[Likelihood, list[Any]]:
        variables = [self._prior(name, spec.dims(name), priors.logistic) for name in spec.processes]
        return self._training_model(spec), [pt.concatenate(variables)[None]]

    def predict_transition(self, X: Any, *, draws: bool = False) -> Prediction:
        """The probability of moving ``from_state`` one season ``to_state`` the next."""
        states = labels_by("state", self._fitted_species)["state"]
        if self._equations.transition is None:
            raise ValueError("With no lag there are no transitions. Use predict_stationary.")
        labels = {"from_state": states, "to_state": states}
        return self._held_constant(
            lambda chains: np.exp(chains.transition[:, :, 0, 0]), X, "transition", labels, draws
        )

    def predict_odds_ratio(self, X: Any, *, draws: bool = False) -> Prediction:
        """The odds ratio of co-occurrence of each ``species`` and ``other``; 1 is independence.

        It is marginal over the remaining species, in the stationary distribution.
        """
        return self._pairs("odds_ratio", X, draws)

    def predict_interaction_factor(self, X: Any, *, draws: bool = False) -> Prediction:
        """The species interaction factor psi_AB / (psi_A psi_B), in the stationary distribution."""
        return self._pairs("interaction_factor", X, draws)

    def _pairs(self, measure: str, X: Any, draws: bool) -> Prediction:
        def of_pairs(chains: Chains) -> np.ndarray:
            return association(chains.stationary()[:, :, 0], measure)

        labels = dict.fromkeys(("species", "other"), self._fitted_species)
        return self._held_constant(of_pairs, X, "transition", labels, draws)
