"""A model's processes, bound to the survey that it is fitted to."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.design.formulas.parsing import reserved
from pymc_cooccur.design.places import PLACES, Coordinates
from pymc_cooccur.design.process import Process
from pymc_cooccur.design.sharing import read_shared
from pymc_cooccur.design.survey import Level, Survey
from pymc_cooccur.design.terms import Term

INDEX = ["process", "term", "covariate"]
Key = tuple[str, str, str]


@dataclass(frozen=True)
class Specification:
    """``predictors`` holds the processes with any column, ``processes`` those with coefficients.

    A process's variable is a vector of its coefficients or, if ``by_species``, a matrix of species
    by covariates.
    """

    survey: Survey
    predictors: dict[str, Process]
    by_species: bool
    coordinates: Coordinates | None = None

    @classmethod
    def of(
        cls,
        survey: Survey,
        formulas: dict[str, tuple[Level, dict[Term, str]]],
        by_species: bool = False,
        coordinates: Coordinates | None = None,
        shared: Any = None,
    ) -> "Specification":
        texts = (text for _, by_term in formulas.values() for text in by_term.values())
        exclude = {name for text in texts for name in reserved(text)}
        exclude.update(coordinates.names if coordinates else ())
        shared = read_shared(shared, formulas)
        processes = {
            name: Process(name, *formula, survey, survey.pilot.get(name), exclude, shared.get(name))
            for name, formula in formulas.items()
        }
        for name, process in processes.items():
            if by_species and process.terms and len(process.terms) < len(survey.species):
                raise ValueError(f"{name} needs a formula for every species; '~ 0' has no terms.")
            if shared.get(name) and not process.size:
                raise ValueError(
                    f"shared names {name}, which has no coefficients in this model. Give it a "
                    "formula, or drop it from shared."
                )
        if not any(process.size for process in processes.values()):
            raise ValueError("The model has no coefficients. Give some process a formula.")
        predictors = {name: process for name, process in processes.items() if process.width}
        return cls(survey, predictors, by_species, coordinates)

    @cached_property
    def processes(self) -> dict[str, Process]:
        return {name: process for name, process in self.predictors.items() if process.size}

    def dims(self, name: str) -> tuple[str, ...]:
        return ("species", f"{name}_covariate") if self.by_species else (f"{name}_coefficient",)

    @property
    def coords(self) -> dict[str, Any]:
        coords: dict[str, Any] = {dim: self.survey.labels(str(dim)) for dim in self.survey.y.dims}  # type: ignore[misc]
        for name, process in self.processes.items():
            labels = [f"{term}, {covariate}" for term, covariate in process.coefficients]
            coords[self.dims(name)[-1]] = process.columns if self.by_species else labels
        return coords

    @cached_property
    def index(self) -> pd.MultiIndex:
        """A label for each coefficient, process by process."""
        rows = [(name, *c) for name, p in self.processes.items() for c in p.coefficients]
        return labelled(rows)

    def join(self, variables: Any) -> np.ndarray:
        """From each process's variable to coefficients ``(..., n)`` in the order of `index`."""
        parts = ((np.asarray(variables[name]), p.used) for name, p in self.processes.items())
        return np.concatenate([x[..., used] if self.by_species else x for x, used in parts], -1)

    def split(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """Undo `join`."""
        ends = np.cumsum([process.size for process in self.processes.values()])
        variables = dict(zip(self.processes, np.split(coefficients, ends[:-1], -1), strict=True))
        for name, process in self.processes.items() if self.by_species else ():
            matrix = np.zeros((*coefficients.shape[:-1], *process.used.shape))
            matrix[..., process.used] = variables[name]
            variables[name] = matrix
        return variables

    def designs(
        self, survey: Survey, names: Iterable[str] | None = None, complete: bool = False
    ) -> dict[str, np.ndarray]:
        """The designs of some processes, or all, for a survey.

        Covariates must be there wherever the likelihood needs them or, if ``complete``, everywhere.
        """
        designs = {}
        for name in self.predictors if names is None else self.predictors.keys() & set(names):
            process = self.predictors[name]
            everywhere = survey.everywhere(process.level)
            needed = everywhere if complete else survey.informed(process.level)
            wanted = None if process.level == "visit" else everywhere
            designs[name] = process.design(survey, needed, wanted)
        return designs | (self.coordinates.designs(survey, designs) if self.coordinates else {})

    def covariates(self, names: Collection[str] | None = None) -> list[str]:
        """Those that some processes use, or all."""
        chosen = (p for n, p in self.predictors.items() if names is None or n in names)
        return list(dict.fromkeys(name for process in chosen for name in process.covariates))

    @property
    def variables(self) -> list[str]:
        """The covariates, groups and coordinates."""
        groups = (name for process in self.predictors.values() for name in process.group_variables)
        places = self.coordinates.names if self.coordinates else ()
        return list(dict.fromkeys([*self.covariates(), *groups, *places]))

    @property
    def training_designs(self) -> dict[str, np.ndarray]:
        places = {PLACES: self.coordinates.training[:, None, None]} if self.coordinates else {}
        return {name: process.training for name, process in self.predictors.items()} | places


def labelled(rows: list[Key]) -> pd.MultiIndex:
    """An index whose levels keep the order of first appearance, so that ``.loc`` stays quiet."""
    columns = [pd.factorize(np.array(column, object)) for column in zip(*rows, strict=True)]
    return pd.MultiIndex([c[1] for c in columns], [c[0] for c in columns], names=INDEX)
