"""The dynamic community model of Dorazio et al. (2010)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from pymc_cooccur.design import naive
from pymc_cooccur.design.species.assemblage import Assemblage
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import Formulas, Vocabulary
from pymc_cooccur.estimators.markov import MarkovEstimator
from pymc_cooccur.families import false_positives
from pymc_cooccur.families.community import Community, community_priors
from pymc_cooccur.families.equations import STAGES, Equations, Sum
from pymc_cooccur.families.family import Sampling
from pymc_cooccur.families.markov import MarkovFamily
from pymc_cooccur.posterior.community import richness, variation
from pymc_cooccur.posterior.community.variation import Pool
from pymc_cooccur.posterior.markov import predictions
from pymc_cooccur.posterior.summaries import Prediction

# For each species on its own: logit psi_t = beta + rho z_t-1, and persistence is beta + rho.
EQUATIONS = Equations(
    initial=[Sum(("initial",))],
    transition=[Sum(("colonization",), when="absent"), Sum(("persistence",), when="present")],
    detection=[Sum(("detection",))],
)
SAMPLING = Sampling({"adaptation": "low_rank", "maxdepth": 7}, max_r_hat=1.05)


class DynamicCommunity(MarkovEstimator):
    """Colonization and persistence of many species, each borrowing strength from the others.

    Species move independently, so the cost is linear in their number. Each coefficient is Normal
    across species, with a Logistic(0, 1) mean and a half-normal SD. For persistence it is the
    difference from colonization, the ``autologistic`` effect, that is Normal. ``summary()`` lists
    each species' autologistic effect too.

    Parameters
    ----------
    initial : formula, dict or None
        Occupancy in the first season. None starts instead from an unobserved season 0, in which
        each species' occupancy has a Beta(1, 1) prior.
    colonization, persistence, detection : formula, dict or None
        One formula for all species, or a dict from species to formula, in which a species left
        out gets ``"~ 1"``. ``"~ ."`` means every column of X.
    traits, phylogeny, max_unseen
        As for `LatentVariableJSDM`. They act on every process but the unobserved season 0.
    false_positives, confirmation, n_factors, coordinates, n_basis
        As for `DynamicCooccurrence`.
    priors, draws, tune, chains, random_state, progressbar, sample_kwargs
        As for `DynamicCooccurrence`. A prior's ``dims`` are species and covariate.
    """

    MAIN = tuple(EQUATIONS.processes("initial", "transition", "detection"))
    PRIOR_NAMES = tuple(EQUATIONS.processes(*STAGES))

    def __init__(
        self,
        *,
        initial: Formulas = "~ .",
        colonization: Formulas = "~ .",
        persistence: Formulas = "~ .",
        detection: Formulas = "~ 1",
        false_positives: Formulas = None,
        confirmation: Formulas = "~ 1",
        n_factors: int = 0,
        coordinates: Sequence[str] | None = None,
        n_basis: int | None = None,
        traits: str | None = None,
        phylogeny: Any = None,
        max_unseen: int = 0,
        priors: Mapping[str, Any] | None = None,
        draws: int = 2000,
        tune: int = 250,
        chains: int = 4,
        random_state: Any = None,
        progressbar: bool = True,
        sample_kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        self._store(locals())

    def specify(self, survey: Survey) -> MarkovFamily:
        words, season_zero = Vocabulary(survey.species), self.initial is None
        formulas: dict[str, Any] = {
            "initial": ("first", words.main("initial", "~ 1" if season_zero else self.initial)),
            "colonization": ("step", words.main("colonization", self.colonization)),
            "persistence": ("step", words.main("persistence", self.persistence)),
            "detection": ("visit", words.main("detection", self.detection)),
        }
        spec = Specification.of(
            *self._observed(survey, formulas),
            by_species=True,
            coordinates=self._coordinates(survey),
        )
        for process in spec.predictors.values():
            if season_zero and process.level == "step" and process.training.shape[1] > 1:
                raise ValueError(
                    f"{process.name} has a season covariate, which the unobserved season 0 of "
                    "initial=None lacks. Give initial a formula, such as '~ 1'."
                )
        for name in ("false_positives", "coordinates") if self.max_unseen else ():
            if getattr(self, name) is not None:
                raise ValueError(f"max_unseen cannot be combined with {name}. Drop one of them.")
        assemblage = Assemblage.of(survey, self.traits, self.phylogeny, self.max_unseen)
        defaults = _default_priors(spec, season_zero)
        priors = community_priors(spec, self.priors or {}, defaults, assemblage)
        equations = replace(EQUATIONS, lead=int(season_zero))
        return MarkovFamily(spec, equations, priors, self._effects(spec), SAMPLING)

    def correlation(self, process: str | None = None, *, draws: bool = False) -> Prediction:
        """The residual correlation of each ``species`` and ``other``, through the site factors.

        It is that of the latent logistic variables behind a ``process``. By default the first
        season, colonization and persistence are pooled.
        """
        return predictions.correlation(self._fitted(), process, draws)

    def predict_richness(
        self, X: Any, y: Any = None, ahead: int = 0, *, unseen: bool = False, draws: bool = False
    ) -> Prediction:
        """The expected number of species at each site in each season; see `predict_occupancy`.

        With ``unseen``, and a fit with ``max_unseen``, it includes the species never detected.
        """
        fit = self._fitted(X)
        if unseen:
            fit, X, y = richness.with_unseen(fit, self._with(fit), X, y)
        return predictions.richness(fit, X, y, ahead, draws)

    def total_richness(self, *, draws: bool = False) -> Prediction:
        """The number of species in the community, seen or not. It needs ``max_unseen``."""
        return richness.total_richness(self._fitted(), draws)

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
            The default is the first: ``"initial"``.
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

    def predict_turnover(
        self, X: Any, y: Any = None, ahead: int = 0, *, draws: bool = False
    ) -> Prediction:
        """How much each site's community changed on entering each season after the first.

        It is the expected number of species that arrived or left, over the expected number present
        in either season: 0 for no change, 1 for a whole new community. The arguments are those of
        `predict_occupancy`.
        """
        return predictions.community_turnover(self._fitted(X), X, y, ahead, draws)


def _default_priors(spec: Specification, season_zero: bool) -> dict[str, Community]:
    y = spec.survey.y.values
    seen = naive.collapse(y)
    before, after = seen[:, :-1], seen[:, 1:]
    # Hidden states carry much less information than observed ones would.
    evidence = {
        "initial": (naive.occupancy_counts(seen[:, :1]), 0.2),
        "colonization": (naive.occupancy_counts(np.where(before == 0, after, np.nan)), 0.2),
        "persistence": (naive.occupancy_counts(np.where(before == 1, after, np.nan)), 0.2),
        "detection": (naive.detection_counts(y), 0.5),
        **false_positives.evidence(spec),
    }
    priors = {}
    for name, process in spec.processes.items():
        # Species differ less in their slopes than in how common they are.
        scales = np.where(np.array(process.columns) == "Intercept", 2.5, 0.5)
        mean, sd = partial(pm.Logistic, mu=0, s=1), partial(pm.HalfNormal, sigma=scales)
        priors[name] = Community(process, mean, sd, *evidence[name])
    if rho := priors.get("persistence"):
        priors["persistence"] = replace(rho, autologistic=True, beyond=priors.get("colonization"))
    if season_zero:
        del priors["initial"]
    return priors
