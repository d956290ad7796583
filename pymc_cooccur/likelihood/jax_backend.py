"""The Ops for JAX. `hmm_loglik` is native; the fused kernels are called back on the CPU."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from pymc_cooccur.likelihood.hmm.loglik import HMMLoglik, check_shapes
from pymc_cooccur.likelihood.op import Gradient, Loglik


def _logsumexp(x: Any, axis: int) -> Any:
    """Like JAX's own, but with a zero gradient where every term is impossible."""
    impossible = jnp.all(x == -jnp.inf, axis, keepdims=True)
    total = jax.nn.logsumexp(jnp.where(impossible, 0.0, x), axis, keepdims=True)
    return jnp.where(impossible, -jnp.inf, total).squeeze(axis)


def _forward(initial: Any, transition: Any, emission: Any) -> Any:
    check_shapes(initial.shape, transition.shape, emission.shape)

    def advance(alpha: Any, t: Any) -> tuple[Any, None]:
        matrix = transition[..., jnp.minimum(t, transition.shape[-3]) - 1, :, :]
        return _logsumexp(alpha[..., None] + matrix, -2) + emission[..., t, :], None

    batch = jnp.broadcast_shapes(initial.shape[:-1], transition.shape[:-3], emission.shape[:-2])
    alpha = jnp.broadcast_to(initial + emission[..., 0, :], (*batch, initial.shape[-1]))
    if emission.shape[-2] > 1:
        alpha, _ = jax.lax.scan(advance, alpha, jnp.arange(1, emission.shape[-2]))
    return _logsumexp(alpha, -1)


def _run(op: Loglik, weights: Any, inputs: tuple[Any, ...]) -> tuple[Any, ...]:
    """The kernel's results; ``weights=None`` means ones."""
    if isinstance(op, HMMLoglik):
        loglik, pullback = jax.vjp(_forward, *inputs)
        return loglik, *pullback(jnp.ones_like(loglik) if weights is None else weights)
    shapes = [x.shape for x in inputs]
    results = [op.loglik_shape(shapes, max), *shapes[: op.n_parameters]]
    return jax.pure_callback(
        lambda weights, *inputs: op.run(np.asarray(weights), [np.asarray(x) for x in inputs]),
        tuple(jax.ShapeDtypeStruct(shape, jnp.float64) for shape in results),
        jnp.empty(0) if weights is None else weights,
        *inputs,
        vmap_method="sequential",
    )


@jax_funcify.register(Loglik)
def _loglik_for_jax(op: Loglik, **kwargs: Any) -> Any:
    def loglik(*inputs: Any) -> tuple[Any, ...]:
        return _run(op, None, tuple(jnp.asarray(x) for x in inputs))

    if isinstance(op, HMMLoglik):
        return loglik

    def backward(inputs: tuple[Any, ...], cotangents: tuple[Any, ...]) -> tuple[Any, ...]:
        return *_run(op, cotangents[0], inputs)[1:], *(None for _ in inputs[op.n_parameters :])

    differentiable = jax.custom_vjp(loglik)
    differentiable.defvjp(lambda *inputs: (loglik(*inputs), inputs), backward)
    return differentiable


@jax_funcify.register(Gradient)
def _gradient_for_jax(op: Gradient, **kwargs: Any) -> Any:
    def gradient(weights: Any, _: Any, *inputs: Any) -> Any:
        return _run(op.loglik, weights, tuple(jnp.asarray(x) for x in inputs))[1 + op.index]

    return gradient
