"""The PyMC model's priors, as a function that also gives the likelihood's parameters."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors
from scipy import sparse

from pymc_cooccur.design.messages import listing
from pymc_cooccur.families.probit import ProbitFamily
from pymc_cooccur.families.residuals.factors import shared_scale
from pymc_cooccur.families.units import Units
from pymc_cooccur.inference.density import GRAPH_LOCK, Density

_PULL = "pull_of_the_likelihood"


class Prior:
    """A density of the free variables, which must be normal once the ``scales`` are given.

    The model gains a term ``pull . parameters``. Its gradient in ``pull`` is the parameters, and
    with the likelihood's gradient for ``pull``, its gradient in the rest is the posterior's.

    Attributes
    ----------
    scales : the entries of variables with a limited range, such as the community's SDs.
    normals : the other entries.
    of_scales : the names of the model's variables that depend on no normal.
    """

    def __init__(self, family: ProbitFamily) -> None:
        priors, processes = family.priors, family.spec.processes
        with GRAPH_LOCK, pm.Model(coords=family.coords, model=None) as model:
            variables = priors.coefficients()
            parts = {n: Units(p, True).standardized(variables[n]) for n, p in processes.items()}
            used = [process.used for process in processes.values()]
            if "factor" in family.coords:
                parts["loadings"] = priors.variable("loadings", ("species", "factor"), shared_scale)
                used.append(np.ones((len(used[0]), len(family.coords["factor"])), bool))
            self._used = np.hstack(used).ravel()
            self._owners = np.tile(np.repeat(list(parts), [u.shape[1] for u in used]), len(used[0]))
            model.add_coord(f"{_PULL}_entry", np.arange(len(self._used)))
            pull = pm.Flat(_PULL, dims=f"{_PULL}_entry")
            pm.Potential(
                f"{_PULL}_term", (pull * pt.concatenate([*parts.values()], 1).ravel()).sum()
            )
        self._density = density = Density(model, priors.start(), transient=[_PULL])
        self.start, self.posterior = density.start[density.stored], density.posterior
        names = [name for name in density.slices if name != _PULL]
        self.names = np.repeat(names, [np.r_[density.slices[name]].size for name in names])
        normal = np.isin(self.names, list(density.untransformed))
        self.normals, self.scales = np.flatnonzero(normal), np.flatnonzero(~normal)
        normals = {model[name] for name in density.untransformed}
        self.of_scales = [
            v.name for v in model.unobserved_RVs if normals.isdisjoint(ancestors([v]))
        ]
        self._check_normal(list(priors.own))

    def __call__(self, x: np.ndarray, pull: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log prior, its gradient with the parameters pulled, and the parameters."""
        value, gradient = self._density(np.concatenate([x, pull]))
        parameters = gradient[len(x) :]
        return value - pull @ parameters, gradient[: len(x)], parameters

    def alone(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prior's own gradient, and the parameters."""
        return self(x, np.zeros(len(self._used)))[1:]

    def parameters(self, x: np.ndarray) -> np.ndarray:
        return self.alone(x)[1]

    def linearized(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        """The normals' precision at these scales, and the parameters' Jacobian in the normals."""
        gradient, parameters = self.alone(x)
        precision = np.empty((len(self.normals), len(self.normals)))
        jacobian = np.empty((len(self.normals), len(parameters)))
        for row, entry in enumerate(self.normals):
            moved = x.copy()
            moved[entry] += 1  # any step is exact
            other_gradient, others = self.alone(moved)
            precision[row], jacobian[row] = (
                (gradient - other_gradient)[self.normals],
                others - parameters,
            )
        return precision, sparse.csr_array(jacobian).T

    def _check_normal(self, own: list[str]) -> None:
        step = np.zeros(len(self.start))
        step[self.normals] = np.random.default_rng(0).uniform(1, 2, len(self.normals))
        points = (self.alone(self.start + n * step) for n in (-1, 0, 2))
        gradients, parameters = map(np.array, zip(*points, strict=True))

        def curved(values: np.ndarray) -> np.ndarray:
            return ~(abs([2, -3, 1] @ values) <= 1e-6 * (1 + abs(values).max(0)))

        moving = self._owners[self._used & (parameters[0] != parameters[2])]
        wrong = [
            *self.names[self.normals][curved(gradients[:, self.normals])],
            *self._owners[curved(parameters) | ~np.isin(self._owners, moving)],
        ]
        if wrong:
            raise ValueError(
                f"method='map' needs priors that are normal, given any scales of theirs, but with "
                f"priors= for {listing(own)} this is not so of {listing(dict.fromkeys(wrong))}. "
                "Use pm.Normal, with a fixed SD or a positive prior on it, or method='nuts'."
            )
