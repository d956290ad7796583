"""The methods of the estimators with seasons."""

from typing import Any, ClassVar

import numpy as np

from pymc_cooccur.design.messages import check_count, listing
from pymc_cooccur.design.places import Coordinates
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.families.effects import Effects
from pymc_cooccur.families.equations import STAGES
from pymc_cooccur.families.false_positives import PROCESSES, formulas_for
from pymc_cooccur.families.markov import with_detection
from pymc_cooccur.families.space.field import Field
from pymc_cooccur.posterior.markov import predictions
from pymc_cooccur.posterior.occupancy import Given
from pymc_cooccur.posterior.summaries import Prediction


class MarkovEstimator(Estimator):
    """Its `specify` returns a `MarkovFamily`. ``MAIN`` names the processes of single species."""

    false_positives: Any = None
    confirmation: Any = "~ 1"
    n_factors: int = 0
    coordinates: Any = None
    n_basis: int | None = None

    MAIN: ClassVar[tuple[str, ...]] = ()

    def _observed(self, survey: Survey, formulas: dict[str, Any]) -> tuple[Survey, dict[str, Any]]:
        """The data and the formulas, with perfect detection and false positives written in."""
        errors = formulas_for(survey, self.false_positives, self.confirmation)
        return with_detection(survey, formulas | errors)

    def _coordinates(self, survey: Survey) -> Coordinates | None:
        return Coordinates.of(self.coordinates, self.MAIN, survey)

    def _effects(self, spec: Specification) -> Effects:
        check_count("n_factors", self.n_factors, 0)
        field = Field.of(spec.coordinates, int(self.n_factors), self.n_basis)
        return Effects(spec, int(self.n_factors), self.MAIN, field)

    def _checked(self, X: Any, y: Any) -> Any:
        family = super()._checked(X, y)
        spec, equations = family.spec, family.equations
        family.check_seasons(spec.survey)
        if equations.transition is not None and spec.survey.surveyed.any((0, 2)).sum() < 2:
            warn(
                "Only one season was surveyed, so the data say nothing of how occupancy changes. "
                "Use LogLinearCooccurrence with no lag, or a JSDM.",
                DataWarning,
            )
        for name in equations.processes(*STAGES):
            process = spec.predictors.get(name)
            stated = [] if process is None else process.stated
            single = name in self.MAIN or (name in PROCESSES and self.false_positives is not None)
            if single and (idle := [s for s in spec.survey.species if s not in stated]):
                warn(
                    f"{name} has no formula for {listing(idle)}, so its logit is fixed at 0: a "
                    "probability of a half. To estimate it, use '~ 1'.",
                    DataWarning,
                )
        return family

    def predict_proba(self, X: Any) -> np.ndarray:
        """Stationary occupancy as ``(site, species)``."""
        return self.predict_stationary(X)["mean"].values

    def predict_stationary(
        self, X: Any, by: str = "species", given: Given = None, *, draws: bool = False
    ) -> Prediction:
        """Occupancy in the long run, if each site's covariates stayed as they are.

        Parameters
        ----------
        X : DataFrame, array or None
            A column can stand in for a season covariate.
        by : {"species", "state"}
            Each species' occupancy, or the probability of each combination of species.
        given : dict from species to bool, optional
            Condition on these species' presence or absence.
        draws : bool
            Return the draws instead of ``mean, sd, lower, upper``.
        """
        return predictions.stationary(self._fitted(X), X, by, given, draws)

    def predict_occupancy(
        self,
        X: Any,
        y: Any = None,
        by: str = "species",
        given: Given = None,
        ahead: int = 0,
        *,
        draws: bool = False,
    ) -> Prediction:
        """Occupancy in each season: projected from the first or, with ``y``, given all detections.

        ``ahead`` adds that many seasons as a forecast; in them, a column of X stands in for a
        season covariate. The result is NaN where the detections contradict ``given``, and where a
        covariate that the likelihood did not need is missing. See `predict_stationary` for the
        other arguments.
        """
        return predictions.occupancy(self._fitted(X), X, y, by, given, ahead, draws)

    def predict_richness(
        self, X: Any, y: Any = None, ahead: int = 0, *, draws: bool = False
    ) -> Prediction:
        """The expected number of species at each site in each season; see `predict_occupancy`."""
        return predictions.richness(self._fitted(X), X, y, ahead, draws)

    def predict_rate(
        self, X: Any, process: str, given: Given = None, *, draws: bool = False
    ) -> Prediction:
        """Each species' probability of colonization, extinction, persistence or detection.

        With false positives, ``process`` can also be ``"false_positives"`` or ``"confirmation"``.
        ``given={"Coyote": True}`` puts coyotes at the site: last season for the first three, and
        now for the rest. Other species not in ``given`` are absent. A column of X stands in for a
        season or visit covariate.
        """
        return predictions.rate(self._fitted(X), X, process, given, draws)
