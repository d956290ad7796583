"""Default priors, ready-made ones, and the way a user's own enter a model."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_cooccur.design.species.assemblage import Assemblage
from pymc_cooccur.design.specification import Key, Specification
from pymc_cooccur.families.units import Units


class Logistic:
    """Logistic(0, 1): for an intercept, uniform on the scale of probability."""

    def create(self, units: Units, dims: tuple[str, ...], earlier: Mapping[str, Any]) -> Any:
        return pm.Logistic(units.free(), 0.0, 1.0, dims=dims)

    def start(self, units: Units) -> dict[str, np.ndarray]:
        return {}


@dataclass(frozen=True)
class Reported:
    """A variable of the priors that has rows in the summary: a term and covariate for each cell."""

    name: str
    coords: Mapping[str, Sequence[str]]
    cells: Sequence[tuple[str, str]]

    @property
    def keys(self) -> list[Key]:
        return [(self.name, *cell) for cell in self.cells]


@dataclass(frozen=True)
class Priors:
    """The user's ``own`` priors, and each process's default: `Logistic`, or one like it.

    The user's are on the coefficients as they are, and the defaults on standardized ones.
    """

    spec: Specification
    own: Mapping[str, Any]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    assemblage: Assemblage = field(default_factory=Assemblage)
    reported: Sequence[Reported] = ()

    @property
    def names(self) -> list[str]:
        """Further keys that ``own`` may have."""
        return [variable.name for variable in self.reported]

    @property
    def coords(self) -> dict[str, Any]:
        return {dim: labels for v in self.reported for dim, labels in v.coords.items()}

    def rows(self, posterior: Any) -> dict[Key, np.ndarray]:
        """The draws ``(chain, draw)`` of what is ``reported``."""
        rows = {}
        for variable in (v for v in self.reported if v.name in posterior):
            values = posterior[variable.name].values
            cells = np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0)
            rows.update(dict(zip(variable.keys, cells, strict=True)))
        return rows

    def point(self, values: pd.Series) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Undo `rows`, for the variables of which ``values`` has any; the rest of those is NaN."""
        point = {}
        for v in (v for v in self.reported if values.index.isin(v.keys).any()):
            shape = [len(labels) for labels in v.coords.values()]
            point[v.name] = tuple(v.coords), values.reindex(v.keys).to_numpy(float).reshape(shape)
        return point

    def units(self, name: str) -> Units:
        return Units(self.spec.processes[name], self.spec.by_species, literal=name in self.own)

    def variable(self, name: str, dims: tuple[str, ...], default: Callable[..., Any]) -> Any:
        """The user's prior for a variable, or else ``default(name, dims)``."""
        return create(self.own[name], name, dims) if name in self.own else default(name, dims)

    def coefficients(self) -> dict[str, Any]:
        """Each process's variable, zero where a species' formula lacks a column."""
        variables: dict[str, Any] = {}
        standardized: dict[str, Any] = {}
        for name, process in self.spec.processes.items():
            dims, units = self.spec.dims(name), Units(process, self.spec.by_species)
            if name in self.own:
                variables[name] = units.masked(create(self.own[name], name, dims))
                standardized[name] = units.standardized(variables[name])
            else:
                free = self.defaults.get(name, Logistic()).create(units, dims, standardized)
                standardized[name] = units.masked(free)
                variables[name] = units.masked(units.restored(name, free, dims))
        return variables

    def start(self) -> dict[str, np.ndarray]:
        """Starting values of the default priors' free variables."""
        starts = (p.start(self.units(n)) for n, p in self.defaults.items() if n not in self.own)
        return {name: value for start in starts for name, value in start.items()}


def create(prior: Any, name: str, dims: tuple[str, ...]) -> Any:
    """Run a user's prior in the current model, and check what it makes."""
    model = pm.modelcontext(None)
    if hasattr(prior, "create_variable"):
        prior = copy.deepcopy(prior)  # a pymc-extras Prior no longer pickles once it is used
        if hasattr(prior, "dims") and not prior.dims:
            prior.dims = dims
        variable = prior.create_variable(name)
    elif callable(prior):
        variable = prior(name, dims)
    else:
        raise TypeError(
            f"The prior for {name} must be a function (name, dims) -> variable, or have a "
            f"create_variable method; got {prior!r}."
        )
    wanted = tuple(len(model.coords[dim]) for dim in dims)
    shape = getattr(variable, "shape", None)
    shape = None if shape is None else tuple(pt.as_tensor(shape).eval(mode="FAST_COMPILE").tolist())
    if shape != wanted:
        raise ValueError(
            f"The prior for {name} must return a variable with dims={dims}, of shape {wanted}, "
            f"not {shape}. For example: lambda name, dims: pm.Normal(name, 0, 1, dims=dims)."
        )
    if name not in model.named_vars:
        return pm.Deterministic(name, pt.as_tensor(variable).copy(), dims=dims)
    if model[name] is not variable:
        raise ValueError(f"The prior for {name} gives that name to a variable it does not return.")
    model.named_vars_to_dims.setdefault(name, dims)
    return variable


@dataclass(frozen=True)
class RegularizedHorseshoe:
    """A prior for variable selection: it pulls weak effects to zero and leaves strong ones.

    This is the regularized horseshoe of Piironen and Vehtari (2017), meant for interactions:
    ``priors={"colonization_interactions": RegularizedHorseshoe()}``.

    Parameters
    ----------
    global_scale : float
        The scale of the half-normal prior on overall shrinkage. Smaller expects fewer effects.
    slab_scale, slab_df : float
        Effects that escape shrinkage follow a Student t with this scale and degrees of freedom.
    """

    global_scale: float = 0.3
    slab_scale: float = 2.0
    slab_df: float = 4.0

    def __post_init__(self) -> None:
        if not min(self.global_scale, self.slab_scale, self.slab_df) > 0:
            raise ValueError(f"The scales and degrees of freedom must be positive: {self}.")

    def __call__(self, name: str, dims: tuple[str, ...]) -> Any:
        overall = pm.HalfNormal(f"{name}_global", self.global_scale)
        local = pm.HalfCauchy(f"{name}_local", 1.0, dims=dims)
        half_df = self.slab_df / 2
        slab = pm.InverseGamma(f"{name}_slab", half_df, half_df * self.slab_scale**2)
        scale = (1 / (overall * local) ** 2 + 1 / slab) ** -0.5
        return pm.Deterministic(name, scale * pm.Normal(f"{name}_raw", dims=dims), dims=dims)
