"""The methods of the two joint species distribution models, and the part that they share."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import expit, ndtri

from pymc_cooccur.design import naive
from pymc_cooccur.design.places import Coordinates
from pymc_cooccur.design.species.assemblage import Assemblage
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import Formulas, Vocabulary
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.families.community import Community, community_priors
from pymc_cooccur.families.family import Sampling
from pymc_cooccur.families.probit import ProbitFamily, Residuals, one_season
from pymc_cooccur.posterior.community import richness, variation
from pymc_cooccur.posterior.community.variation import Pool
from pymc_cooccur.posterior.occupancy import Given
from pymc_cooccur.posterior.probit import predictions
from pymc_cooccur.posterior.summaries import Prediction, summarize


class JSDM(Estimator):
    """Its `specify` returns a `ProbitFamily`."""

    occupancy: Formulas
    detection: Formulas
    traits: str | None
    phylogeny: Any
    max_unseen: int = 0

    def _family(
        self,
        survey: Survey,
        residuals: Residuals,
        sampling: Sampling,
        coordinates: Coordinates | None = None,
    ) -> ProbitFamily:
        words, imperfect = Vocabulary(survey.species), self.detection is not None
        formulas: Any = {
            "occupancy": ("first", words.main("occupancy", self.occupancy)),
            "detection": ("visit", words.main("detection", self.detection)),
        }
        spec = Specification.of(
            one_season(survey, imperfect), formulas, by_species=True, coordinates=coordinates
        )
        if "occupancy" not in spec.processes or imperfect != ("detection" in spec.processes):
            raise ValueError("occupancy and detection each need at least one column, as in '~ 1'.")
        y = spec.survey.y.values
        evidence: Any = {
            "occupancy": (naive.occupancy_counts(naive.collapse(y)), 2.0, _logit_to_probit),
            "detection": (naive.detection_counts(y), 0.5),
        }
        mean, sd = partial(pm.Normal, sigma=1.5), partial(pm.HalfNormal, sigma=1.0)
        defaults = {n: Community(p, mean, sd, *evidence[n]) for n, p in spec.processes.items()}
        if self.max_unseen and coordinates:
            raise ValueError("max_unseen cannot be combined with coordinates. Drop one of them.")
        assemblage = Assemblage.of(survey, self.traits, self.phylogeny, self.max_unseen)
        priors = community_priors(spec, self.priors or {}, defaults, assemblage)
        return ProbitFamily(spec, residuals, priors, sampling)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Marginal occupancy as ``(site, species)``."""
        return self.predict_occupancy(X)["mean"].values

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
        if ahead:
            raise ValueError(f"{type(self).__name__} has one season, so it cannot forecast.")
        return predictions.occupancy(self._fitted(X), X, y, by, given, draws)

    def predict_richness(
        self, X: Any, y: Any = None, *, unseen: bool = False, draws: bool = False
    ) -> Prediction:
        """The expected number of species at each site, given its detections if ``y`` is passed.

        With ``unseen``, and a fit with ``max_unseen``, it includes the species never detected.
        """
        fit = self._fitted(X)
        if unseen:
            fit, X, y = richness.with_unseen(fit, self._with(fit), X, y)
        return predictions.richness(fit, X, y, draws)

    def predict_rate(
        self, X: Any, process: str = "detection", given: Given = None, *, draws: bool = False
    ) -> Prediction:
        """Each species' probability of detection in a visit. A column of X holds a visit covariate.

        ``given`` changes nothing, as detection does not depend on other species here.
        """
        return predictions.rate(self._fitted(X), X, process, given, draws)

    def correlation(self, *, draws: bool = False) -> Prediction:
        """The residual correlation of each ``species`` and ``other``."""
        return summarize(self.idata_["posterior"]["correlation"], draws)

    def environmental_correlation(self, *, draws: bool = False) -> Prediction:
        """The correlation of two species' linear predictors across the surveyed sites."""
        return predictions.environmental_correlation(self._fitted(), draws)

    def variance_partition(
        self,
        process: str | None = None,
        *,
        pool: Pool = None,
        residual: bool = False,
        draws: bool = False,
    ) -> Prediction:
        """The share of each ``species``' explained variance that falls to each ``component``.

        The components are the covariates, the groups and the factors, and the variance is that of
        the linear predictor over the training data, without offsets.

        Parameters
        ----------
        process : str, optional
            The default is the first: ``"occupancy"``.
        pool : dict from name to list of covariates, optional
            Count these as one. A covariate's powers and categories always are.
        residual : bool
            Add what is not explained, so that the shares are of the whole latent variance.
        draws : bool
            Return the draws instead of ``mean, sd, lower, upper``.
        """
        return variation.variance_partition(self._fitted(), process, pool, residual, draws)

    def explained_by_traits(self, process: str | None = None, *, draws: bool = False) -> Prediction:
        """For each ``covariate``, the share of its coefficient's variance among species.

        The default process is the first on which the traits act.
        """
        return variation.explained_by_traits(self._fitted(), process, draws)


def _logit_to_probit(logits: np.ndarray) -> np.ndarray:
    return ndtri(expit(logits))
