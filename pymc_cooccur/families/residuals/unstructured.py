"""An unstructured matrix of residual correlations."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pymc_cooccur.design import naive
from pymc_cooccur.families.family import Sampling
from pymc_cooccur.families.priors import Priors, create
from pymc_cooccur.families.probit import PAIRS, Residuals
from pymc_cooccur.families.residuals.correlations import normalized_inverse_wishart
from pymc_cooccur.likelihood.probit.model import CHOLESKY_OP, InOrder, ProbitModel

# The gradient jumps where a residual crosses its threshold, so small steps buy little.
SAMPLING = Sampling({"maxdepth": 7, "target_accept": 0.6}, "by species", 1.05, ("site_scores",))


def unstructured_residuals() -> Residuals:
    return Residuals(CHOLESKY_OP, _unstructured)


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
