"""What the data say of a hidden Markov model's states. NumPy in, NumPy out."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from pymc_cooccur.likelihood.hmm.kernels import messages_kernel, stationary_kernel
from pymc_cooccur.likelihood.hmm.loglik import CORE_NDIMS, check_shapes
from pymc_cooccur.likelihood.hmm.reduction import LARGEST_REDUCED
from pymc_cooccur.likelihood.simd.lanes import from_blocks, to_blocks


def hmm_filter(
    log_initial: ArrayLike, log_transition: ArrayLike, log_emission: ArrayLike
) -> np.ndarray:
    """Each state's probability given the data up to its time, as ``(..., T, R)``.

    The arguments are those of `hmm_loglik`, as arrays. Impossible data give NaN.
    """
    past, _ = log_messages(log_initial, log_transition, log_emission)
    return normalize(past + log_emission)


def hmm_smooth(
    log_initial: ArrayLike, log_transition: ArrayLike, log_emission: ArrayLike
) -> np.ndarray:
    """Each state's probability given all the data, as ``(..., T, R)``.

    The arguments are those of `hmm_loglik`, as arrays. Impossible data give NaN.
    """
    past, future = log_messages(log_initial, log_transition, log_emission)
    return normalize(past + log_emission + future)


def hmm_sample_states(
    log_initial: ArrayLike,
    log_transition: ArrayLike,
    log_emission: ArrayLike,
    *,
    random_state: Any = None,
) -> np.ndarray:
    """Draw one path of states for each chain, given all the data, as integers ``(..., T)``.

    The arguments are those of `hmm_loglik`, as arrays. For more paths, add a batch axis.
    """
    rng = np.random.default_rng(random_state)
    past, future = log_messages(log_initial, log_transition, log_emission)
    evidence = future + log_emission
    first = past[..., 0, :] + evidence[..., 0, :]
    if not np.isfinite(first.max(-1)).all():
        raise ValueError("Some chain's data are impossible, so it has no path to draw.")
    steps = np.broadcast_to(log_transition, (*past.shape[:-2], *np.shape(log_transition)[-3:]))
    path = [draw_category(first, rng)]
    for t in range(1, past.shape[-2]):
        matrix = steps[..., min(t, steps.shape[-3]) - 1, :, :]
        row = np.take_along_axis(matrix, np.asarray(path[-1])[..., None, None], axis=-2)
        path.append(draw_category(row[..., 0, :] + evidence[..., t, :], rng))
    return np.stack(path, axis=-1)


def log_messages(*inputs: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """What earlier, and later, data say of each state: logs up to a constant, ``(..., T, R)``."""
    arrays = [np.asarray(x, dtype=float) for x in inputs]
    check_shapes(*(x.shape for x in arrays))
    cores = [(x, x.shape[-n:]) for x, n in zip(arrays, CORE_NDIMS.values(), strict=True)]
    batch = np.broadcast_shapes(*(x.shape[: -len(core)] for x, core in cores))
    n = int(np.prod(batch))
    blocks = [to_blocks(np.broadcast_to(x, batch + core).reshape(n, *core)) for x, core in cores]
    past, future = (
        from_blocks(x, n).reshape(batch + cores[2][1]) for x in messages_kernel(*blocks)
    )
    return past, future


def draw_category(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw along the last axis."""
    cumulative = np.exp(log_weights - log_weights.max(-1, keepdims=True)).cumsum(-1)
    threshold = rng.random((*cumulative.shape[:-1], 1)) * cumulative[..., -1:]
    return (cumulative <= threshold).sum(-1)


def normalize(log_weights: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return softmax(log_weights, axis=-1)


def stationary(log_transition: np.ndarray) -> np.ndarray:
    """Solve delta = delta P for each matrix of ``(..., from, to)``."""
    n_states = log_transition.shape[-1]
    matrices = log_transition.reshape(-1, n_states, n_states)
    if n_states <= LARGEST_REDUCED:
        delta = from_blocks(stationary_kernel(to_blocks(matrices)), len(matrices))
    else:
        flows, diagonal = np.exp(matrices), np.arange(n_states)
        flows[:, diagonal, diagonal] = 0
        flows[:, diagonal, diagonal] = -flows.sum(-1)
        flows[:, :, 0] = 1  # the balance of one state is implied; the total replaces it
        delta = np.linalg.solve(flows.mT, 1.0 * (diagonal == 0)).clip(0)
    return delta.reshape(log_transition.shape[:-1])


def community_states(n_species: int) -> np.ndarray:
    """Which species each of the 2^S community states holds, as booleans ``(state, species)``.

    State 0 is empty, and species s is bit s of the state's number.
    """
    return (np.arange(1 << n_species)[:, None] >> np.arange(n_species) & 1).astype(bool)
