"""A fitted JSDM's likelihood, with each site's residuals integrated out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_cooccur.design.survey import Survey
from pymc_cooccur.exceptions import ReliabilityWarning, warn
from pymc_cooccur.families.probit import ProbitFamily
from pymc_cooccur.likelihood.probit.orthants import Integral, integrate
from pymc_cooccur.posterior.fit import Fit
from pymc_cooccur.posterior.summaries import over_sites

ProbitFit = Fit[ProbitFamily]


def over_integrals(
    fit: ProbitFit,
    function: Callable[[Callable[..., Integral], np.ndarray], np.ndarray],
    survey: Survey,
    designs: Mapping[str, np.ndarray],
    labels: Mapping[str, Any],
    draws: bool,
    fewest_particles: int = 32,
) -> Any:
    """Summarize ``function(integral, status)``; ``integral(status)`` is the costly part."""
    # Small problems get all the draws and many particles; large ones a few seconds' worth.
    affordable = 10**8 // fit.spec.survey.y[:, 0, 0].size
    fit = fit.thin(max(400, affordable // 64))
    beta, alpha, R = fit.family.parameters(fit.draws)
    model, y = fit.family.model(designs), survey.y.values
    n_particles = 2 ** int(np.log2(np.clip(affordable / len(beta), fewest_particles, 128)))
    n_particles = max(n_particles, 2 ** int(np.log2(8192 / len(beta)).clip(1)))
    rng = np.random.default_rng(fit.idata.attrs.get("seed", 0))

    def quantity(sites: slice, some: slice) -> np.ndarray:
        part = model.at(sites)
        mean = np.einsum("kc,dsc->kds", part.x, beta[some], optimize=True)
        log_q = part.log_histories(alpha[some], y[sites])

        def integral(status: np.ndarray, with_occupancy: bool = False) -> Integral:
            return integrate(mean, R[some], log_q, status, n_particles, rng, with_occupancy)

        return function(integral, part.status(y[sites]))

    labels, n = {"site": survey.labels("site"), **labels}, len(fit.species)
    cost = max(n // 2, n**2 // len(beta), 1)
    return over_sites(quantity, labels, fit.sample_shape, cost, draws)


def pointwise(fit: ProbitFit, survey: Survey) -> xr.Dataset:
    both = over_integrals(
        fit,
        lambda integral, status: np.stack(integral(status)[:2], axis=-1),
        survey,
        fit.spec.designs(survey),
        {"part": ["loglik", "variance"]},
        draws=True,
        fewest_particles=16,
    )
    loglik, variance = (both.sel(part=part, drop=True) for part in both["part"].values)
    by_site, n_draws = variance.mean(("chain", "draw")).values, loglik[..., 0].size
    # Noise biases CPO, WAIC and LOO by its variance; its scatter averages out over draws.
    error = by_site.sum() + np.sqrt(by_site.sum() / n_draws)
    if by_site.mean() > 0.02:
        warn(
            f"Integrating the residuals out leaves a Monte Carlo error of {error:.1f} in the "
            "summed log-likelihood. Ignore differences in criteria that are smaller.",
            ReliabilityWarning,
        )
    attrs = {"mc_error": float(error), "site_mc_error": np.sqrt(by_site / n_draws).tolist()}
    return xr.Dataset({"y": loglik}, attrs=attrs)
