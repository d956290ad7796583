"""A fitted JSDM's occupancy, richness and correlations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import expit, ndtr, softmax
from sklearn.utils.validation import check_is_fitted

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators.jsdm_integrals import JSDMIntegrals
from pymc_cooccur.likelihood.histories import ABSENT, PRESENT
from pymc_cooccur.likelihood.hmm.states import community_states
from pymc_cooccur.likelihood.probit.orthants import Integral
from pymc_cooccur.posterior.occupancy import Given, labels_by, read_given
from pymc_cooccur.posterior.summaries import Prediction, over_sites, summarize, where_known

_MAX_LISTED_SPECIES = 8  # each joint state is an integral of its own


class JSDMPredictions(JSDMIntegrals):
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
        """Occupancy at each site; given its detections of all species if ``y`` is passed.

        Parameters
        ----------
        by : {"species", "state"}
            Each species' occupancy or, for up to eight, the probability of each combination.
        given : dict from species to bool, optional
            Condition on these species. The result is NaN where the detections contradict it.
        ahead : int
            Must be 0: the model has one season.
        draws : bool
            Return the draws instead of ``mean, sd, lower, upper``.
        """
        survey = self._survey(X, y)
        labels, fixed = labels_by(by, self.species_), read_given(given, self.species_)
        if ahead:
            raise ValueError(f"{type(self).__name__} has one season, so it cannot forecast.")
        if by == "state" and len(fixed) > _MAX_LISTED_SPECIES:
            raise ValueError(
                f"by='state' takes up to {_MAX_LISTED_SPECIES} species here. Use by='species', "
                "with given= to condition."
            )
        designs = self._spec.designs(survey, ["occupancy"], complete=y is None)
        if y is None and by == "species" and not given:
            return self._linear(ndtr, "occupancy", survey, designs, draws)
        if y is not None:
            designs |= self._spec.designs(survey, ["detection"])
        else:
            designs["detection"] = np.zeros((len(survey.X), 1, 1, self._parameters()[1].shape[-1]))
        asked = np.nan_to_num(2 * fixed - 1)

        def occupancy(integral: Callable[..., Integral], status: np.ndarray) -> np.ndarray:
            possible = (status * asked >= 0).all(1)
            status = np.sign(status + asked)
            if by == "species":
                result = integral(status, with_occupancy=True).occupancy.clip(0, 1)
                result = np.where(status[:, None] == 0, result, status[:, None] == PRESENT)
            else:
                states = np.where(community_states(len(asked)), PRESENT, ABSENT)
                logs = [integral(state + 0 * status).loglik for state in states]
                allowed = (status[:, None, None] * states >= 0).all(-1)
                result = softmax(np.where(allowed, np.stack(logs, -1), -np.inf), axis=-1)
            return np.where(possible[:, None, None], result, np.nan)

        result = self._over_integrals(occupancy, survey, designs, labels, draws, 32)
        return where_known(result, ~np.isnan(designs["occupancy"]).any((1, 2, 3)))

    def predict_richness(self, X: Any, y: Any = None, *, draws: bool = False) -> Prediction:
        """The expected number of species at each site, given its detections if ``y`` is passed."""
        survey = self._survey(X, y)
        if y is None:
            designs = self._spec.designs(survey, ["occupancy"], complete=True)
            return self._linear(ndtr, "occupancy", survey, designs, draws, summed=True)
        designs = self._spec.designs(survey) | self._spec.designs(survey, ["occupancy"], True)
        return self._over_integrals(
            lambda integral, status: integral(status, True).occupancy.sum(-1),
            survey,
            designs,
            {},
            draws,
            32,
        )

    def predict_rate(
        self, X: Any, process: str = "detection", given: Given = None, *, draws: bool = False
    ) -> Prediction:
        """Each species' probability of detection in a visit. A column of X holds a visit covariate.

        ``given`` changes nothing, as detection does not depend on other species here.
        """
        survey = self._survey(X, None)
        check_option("process", process, ["detection"])
        read_given(given, self.species_)
        if not self._spec.structure:
            raise ValueError("With detection=None the model takes detection to be certain.")
        return self._linear(
            expit, process, survey, self._spec.designs(survey, [process], True), draws
        )

    def _linear(
        self,
        link: Callable[[np.ndarray], np.ndarray],
        name: str,
        survey: Survey,
        designs: Mapping[str, np.ndarray],
        draws: bool,
        summed: bool = False,
    ) -> Prediction:
        x, coefficients, n = designs[name][:, 0, 0], self._draws[name], len(self.species_)

        def quantity(sites: slice, some: slice) -> np.ndarray:
            values = link(np.tensordot(x[sites], coefficients[some], (1, 2)))
            return values.sum(-1) if summed else values

        labels = {"site": survey.labels("site")} | ({} if summed else {"species": self.species_})
        return over_sites(quantity, labels, self._sample_shape, n, draws)

    def _marginal_occupancy(self, X: Any) -> np.ndarray:
        return self.predict_occupancy(X)["mean"].values

    def correlation(self, *, draws: bool = False) -> Prediction:
        """The residual correlation of each ``species`` and ``other``."""
        check_is_fitted(self)
        return summarize(self.idata_["posterior"]["correlation"], draws)

    def environmental_correlation(self, *, draws: bool = False) -> Prediction:
        """The correlation of two species' linear predictors across the surveyed sites."""
        template = self.correlation(draws=True)
        x = self._spec.processes["occupancy"].matrix[self._spec.survey.informed("first")]
        if not np.ptp(x, axis=0).any():
            raise ValueError("occupancy has no covariates, so there is no environment to share.")
        beta = self.idata_["posterior"]["occupancy"].values
        covariance = beta @ np.atleast_2d(np.cov(x.T)) @ beta.mT
        sd = np.sqrt(np.diagonal(covariance, 0, -2, -1))
        with np.errstate(invalid="ignore"):  # NaN for a species with no covariates
            return summarize(
                template.copy(data=covariance / sd[..., None] / sd[..., None, :]), draws
            )
