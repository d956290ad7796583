"""A fitted JSDM's likelihood, with each site's residuals integrated out.

Every set of random points also integrates the posterior mean. What that gives differs among the
sets by noise alone, much of which it shares with the draws, so it serves as their control.
"""

import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.probit import ProbitFamily
from pymc_cooccur.families.space.field import WEIGHTS
from pymc_cooccur.likelihood.markov.model import distinct_rows
from pymc_cooccur.likelihood.probit.orthants import Integral, integrate
from pymc_cooccur.posterior import noise
from pymc_cooccur.posterior.fit import Fit
from pymc_cooccur.posterior.probit.effects import SitePredictors
from pymc_cooccur.posterior.summaries import over_sites

ProbitFit = Fit[ProbitFamily]
_MOST_SETS = 150  # of random points; the draws take them in turn
# Unlikely draws are also the noisier ones, which the correction cannot see. This share of the noise
# was left in simulations of 20 and 60 species, against 16 times the particles.
_MISSED = 0.25


def over_integrals(
    fit: ProbitFit,
    function: Callable[[Callable[..., Integral], np.ndarray], np.ndarray],
    settle: Callable[[np.ndarray, np.ndarray], np.ndarray],
    survey: Survey,
    designs: Mapping[str, np.ndarray],
    labels: Mapping[str, Any],
    draws: bool,
    fewest_particles: int = 32,
) -> Any:
    """Summarize ``settle(values, control)``, both of which come from ``function``.

    In ``function(integral, status)``, ``integral(status)`` is the costly part.
    """
    # Small problems get all the draws and many particles; large ones a few seconds' worth.
    affordable = 10**8 // fit.spec.survey.y[:, 0, 0].size
    fit = fit.thin(400 if fit.family.effects.by_site else max(400, affordable // 64))
    n_draws, n = int(np.prod(fit.sample_shape)), len(fit.species)
    n_particles = 2 ** int(np.log2(np.clip(affordable / n_draws, fewest_particles, 128)))
    n_particles = max(n_particles, 2 ** int(np.log2(8192 / n_draws).clip(1)))
    n_sets = _n_sets(n_draws)
    # The draws, then their mean once for each set. A lone draw is its own mean.
    rows = np.r_[:n_draws, [n_draws] * n_sets] if n_draws > 1 else np.array([0])
    sets = np.r_[np.arange(n_draws) % n_sets, :n_sets][: len(rows)]
    extended = {name: _with_mean(x, 0) for name, x in fit.draws.items() if name != WEIGHTS}
    shift, R = fit.family.given_fields(designs, fit.draws)
    R, y = _with_mean(R, 0), survey.y.values
    new_is_local = bool(survey.surveyed.any()) or n_draws == 1
    predictors = SitePredictors(fit.family, extended, designs, new_is_local, fit.seed)
    plain = np.linalg.inv(R)[rows], np.linalg.slogdet(R)[1][rows]

    def residuals(added: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse and log determinant of their covariance, with more on its diagonal."""
        if not added.any():
            return plain
        wider = (R + added[..., None] * np.eye(n))[rows]
        return np.linalg.inv(wider), np.linalg.slogdet(wider)[1]

    def quantity(sites: slice, _: slice) -> np.ndarray:
        mean, log_q = predictors.mean("occupancy", sites), predictors.log_histories(y, sites)
        mean = mean + _with_mean(shift(sites, slice(None)), 1)
        mean, log_q, status = mean[:, rows], log_q[:, rows], predictors.status(y, sites)
        added = predictors.variance("occupancy", sites)
        firsts, kinds = distinct_rows([np.broadcast_to(added[:, -1], status.shape)])
        contents = np.hstack([mean[:, -1], log_q[:, -1], status])
        moves = np.stack(
            [_generator(fit.seed, site).random((n_sets, 2, n))[sets] for site in contents]
        )

        def integral(status: np.ndarray, with_occupancy: bool = False) -> Integral:
            parts = [
                integrate(
                    mean[k],
                    *residuals(added[i]),
                    log_q[k],
                    status[k],
                    moves[k],
                    n_particles,
                    with_occupancy,
                )
                for i, k in zip(firsts, kinds == np.arange(len(firsts))[:, None], strict=True)
            ]
            order = kinds.argsort(kind="stable").argsort()
            return Integral(
                *(np.concatenate(p, axis=1)[:, order] for p in zip(*parts, strict=True))
            )

        values = function(integral, status)
        return settle(values[:, :, :n_draws], values[:, :, sets[:n_draws] - n_sets])

    labels = {"site": survey.labels("site"), **labels}
    return over_sites(
        quantity, labels, fit.sample_shape, max(n, n**2 // n_draws), draws, whole=True
    )


def _with_mean(draws: np.ndarray, axis: int) -> np.ndarray:
    return np.concatenate([draws, draws.mean(axis, keepdims=True)], axis)


def _n_sets(n_draws: int) -> int:
    """So that each is used about equally often."""
    return -(-n_draws // -(-n_draws // _MOST_SETS))


def _generator(seed: int, contents: np.ndarray) -> np.random.Generator:
    """Seeded by what the site holds, and so by nothing about the other rows."""
    rounded = contents.round(6) + 0.0  # the last bits, and the sign of zero, vary with the batch
    return np.random.default_rng([seed, zlib.crc32(rounded.tobytes())])


def pointwise(fit: ProbitFit, survey: Survey) -> xr.Dataset:
    def settle(values: np.ndarray, control: np.ndarray) -> np.ndarray:
        loglik, variance = noise.controlled(values[1:], control[1:])
        loglik = noise.with_mean_likelihood(loglik, of=values[0])
        # Each set moves the mean likelihood by about half the difference between its halves.
        n_draws, n_sets = loglik.shape[1], _n_sets(loglik.shape[1])
        moved = softmax(values[0], axis=1) * np.tanh((values[1] - values[2]) / 2)
        by_set = np.pad(moved, [(0, 0), (0, -n_draws % n_sets)]).reshape(len(moved), -1, n_sets)
        common = (by_set.sum(1) ** 2).sum(1, keepdims=True)
        return np.stack(np.broadcast_arrays(loglik, variance, common), axis=-1)

    designs = fit.spec.designs(survey)
    parts = over_integrals(
        fit,
        lambda integral, status: integral(status).loglik,
        settle,
        survey,
        designs,
        {"part": range(3)},
        draws=True,
        fewest_particles=16,
    )
    loglik, variance, common = (parts.isel(part=i, drop=True) for i in range(3))
    few = SitePredictors(fit.family, fit.thin(8).draws, designs, new_is_local=True)
    shared = common.values[0, 0] + few.grid_variance(survey.y.values)
    return noise.corrected(loglik, variance, shared, _MISSED)
