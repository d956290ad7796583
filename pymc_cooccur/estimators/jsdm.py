"""The model that the two joint species distribution models share.

Species s is present at site k if x_k beta_s + e_sk > 0, with e_k ~ MVN(0, R). They differ only
in R, so once it is drawn they score and predict alike.
"""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import expit, ndtri

from pymc_cooccur.design import naive
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import Formulas, Vocabulary
from pymc_cooccur.estimators.jsdm_predictions import JSDMPredictions
from pymc_cooccur.families import community as hierarchy
from pymc_cooccur.inference.density import Density
from pymc_cooccur.inference.frames import Frame, WhitenedInBlocks
from pymc_cooccur.inference.optimize import block_roots, improve
from pymc_cooccur.likelihood.distributions import Likelihood
from pymc_cooccur.likelihood.probit.model import ProbitModel

Residuals = tuple[Likelihood, list[Any]]
PAIRS = ("species", "other")


class JSDM(JSDMPredictions):
    """Its specification's ``structure`` says whether detection is imperfect."""

    occupancy: Formulas
    detection: Formulas

    _MAX_R_HAT = 1.05

    @abstractmethod
    def _residuals(
        self, spec: Specification, model: ProbitModel, beta: Any, alpha: Any
    ) -> Residuals:
        """Create the variable ``correlation``; return the likelihood and its parameters."""

    def _specify(self, survey: Survey) -> Specification:
        words = Vocabulary(survey.species)
        formulas: Any = {
            "occupancy": ("first", words.main("occupancy", self.occupancy)),
            "detection": ("visit", words.main("detection", self.detection)),
        }
        imperfect = self.detection is not None
        spec = Specification.of(self._one_season(survey, imperfect), formulas, imperfect, True)
        if "occupancy" not in spec.processes or imperfect != ("detection" in spec.processes):
            raise ValueError("occupancy and detection each need at least one column, as in '~ 1'.")
        return spec

    def _coords(self, spec: Specification) -> dict[str, Any]:
        return spec.coords | {"other": spec.survey.species}

    def _build(self, spec: Specification) -> tuple[Likelihood, list[Any]]:
        variables = {"detection": pt.zeros((len(spec.survey.species), 0))}
        mean, sd = partial(pm.Normal, sigma=1.5), partial(pm.HalfNormal, sigma=1.0)
        for name, each in _hierarchies(spec).items():
            variable = self._prior(name, spec.dims(name), partial(each.prior, mean=mean, sd=sd))
            variables[name] = hierarchy.masked(variable, spec.processes[name])
        model = self._probit_model(spec.training_designs)
        return self._residuals(spec, model, variables["occupancy"], variables["detection"])

    def _start(self, spec: Specification) -> dict[str, np.ndarray]:
        """From anywhere else, a rare species can settle as widespread but never detected."""
        start: dict[str, np.ndarray] = {}
        for name, each in _hierarchies(spec).items():
            if name not in (self.priors or {}):
                probit = name == "occupancy"
                start |= each.start(name, ndtri(expit(each.logits)) if probit else each.logits)
        return start

    def _frame(self, spec: Specification, density: Density, rng: np.random.Generator) -> Frame:
        """Whiten each species' coefficients, at their mode with no residual correlations.

        They lie along ridges: a bird unrecorded on the summits may be absent there, or quiet.
        """
        plain = super()._frame(spec, density, rng)
        if spec.processes.keys() & (self.priors or {}).keys():
            return plain

        def entries(*parts: str) -> list[np.ndarray]:
            return [np.r_[density.slices[f"{p}_{part}"]] for p in spec.processes for part in parts]

        blocks = np.hstack([raw.reshape(len(spec.survey.species), -1) for raw in entries("raw")])
        mode = improve(density, plain.center, np.concatenate(entries("mean", "sd", "raw")))
        return WhitenedInBlocks(mode, plain.jitter, blocks, block_roots(density, mode, blocks))

    def _extras(self) -> tuple[list[tuple[str, str, str]], list[np.ndarray]]:
        posterior, species = self.idata_["posterior"], self.species_
        columns = {name: process.columns for name, process in self._spec.processes.items()}
        rows, draws = hierarchy.community_rows(posterior, columns)
        first, second = np.triu_indices(len(species), 1)
        rows += [
            ("correlation", f"{species[a]}:{species[b]}", "")
            for a, b in zip(first, second, strict=True)
        ]
        return rows, [*draws, posterior["correlation"].values[..., first, second]]

    def _point(self, spec: Specification, values: Any) -> dict[str, xr.Dataset]:
        species, R = spec.survey.species, np.eye(len(spec.survey.species))
        for a, b in zip(*np.triu_indices(len(species), 1), strict=True):
            keys = (("correlation", f"{species[i]}:{species[j]}", "") for i, j in ((a, b), (b, a)))
            R[a, b] = R[b, a] = next((values[key] for key in keys if key in values.index), 0.0)
        if np.linalg.eigvalsh(R)[0] <= 0:
            raise ValueError("These correlations are impossible: R is not positive definite.")
        posterior = super()._point(spec, values)["posterior"].assign_coords(other=species)
        return {
            "posterior": posterior.assign(correlation=(("chain", "draw", *PAIRS), R[None, None]))
        }


def _hierarchies(spec: Specification) -> dict[str, hierarchy.Hierarchy]:
    y = spec.survey.y.values
    evidence = {
        "occupancy": (naive.occupancy_counts(naive.collapse(y)), 2.0),
        "detection": (naive.detection_counts(y), 0.5),
    }
    return {name: hierarchy.Hierarchy(p, *evidence[name]) for name, p in spec.processes.items()}
