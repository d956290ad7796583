"""Save and load fitted estimators.

A file holds the arguments, the training data and the draws. Loading reads the formulas against the
data again, which restores every transform and category level without storing any code.
"""

import json
import os
from dataclasses import asdict, dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.priors import RegularizedHorseshoe
from pymc_cooccur.posterior import storage

if TYPE_CHECKING:
    from pymc_cooccur.estimators.base import Estimator


@dataclass(frozen=True)
class UnsavedPrior:
    """Stands where a custom prior was, so that a refit cannot quietly use the default."""

    def __call__(self, name: str, dims: tuple[str, ...]) -> Any:
        raise ValueError(
            f"The prior for {name} was code, which a saved model does not hold. To refit, give it "
            "again with model.set_params(priors=...)."
        )


def _estimators() -> dict[str, type["Estimator"]]:
    package = import_module("pymc_cooccur")
    members = (getattr(package, name) for name in package.__all__)
    return {member.__name__: member for member in members if hasattr(member, "build_model")}


def save(model: "Estimator", path: str | os.PathLike[str]) -> None:
    known = _estimators()
    kind = next((c for c in type(model).__mro__ if known.get(c.__name__) is c), None)
    if kind is None or kind._specify is not type(model)._specify:
        raise TypeError(f"Only the package's own models can be saved, not {type(model).__name__}.")
    arguments = {name: model._arguments[name] for name in kind._get_param_names()}
    if arguments["priors"] is not None:
        arguments["priors"] = {
            name: asdict(prior) if type(prior) is RegularizedHorseshoe else None
            for name, prior in arguments["priors"].items()
        }
    if arguments.get("start") is not None:
        arguments["start"] = list(arguments["start"].items())
    if not isinstance(arguments["random_state"], int | np.integer):
        arguments["random_state"] = None
    if arguments["sample_kwargs"] is not None:
        options = arguments["sample_kwargs"].items()
        arguments["sample_kwargs"] = {name: value for name, value in options if _is_json(value)}

    X = model._spec.survey.X
    used = {name for process in model._spec.processes.values() for name in process.covariates}
    header = {
        "estimator": kind.__name__,
        "arguments": arguments,
        "attrs": model.idata_.attrs,
        "columns": list(X.columns),
        "named_columns": hasattr(model, "feature_names_in_"),
        "n_classes": len(model.classes_),
        "coefficients": list(model._spec.index),
    }
    covariates = storage.table_to_group(X[[name for name in X.columns if name in used]])
    storage.write(path, header, model._groups() | {"covariates": covariates})


def _is_json(value: Any) -> bool:
    try:
        json.dumps(value, default=lambda number: np.generic.item(number))
    except TypeError:
        return False
    return True


def load(path: str | os.PathLike[str]) -> "Estimator":
    """Open a model written by its ``save`` method. No code in the file is run.

    Predictions, scores and criteria all work. A prior that was a function is not in the file, so
    set it again before a refit.
    """
    header, groups = storage.read(path)
    try:
        arguments = header["arguments"]
        if arguments["priors"] is not None:
            arguments["priors"] = {
                name: UnsavedPrior() if prior is None else RegularizedHorseshoe(**prior)
                for name, prior in arguments["priors"].items()
            }
        if arguments.get("start") is not None:
            arguments["start"] = {tuple(key): value for key, value in arguments["start"]}
        model = _estimators()[header["estimator"]](**arguments)
        y = storage.groups_to_detections(groups)
        X = storage.group_to_table(groups.pop("covariates"), y.get_index("site"))
        spec = model._specify(Survey(X.reindex(columns=header["columns"]), y))
        if list(map(list, spec.index)) != header["coefficients"]:
            raise ValueError("its formulas do not give the coefficients that it holds.")
        model._adopt(spec, groups, header["attrs"])
        named = spec.survey.X if header["named_columns"] else None
        model._note_inputs(named, pd.DataFrame(columns=range(header["n_classes"])))
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} does not hold a usable model: {error}") from error
    return model
