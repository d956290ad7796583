"""The PyTensor Op that wraps a likelihood kernel.

A kernel is ``(weights, (*parameters, *data)) -> (loglik, *gradients)``. It returns each site's
log-likelihood, and for each parameter the gradient of their weighted sum. Empty weights mean ones.
The last input has a row for each site.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from pymc_cooccur.compat import Op
from pymc_cooccur.likelihood.simd.linking import link


class Loglik(Op):
    """Value and gradient from one pass. Only the first output is for use in graphs."""

    __props__ = ("kernel_path", "n_parameters")

    def __init__(self, kernel: Any, n_parameters: int) -> None:
        # By name, so that a pickled graph finds the cached machine code.
        self.kernel_path = kernel.__module__, kernel.__name__
        self.n_parameters = n_parameters

    def __str__(self) -> str:
        return self.kernel_path[1]

    @property
    def kernel(self) -> Any:
        return getattr(import_module(self.kernel_path[0]), self.kernel_path[1])

    def loglik_ndim(self, inputs: Sequence[Any]) -> int:
        return 1

    def loglik_shape(self, shapes: Sequence[Any], maximum: Any) -> tuple[Any, ...]:
        return (shapes[-1][0],)

    def make_node(self, *inputs: Any) -> Apply:
        variables = [pt.as_tensor_variable(value) for value in inputs]
        parameters = [pt.cast(value, "float64") for value in variables[: self.n_parameters]]
        loglik = pt.tensor(dtype="float64", shape=(None,) * self.loglik_ndim(parameters))
        outputs = [loglik, *(parameter.type() for parameter in parameters)]
        return Apply(self, [*parameters, *variables[self.n_parameters :]], outputs)

    def run(self, weights: np.ndarray, inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        # One layout, so that numba compiles once.
        weights, *inputs = (np.require(a, requirements=("C", "W")) for a in (weights, *inputs))
        return self.kernel(weights, tuple(inputs))

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        ones = np.empty((0,) * node.outputs[0].ndim)
        for output, value in zip(outputs, self.run(ones, inputs), strict=True):
            output[0] = value

    def output_shapes(self, shapes: list[Any]) -> list[Any]:
        return [self.loglik_shape(shapes, pt.maximum), *shapes[: self.n_parameters]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i < self.n_parameters] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        if any(not isinstance(c.type, DisconnectedType) for c in cotangents[1:]):
            return [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        weights = pt.cast(cotangents[0], "float64")
        return [
            Gradient(self, i)(weights, outputs[1 + i], *inputs)
            if i < self.n_parameters
            else DisconnectedType()()
            for i in range(len(inputs))
        ]


class Gradient(Op):
    """One parameter's gradient. It reuses that of `Loglik` unless sites are weighted unequally."""

    __props__ = ("loglik", "index")

    def __init__(self, loglik: Loglik, index: int) -> None:
        self.loglik, self.index = loglik, index

    def make_node(self, weights: Any, unweighted: Any, *inputs: Any) -> Apply:
        return Apply(self, [weights, unweighted, *inputs], [unweighted.type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        weights, unweighted, *rest = inputs
        if weights.size and (weights == weights.flat[0]).all():
            outputs[0][0] = unweighted * weights.flat[0]
        else:
            outputs[0][0] = self.loglik.run(weights, rest)[1 + self.index]

    def output_shapes(self, shapes: list[Any]) -> list[Any]:
        return [shapes[1]]


@register_funcify_and_cache_key(Loglik)
def _loglik_for_numba(op: Loglik, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    call, key = link(op.kernel, node.outputs[0], node.inputs)
    nothing = (0,) * node.outputs[0].ndim

    @numba_njit
    def loglik(*inputs: np.ndarray) -> Any:
        return call(np.empty(nothing), inputs)

    return loglik, f"loglik_{key}"


@register_funcify_and_cache_key(Gradient)
def _gradient_for_numba(op: Gradient, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    call, key = link(op.loglik.kernel, node.inputs[0], node.inputs[2:])
    output = 1 + op.index

    @numba_njit(fastmath=False)
    def gradient(*inputs: np.ndarray) -> np.ndarray:
        weights, equal = inputs[0], inputs[0].size > 0
        first = weights.flat[0] if equal else 0.0
        for weight in weights.flat:
            equal &= weight == first
        if not equal:
            return call(weights, inputs[2:])[output]
        result = inputs[1].copy()
        for i in range(result.size):
            result.flat[i] *= first
        return result

    return gradient, f"gradient_{output}_{key}"
