"""The default prior on an unstructured correlation matrix."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.stats import invwishart

from pymc_cooccur.likelihood.in_python import drawn_in_python


def normalized_inverse_wishart(name: str, n: int) -> Any:
    """The Cholesky factor of the correlations of an inverse Wishart(I, n + 1).

    Each correlation is then uniform on (-1, 1) whatever n is, where LKJ would shrink them more with
    every species. The free variable is the inverse hyperbolic tangent of the partial correlations,
    which leaves out the Wishart's unidentified scales.
    """
    rows, columns = np.tril_indices(n, -1)
    df = n + 1

    def factor(free: Any) -> tuple[Any, Any, Any]:
        """L, the log of its diagonal, and log(1 - partial^2)."""
        square = pt.zeros((n, n))[rows, columns].set(free)
        log_left = 2 * (np.log(2) - square - pt.softplus(-2 * square))
        log_scale = pt.dot(log_left, np.tri(n, k=-1).T) / 2
        return (pt.tanh(square) + np.eye(n)) * pt.exp(log_scale), pt.diagonal(log_scale), log_left

    def logp(free: Any) -> Any:
        lower, log_diagonal, log_left = factor(free)
        inverse = pt.linalg.solve_triangular(lower, np.eye(n), lower=True)
        # Barnard, McCulloch and Meng (2000), up to a constant
        density = -(df + n + 1) * log_diagonal.sum() - df / 2 * pt.log((inverse**2).sum(0)).sum()
        return density + (log_left * (n - np.arange(n)) / 2).sum()  # the Jacobian

    def draw(rng: np.random.Generator) -> np.ndarray:
        lower = np.linalg.cholesky(invwishart.rvs(df, np.eye(n), random_state=rng))
        left = np.sqrt(np.cumsum(lower[:, ::-1] ** 2, axis=1)[:, ::-1])
        return np.arctanh(lower[rows, columns] / left[rows, columns])

    zeros = np.zeros(len(rows))
    free = pm.CustomDist(
        f"{name}_partial",
        dist=lambda size: drawn_in_python(draw, [], zeros),
        logp=logp,
        support_point=lambda variable, size: pt.as_tensor(zeros),
        signature="->(n)",
        class_name="NormalizedInverseWishart",
    )
    return factor(free)[0]
