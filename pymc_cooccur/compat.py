"""Every difference between PyMC 5 (Python 3.11) and PyMC 6 (Python 3.12 and later)."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import arviz as az
import nutpie
import pytensor
import xarray as xr
from numba import NumbaPerformanceWarning
from pytensor.graph.op import Op as PyTensorOp

_OLD_ARVIZ = az.__version__.startswith("0.")


class Op(PyTensorOp):
    """Subclasses define ``output_shapes(input_shapes)`` and, for a gradient, ``pullback``."""

    if hasattr(PyTensorOp, "pullback"):

        def infer_shape(self, node: Any, shapes: list[Any]) -> list[Any]:
            return self.output_shapes(shapes)

    else:

        def infer_shape(self, fgraph: Any, node: Any, shapes: list[Any]) -> list[Any]:  # type: ignore[misc]
            return self.output_shapes(shapes)

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
            if not hasattr(self, "pullback"):
                raise NotImplementedError(f"{self} has no gradient.")
            return self.pullback(inputs, outputs, cotangents)


def to_datatree(trace: Any) -> xr.DataTree:
    """A sampler's result as a DataTree."""
    if isinstance(trace, xr.DataTree):
        return trace
    return xr.DataTree.from_dict({group: trace[group] for group in trace.groups()})


def to_arviz(tree: xr.DataTree) -> Any:
    """A DataTree as the installed ArviZ wants it."""
    return az.InferenceData.from_datatree(tree) if _OLD_ARVIZ else tree


def nutpie_options(options: dict[str, Any]) -> dict[str, Any]:
    """Translate ``adaptation=`` for versions of nutpie that lack it."""
    if "adaptation" in inspect.signature(nutpie.sample).parameters or "adaptation" not in options:
        return options
    options = dict(options)
    adaptation = options.pop("adaptation")
    if adaptation not in ("diag", "low_rank"):
        raise ValueError(f"This nutpie offers adaptation 'diag' or 'low_rank', not {adaptation!r}.")
    return options | {"low_rank_modified_mass_matrix": adaptation == "low_rank"}


def split_axis(node: Any) -> int:
    """The axis of a node of PyTensor's ``Split``."""
    axis = node.op.axis if hasattr(node.op, "axis") else node.inputs[1].eval(mode="FAST_COMPILE")
    return int(axis) % node.inputs[0].ndim


def loo_pointwise(result: Any) -> Any:
    """Each site's expected log predictive density, from the result of ``az.loo``."""
    return (result.loo_i if _OLD_ARVIZ else result.elpd_i).values


def stacking_weights(results: list[Any]) -> Any:
    """ArviZ's, unrounded, for results of ``az.loo`` whose sites are in the same order."""
    named = {str(i): result for i, result in enumerate(results)}
    table = az.compare(named, method="stacking", **({} if _OLD_ARVIZ else {"round_to": "none"}))
    return table["weight"][list(named)].to_numpy(float)


@contextmanager
def quiet_compilation() -> Iterator[None]:
    """PyTensor 2 would build C, even to fold a constant, and warn about its own numba code."""
    with warnings.catch_warnings(), pytensor.config.change_flags(cxx=""):
        warnings.filterwarnings("ignore", category=NumbaPerformanceWarning)
        warnings.filterwarnings("ignore", "Loop fusion failed")  # it then runs two loops
        yield
