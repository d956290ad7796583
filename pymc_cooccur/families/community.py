"""Coefficients that are Normal across species, for the many-species estimators."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import xarray as xr

from pymc_cooccur.design import naive
from pymc_cooccur.design.process import Process
from pymc_cooccur.families.priors import across_species, blend


@dataclass(frozen=True)
class Hierarchy:
    """The default prior of one process, with what the raw data say of its coefficients.

    ``counts`` holds each species' successes and trials. ``efficiency`` scales their information
    against that of a logistic regression on observed states.
    """

    process: Process
    counts: tuple[np.ndarray, np.ndarray]
    efficiency: float

    @property
    def logits(self) -> np.ndarray:
        """Each species' naive intercept."""
        return naive.logit_share(*self.counts)

    @property
    def information(self) -> np.ndarray:
        """Roughly the precision of each coefficient."""
        (successes, trials), process = self.counts, self.process
        binomial = successes * (trials - successes) / np.maximum(trials, 1)
        x = process.matrix.reshape(-1, len(process.columns))
        return np.outer(binomial, np.nanmean(x**2, axis=0)) * process.used * self.efficiency

    def prior(self, name: str, dims: tuple[str, ...], mean: Any, sd: Any) -> Any:
        """The coefficients, given the priors of their community mean and SD."""
        return across_species(name, dims, self.information, mean, sd)

    def start(self, name: str, intercepts: np.ndarray) -> dict[str, Any]:
        """The free variables of `prior` at these intercepts and no slopes."""
        coefficients = np.outer(intercepts, np.array(self.process.columns) == "Intercept")
        mean, sd = coefficients.mean(0), coefficients.std(0).clip(0.3, 3)
        center, spread = blend(mean, sd, self.information)
        raw = center + spread * (coefficients - mean) / sd
        return {f"{name}_mean": mean, f"{name}_sd": sd, f"{name}_raw": raw}


def masked(variable: Any, process: Process) -> Any:
    """Zero where a species' formula lacks a column."""
    if process.used.all():
        return variable
    return variable * pytensor.shared(process.used.astype(float), name=f"{process.name}_used")


def community_rows(
    posterior: xr.DataTree, names: dict[str, list[str]]
) -> tuple[list[tuple[str, str, str]], list[np.ndarray]]:
    """The community means and SDs of the variables ``names``, which map to their covariates."""
    rows, draws = [], []
    for name, columns in names.items():
        for variable in (f"{name}_mean", f"{name}_sd"):
            if variable in posterior and posterior[variable].shape[2:] == (len(columns),):
                rows += [(variable, "community", column) for column in columns]
                draws.append(np.asarray(posterior[variable]))
    return rows, draws
