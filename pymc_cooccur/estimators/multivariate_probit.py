"""The multivariate probit JSDM of Tobler et al. (2019)."""

from collections.abc import Mapping
from typing import Any

from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import Formulas
from pymc_cooccur.estimators.jsdm import JSDM
from pymc_cooccur.families.probit import ProbitFamily
from pymc_cooccur.families.residuals.unstructured import unstructured


class MultivariateProbitJSDM(JSDM):
    """An unstructured matrix of residual correlations among species.

    Species s is present where x beta_s + e_s > 0, with e ~ MVN(0, R). Each correlation has a
    uniform prior, from the normalized inverse Wishart of Tobler et al. (2019).

    Parameters
    ----------
    occupancy, detection : formula or dict
        As for `LatentVariableJSDM`, with ``detection=None`` to ignore imperfect detection.
    traits, phylogeny
        As for `LatentVariableJSDM`.
    priors, draws, tune, chains, random_state, progressbar, sample_kwargs
        As for `DynamicCooccurrence`. The keys of ``priors`` are ``"occupancy"``, ``"detection"``
        and ``"correlation"``; the last must make a whole correlation matrix.
    """

    PRIOR_NAMES = ("occupancy", "detection", "correlation")

    def __init__(
        self,
        *,
        occupancy: Formulas = "~ .",
        detection: Formulas = "~ 1",
        traits: str | None = None,
        phylogeny: Any = None,
        priors: Mapping[str, Any] | None = None,
        draws: int = 1500,
        tune: int = 300,
        chains: int = 4,
        random_state: Any = None,
        progressbar: bool = True,
        sample_kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        self._store(locals())

    def specify(self, survey: Survey) -> ProbitFamily:
        return self._family(survey, *unstructured(survey, self.priors or ()))
