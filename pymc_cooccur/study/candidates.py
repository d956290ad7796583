"""Fit several models to the same data."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from sklearn.base import clone

from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.estimators.latent_variable import LatentVariableJSDM
from pymc_cooccur.exceptions import ConvergenceWarning, DataWarning, warn
from pymc_cooccur.study.runner import run


def fit_models(
    models: Mapping[Any, Estimator],
    X: Any,
    y: Any,
    *,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> dict[Any, Any]:
    """Fit a copy of each model, ready for `compare`.

    The fits run through joblib: on ``n_jobs`` processes, or on a Dask cluster inside
    ``joblib.parallel_config("dask")``. Their warnings come back with the model's name.
    """
    tasks = {name: (model, X, y) for name, model in models.items()}
    results = run(_fit, tasks, n_jobs, progressbar)
    for name, (_, caught) in results.items():
        for message, category in caught:
            warn(f"Model {name!r}: {message}", category)
    return {name: fitted for name, (fitted, _) in results.items()}


def _fit(model: Estimator, X: Any, y: Any) -> tuple[Estimator, list[tuple[str, type[Warning]]]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fitted = clone(model).set_params(progressbar=False).fit(X, y)
    return fitted, [(str(warning.message), warning.category) for warning in caught]


def scree(
    model: LatentVariableJSDM,
    X: Any,
    y: Any,
    n_factors: Iterable[int],
    *,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """The summed residual variance for each number of factors. Choose the number at its elbow.

    The columns are ``mean, sd, lower, upper``, and ``converged``, which is False for a fit with any
    of the ``problems_`` that would warn. See `fit_models` for ``n_jobs``.
    """
    candidates = {n: clone(model).set_params(n_factors=n) for n in sorted(n_factors)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the fits repeat them
        for candidate in candidates.values():
            candidate.build_model(X, y)  # refuse a bad number before the long wait
    with warnings.catch_warnings():  # one warning below stands for a screenful
        warnings.simplefilter("ignore", ConvergenceWarning)
        fits = fit_models(candidates, X, y, n_jobs=n_jobs, progressbar=progressbar)
    if doubtful := [n for n, fitted in fits.items() if fitted.problems_]:
        warn(
            f"The fits with n_factors in {doubtful} did not converge, so their rows are rough. "
            f"With {doubtful[-1]}: {fits[doubtful[-1]].problems_[0]}",
            ConvergenceWarning,
        )
    rows = {
        n: {name: float(value) for name, value in fitted.residual_variance().items()}
        | {"converged": n not in doubtful}
        for n, fitted in fits.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("n_factors")
