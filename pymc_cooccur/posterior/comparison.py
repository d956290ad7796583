"""Rank models that were fitted to the same data."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax
from sklearn.utils.validation import check_is_fitted

from pymc_cooccur.compat import loo_pointwise, stacking_weights
from pymc_cooccur.design.messages import check_option, listing
from pymc_cooccur.exceptions import ReliabilityWarning, warn
from pymc_cooccur.families.false_positives import records
from pymc_cooccur.posterior import evaluation
from pymc_cooccur.posterior.criteria import standard_error


def compare(
    models: Mapping[Any, Any], criterion: str = "loo", *, unit: str = "site"
) -> pd.DataFrame:
    """Rank fitted models, best first.

    Parameters
    ----------
    models : dict from name to fitted estimator
        All fitted to the same detections.
    criterion : {"loo", "stacking", "waic", "cpo", "aic", "aicc"}
        ``"aic"`` and its small-sample form ``"aicc"`` are for ``method="ml"``, the others for NUTS.
        Lower is better for all: LOO is given as -2 elpd, on the scale of WAIC and AIC.
        ``"stacking"`` is LOO's table, with the weights whose mixture predicts left-out sites best.
    unit : str
        For WAIC and CPO; see the estimators' ``cpo``.

    Returns
    -------
    DataFrame
        The criterion under its own name, its ``difference`` from the best, and ``weight``: Akaike
        weights, or their analogue. With AIC come ``loglik`` and ``n_parameters``; with the others
        ``se``, ``difference_se`` and the criterion's ``mc_error``. ``warning`` marks a doubtful
        criterion or fit, or a rank that is within the Monte Carlo error. If a model is spatial,
        ``conditions_on`` says what each criterion takes from the other sites.
    """
    check_option("criterion", criterion, ("loo", "stacking", "waic", "cpo", "aic", "aicc"))
    if not isinstance(models, Mapping) or not models:
        raise ValueError("The models must be a dict from name to fitted model.")
    if criterion not in ("waic", "cpo") and unit != "site":
        raise ValueError(f"{criterion} has no unit {unit!r}. Use criterion='cpo' or 'waic'.")
    stacking, criterion = criterion == "stacking", criterion.replace("stacking", "loo")
    orders = _site_orders(models)
    rows, pointwise, loos = {}, {}, {}
    for name, model in models.items():
        if criterion in ("aic", "aicc"):
            rows[name] = _by_likelihood(name, model, criterion)
            continue
        if model.fit_.method == "ml":
            raise ValueError(
                f"{'stacking' if stacking else criterion} needs a posterior, but {name!r} used "
                "method='ml'. Pass criterion='aic' or 'aicc', or refit it with method='nuts'."
            )
        with warnings.catch_warnings(record=True) as doubts:  # repeated with the model's name
            warnings.simplefilter("always", ReliabilityWarning)
            if criterion == "loo":
                result = loos[name] = evaluation.loo(model.fit_)
                surveyed = model.fit_.spec.survey.surveyed.any((1, 2))
                values = np.where(surveyed, -2 * loo_pointwise(result), np.nan)
                error = 2 * result.mc_error
            else:
                result = evaluation.criterion(model.fit_, criterion, unit)
                values, error = result.pointwise.values, result.mc_error
        for doubt in doubts:
            warn(f"Model {name!r}: {doubt.message}", doubt.category)
        doubtful = model.problems_ or any(d.category is ReliabilityWarning for d in doubts)
        pointwise[name] = xr.DataArray(values[orders[name]])
        rows[name] = {
            criterion: float(np.nansum(values)),
            "se": standard_error(pointwise[name]),
            "mc_error": error,
            "warning": bool(doubtful),
        }

    table = pd.DataFrame(list(rows.values()), _names(rows)).sort_values(criterion, kind="stable")
    if criterion == "aicc" and np.isinf(table[criterion]).all():
        raise ValueError("No model has an AICc. Fit simpler ones, or use criterion='aic'.")
    difference = table[criterion] - table[criterion].iloc[0]
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    table.insert(2, "difference", difference)
    table.insert(3, "weight", softmax(-difference.to_numpy() / (1 if criterion == "cpo" else 2)))
    if stacking:
        table["weight"] = _stacked([(loos[name], orders[name]) for name in table.index])
    if pointwise:
        best = pointwise[table.index[0]]
        table.insert(5, "difference_se", [standard_error(pointwise[n] - best) for n in table.index])
        table["warning"] |= _too_close(table[criterion], table["mc_error"])
    effects = [models[name].fit_.family.effects for name in table.index]
    if any(each.field for each in effects):
        table["conditions_on"] = [", ".join(each.shared) for each in effects]
    return table.rename_axis("model") if table.index.nlevels == 1 else table


def _names(models: Mapping[Any, Any]) -> pd.Index:
    """Left to itself, pandas would turn None into NaN, and pad tuples to one length."""
    names = list(models)
    inferred = pd.Index(names)
    return inferred if list(inferred) == names else pd.Index(names, object, tupleize_cols=False)


def _by_likelihood(name: Any, model: Any, criterion: str) -> dict[str, Any]:
    if model.fit_.method != "ml":
        raise ValueError(
            f"AIC needs method='ml', but {name!r} used {model.fit_.method!r}. Refit it, or "
            "compare NUTS fits with criterion='loo'."
        )
    row = {key: getattr(model, f"{key}_") for key in (criterion, "loglik", "n_parameters")}
    if infinite := bool(np.isinf(row[criterion])):
        warn(
            f"Model {name!r} has {model.n_parameters_} coefficients, and AICc needs two more "
            "surveyed sites than that. It is ranked last, with no weight. Simplify it.",
            ReliabilityWarning,
        )
    return row | {"warning": infinite or bool(model.problems_)}


def _stacked(loos: list[tuple[Any, np.ndarray]]) -> np.ndarray:
    """Weights from each model's LOO, which this overwrites, and the order of its sites."""
    if len(loos) == 1:
        return np.ones(1)
    elpd = np.array([loo_pointwise(result)[order] for result, order in loos])
    # ArviZ pairs sites by position, and a long history would underflow its exponential.
    for (result, _), values in zip(loos, elpd - elpd.max(0), strict=True):
        loo_pointwise(result)[:] = values
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The inplace keyword")  # pandas, about ArviZ's own code
        weights = stacking_weights([result for result, _ in loos]).clip(0)
    return np.asarray(weights / weights.sum())


def _too_close(values: pd.Series, errors: pd.Series) -> np.ndarray:
    """Warn of models whose order another integration could reverse, and mark them."""
    gaps = np.abs(np.subtract.outer(values.to_numpy(), values.to_numpy()))
    margins = 2 * np.hypot.outer(errors.to_numpy(), errors.to_numpy())
    close = np.triu(gaps < margins, 1)
    if close.any():
        pairs = "; ".join(
            f"{listing(values.index[[a, b]])} differ by {gaps[a, b]:.2g}"
            for a, b in np.argwhere(close)[:5]
        )
        warn(
            f"Some differences are within twice their Monte Carlo error (mc_error): {pairs}. Take "
            "those models as tied.",
            ReliabilityWarning,
        )
    return close.any(0) | close.any(1)


def _modelled(model: Any) -> xr.DataArray:
    """The detections, with their confirmations if the likelihood has those."""
    return model.fit_.spec.survey.y.copy(data=records(model.fit_.spec))


def _site_orders(models: Mapping[Any, Any]) -> dict[Any, np.ndarray]:
    """For each model, the order that lines its sites up with the first model's."""
    for name, model in models.items():
        if not hasattr(model, "specify"):
            hint = " Pass its last step, pipeline[-1]." if hasattr(model, "steps") else ""
            raise TypeError(
                f"{name!r} must be a fitted pymc_cooccur estimator; got {type(model).__name__}."
                + hint
            )
        check_is_fitted(model)
    first, *_ = models
    reference, orders = _modelled(models[first]), {}
    for name, model in models.items():
        y, order = _modelled(model), {}
        for dim in ("site", "species"):
            own, wanted = y.get_index(dim), reference.get_index(dim)
            same_labels = own.is_unique and len(own) == len(wanted) and set(own) == set(wanted)
            order[dim] = own.get_indexer(wanted) if same_labels else np.arange(len(own))
        if not np.array_equal(y.isel(order), reference, equal_nan=True):
            raise ValueError(
                f"{name!r} and {first!r} were fitted to different data (detections of shape "
                f"{y.shape} and {reference.shape}), so their criteria cannot be compared. Fit both "
                "to the same y. A JSDM with detection=None models collapsed visits, which differ. "
                "With false_positives, y's coordinate 'confirmed' is data too."
            )
        orders[name] = order["site"]
    return orders
