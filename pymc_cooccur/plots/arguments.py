"""Check what the figures are asked to show."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.study.averaging import ModelAverage

Predictor = Estimator | ModelAverage
Names = str | Iterable[str] | None


def check_model(model: Any, kind: type = Estimator, otherwise: str = "") -> None:
    """``otherwise`` says what to do with an estimator of another kind."""
    if isinstance(model, ModelAverage):
        raise TypeError(
            "This figure shows one model's coefficients, which a ModelAverage does not average. "
            "Pass one of its .fits."
        )
    if not isinstance(model, Estimator):
        hint = " Pass its last step, pipeline[-1]." if isinstance(model, Pipeline) else ""
        raise TypeError(
            f"model must be a fitted pymc_cooccur estimator; got {type(model).__name__}.{hint}"
        )
    if not isinstance(model, kind):
        raise TypeError(f"{type(model).__name__} {otherwise}")
    check_is_fitted(model)


def check_models(model: Any, kind: Any = Estimator, otherwise: str = "") -> list[Any]:
    """For a figure of predictions: the one estimator, or those in an average."""
    models = list(model.fits.values()) if isinstance(model, ModelAverage) else [model]
    for each in models:
        check_model(each, kind, otherwise)
    return models


def choose(argument: str, names: Names, valid: Iterable[str]) -> list[str]:
    """One name, several in the user's order, or all."""
    valid = list(dict.fromkeys(valid))
    if names is None:
        return valid
    chosen = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    if not chosen:
        raise ValueError(f"{argument} is empty. Name at least one, or pass None for all.")
    for name in chosen:
        check_option(argument, name, valid)
    return [str(name) for name in dict.fromkeys(chosen)]


def choose_rows(table: pd.DataFrame, **levels: Names) -> pd.DataFrame:
    for level, names in levels.items():
        values = table.index.get_level_values(level)
        table = table[values.isin(choose(level, names, values))]
    return table
