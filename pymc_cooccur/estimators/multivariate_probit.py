"""The multivariate probit JSDM of Tobler et al. (2019)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pymc_cooccur.design import naive
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import Formulas
from pymc_cooccur.estimators.jsdm import JSDM
from pymc_cooccur.families.correlations import normalized_inverse_wishart
from pymc_cooccur.families.family import Sampling
from pymc_cooccur.families.priors import Priors, create
from pymc_cooccur.families.probit import PAIRS, ProbitFamily, Residuals
from pymc_cooccur.likelihood.probit.model import CHOLESKY_OP, InOrder, ProbitModel

# The gradient jumps where a residual crosses its threshold, so small steps buy little.
SAMPLING = Sampling({"maxdepth": 7, "target_accept": 0.6}, "by species", 1.05, ("site_scores",))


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
        return self._family(survey, Residuals(CHOLESKY_OP, _unstructured), SAMPLING)


def _unstructured(priors: Priors, model: ProbitModel, beta: Any, alpha: Any, *effects: Any) -> Any:
    spec = priors.spec
    n, best_first = len(spec.survey.species), _by_information(spec.survey.y.values)
    order = pytensor.shared(best_first, name="species_order")
    if "correlation" in priors.own:
        R = create(priors.own["correlation"], "correlation", PAIRS)
        lower = pt.linalg.cholesky(R[order][:, order])
    else:
        lower = normalized_inverse_wishart("correlation", n) if n > 1 else pt.eye(1)
        rows = lower[pt.argsort(order)]
        pm.Deterministic("correlation", pt.dot(rows, rows.T), dims=PAIRS)
    # z_s = 1 if x beta_s + sum over r < s of L_sr e_r + L_ss e_s > 0; here divided by L_ss.
    slopes = pt.concatenate([beta[order], lower * np.tri(n, k=-1)], axis=1)
    scores = pm.Normal("site_scores", dims=("site", "species"))
    sd = pt.diagonal(lower)[:, None]
    others = pt.concatenate([effects[0][order] / sd, effects[1][order]], axis=1)
    return InOrder(model, best_first), [slopes / sd, alpha[order], scores, others]


def _by_information(y: np.ndarray) -> np.ndarray:
    """The species, best observed first. The posterior is the same in any order, but not the mixing.

    A poorly observed species early in the Cholesky factor is pinned down by all that follow it.
    """
    seen, sites = naive.occupancy_counts(naive.collapse(y))
    hits, visits = naive.detection_counts(y)
    repeat_detection = (hits - seen + 1) / (visits - seen + 2)
    return np.argsort(-seen * (1 - seen / (sites + 1)) * repeat_detection, kind="stable")
