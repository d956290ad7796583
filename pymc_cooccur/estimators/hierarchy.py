"""Coefficients that are Normal across species, for the many-species estimators."""

from typing import Any

import numpy as np
import pytensor
import xarray as xr

from pymc_cooccur.design.process import Process
from pymc_cooccur.inference.priors import blend

Counts = tuple[np.ndarray, np.ndarray]  # for each species, successes and trials


def information(process: Process, counts: Counts, efficiency: float) -> np.ndarray:
    """Roughly the precision of each coefficient: that of a logistic regression, times a factor."""
    successes, trials = counts
    binomial = successes * (trials - successes) / np.maximum(trials, 1)
    x = process.matrix.reshape(-1, len(process.columns))
    return np.outer(binomial, np.nanmean(x**2, axis=0)) * process.used * efficiency


def start(
    name: str, process: Process, intercepts: np.ndarray, precision: np.ndarray
) -> dict[str, Any]:
    """Start a process's default prior at these intercepts and no slopes."""
    coefficients = np.outer(intercepts, np.array(process.columns) == "Intercept")
    mean, sd = coefficients.mean(0), coefficients.std(0).clip(0.3, 3)
    center, spread = blend(mean, sd, precision)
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
