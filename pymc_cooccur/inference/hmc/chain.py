"""One chain of Hamiltonian Monte Carlo, with trajectories of a set mean duration.

Among thousands of latent variables near a standard normal, the time to a U-turn is known, so NUTS
has nothing to find. Taking each trajectory's end then moves twice as far as its choice among all
the points, and a two-stage integrator needs fewer gradients than its leapfrog.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pymc_cooccur.likelihood.simd.jit import kernel

Target = Callable[[np.ndarray], tuple[float, np.ndarray]]  # to the log density and its gradient

_OUTER = 0.1931833  # the kicks at the ends of a step, for the least error (McLachlan 1995)
_DIVERGED = 1000.0  # an error in the energy, as for nutpie
_MOST_STEPS, _FEW_STEPS = 64, 8  # of two gradients each; few while the scales are unknown
_WINDOWS = 0.07, 0.15, 0.3, 0.65  # the shares of warm-up after which the scales are set
_SHORTEST = 5  # draws from which to judge them


class Point(NamedTuple):
    position: np.ndarray
    logp: float
    gradient: np.ndarray


def draws(
    target: Target,
    point: Point,
    rng: np.random.Generator,
    tune: int,
    duration: float,
    target_accept: float,
) -> Iterator[tuple[np.ndarray, dict[str, float]]]:
    """Positions and their statistics, without end. The first ``tune`` are warm-up."""
    scale, size, sizes = np.ones_like(point.position), 0.04, []
    ends, window = [round(share * tune) for share in _WINDOWS], _Window(point)
    for i in range(tune):
        most = _FEW_STEPS if i < ends[1] else _MOST_STEPS
        point, stats = _transition(target, point, scale, size, duration, most, rng)
        sizes.append(size)
        gain = max(1 / len(sizes) ** 0.5 if i < ends[2] else 0, 0.15)
        size = min(size * np.exp(gain * (stats["acceptance_rate"] - target_accept)), duration)
        window.add(point)
        if i + 1 in ends and window.n_moves >= _SHORTEST:
            scale, window, sizes = window.scale(scale), _Window(point), [size]
        yield point.position, stats
    size = np.exp(np.log([*sizes, size]).mean())
    while True:
        point, stats = _transition(target, point, scale, size, duration, _MOST_STEPS, rng)
        yield point.position, stats


def _transition(
    target: Target,
    point: Point,
    scale: np.ndarray,
    size: float,
    duration: float,
    most_steps: int,
    rng: np.random.Generator,
) -> tuple[Point, dict[str, float]]:
    # A random length cannot resonate, and a smaller step now and then frees a chain from a corner.
    n_steps = int(np.clip(round(min(duration / size, most_steps) * rng.uniform(0.6, 1.4)), 1, None))
    size *= 1.1 - min(rng.exponential(0.1), 0.9)
    momentum = rng.standard_normal(len(scale))
    energy = momentum @ momentum / 2 - point.logp
    end, n_gradients = _follow(target, point, momentum, scale * size, n_steps)
    with np.errstate(invalid="ignore", over="ignore"):
        error = momentum @ momentum / 2 - end.logp - energy
    error = error if np.isfinite(error) else np.inf
    chance = np.exp(-max(error, 0))
    if rng.random() < chance:
        point, energy = end, energy + error
    return point, {
        "acceptance_rate": chance,
        "diverging": error > _DIVERGED,
        "energy": energy,
        "logp": point.logp,
        "n_steps": n_gradients,
        "step_size": size / 2,  # for each gradient, as a leapfrog's is
    }


def _follow(
    target: Target, start: Point, momentum: np.ndarray, strides: np.ndarray, n_steps: int
) -> tuple[Point, int]:
    """The end of a trajectory, and the gradients that it took. ``momentum`` moves in place."""
    position, (_, logp, gradient) = start.position.copy(), start
    kicks = [_OUTER, *[1 - 2 * _OUTER, 2 * _OUTER] * n_steps][:-1]
    for i, kick in enumerate(kicks):
        _advance(position, momentum, gradient, strides, kick, 0.5)
        logp, gradient = target(position)
        if not np.isfinite(logp):
            return Point(position, -np.inf, gradient), i + 1
    _advance(position, momentum, gradient, strides, _OUTER, 0.0)
    return Point(position, logp, gradient), len(kicks)


@kernel
def _advance(
    position: np.ndarray,
    momentum: np.ndarray,
    gradient: np.ndarray,
    strides: np.ndarray,
    kick: float,
    drift: float,
) -> None:
    for i in range(len(position)):
        momentum[i] += kick * strides[i] * gradient[i]
        position[i] += drift * strides[i] * momentum[i]


class _Window:
    """The variances of the positions and gradients since ``first``."""

    def __init__(self, first: Point) -> None:
        self._origin, self._last = np.array([first.position, first.gradient]), first
        self._sums, self._n, self.n_moves = np.zeros((2, *self._origin.shape)), 1, 0

    def add(self, point: Point) -> None:
        change = np.array([point.position, point.gradient]) - self._origin
        self._sums += change, change**2
        self._n, self.n_moves = self._n + 1, self.n_moves + (point is not self._last)
        self._last = point

    def scale(self, otherwise: np.ndarray) -> np.ndarray:
        """Between the marginal SD and the conditional one. For a normal, a few draws give it."""
        positions, gradients = self._sums[1] - self._sums[0] ** 2 / self._n
        with np.errstate(invalid="ignore", divide="ignore"):
            scale = (positions / gradients) ** 0.25
        return np.where(np.isfinite(scale) & (scale > 0), scale, otherwise)
