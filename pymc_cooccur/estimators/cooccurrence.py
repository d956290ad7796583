"""The methods of the two estimators over joint community states."""

from typing import Any

import numpy as np

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators.markov import MarkovEstimator
from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.families.equations import Equations
from pymc_cooccur.families.false_positives import default_priors
from pymc_cooccur.families.markov import MarkovFamily
from pymc_cooccur.families.priors import Priors
from pymc_cooccur.inference import fitting
from pymc_cooccur.posterior.fit import Fit
from pymc_cooccur.posterior.markov import predictions
from pymc_cooccur.posterior.summaries import Prediction

MAX_SPECIES = {"with": 10, "without": 16}  # transitions, which have 4^S entries


class Cooccurrence(MarkovEstimator):
    """Adds fitting by ML and MAP, and predictions about pairs and states."""

    method: str
    start: Any
    shared: Any = None

    @staticmethod
    def _check_size(survey: Survey, has_transitions: bool) -> None:
        n, kind = len(survey.species), "with" if has_transitions else "without"
        if n > MAX_SPECIES[kind]:
            raise ValueError(
                f"{n} species have 2^{n} community states, which is too many: the limit is "
                f"{MAX_SPECIES[kind]} species {kind} transitions between seasons. Choose fewer, or "
                "use LatentVariableJSDM, MultivariateProbitJSDM or DynamicCommunity."
            )

    def _family(self, survey: Survey, formulas: Any, equations: Equations) -> MarkovFamily:
        options = {"coordinates": self._coordinates(survey), "shared": self.shared}
        spec = Specification.of(*self._observed(survey, formulas), **options)
        priors = Priors(spec, self.priors or {}, default_priors(spec))
        return MarkovFamily(spec, equations, priors, self._effects(spec))

    def _infer(self, family: Any, rng: np.random.Generator) -> Fit:
        check_option("method", self.method, ("nuts", "ml", "map"))
        if self.method == "ml" and self.priors:
            warn("method='ml' ignores priors=. To use them, pass 'map' or 'nuts'.", DataWarning)
        if self.method == "nuts":
            if self.start is not None:
                warn("method='nuts' ignores start=, which is for 'ml' and 'map'.", DataWarning)
            return super()._infer(family, rng)
        shape = self.chains, self.draws
        return fitting.by_maximizing(family, self.method, self.start, shape, rng)

    @property
    def loglik_(self) -> float:
        """The maximum log-likelihood, after ``method="ml"``."""
        if self._fitted().method != "ml":
            raise AttributeError('loglik_, aic_, aicc_ and n_parameters_ need method="ml".')
        return float(self.idata_.attrs["maximum"])

    @property
    def n_parameters_(self) -> int:
        """The number of coefficients, after ``method="ml"``. A shared one counts once."""
        self.loglik_  # noqa: B018 (it refuses other methods)
        return len(self.fit_.spec.index)

    @property
    def aic_(self) -> float:
        """Akaike's information criterion, after ``method="ml"``."""
        return 2 * self.n_parameters_ - 2 * self.loglik_

    @property
    def aicc_(self) -> float:
        """AIC corrected for a small sample of surveyed sites, after ``method="ml"``.

        It is infinite unless the sites outnumber the coefficients by two or more.
        """
        k, n = self.n_parameters_, int(self.fit_.spec.survey.surveyed.any((1, 2)).sum())
        return self.aic_ + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else np.inf

    def predict_transition(self, X: Any, *, draws: bool = False) -> Prediction:
        """The probability of moving ``from_state`` one season ``to_state`` the next."""
        return predictions.transition(self._fitted(X), X, draws)

    def predict_odds_ratio(self, X: Any, *, draws: bool = False) -> Prediction:
        """The odds ratio of co-occurrence of each ``species`` and ``other``; 1 is independence.

        It is marginal over the remaining species, in the stationary distribution. Ratios are
        skewed, so ``mean`` is the geometric mean, and ``sd`` is that times the SD of the log.
        """
        return predictions.marginal_odds_ratios(self._fitted(X), X, draws)

    def predict_interaction_factor(self, X: Any, *, draws: bool = False) -> Prediction:
        """The species interaction factor psi_AB / (psi_A psi_B), in the stationary distribution."""
        return predictions.pair_association(self._fitted(X), X, "interaction_factor", draws)
