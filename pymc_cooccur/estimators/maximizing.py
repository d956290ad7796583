"""Fitting by maximum likelihood or MAP, beside NUTS."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag
from scipy.stats import norm

from pymc_cooccur.design.messages import check_option, listing
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.estimators.markov import MarkovEstimator
from pymc_cooccur.inference.density import Density
from pymc_cooccur.inference.diagnostics import optimization_problems
from pymc_cooccur.inference.optimize import Objective, maximize


class Maximizing(MarkovEstimator):
    """Both methods draw from the normal approximation, so every prediction still works."""

    method: str
    start: Any

    def _infer(self, spec: Specification, rng: np.random.Generator) -> None:
        check_option("method", self.method, ("nuts", "ml", "map"))
        if self.method == "nuts":
            return super()._infer(spec, rng)
        labels = [", ".join(row) for row in spec.index]
        start, max_starts = self._given_start(spec), 10 if self.start is None else 1
        to_posterior: Callable[[np.ndarray], xr.Dataset]
        if self.method == "ml":
            whitening = block_diag(*(process.whitening() for process in spec.processes.values()))
            mode = maximize(self._loglik(spec), start, whitening, rng, max_starts)
            names, to_posterior = labels, partial(self._as_posterior, spec)
        else:
            density = Density(self._model(spec), {} if self.start is None else spec.split(start))
            mode = maximize(density, density.start, self._whitening(spec, density), rng, max_starts)
            names, to_posterior = _free_names(spec, density), density.posterior
        sample = mode.draws(self.chains * self.draws, rng).reshape(self.chains, self.draws, -1)

        # The coefficients at the estimate, and a small step along each direction of uncertainty.
        step = 1e-6
        nearby = mode.estimate + step * np.vstack([0 * mode.estimate, mode.root.T])
        estimate, *moved = (
            nearby if self.method == "ml" else spec.join(to_posterior(nearby[None]))[0]
        )
        sd = np.linalg.norm(np.reshape(moved, (-1, len(estimate))) - estimate, axis=0) / step
        sd[np.isin(labels, np.array(names)[mode.unidentified])] = np.nan

        groups = {
            "posterior": to_posterior(sample),
            "optimum": xr.Dataset(
                {"estimate": ("coefficient", estimate), "sd": ("coefficient", sd)}
            ),
        }
        problems = "\n".join(optimization_problems(mode, names, self.method))
        self._adopt(
            spec, groups, {"method": self.method, "maximum": mode.value, "problems": problems}
        )
        return None

    def _given_start(self, spec: Specification) -> np.ndarray:
        given = {} if self.start is None else dict(self.start)
        if unknown := given.keys() - set(spec.index):
            raise ValueError(
                f"start names {listing(unknown, 4)}, which the model lacks. Its keys are "
                f"(process, term, covariate), such as {spec.index[0]}."
            )
        return np.array([given.get(key, 0) for key in spec.index], float)

    def _loglik(self, spec: Specification) -> Objective:
        """With no priors there is no graph to compile: the optimizer calls the kernel itself."""
        evaluate = self._training_model(spec).bind(spec.survey.y.values)

        def loglik(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
            by_site, gradient = evaluate(coefficients[None])
            return by_site.sum(), gradient[0]

        return loglik

    def summary(self, extended: bool = False) -> pd.DataFrame:
        """The coefficients by process, term and covariate, with 95% intervals.

        The columns are ``estimate, sd, lower, upper`` and, after NUTS, ``ess_bulk, ess_tail,
        r_hat``. After ``"ml"`` and ``"map"``, ``sd`` is the standard error and the intervals are
        Wald's; both are NaN for a coefficient that the data do not determine.
        """
        if self._method not in ("ml", "map"):
            return super().summary(extended)
        estimate, sd = (self.idata_["optimum"][name].values for name in ("estimate", "sd"))
        margin = norm.ppf(0.975) * sd
        columns = {
            "estimate": estimate,
            "sd": sd,
            "lower": estimate - margin,
            "upper": estimate + margin,
        }
        return pd.DataFrame(columns, index=self._spec.index)

    @property
    def loglik_(self) -> float:
        """The maximum log-likelihood, after ``method="ml"``."""
        if self._method != "ml":
            raise AttributeError('loglik_, aic_ and n_parameters_ need a fit with method="ml".')
        return float(self.idata_.attrs["maximum"])

    @property
    def n_parameters_(self) -> int:
        """The number of coefficients, after ``method="ml"``."""
        self.loglik_  # noqa: B018 (it refuses other methods)
        return len(self._spec.index)

    @property
    def aic_(self) -> float:
        """Akaike's information criterion, after ``method="ml"``."""
        return 2 * self.n_parameters_ - 2 * self.loglik_


def _free_names(spec: Specification, density: Density) -> list[str]:
    """A name for each entry of the density's vector."""
    names: list[str] = []
    for name, where in density.slices.items():
        own = [", ".join(row) for row in spec.index if row[0] == name]
        names += (
            own if len(own) == where.stop - where.start else [name] * (where.stop - where.start)
        )
    return names
