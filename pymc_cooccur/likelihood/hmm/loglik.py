"""The log-likelihood of a batch of hidden Markov models, as a PyTensor Op."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt

from pymc_cooccur.likelihood.hmm.kernels import hmm_kernel
from pymc_cooccur.likelihood.op import Loglik

CORE_NDIMS = {"log_initial": 1, "log_transition": 3, "log_emission": 2}


class HMMLoglik(Loglik):
    """Its inputs have equally many batch axes, at least one."""

    __props__ = Loglik.__props__

    def __init__(self) -> None:
        super().__init__(hmm_kernel, n_parameters=3)

    def loglik_ndim(self, inputs: Sequence[Any]) -> int:
        return inputs[0].ndim - 1

    def loglik_shape(self, shapes: Sequence[Any], maximum: Any) -> tuple[Any, ...]:
        batches = zip(shapes[0][:-1], shapes[1][:-3], shapes[2][:-2], strict=True)
        return tuple(maximum(maximum(a, b), c) for a, b, c in batches)

    def make_node(self, *inputs: Any) -> Any:
        check_shapes(*(value.type.shape for value in inputs))
        return super().make_node(*inputs)


def check_shapes(*shapes: tuple[int | None, ...]) -> None:
    """Check the three inputs' shapes against each other, as far as they are known."""
    for (name, ndim), shape in zip(CORE_NDIMS.items(), shapes, strict=True):
        if len(shape) < ndim:
            raise ValueError(
                f"{name} needs at least {ndim} axes, not {len(shape)}. Shapes are (..., state), "
                "(..., T - 1 or 1, from, to) and (..., T, state)."
            )
    initial, transition, emission = shapes
    described = ", ".join(f"{name} {shape}" for name, shape in zip(CORE_NDIMS, shapes, strict=True))
    if len({initial[-1], *transition[-2:], emission[-1]} - {None}) > 1:
        raise ValueError(f"The number of states differs among {described}.")
    if emission[-2] is not None and transition[-3] not in (None, 1, emission[-2] - 1):
        raise ValueError(f"T emission times need T - 1 transition matrices, or one: {described}.")
    batches = initial[-2::-1], transition[-4::-1], emission[-3::-1]
    for axis in range(max(map(len, batches))):
        if len({batch[axis] for batch in batches if axis < len(batch)} - {None, 1}) > 1:
            raise ValueError(f"The batch axes do not broadcast: {described}.")


def hmm_loglik(log_initial: Any, log_transition: Any, log_emission: Any) -> Any:
    """The log-likelihood of each hidden Markov model in a batch, with its states summed out.

    The result is exact with impossible states (``-inf``), long chains and extreme values. Its
    gradient comes from the forward-backward algorithm.

    Parameters
    ----------
    log_initial : tensor_like of shape (..., R)
        Log probabilities of the R states at the first time.
    log_transition : tensor_like of shape (..., T - 1 or 1, R, R)
        Log probabilities of moving from the row's state to the column's. A single matrix serves
        every step.
    log_emission : tensor_like of shape (..., T, R)
        Log probability of each time's data in each state; 0 where there are no data.

    Returns
    -------
    TensorVariable of shape (...)
        The batch axes of the inputs broadcast.

    Examples
    --------
    >>> import numpy as np
    >>> half = np.log([0.5, 0.5])
    >>> loglik = hmm_loglik(half, [[half, half]], np.log([[0.2, 0.4], [0.5, 0.5]]))
    >>> round(float(np.exp(loglik.eval())), 6)
    0.15
    """
    inputs = [pt.as_tensor_variable(x) for x in (log_initial, log_transition, log_emission)]
    check_shapes(*(x.type.shape for x in inputs))
    cores = list(zip(inputs, CORE_NDIMS.values(), strict=True))
    n_batch = max(x.ndim - core for x, core in cores)
    loglik = HMMLoglik()(*(pt.atleast_Nd(x, n=max(n_batch, 1) + core) for x, core in cores))[0]
    return loglik if n_batch else loglik[0]
