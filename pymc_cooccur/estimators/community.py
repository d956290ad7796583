"""The dynamic community model of Dorazio et al. (2010)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_cooccur.design import naive
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import Formulas, Vocabulary
from pymc_cooccur.estimators.markov import MarkovEstimator
from pymc_cooccur.families import community as hierarchy
from pymc_cooccur.families import priors
from pymc_cooccur.families.equations import Equations, Sum
from pymc_cooccur.likelihood.distributions import Likelihood
from pymc_cooccur.posterior.chains import Chains
from pymc_cooccur.posterior.summaries import Prediction

# For each species on its own: logit psi_t = beta + rho z_t-1, and persistence is beta + rho.
EQUATIONS = Equations(
    initial=[Sum(("initial",))],
    transition=[Sum(("colonization",), when="absent"), Sum(("persistence",), when="present")],
    detection=[Sum(("detection",))],
)


class DynamicCommunity(MarkovEstimator):
    """Colonization and persistence of many species, each borrowing strength from the others.

    Species move independently, so the cost is linear in their number. Each coefficient is Normal
    across species, with a Logistic(0, 1) mean and a half-normal SD. For persistence it is the
    difference from colonization, the ``autologistic`` effect, that is Normal.

    Parameters
    ----------
    initial : formula, dict or None
        Occupancy in the first season. None starts instead from an unobserved season 0, in which
        each species' occupancy has a Beta(1, 1) prior.
    colonization, persistence, detection : formula, dict or None
        One formula for all species, or a dict from species to formula, in which a species left
        out gets ``"~ 1"``. ``"~ ."`` means every column of X.
    priors, draws, tune, chains, random_state, progressbar, sample_kwargs
        As for `DynamicCooccurrence`. A prior's ``dims`` are species and covariate.
    """

    _PRIOR_NAMES = tuple(EQUATIONS.processes("initial", "transition", "detection"))
    _SAMPLER: ClassVar = {"adaptation": "low_rank", "maxdepth": 7}
    _MAX_R_HAT = 1.05

    def __init__(
        self,
        *,
        initial: Formulas = "~ .",
        colonization: Formulas = "~ .",
        persistence: Formulas = "~ .",
        detection: Formulas = "~ 1",
        priors: Mapping[str, Any] | None = None,
        draws: int = 2000,
        tune: int = 250,
        chains: int = 4,
        random_state: Any = None,
        progressbar: bool = True,
        sample_kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        self._store(locals())

    def _specify(self, survey: Survey) -> Specification:
        words, season_zero = Vocabulary(survey.species), self.initial is None
        formulas: dict[str, Any] = {
            "initial": ("first", words.main("initial", "~ 1" if season_zero else self.initial)),
            "colonization": ("step", words.main("colonization", self.colonization)),
            "persistence": ("step", words.main("persistence", self.persistence)),
            "detection": ("visit", words.main("detection", self.detection)),
        }
        spec = Specification.of(survey, formulas, replace(EQUATIONS, lead=int(season_zero)), True)
        for process in spec.processes.values():
            if season_zero and process.level == "step" and process.matrix.shape[1] > 1:
                raise ValueError(
                    f"{process.name} has a season covariate, which the unobserved season 0 of "
                    "initial=None lacks. Give initial a formula, such as '~ 1'."
                )
        return spec

    def _build(self, spec: Specification) -> tuple[Likelihood, list[Any]]:
        hierarchies = _hierarchies(spec)
        variables: dict[str, Any] = {}

        def community(name: str, dims: tuple[str, ...]) -> Any:
            # Species differ less in their slopes than in how common they are.
            scales = np.where(np.array(spec.processes[name].columns) == "Intercept", 2.5, 0.5)
            mean, sd = partial(pm.Logistic, mu=0, s=1), partial(pm.HalfNormal, sigma=scales)
            return hierarchies[name].prior(_normal_part(name), dims, mean, sd)

        def beta_plus_rho(name: str, dims: tuple[str, ...]) -> Any:
            total = community(name, dims)
            if "colonization" in variables:
                own, beta = (spec.processes[p].columns for p in (name, "colonization"))
                total += pt.dot(variables["colonization"], np.equal.outer(beta, own).astype(float))
            return pm.Deterministic(name, total, dims=dims)

        defaults = {"persistence": beta_plus_rho} | (
            {"initial": priors.logistic} if spec.structure.lead else {}
        )
        for name, process in spec.processes.items():
            variable = self._prior(name, spec.dims(name), defaults.get(name, community))
            variables[name] = hierarchy.masked(variable, process)
        return self._training_model(spec), [pt.concatenate(list(variables.values()), axis=1)]

    def _start(self, spec: Specification) -> dict[str, np.ndarray]:
        hierarchies = _hierarchies(spec)
        start: dict[str, np.ndarray] = {}
        for name, each in hierarchies.items():
            if name not in (self.priors or {}):
                beta = hierarchies.get("colonization") if name == "persistence" else None
                start |= each.start(_normal_part(name), each.logits - (beta.logits if beta else 0))
        return start

    def _extras(self) -> tuple[list[tuple[str, str, str]], list[np.ndarray]]:
        names = {_normal_part(name): p.columns for name, p in self._spec.processes.items()}
        return hierarchy.community_rows(self.idata_["posterior"], names)

    def predict_turnover(
        self, X: Any, y: Any = None, ahead: int = 0, *, draws: bool = False
    ) -> Prediction:
        """How much each site's community changed on entering each season after the first.

        It is the expected number of species that arrived or left, over the expected number present
        in either season: 0 for no change, 1 for a whole new community. The arguments are those of
        `predict_occupancy`.
        """

        def turnover(chains: Chains) -> np.ndarray:
            moves = chains.moves().sum(2)
            changed = moves[..., 0, 1] + moves[..., 1, 0]
            return changed / (changed + moves[..., 1, 1])

        return self._by_season(turnover, X, y, ahead, {}, draws, skip=1)


def _normal_part(process: str) -> str:
    """The name of the variable that is Normal across species."""
    return "autologistic" if process == "persistence" else process


def _hierarchies(spec: Specification) -> dict[str, hierarchy.Hierarchy]:
    y = spec.survey.y.values
    seen = naive.collapse(y)
    before, after = seen[:, :-1], seen[:, 1:]
    # Hidden states carry much less information than observed ones would.
    evidence = {
        "initial": (naive.occupancy_counts(seen[:, :1]), 0.2),
        "colonization": (naive.occupancy_counts(np.where(before == 0, after, np.nan)), 0.2),
        "persistence": (naive.occupancy_counts(np.where(before == 1, after, np.nan)), 0.2),
        "detection": (naive.detection_counts(y), 0.5),
    }
    return {name: hierarchy.Hierarchy(p, *evidence[name]) for name, p in spec.processes.items()}
