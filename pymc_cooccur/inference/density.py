"""A PyMC model's log density as a compiled function of one vector.

Data and sizes are arguments of the compiled code, so models of the same structure share it. A
refit on other sites, as in cross-validation, compiles nothing.
"""

import threading
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode
from pytensor.graph import graph_inputs, vectorize_graph

from pymc_cooccur.compat import quiet_compilation
from pymc_cooccur.inference.callbacks import DENSITY, Callbacks
from pymc_cooccur.inference.frames import Frame
from pymc_cooccur.inference.graphs import compile_density
from pymc_cooccur.likelihood.simd.addresses import Table, address_of
from pymc_cooccur.likelihood.simd.jit import interruptible
from pymc_cooccur.posterior.summaries import label

# PyTensor's compiler is not thread-safe, and joblib and Dask may fit in threads.
GRAPH_LOCK = threading.RLock()


class Density:
    """Call it with the free variables, unconstrained and joined, for the value and gradient.

    Attributes
    ----------
    start : the vector at ``initial``, and elsewhere at PyMC's initial point.
    slices : where each free variable lies in the vector.
    untransformed : the free variables that needed no transform.
    stored : the entries worth keeping, which are all but those of the ``transient`` variables.
    """

    def __init__(
        self, model: pm.Model, initial: Mapping[str, Any], transient: Collection[str] = ()
    ) -> None:
        if discrete := model.discrete_value_vars:
            raise ValueError(
                f"The priors hold discrete variables {discrete}; NUTS needs gradients."
            )
        self._model = model
        self._values = {rv.name: model.rvs_to_values[rv] for rv in model.free_RVs}
        self.untransformed = {name for name, value in self._values.items() if name == value.name}
        with GRAPH_LOCK, quiet_compilation():
            overrides = {name: value for name, value in initial.items() if name in self._values}
            point = make_initial_point_fn(model=model, overrides=overrides)(0)
            logp = model.logp()
            shared = [v for v in graph_inputs([logp]) if isinstance(v, SharedVariable)]
            function = compile_density(logp, list(self._values.values()), shared)
        self._function, self._address = interruptible(function), address_of(function, DENSITY)

        arrays = {name: np.asarray(point[value.name]) for name, value in self._values.items()}
        ends = np.cumsum([array.size for array in arrays.values()])
        self.start = np.concatenate([array.ravel() for array in arrays.values()])
        self.slices = {
            n: slice(e - a.size, e) for (n, a), e in zip(arrays.items(), ends, strict=True)
        }
        self._shapes, self._transient = {n: a.shape for n, a in arrays.items()}, transient
        self.stored = np.r_[tuple(self.slices[n] for n in arrays if n not in transient)]
        sizes = np.array([0, *ends, *(n for a in arrays.values() for n in a.shape)], np.int64)
        self._sizes, self._shared = sizes, shared
        self.set_data({})
        self(self.start)  # an error is clearest here

    def set_data(self, values: Mapping[str, np.ndarray]) -> None:
        """Change some of the model's data, to others of the same shapes."""
        for name, value in values.items():
            self._model[name].set_value(value)
        self._data = Table([self._sizes, *(v.get_value(borrow=True) for v in self._shared)])

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        return self._function(np.require(x, float, ("C", "W")), self._data.address)

    def callbacks(self, frame: Frame, stored: np.ndarray) -> Callbacks:
        """For a sampler that sees the present data through a frame, and keeps these entries."""
        return Callbacks(self._address, self._data, frame.affine, stored)

    def posterior(self, stored: np.ndarray, names: Collection[str] = ()) -> xr.Dataset:
        """The model's lasting variables, from draws ``(chain, draw, stored entry)``.

        With ``names``, those variables, transient or not, from draws of the whole vector.
        """
        model, flat = self._model, stored.reshape(-1, stored.shape[-1])
        draws, start = {}, 0
        for name, shape in self._shapes.items():
            if names or name not in self._transient:
                stop = start + int(np.prod(shape))
                draws[self._values[name]], start = flat[:, start:stop].reshape(-1, *shape), stop
        lasting = [v for v in model.unobserved_RVs if v.name not in self._transient]
        named = [model[name] for name in names] or lasting
        with GRAPH_LOCK, quiet_compilation():
            inputs = {value: pt.tensor(shape=(None, *value.type.shape)) for value in draws}
            outputs = vectorize_graph(model.replace_rvs_by_values(named), inputs)
            # NumPy is quick on whole arrays, and there is nothing to compile.
            function = pytensor.function(
                list(inputs.values()), outputs, mode=Mode("py", None), on_unused_input="ignore"
            )
            results = function(*draws.values())
        variables = {}
        for variable, result in zip(named, results, strict=True):
            shape = result.shape[result.ndim - variable.ndim :]
            given = model.named_vars_to_dims.get(variable.name, (None,) * len(shape))
            dims = [dim or f"{variable.name}_dim_{i}" for i, dim in enumerate(given)]
            values = np.broadcast_to(result, (len(flat), *shape)).reshape(*stored.shape[:2], *shape)
            variables[variable.name] = ("chain", "draw", *dims), np.array(values)
        return label(xr.Dataset(variables), model.coords)
