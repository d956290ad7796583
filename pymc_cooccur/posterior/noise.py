"""Take the noise of an integration out of the spread among draws, and say how much error is left.

Left in, it counts as posterior variance: intervals widen, and every criterion gets worse.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax


def corrected(
    loglik: xr.DataArray, variance: xr.DataArray, common: Any = 0.0, missed: float = 0.0
) -> xr.Dataset:
    """The group ``log_likelihood``, from logs of unbiased estimates of the likelihood.

    ``variance`` is that of each one's noise, which is independent among draws; an unbiased estimate
    from two halves will do. ``common`` is, by site, that of any error which all its draws share,
    and ``missed`` is the share of the noise that the correction is known to miss.

    Each site keeps its mean likelihood. The attribute ``site_mc_error`` is the standard error of
    that mean's log, and ``mc_error`` that of a criterion, on the scale of a summed log-likelihood.
    """
    loglik = loglik.transpose("chain", "draw", "site")
    noisy, noise = (
        array.transpose(*loglik.dims).values.reshape(-1, loglik.sizes["site"]).T
        for array in (loglik, variance)
    )
    usable = np.isfinite(noisy + noise).all(1, keepdims=True)
    finite, noise = np.where(usable, noisy, 0), np.where(usable, noise, 0)
    values = with_mean_likelihood(shrunk(finite, noise), of=finite)

    # A score weighs the draws by their likelihood, and LOO and CPO by its inverse.
    score, inverse = ((softmax(s * values, axis=1) ** 2 * noise).sum(1) + common for s in (1, -1))
    level = noise.mean(1)
    doubt = 2 * level / np.sqrt(noise.shape[1])  # of the variance that is left
    scatter = np.maximum(score, inverse) + doubt**2
    # Sites that are alike in everything may share their noise, and then their errors add.
    _, kind, copies = np.unique(finite.sum(1).round(9), return_inverse=True, return_counts=True)
    # A variance cannot fall below 0, so near there its errors do not cancel.
    bias = np.sum(missed * level + 0.5 * doubt * (values.var(1) < doubt))
    error = np.sqrt(scatter @ copies[kind] + bias**2)
    attrs = {"mc_error": float(error), "site_mc_error": np.sqrt(score).tolist()}
    result = np.where(usable & noise.any(1, keepdims=True), values, noisy).T.reshape(loglik.shape)
    return xr.Dataset({"y": loglik.copy(data=result)}, attrs=attrs)


def shrunk(values: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Draws ``(site, draw, ...)`` pulled toward their mean, until the noise's variance is gone."""
    mean = values.mean(1, keepdims=True)
    total = values.var(1, keepdims=True, ddof=min(values.shape[1] - 1, 1))
    share = _ratio(variance.mean(1, keepdims=True), total)
    return mean + np.sqrt(1 - share) * (values - mean)


def with_mean_likelihood(loglik: np.ndarray, of: np.ndarray) -> np.ndarray:
    """Both are ``(site, draw)``. Noise biases the mean of the logs, but not that of their exp."""
    return loglik + (logsumexp(of, axis=1) - logsumexp(loglik, axis=1))[:, None]


def controlled(halves: np.ndarray, control: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of two independent estimates ``(half, site, draw, ...)``, and its noise's variance.

    ``control`` estimates one fixed number from the same random points, so the noise that it shares
    with the draws can be subtracted. Identical draws lose all of theirs.
    """
    own, other = ((first - second) / 2 for first, second in (halves, control))
    slope = _ratio((own * other).sum(1, keepdims=True), (other**2).sum(1, keepdims=True))
    shared = slope * (control.mean(0) - control.mean((0, 2))[:, None])
    return halves.mean(0) - shared, (own - slope * other) ** 2


def denoised(values: np.ndarray, control: np.ndarray) -> np.ndarray:
    """Draws with the posterior's spread alone, from an estimate followed by its two halves."""
    result = shrunk(*controlled(values[1:], control[1:]))
    return result + (values[0] - result).mean(1, keepdims=True)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros_like(whole), where=whole > 0).clip(0, 1)
