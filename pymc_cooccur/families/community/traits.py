"""With traits t, a species' coefficients are Normal about ``mean + (t - average t) @ effects``."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pymc_cooccur.design.process import Process
from pymc_cooccur.design.species.traits import Traits
from pymc_cooccur.families.priors import Reported, create
from pymc_cooccur.families.units import Units


@dataclass(frozen=True)
class TraitEffects:
    """Those on one process. The default prior is Normal(0, 1), free of all units."""

    process: Process
    traits: Traits
    own: Mapping[str, Any]

    @property
    def reported(self) -> Reported:
        name, traits, columns = self.process.name, self.traits.columns, self.process.columns
        coords = {"trait": traits, f"{name}_covariate": columns}
        return Reported(f"{name}_traits", coords, list(product(traits, columns)))

    def create(self, units: Units) -> Any:
        """Add the effects to the current model, and return `shift`."""
        name, dims = self.reported.name, tuple(self.reported.coords)
        pm.modelcontext(None).add_coord("trait", self.traits.columns)
        scalings = self.traits.scaling, units.mean_matrix.T
        if name in self.own:
            effects = _between(create(self.own[name], name, dims), *map(np.linalg.inv, scalings))
            pm.Deterministic(f"{name}_standardized", effects, dims=dims)
        else:
            effects = pm.Normal(f"{name}_standardized", dims=dims)
            pm.Deterministic(name, _between(effects, *scalings), dims=dims)
        return self.shift()

    def shift(self) -> Any:
        """What the traits add to the standardized coefficients ``(species, covariate)``."""
        effects = pm.modelcontext(None)[f"{self.reported.name}_standardized"]
        return pt.dot(pytensor.shared(self.traits.standardized), effects)


def _between(effects: Any, left: np.ndarray, right: np.ndarray) -> Any:
    left, right = (pytensor.shared(np.ascontiguousarray(matrix)) for matrix in (left, right))
    return pt.dot(pt.dot(left, effects), right)
