"""NumPy functions inside a PyTensor graph, for simulating and for packing new data."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import (
    generate_fallback_impl,
    register_funcify_and_cache_key,
)


def drawn_in_python(
    draw: Callable[..., np.ndarray], parameters: Sequence[Any], like: np.ndarray
) -> Any:
    """A random tensor, of the shape of ``like``, from ``draw(rng, *parameters)``."""

    def from_seed(seed: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
        return [draw(np.random.default_rng(seed), *values)]

    seed = pm.Uniform.dist(0.0, 2.0**52, size=2).astype("int64")
    return pt.specify_shape(InPython(from_seed, [like])(seed, *parameters), like.shape)


class InPython(Op):
    """A NumPy function in a graph, for work outside the sampler's loop."""

    def __init__(self, function: Callable[..., Any], examples: Sequence[np.ndarray]) -> None:
        self.function = function
        self.types = [pt.TensorType(a.dtype.name, shape=(None,) * a.ndim) for a in examples]

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [kind() for kind in self.types])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.function(*inputs), strict=True):
            output[0] = value


@register_funcify_and_cache_key(InPython)
def _in_python_for_numba(op: InPython, node: Apply, **kwargs: Any) -> tuple[Any, None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")  # which is the intent
        return generate_fallback_impl(op, node), None
