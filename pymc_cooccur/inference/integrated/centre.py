"""Move the normal approximation from the mode toward the posterior mean."""

import numpy as np
from scipy.sparse.linalg import lsqr

from pymc_cooccur.inference.integrated.laplace import Normal
from pymc_cooccur.inference.integrated.likelihood import Likelihood
from pymc_cooccur.inference.integrated.prior import Prior

_GAINS = (1, 1, 1 / 2, 1 / 3)  # of successive steps; the later ones average out each other's noise
_PAIRS = 12  # of draws for each step


def centre(likelihood: Likelihood, prior: Prior, normal: Normal) -> np.ndarray:
    """The free variables about which to draw."""
    point, n_species = normal.point.copy(), len(likelihood.spec.survey.species)
    jacobian, mode = prior.linearized(point)[1], prior.parameters(point).reshape(n_species, -1)
    is_loading = np.arange(mode.shape[1])[::-1] < likelihood.n_factors
    rows = jacobian.tocsr()[np.flatnonzero(np.tile(is_loading, n_species))].toarray()
    # Correlations depend on loadings / sqrt(1 + |loadings|^2). Noise of total variance v adds v
    # under the root, and would shrink them. Lengthening the mode by sqrt(1 + v) restores the ratio.
    variance = (normal.whitened(rows) ** 2).reshape(n_species, -1).sum(1, keepdims=True)
    longer = mode * is_loading * (np.sqrt(1 + variance) - 1)
    point[prior.normals] += lsqr(jacobian, longer.ravel())[0]
    return _unskewed(likelihood, prior, Normal(point, normal.upper), free=~rows.any(0))


def _unskewed(likelihood: Likelihood, prior: Prior, normal: Normal, free: np.ndarray) -> np.ndarray:
    """Move the coefficients to where the gradient averages zero, as it does over any posterior.

    The mode has too little occupancy and too much detection: the long tail lies the other way.
    """
    point, rng = normal.point.copy(), np.random.default_rng(0)

    def gradient(deviation: np.ndarray) -> np.ndarray:
        x = point.copy()
        x[prior.normals] += deviation
        return prior(x, likelihood(prior.parameters(x))[1])[1][prior.normals]

    for gain in _GAINS:
        half = normal.spread(rng.standard_normal((_PAIRS, len(free))))
        mean = np.mean([gradient(deviation) for deviation in (*half, *-half)], axis=0)
        step = np.nan_to_num(normal.whitened(mean * free)).clip(-1, 1)  # Newton's, within reason
        point[prior.normals] += gain * free * normal.spread(step)
    return point
