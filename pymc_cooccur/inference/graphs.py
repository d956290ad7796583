"""From a PyTensor graph of a log density to machine code for its value and gradient."""

import hashlib
from collections import deque
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.graph.basic import equal_computations
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key, numba_typify
from pytensor.link.numba.linker import NumbaLinker
from pytensor.link.utils import fgraph_to_python
from pytensor.tensor.basic import Split

from pymc_cooccur.compat import split_axis
from pymc_cooccur.inference.callbacks import DENSITY
from pymc_cooccur.likelihood.simd.addresses import reader
from pymc_cooccur.likelihood.simd.jit import entry_point, helper, source_hash

_ENTRY = """
def density(x, address):
    value, gradient = graph(x, *read(address))
    return value[()], np.ascontiguousarray(gradient)
"""
_SIZES = "sizes_of_the_free_variables"
_compiled: deque[tuple[Any, list[Any], Any]] = deque(maxlen=32)
_operations: dict[Any, Any] = {}


def compile_density(logp: Any, values: list[Any], shared: list[Any]) -> Any:
    """A numba function like `DENSITY`. Its data are the sizes, and then the ``shared`` arrays.

    The sizes are where each of the ``values`` starts in the vector, where the last ends, and then
    the lengths of all their axes.
    """
    for known, inputs, function in _compiled:
        same_types = [v.type for v in inputs] == [v.type for v in (*values, *shared)]
        if same_types and equal_computations([logp], [known], [*values, *shared], inputs):
            return function

    inputs = [variable.type() for variable in (*values, *shared)]
    logp = clone_replace(logp, dict(zip((*values, *shared), inputs, strict=True)))
    values, data = inputs[: len(values)], inputs[len(values) :]
    stable = rewrite_graph(clone_replace(logp), include=("canonicalize", "stabilize"))
    gradient = pt.concatenate(
        [g.ravel() for g in pt.grad(stable, values, disconnected_inputs="ignore")]
    )

    x, sizes = pt.dvector("x"), pt.lvector(_SIZES)
    pieces, axis = {}, len(values) + 1
    for i, value in enumerate(values):
        shape = [sizes[axis + d] for d in range(value.ndim)]
        piece = x[sizes[i] : sizes[i + 1]]
        piece = piece if value.ndim == 1 else piece.reshape(shape) if shape else piece[0]
        pieces[value], axis = pt.specify_shape(piece, value.type.shape), axis + value.ndim
    outputs = clone_replace([stable, gradient], pieces)
    mode = Mode(_Linker(), get_mode("NUMBA").provided_optimizer)
    # With fast math, fresh and cached code round differently, and a seed would not fix the draws.
    with pytensor.config.change_flags(numba__fastmath=False):
        compiled = pm.compile([x, sizes, *data], outputs, mode=mode, on_unused_input="ignore")
        function = compiled.vm.jit_fn
        function.compile(DENSITY)
    _compiled.append((logp, inputs, function))
    return function


class _Linker(NumbaLinker):
    """PyTensor's own wraps each operation in a second function, and compiles and stores each."""

    def accept(self, fgraph: Any, *arguments: Any, **options: Any) -> Any:
        # PyTensor also hands us the inner graphs that it evaluates, to fold them into constants.
        if all(variable.name != _SIZES for variable in fgraph.inputs):
            return NumbaLinker().accept(fgraph, *arguments, **options)
        return super().accept(fgraph, *arguments, **options)

    def fgraph_convert(self, fgraph: Any, **options: Any) -> Any:
        _, key = numba_funcify_and_cache_key(fgraph, **options)
        graph = fgraph_to_python(fgraph, _operation, type_conversion_fn=numba_typify, **options)
        kinds = [
            numba.types.Array(numba.from_dtype(v.type.numpy_dtype), v.ndim, "C")
            for v in fgraph.inputs[1:]
        ]
        names = {"graph": helper(graph), "read": reader(*kinds), "np": np, "__name__": __name__}
        if key is not None:
            key = hashlib.sha256(f"{key}{kinds}{source_hash(__name__)}".encode()).hexdigest()
        source = compile_numba_function_src(_ENTRY, "density", names, cache_key=key)
        return entry_point(source, cache=key is not None and pytensor.config.numba__cache)

    def jit_compile(self, function: Any) -> Any:
        return function


def _operation(op: Any, node: Any, **options: Any) -> Any:
    """One function for all operations of a kind, so that it is compiled once."""
    if isinstance(op, Split):
        function, key = _split(split_axis(node), len(node.outputs))
    else:
        function, key = numba_funcify_and_cache_key(op, node=node, **options)
    kinds = [v.type for v in (*node.inputs, *node.outputs)]
    kinds = [(type(k), getattr(k, "dtype", None), getattr(k, "ndim", None)) for k in kinds]
    return function if key is None else _operations.setdefault((key, *kinds), function)


def _split(axis: int, n_parts: int) -> tuple[Any, str]:
    """Undo a join, for its gradient. PyTensor's own spends seconds compiling an error message."""
    source = "def split(x, *rest):\n    sizes, end0 = rest[-1], 0\n"
    for i in range(n_parts):
        source += f"    end{i + 1} = end{i} + sizes[{i}]\n"
    source += "    return " + ", ".join(
        f"x[{':, ' * axis}end{i}:end{i + 1}]" for i in range(n_parts)
    )
    return helper(compile_numba_function_src(source, "split", {"__name__": __name__})), source
