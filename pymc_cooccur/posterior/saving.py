"""A fit and its estimator's arguments, to and from a file.

A file holds the arguments, the training data and the draws. Loading reads the formulas against the
data again, which restores every transform and category level without storing any code. The
header's ``rules`` is the format version under which the model was fitted, and which it keeps.
A phylogeny is held as its correlation matrix, and the argument as Newick text and never as a path.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.species.phylogeny import Phylogeny
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.priors import RegularizedHorseshoe
from pymc_cooccur.posterior import storage
from pymc_cooccur.posterior.fit import Fit


@dataclass(frozen=True)
class UnsavedPrior:
    """Stands where a custom prior was, so that a refit cannot quietly use the default."""

    def __call__(self, name: str, dims: tuple[str, ...]) -> Any:
        raise ValueError(
            f"The prior for {name} was code, which a saved model does not hold. To refit, give it "
            "again with model.set_params(priors=...)."
        )


def save(
    path: str | os.PathLike[str], fit: Fit, arguments: dict[str, Any], notes: Mapping[str, Any]
) -> None:
    """``notes`` is whatever else the estimator wants back."""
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
    groups = fit.groups
    if tree := fit.family.priors.assemblage.phylogeny:
        arguments["phylogeny"], matrix = tree.newick, tree.correlation.to_numpy()
        groups["phylogeny"] = xr.Dataset({"correlation": (("species", "other"), matrix)})
    X, used = fit.spec.survey.X, fit.spec.variables
    header = {
        **notes,
        "arguments": arguments,
        "attrs": fit.idata.attrs,
        "rules": fit.spec.survey.version,
        "columns": list(X.columns),
        "coefficients": list(fit.spec.index),
    }
    covariates = storage.table_to_group(X[[name for name in X.columns if name in used]])
    storage.write(path, header, groups | {"covariates": covariates})


def _is_json(value: Any) -> bool:
    try:
        json.dumps(value, default=lambda number: np.generic.item(number))
    except TypeError:
        return False
    return True


def load(path: str | os.PathLike[str], kinds: Mapping[str, Any]) -> Any:
    """``kinds`` holds the estimator classes that a file may name."""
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
        model = kinds[header["estimator"]](**arguments)
        y = storage.groups_to_detections(groups)
        X = storage.group_to_table(groups.pop("covariates"), y.get_index("site"))
        survey = Survey(X.reindex(columns=header["columns"]), y, header.get("rules", 1))
        if arguments.get("phylogeny") is None and "phylogeny" not in groups:
            family = model.specify(survey)
        else:
            family = _with_saved_tree(model, survey, groups.pop("phylogeny"))
        if list(map(list, family.spec.index)) != header["coefficients"]:
            raise ValueError("its formulas do not give the coefficients that it holds.")
        fit = Fit.of(family, groups, header["attrs"])
        return model.adopt(fit, header["named_columns"], header["n_classes"])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} does not hold a usable model: {error}") from error


def _with_saved_tree(model: Any, survey: Survey, group: xr.Dataset) -> Any:
    """The family, without reading the tree again. The model keeps it for a refit."""
    matrix = pd.DataFrame(group["correlation"].values, survey.species, survey.species)
    tree = Phylogeny(matrix, model.phylogeny)
    family = model.set_params(phylogeny=tree).specify(survey)
    model.set_params(phylogeny=tree.newick or matrix)
    return family
