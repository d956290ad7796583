"""The multivariate probit JSDM of Tobler et al. (2019)."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.terms import Formulas
from pymc_cooccur.estimators.jsdm import JSDM, PAIRS
from pymc_cooccur.inference import priors
from pymc_cooccur.inference.correlations import normalized_inverse_wishart
from pymc_cooccur.likelihood.probit import CHOLESKY_OP


class MultivariateProbitJSDM(JSDM):
    """An unstructured matrix of residual correlations among species.

    Species s is present where x beta_s + e_s > 0, with e ~ MVN(0, R). Each correlation has a
    uniform prior, from the normalized inverse Wishart of Tobler et al. (2019).

    Parameters
    ----------
    occupancy, detection : formula or dict
        As for `LatentVariableJSDM`, with ``detection=None`` to ignore imperfect detection.
    priors, draws, tune, chains, random_state, progressbar, sample_kwargs
        As for `DynamicCooccurrence`. The keys of ``priors`` are ``"occupancy"``, ``"detection"``
        and ``"correlation"``; the last must make a whole correlation matrix.
    """

    _PRIOR_NAMES = ("occupancy", "detection", "correlation")
    _SAMPLER: ClassVar = {}
    _TRANSIENT = ("site_scores",)
    _OP = CHOLESKY_OP

    def __init__(
        self,
        *,
        occupancy: Formulas = "~ .",
        detection: Formulas = "~ 1",
        priors: Mapping[str, Any] | None = None,
        draws: int = 750,
        tune: int = 400,
        chains: int = 4,
        random_state: Any = None,
        progressbar: bool = True,
        sample_kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        self._store(locals())

    def _residuals(self, spec: Specification, beta: Any) -> tuple[Any, Any, Any]:
        n = len(spec.survey.species)
        if "correlation" in (self.priors or {}):
            lower = pt.linalg.cholesky(
                priors.create((self.priors or {})["correlation"], "correlation", PAIRS)
            )
        else:
            lower = normalized_inverse_wishart("correlation", n) if n > 1 else pt.eye(1)
        # z_s = 1 if x beta_s + sum over r < s of L_sr e_r + L_ss e_s > 0; here divided by L_ss.
        slopes = (
            pt.concatenate([beta, lower * np.tri(n, k=-1)], axis=1) / pt.diagonal(lower)[:, None]
        )
        return pt.dot(lower, lower.T), slopes, pm.Normal("site_scores", dims=("site", "species"))
