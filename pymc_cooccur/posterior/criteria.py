"""CPO and WAIC from pointwise log-likelihoods."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from pymc_cooccur.exceptions import ReliabilityWarning, warn


@dataclass(frozen=True)
class Criterion:
    """A measure of predictive fit. Lower is better.

    Attributes
    ----------
    name, unit : str
    value : float
        The sum of ``pointwise``.
    se : float
        Its standard error over units.
    pointwise : DataArray
        Each unit's share; NaN for one that was not surveyed.
    mc_error : float
        The standard error of ``value`` from integrating latent normals out, with an allowance for
        bias; 0 for a model that has none. It leaves out the error of having finitely many draws.
    warnings : tuple of str
        Reasons to doubt the value.
    conditions_on : tuple of str
        The effects that sites share. The value is for a site among the others, which inform these.
    """

    name: str
    unit: str
    value: float
    se: float
    pointwise: xr.DataArray = field(repr=False)
    mc_error: float = 0.0
    warnings: tuple[str, ...] = ()
    conditions_on: tuple[str, ...] = ()

    def __float__(self) -> float:
        return self.value


def statistics(loglik: np.ndarray) -> dict[str, np.ndarray]:
    """All that the criteria need of log-likelihoods ``(site, draw, ...)``."""
    log_n, inverse = np.log(loglik.shape[1]), logsumexp(-loglik, axis=1)
    return {
        "log_mean": logsumexp(loglik, axis=1) - log_n,
        "log_harmonic_mean": log_n - inverse,
        "variance": loglik.var(axis=1, ddof=min(loglik.shape[1] - 1, 1)),
        "useful_share": np.exp(2 * inverse - logsumexp(-2 * loglik, axis=1) - log_n),
    }


def cpo(units: xr.Dataset, unit: str, mc_error: float) -> Criterion:
    doubts = []
    if n := int((units["useful_share"] < 0.02).sum()):
        doubts.append(
            f"The CPO of {n} of {int(units['variance'].count())} units rests on under 2% of the "
            "draws, so the harmonic mean is unstable. Prefer loo(), or cross-validate."
        )
    return _criterion("cpo", unit, -units["log_harmonic_mean"], mc_error, doubts)


def waic(units: xr.Dataset, unit: str, mc_error: float) -> Criterion:
    doubts = []
    if n := int((units["variance"] > 0.4).sum()):
        doubts.append(
            f"The log-likelihood of {n} of {int(units['variance'].count())} units has a posterior "
            "variance above 0.4, where WAIC starts to be optimistic. Check it against loo()."
        )
    pointwise = -2 * (units["log_mean"] - units["variance"])
    return _criterion("waic", unit, pointwise, 2 * mc_error, doubts)


def standard_error(pointwise: xr.DataArray) -> float:
    """Of a sum over units."""
    return float(np.sqrt(pointwise.count() * pointwise.var()))


def _criterion(
    name: str, unit: str, pointwise: xr.DataArray, mc_error: float, doubts: list[str]
) -> Criterion:
    for doubt in doubts:
        warn(doubt, ReliabilityWarning)
    value, se = float(pointwise.sum()), standard_error(pointwise)
    return Criterion(name, unit, value, se, pointwise.rename(name), mc_error, tuple(doubts))
