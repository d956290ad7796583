"""A fitted JSDM's likelihood, with each site's residuals integrated out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from pymc_cooccur.design import naive
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.exceptions import ReliabilityWarning, warn
from pymc_cooccur.likelihood.op import Loglik
from pymc_cooccur.likelihood.probit.model import ProbitModel
from pymc_cooccur.likelihood.probit.orthants import Integral, integrate
from pymc_cooccur.posterior.summaries import over_sites


class JSDMIntegrals(Estimator):
    _OP: ClassVar[Loglik]

    def _one_season(self, survey: Survey, imperfect: bool) -> Survey:
        if (n := survey.y.sizes["season"]) > 1:
            raise ValueError(
                f"{type(self).__name__} models one season, but y has {n}. Choose one with "
                "y.sel(season=...), or use DynamicCommunity."
            )
        if imperfect or survey.y.sizes["visit"] == 1:
            return survey
        by_visit = [name for name, values in survey.y.coords.items() if "visit" in values.dims]
        y = survey.y.drop_vars(by_visit).isel(visit=[0]).assign_coords(visit=[0])
        return replace(survey, y=y.copy(data=naive.collapse(survey.y.values)[:, :, None]))

    def _survey(self, X: Any, y: Any, by_season: bool = True) -> Survey:
        return self._one_season(super()._survey(X, y, by_season), self._spec.structure)

    def _probit_model(self, designs: Mapping[str, np.ndarray]) -> ProbitModel:
        # The NaNs are where nothing was surveyed, and there any number gives the same result.
        v = np.nan_to_num(designs["detection"][:, 0]) if "detection" in designs else None
        return ProbitModel(self._OP, np.nan_to_num(designs["occupancy"][:, 0, 0]), v)

    def _parameters(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draws of beta, alpha and R."""
        beta = self._draws["occupancy"]
        return beta, self._draws.get("detection", beta[..., :0]), self._draws["correlation"]

    def _over_integrals(
        self,
        function: Callable[[Callable[..., Integral], np.ndarray], np.ndarray],
        survey: Survey,
        designs: Mapping[str, np.ndarray],
        labels: Mapping[str, Any],
        draws: bool,
        fewest_particles: int,
    ) -> Any:
        """Summarize ``function(integral, status)``; ``integral(status)`` is the costly part."""
        # Small problems get all the draws and many particles; large ones a few seconds' worth.
        affordable = 10**8 // self._spec.survey.y[:, 0, 0].size
        fit = self.thin(max(400, affordable // 64))
        (beta, alpha, R), model, y = fit._parameters(), self._probit_model(designs), survey.y.values
        n_particles = 2 ** int(np.log2(np.clip(affordable / len(beta), fewest_particles, 128)))
        n_particles = max(n_particles, 2 ** int(np.log2(8192 / len(beta)).clip(1)))
        rng = np.random.default_rng(self.idata_.attrs.get("seed", 0))

        def quantity(sites: slice, some: slice) -> np.ndarray:
            part = model.at(sites)
            mean = np.einsum("kc,dsc->kds", part.x, beta[some], optimize=True)
            log_q = part.log_histories(alpha[some], y[sites])

            def integral(status: np.ndarray, with_occupancy: bool = False) -> Integral:
                return integrate(mean, R[some], log_q, status, n_particles, rng, with_occupancy)

            return function(integral, part.status(y[sites]))

        labels, n = {"site": survey.labels("site"), **labels}, len(self.species_)
        cost = max(n // 2, n**2 // len(beta), 1)
        return over_sites(quantity, labels, fit._sample_shape, cost, draws)

    def _pointwise(self, survey: Survey) -> xr.Dataset:
        both = self._over_integrals(
            lambda integral, status: np.stack(integral(status)[:2], axis=-1),
            survey,
            self._spec.designs(survey),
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

    def score_samples(self, X: Any, y: Any, *, return_mc_error: bool = False) -> Any:
        """The log predictive density of each site's detections, with its residuals integrated out.

        With ``return_mc_error``, also the integration's standard error for each site.
        """
        pointwise = self._pointwise(self._observed(X, y))
        scores = self._scores(pointwise)
        return (scores, np.array(pointwise.attrs["site_mc_error"])) if return_mc_error else scores

    def loo(self) -> Any:
        """ArviZ's leave-one-site-out estimate, with the integration's error as ``mc_error``."""
        result = super().loo()
        object.__setattr__(result, "mc_error", self._mc_error)
        return result

    def _simulator(self, survey: Survey) -> Any:
        model, (beta, alpha, R) = self._probit_model(self._spec.designs(survey)), self._parameters()
        surveyed = ~np.isnan(survey.y.values)

        def simulate(draw: int, rng: np.random.Generator) -> np.ndarray:
            residuals = (
                rng.standard_normal((len(model.x), len(R[draw]))) @ np.linalg.cholesky(R[draw]).T
            )
            return model.detect(surveyed, rng, model.x @ beta[draw].T + residuals > 0, alpha[draw])

        return simulate
