"""Species that were never detected (Dorazio and Royle 2005).

Each of the S species seen, and of ``max_unseen`` candidates, belongs to the community with the
probability ``membership``. Whether a candidate does is summed out. Its coefficients, loadings and
group effects are sampled, since an integral over so many is poor in the tail of rare species.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pymc_cooccur.design.messages import listing
from pymc_cooccur.families.centring import FACTORS
from pymc_cooccur.families.community import MEMBERSHIP
from pymc_cooccur.families.family import Family
from pymc_cooccur.families.markov import MarkovFamily
from pymc_cooccur.families.predictors import Predictors
from pymc_cooccur.families.probit import ProbitFamily
from pymc_cooccur.likelihood.undetected import UNDETECTED_CHAINS, UNDETECTED_PROBITS

BELONGS = "unseen_belongs"  # each candidate's probability of that, given a draw
WHOLE = "whole_"  # before the name of a variable: with a first axis of the seen, then candidates


@dataclass(frozen=True)
class Unseen:
    """A family's candidates, if it has any."""

    family: Family

    @property
    def limit(self) -> int:
        return self.family.priors.assemblage.max_unseen

    @staticmethod
    def kept(model: pm.Model) -> list[str]:
        """What predictions need. It rests on the site factors, so a fit keeps only some draws."""
        return [name for name in model.named_vars if name == BELONGS or name.startswith(WHOLE)]

    @classmethod
    def transient(cls, model: pm.Model) -> list[str]:
        """All that has a value for each candidate."""
        return [*cls.kept(model), *(v.name for v in model.free_RVs if v.name.startswith("unseen_"))]

    def observe(self) -> None:
        """Add to the current model, which has the seen species, that no other was detected."""
        if not self.limit:
            return
        self._check()
        model = pm.modelcontext(None)
        model.add_coord("unseen", np.arange(1, self.limit + 1))
        variables = self._coefficients() | self._group_effects()
        share = pm.Uniform(MEMBERSHIP)
        if isinstance(self.family, MarkovFamily):
            each = self._in_chains(self.family, variables, share[None])
        else:
            assert isinstance(self.family, ProbitFamily)
            each = self._in_probits(self.family, variables, share[None])
        pm.Potential("unseen_undetected", model.dim_lengths["species"] * pt.log(share) + each.sum())
        pm.Deterministic(BELONGS, 1 - (1 - share) * pt.exp(-each), dims="unseen")

    def _check(self) -> None:
        survey = self.family.spec.survey
        if len(never := np.array(survey.species)[~(survey.y.values == 1).any((0, 1, 2))]):
            raise ValueError(
                f"max_unseen stands for the species that were never detected, so y cannot list "
                f"them too, as it does {listing(never)}: they would count twice. Leave them out, "
                "with y.sel(species=(y == 1).any(set(y.dims) - {'species'})); the total richness "
                "then allows for them."
            )

    @property
    def _zeros(self) -> np.ndarray:
        """A candidate's ``y``. It was looked for wherever any species was."""
        return np.where(self.family.spec.survey.surveyed, 0.0, np.nan)[..., None]

    def _coefficients(self) -> dict[str, Any]:
        model, priors = pm.modelcontext(None), self.family.priors
        standardized: dict[str, Any] = {}
        variables = {}
        for name in priors.spec.processes:
            units, dims = priors.units(name), ("unseen", priors.spec.dims(name)[1])
            if name in priors.defaults:
                standardized[name] = priors.defaults[name].of_unseen(units, dims, standardized)
            else:
                standardized[name] = pm.Logistic(f"unseen_{name}", 0.0, 1.0, dims=dims)
            variables[name] = _joined(name, model[name], units.of_others(standardized[name]))
        return variables

    def _group_effects(self) -> dict[str, Any]:
        model, variables = pm.modelcontext(None), {}
        n_seen = len(self.family.spec.survey.species)
        for block in self.family.effects.groups:
            slope, level = f"{block.name}_slope", block.dims[1]
            model.add_coord(slope, block.group.columns)
            scales = pytensor.shared(1 / block.group.scales)
            sd = pm.HalfNormal(f"unseen_{block.sd}", scales, dims=("unseen", slope))
            raw = pm.Normal(f"unseen_{block.effect}_raw", dims=("unseen", slope, level))
            effect = sd[..., None] * raw
            _joined(block.sd, model[block.sd].reshape((n_seen, -1)), sd)
            if not block.group.within_sites:
                _joined(block.effect, model[block.effect].reshape((n_seen, *raw.shape[1:])), effect)
            variables[block.effect] = effect
        return variables

    def _predictors(self, seen: Predictors) -> Predictors:
        parts = [part._replace(used=part.used[:1].repeat(self.limit, 0)) for part in seen.parts]
        return replace(seen, parts=parts, n_species=self.limit)

    def _in_chains(self, family: MarkovFamily, variables: dict[str, Any], share: Any) -> Any:
        model = pm.modelcontext(None)
        if family.effects.factors:
            loadings = pm.Normal("unseen_loadings", dims=("unseen", "process", "factor"))
            _joined("loadings", model["loadings"].swapaxes(0, 1), loadings)
            for i, block in enumerate(family.effects.factors):
                variables[block.effect] = pt.dot(loadings[:, i], model[FACTORS])
        vectors = self._predictors(family.effects.training).tensor(variables)
        return UNDETECTED_CHAINS.of([vectors, share], family.training_model.pack(self._zeros))

    def _in_probits(self, family: ProbitFamily, variables: dict[str, Any], share: Any) -> Any:
        model = pm.modelcontext(None)
        others = family.effects.training.only("occupancy", "detection", fixed=False)
        likelihood, own = family.model(others), self._predictors(others)
        slopes, x = variables["occupancy"], pytensor.shared(np.ascontiguousarray(likelihood.x))
        alpha = variables.get("detection", pt.zeros((self.limit, 0)))
        effects = [own.only(name).tensor(variables) for name in ("occupancy", "detection")]
        if "factor" in family.coords:
            raw = pm.Normal("unseen_loadings_raw", dims=("unseen", "factor"))
            loadings = _joined("loadings", model["loadings"], model["loadings_sd"] * raw)
            stretch = pt.sqrt(1 + (loadings**2).sum(1, keepdims=True))
            slopes, effects[0] = (
                pt.concatenate([slopes * stretch, loadings], 1),
                effects[0] * stretch,
            )
            x = pt.concatenate([x, model[FACTORS]], 1)
        parameters = [slopes, alpha, x, pt.concatenate(effects, 1), share]
        return UNDETECTED_PROBITS.of(parameters, likelihood.pack(self._zeros))


def _joined(name: str, seen: Any, unseen: Any) -> Any:
    """Record both as one variable, and return the candidates' part."""
    pm.Deterministic(f"{WHOLE}{name}", pt.concatenate([seen, unseen]))
    return unseen
