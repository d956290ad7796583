"""Scores, criteria and checks of fit, for every estimator."""

from abc import abstractmethod
from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from scipy.special import logsumexp
from sklearn.utils.validation import check_is_fitted

from pymc_cooccur.compat import to_arviz
from pymc_cooccur.design.messages import check_count, check_option
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators.results import Results, generator
from pymc_cooccur.posterior import checks, criteria


class Evaluation(Results):
    @abstractmethod
    def _pointwise(self, survey: Survey) -> xr.Dataset:
        """``y[chain, draw, site]``: each site's log-likelihood, all latent variables summed out."""

    def score_samples(self, X: Any, y: Any) -> np.ndarray:
        """The log predictive density of each site's whole detection history."""
        return self._scores(self._pointwise(self._observed(X, y)))

    def _observed(self, X: Any, y: Any) -> Survey:
        if y is None:
            raise ValueError("A score is the density of detections, so it needs y.")
        return self._survey(X, y)

    def _scores(self, pointwise: xr.Dataset) -> np.ndarray:
        loglik = pointwise["y"].values.reshape(-1, pointwise.sizes["site"])
        return logsumexp(loglik, axis=0) - np.log(len(loglik))

    def score(self, X: Any, y: Any) -> float:
        """The mean of `score_samples`. Higher is better."""
        return float(self.score_samples(X, y).mean())

    def cpo(self, unit: str = "site") -> criteria.Criterion:
        """Minus the summed log conditional predictive ordinates. Lower is better.

        ``unit`` is ``"site"``; ``"site_season"``, for each season given the site's others; or
        ``"conditional"``, the unstable form of Fidino et al., which conditions on drawn states.
        """
        return criteria.cpo(self._units("cpo", unit), unit, self._mc_error)

    def waic(self, unit: str = "site") -> criteria.Criterion:
        """WAIC on the deviance scale. Lower is better. ``unit`` is as for `cpo`."""
        return criteria.waic(self._units("waic", unit), unit, self._mc_error)

    def loo(self) -> Any:
        """ArviZ's estimate of leave-one-site-out cross-validation."""
        self._require_posterior("loo")
        return az.loo(to_arviz(self.idata_), pointwise=True)

    @property
    def _mc_error(self) -> float:
        """Of the summed log-likelihood."""
        return float(self.idata_["log_likelihood"].attrs.get("mc_error", 0.0))

    def _require_posterior(self, criterion: str) -> None:
        if self._method != "nuts":
            raise ValueError(
                f"{criterion} needs a posterior, but this fit used method={self._method!r}. Refit "
                'with method="nuts", or compare fits with method="ml" by AIC.'
            )

    def _units(self, criterion: str, unit: str) -> xr.Dataset:
        """`criteria.statistics` of each unit; NaN where nothing was surveyed."""
        self._require_posterior(criterion)
        check_option("unit", unit, ("site", "site_season", "conditional"))
        survey = self._spec.survey
        surveyed = xr.DataArray(survey.surveyed.any(2), dims=("site", "season"))
        if unit != "site":
            return self._season_units(unit).where(surveyed)
        loglik = self.idata_["log_likelihood"]["y"].values.reshape(-1, len(survey.X)).T
        units = {name: ("site", values) for name, values in criteria.statistics(loglik).items()}
        return xr.Dataset(units, {"site": survey.y["site"].variable}).where(surveyed.any("season"))

    def check_fit(
        self,
        by: str = "species",
        statistic: str = "freeman_tukey",
        *,
        n_draws: int = 500,
        random_state: Any = 0,
    ) -> checks.FitCheck:
        """A posterior predictive check on the training data.

        Parameters
        ----------
        by : {"species", "site", "season", "pair"}
            What is counted: how many sites have no, few or many detections of each species; each
            species' detections at each site; the same in each season; or the site-seasons in which
            both of two species were detected.
        statistic : {"freeman_tukey", "chi_square"}
        n_draws : int
            Data sets to simulate, each with fresh hidden states and the real data's gaps.
        """
        check_is_fitted(self)
        check_count("n_draws", n_draws, 2)
        simulate, rng = self._simulator(self._spec.survey), generator(random_state)
        chosen = rng.integers(np.prod(self._sample_shape), size=n_draws)
        return checks.check(self._spec.survey.y, (simulate(d, rng) for d in chosen), by, statistic)

    def _season_units(self, unit: str) -> xr.Dataset:
        raise ValueError(f"{type(self).__name__} has one season, so its only unit is 'site'.")
