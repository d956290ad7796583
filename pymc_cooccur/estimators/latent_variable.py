"""The latent variable JSDM of Tobler et al. (2019)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc_cooccur.design.messages import check_count
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import Formulas
from pymc_cooccur.estimators.jsdm import JSDM
from pymc_cooccur.families.family import Sampling
from pymc_cooccur.families.priors import Priors
from pymc_cooccur.families.probit import PAIRS, ProbitFamily, Residuals
from pymc_cooccur.likelihood.probit.model import FACTOR_OP, ProbitModel
from pymc_cooccur.posterior.probit import ordination
from pymc_cooccur.posterior.summaries import Prediction

SAMPLING = Sampling({"maxdepth": 7}, "by species", 1.05, transient=("site_factors",))


class LatentVariableJSDM(JSDM):
    """Residual correlations among many species, through a few latent factors at each site.

    Occupancy is probit with unit total variance, so that Phi(x beta) is marginal occupancy.
    Coefficients are Normal across species (Tobler et al. 2019).

    Parameters
    ----------
    occupancy, detection : formula or dict
        One formula for all species, or a dict from species to formula, in which a species left
        out gets ``"~ 1"``. ``"~ ."`` means every column of X. ``detection=None`` ignores imperfect
        detection: it collapses the visits and takes them for the truth.
    n_factors : int or "auto"
        Fewer than the species. ``"auto"`` is half of them, at most 20; see `scree`. With 0 the
        species are independent, as in Dorazio and Royle (2005).
    priors, draws, tune, chains, random_state, progressbar, sample_kwargs
        As for `DynamicCooccurrence`. The keys of ``priors`` are ``"occupancy"``, ``"detection"``
        and ``"loadings"``; their ``dims`` are species, and covariate or factor.
    """

    PRIOR_NAMES = ("occupancy", "detection", "loadings")

    def __init__(
        self,
        *,
        occupancy: Formulas = "~ .",
        detection: Formulas = "~ 1",
        n_factors: int | str = "auto",
        coordinates: Sequence[str] | None = None,
        traits: str | None = None,
        phylogeny: Any = None,
        max_unseen: int = 0,
        method: str = "nuts",
        priors: Mapping[str, Any] | None = None,
        draws: int = 1200,
        tune: int = 200,
        chains: int = 4,
        random_state: Any = None,
        progressbar: bool = True,
        sample_kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        self._store(locals())

    n_factors: Any

    def _count_factors(self, n_species: int) -> int:
        if self.n_factors == "auto":
            return min(n_species // 2, 20)
        check_count("n_factors", self.n_factors, 0)
        if self.n_factors >= n_species:
            raise ValueError(
                f"n_factors={self.n_factors} is too many factors for {n_species} species: "
                f"{n_species - 1} can express any correlations, and about {n_species // 2} usually "
                "suffice. Lower n_factors, or use MultivariateProbitJSDM."
            )
        return int(self.n_factors)

    def specify(self, survey: Survey) -> ProbitFamily:
        n = self._count_factors(len(survey.species))
        coords = {"factor": np.arange(1, n + 1)} if n else {}
        return self._family(survey, Residuals(FACTOR_OP, _factors, coords), SAMPLING)

    def residual_variance(self, *, draws: bool = False) -> Prediction:
        """The variance that the factors leave, summed over species. `scree` plots it."""
        return ordination.residual_variance(self._fitted(), draws)

    def ordination(self) -> xr.Dataset:
        """Species and sites on the factors, rotated to agree across draws, strongest axis first.

        Returns
        -------
        Dataset
            ``loadings`` (species, axis) with ``loadings_lower`` and ``loadings_upper``; ``sites``
            (site, axis), the training sites' expected factors; and ``explained`` (axis), the share
            of the species' total residual variance.
        """
        return ordination.ordination(self._fitted())


def _factors(priors: Priors, model: ProbitModel, beta: Any, alpha: Any, *effects: Any) -> Any:
    identity, lengths = np.eye(len(priors.spec.survey.species)), pm.modelcontext(None).dim_lengths
    if "factor" not in lengths:
        pm.Deterministic("correlation", pt.as_tensor(identity), dims=PAIRS)
        return model, [beta, alpha, pt.zeros((lengths["site"], 0)), pt.concatenate(effects, 1)]
    # No loading is fixed at zero, so the order of the species cannot matter.
    loadings = priors.variable("loadings", ("species", "factor"), _shared_scale)
    factors = pm.Normal("site_factors", dims=("site", "factor"))
    # z = 1 if x beta + l theta + e > 0, with var e = 1 - |theta|^2; here times 1 / sd e.
    stretch = pt.sqrt(1 + (loadings**2).sum(1, keepdims=True))
    theta = loadings / stretch
    pm.Deterministic("correlation", pt.dot(theta, theta.T) * (1 - identity) + identity, dims=PAIRS)
    slopes = pt.concatenate([beta * stretch, loadings], axis=1)
    return model, [slopes, alpha, factors, pt.concatenate([effects[0] * stretch, effects[1]], 1)]


def _shared_scale(name: str, dims: tuple[str, ...]) -> Any:
    """Normal loadings whose scale is learned, so that strong correlations are not shrunk away.

    Past the bound the factors already explain over 90% of the variance: R hardly changes, but
    occupancy becomes a step function of the factors, which NUTS must cross in tiny steps.
    """
    n_factors = len(pm.modelcontext(None).coords["factor"])
    scale = pm.Uniform(f"{name}_sd", 0.0, min(1.5, 15 / n_factors))
    return pm.Deterministic(name, scale * pm.Normal(f"{name}_raw", dims=dims), dims=dims)
