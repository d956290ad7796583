"""Find a maximum and the curvature there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import OptimizeResult, minimize

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

# In whitened coordinates one unit moves a linear predictor by about one logit, whatever the
# covariates' units. So these bounds mean the same for every data set.
_FLAT_CURVATURE = 1e-2  # a standard error above 10 logits
_EXTREME = 15.0
_SAME_MAXIMUM = 1e-3
_PATIENCE = 300  # iterations; a regular maximum takes fewer


@dataclass(frozen=True)
class Mode:
    """A maximum at ``whitening @ position``. Gradient and curvature are in whitened coordinates."""

    whitening: np.ndarray
    position: np.ndarray
    value: float
    gradient: np.ndarray
    curvature: np.ndarray
    confirmed: bool  # by a second start, if more than one was allowed

    @property
    def estimate(self) -> np.ndarray:
        return self.whitening @ self.position

    @cached_property
    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        """The curved directions, each one standard error long, and the flat ones."""
        curvatures, directions = np.linalg.eigh(self.curvature)
        curved = curvatures > _FLAT_CURVATURE
        return directions[:, curved] / np.sqrt(curvatures[curved]), directions[:, ~curved]

    @property
    def root(self) -> np.ndarray:
        """A square root of the covariance. It has no column for a flat direction."""
        return self.whitening @ self._directions[0]

    @property
    def _rows(self) -> np.ndarray:
        return self.whitening / np.linalg.norm(self.whitening, axis=1, keepdims=True)

    @property
    def unidentified(self) -> np.ndarray:
        """Which parameters move along a flat direction."""
        return np.linalg.norm(self._rows @ self._directions[1], axis=1) > 0.03

    @property
    def on_boundary(self) -> np.ndarray:
        """Which are unidentified, or so large that they make probabilities exactly 0 or 1."""
        return self.unidentified | (np.abs(self._rows @ self.position) > _EXTREME)

    @property
    def converged(self) -> bool:
        """Whether a Newton step would gain next to nothing."""
        return bool(np.sum((self.gradient @ self._directions[0]) ** 2) < _SAME_MAXIMUM)

    def draws(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """From the normal approximation, in mirrored pairs so that their mean is the estimate."""
        half = rng.standard_normal((n // 2, self.root.shape[1])) @ self.root.T
        pairs = np.stack([half, -half], axis=1).reshape(-1, len(self.position))
        return self.estimate + np.pad(pairs, [(0, n % 2), (0, 0)])


def maximize(
    objective: Objective,
    start: np.ndarray,
    whitening: np.ndarray,
    rng: np.random.Generator,
    max_starts: int = 10,
) -> Mode:
    """Climb from ``start``, then from points around it, until two climbs agree on the best."""
    origin = np.linalg.solve(whitening, start)
    climbs: list[OptimizeResult] = []
    confirmed = False
    while len(climbs) < max_starts and not confirmed:
        jitter = rng.normal(0, 0.5, len(origin)) if climbs else 0
        climbs.append(_climb(objective, whitening, origin + jitter))
        climbs.sort(key=lambda climb: climb.fun)
        confirmed = len(climbs) > 1 and climbs[1].fun - climbs[0].fun < _SAME_MAXIMUM
        if len(climbs) > 1 and climbs[0].nit > _PATIENCE:
            break  # more starts would only crawl up other ridges

    best, step = climbs[0], 1e-4
    if best.fun >= 1e300:
        raise ValueError("The density is zero at every start. Check the priors' support.")
    up, down = (
        np.array(
            [
                _descent(best.x + h, objective, whitening)[1]
                for h in sign * step * np.eye(len(origin))
            ]
        )
        for sign in (1, -1)
    )
    slopes = (up - down) / (2 * step)
    return Mode(
        whitening,
        best.x,
        -best.fun,
        -best.jac,
        (slopes + slopes.T) / 2,
        confirmed or max_starts == 1,
    )


def improve(objective: Objective, start: np.ndarray, free: np.ndarray) -> np.ndarray:
    """``start`` with its ``free`` entries moved most of the way to their maximum."""
    point = start.copy()

    def descent(values: np.ndarray) -> tuple[float, np.ndarray]:
        point[free] = values
        value, gradient = objective(point)
        finite = np.isfinite(value) and np.isfinite(gradient[free]).all()
        return (-value, -gradient[free]) if finite else (1e300, 0 * values)

    options = {"maxiter": _PATIENCE}
    point[free] = minimize(descent, start[free], method="L-BFGS-B", jac=True, options=options).x
    return point


def block_roots(objective: Objective, point: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """A square root of the covariance, from the curvature, of each row of entries in ``blocks``.

    The blocks must be independent given the other entries, so that all can be moved at once.
    """
    gradient, step, slopes = objective(point)[1][blocks], 1e-5, []
    for entries in blocks.T:
        moved = point.copy()
        moved[entries] += step
        slopes.append((gradient - objective(moved)[1][blocks]) / step)
    curvatures, directions = np.linalg.eigh(np.nan_to_num(np.stack(slopes, axis=-1)))
    return directions / np.sqrt(curvatures.clip(_FLAT_CURVATURE))[:, None]


def _descent(
    position: np.ndarray, objective: Objective, whitening: np.ndarray
) -> tuple[float, np.ndarray]:
    value, gradient = objective(whitening @ position)
    return (-value, -gradient @ whitening) if np.isfinite(value) else (1e300, 0 * position)


def _climb(objective: Objective, whitening: np.ndarray, position: np.ndarray) -> OptimizeResult:
    values: list[float] = []

    def stop_crawling(intermediate_result: OptimizeResult) -> None:
        """Along a ridge toward a boundary, the gains shrink for ever."""
        values.append(intermediate_result.fun)
        if len(values) > _PATIENCE and values[-25] - values[-1] < _SAME_MAXIMUM:
            raise StopIteration

    return minimize(
        _descent,
        position,
        (objective, whitening),
        "L-BFGS-B",
        jac=True,
        callback=stop_crawling,
        options={"maxiter": 2000, "maxcor": 40, "ftol": 1e-13, "gtol": 1e-6},
    )
