"""With a phylogeny, the species' deviations have the correlation signal C + (1 - signal) I.

Along the eigenvectors of C they are independent, so nothing is factorized during the fit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pymc_cooccur.design.process import Process
from pymc_cooccur.design.species.phylogeny import Phylogeny
from pymc_cooccur.families.priors import Reported, create


@dataclass(frozen=True)
class Kinship:
    """Each coefficient of a process has a signal of its own, by default Uniform(0, 1)."""

    name: str
    process: Process
    phylogeny: Phylogeny
    own: Mapping[str, Any]

    @property
    def reported(self) -> Reported:
        columns = self.process.columns
        coords = {f"{self.process.name}_covariate": columns}
        return Reported(f"{self.name}_signal", coords, [("phylogeny", c) for c in columns])

    def deviations(
        self, raw: str, dims: tuple[str, ...], center: Any, spread: Any, certainty: Any
    ) -> Any:
        """With unit variance, from a free variable ``raw`` that lies about ``center``.

        ``certainty`` is the data's precision for a typical species' deviation. The more there is,
        the more of the correlation goes into the density of ``raw``, and the less into the map from
        it. That changes the geometry and not the prior.
        """
        name, own = self.reported.name, self.own.get(self.reported.name)
        signal = create(own, name, dims[1:]) if own else pm.Uniform(name, dims=dims[1:])
        eigenvalues, axes = map(pytensor.shared, self.phylogeny.spectrum)
        variances = 1 + signal * (eigenvalues[:, None] - 1)
        kept = pt.sqrt((1 + certainty * variances) / (1 + certainty))
        free = pm.CustomDist(
            raw,
            center,
            spread,
            kept,
            axes,
            dist=_draw,
            logp=_logp,
            support_point=lambda _, size, center, *others: center,
            signature="(s,c),(s,c),(s,c),(s,s)->(s,c)",
            dims=dims,
            class_name="Relatives",
        )
        return pt.dot(axes, pt.sqrt(variances) / kept * pt.dot(axes.T, (free - center) / spread))


def _draw(center: Any, spread: Any, sds: Any, axes: Any, size: Any) -> Any:
    return center + spread * pt.dot(axes, pm.Normal.dist(0, sds))


def _logp(value: Any, center: Any, spread: Any, sds: Any, axes: Any) -> Any:
    normals = pt.dot(axes.T, (value - center) / spread) / sds
    return -(normals**2 / 2 + pt.log(sds * spread * np.sqrt(2 * np.pi))).sum()
