"""A model's predictions for a table of cells, with marks of how far they go beyond the data."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from pymc_cooccur.design.formulas.basis import unique
from pymc_cooccur.design.places import read_places
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.study.averaging import ModelAverage
from pymc_cooccur.study.maps.covariates import Surveyed, check_kind
from pymc_cooccur.study.maps.question import STATISTICS, Question


class Cells:
    """``required`` and ``optional`` name the columns that it reads, and ``marks`` what it adds."""

    def __init__(self, model: Any, at: Mapping[str, Any], **question: Any) -> None:
        is_pipeline = isinstance(model, Pipeline)
        self._steps = model[:-1] if is_pipeline and len(model) > 1 else None
        model = model[-1] if is_pipeline else model
        members = _members(model)
        self.question, self._at = Question(model, [m.fit_ for m in members], **question), at
        self._columns = members[0].fit_.spec.survey.X.columns
        self.surveyed: dict[str, Surveyed] = {}
        self.required: list[str] = []
        self.optional: list[str] = []
        self._training: dict[str, pd.Series] = {}
        self.coordinates: list[str] = []
        self.sites: np.ndarray | None = None
        for member in members:
            self._include(member)
        self.marks = ["extrapolated"] + ["distance"] * bool(self.coordinates)
        if self._steps is not None:
            if not hasattr(self._steps, "feature_names_in_"):
                raise ValueError("Layers go by name, so fit the Pipeline to a DataFrame.")
            of_y = [name for name in self.required if name not in self._columns]
            self.required = [*self._steps.feature_names_in_, *of_y]
            self.optional = [name for name in self.optional if name not in self._columns]

    def _include(self, model: Any) -> None:
        survey, processes = model.fit_.spec.survey, self.question.processes(model.fit_)
        covariates = unique(name for process in processes for name in process.covariates)
        groups = [name for process in processes for name in process.group_variables]
        for name in covariates:
            if name not in self.surveyed or not self.surveyed[name].is_limit:
                self.surveyed[name] = Surveyed.of(name, survey, processes)
        self._training |= {name: survey.covariate(name)[0] for name in covariates + groups}
        # The training seasons bring their own covariates.
        of_seasons = [n for n, values in survey.y.coords.items() if values.dims == ("season",)]
        known = [name for name in covariates if self.question.by_season and name in of_seasons]
        places = [] if getattr(model, "coordinates", None) is None else list(model.coordinates)
        self.required = unique(n for n in self.required + covariates + places if n not in known)
        self.optional += groups + known
        if places:
            surveyed = survey.X[survey.surveyed.any((1, 2))]
            self.coordinates, self.sites = places, read_places(surveyed, places, known_plane=True)

    @property
    def n_answers(self) -> int:
        """For each cell, without the marks."""
        return len(STATISTICS) * int(np.prod([len(v) for v in self.question.labels.values()]))

    def __call__(self, table: pd.DataFrame, counts: Counter[Any]) -> np.ndarray:
        """The answers and then the marks, as ``(row, cell)``.

        ``counts`` gains the cells with data, under None, and those beyond each covariate's range.
        """
        result = np.full((self.n_answers + len(self.marks), len(table)), np.nan)
        cells = np.flatnonzero(table.notna().all(axis=1))
        if not len(cells):
            return result
        X = self._prepared(table.iloc[cells].infer_objects().assign(**self._at))
        for name in X.columns.intersection(list(self._training)):
            check_kind(name, X[name], self._training[name])
        outside, unknown = np.zeros((2, len(X)), bool)
        for name in X.columns.intersection(list(self.surveyed)):
            lacking = self.surveyed[name].lacks(X[name])
            counts[name] += int(lacking.sum())
            outside |= lacking
            unknown |= lacking & self.surveyed[name].is_limit
        counts[None] += len(X)
        result[self.n_answers, cells] = outside
        if self.sites is not None:
            result[-1, cells] = KDTree(self.sites).query(X[self.coordinates].to_numpy(float))[0]
        if not unknown.all():
            answers = self._answers(X[~unknown])
            result[: self.n_answers, cells[~unknown]] = answers.reshape(self.n_answers, -1)
        return result

    def _answers(self, X: pd.DataFrame) -> np.ndarray:
        try:
            return self.question(X)
        except ValueError as error:
            error.add_note(
                "The sites here are cells of the map. To leave some out, as where a logarithm "
                "meets 0, mask them: layers.where(layers['distance'] > 0)."
            )
            raise

    def _prepared(self, table: pd.DataFrame) -> pd.DataFrame:
        if self._steps is None:
            return table
        names = list(self._steps.feature_names_in_)
        X = pd.DataFrame(self._steps.transform(table[names]), index=table.index)
        X = X.set_axis(self._columns, axis=1).infer_objects()
        return X.join(table.drop(columns=names))


def _members(model: Any) -> list[Estimator]:
    if isinstance(model, ModelAverage):
        return list(model.fits.values())
    if not isinstance(model, Estimator):
        raise TypeError(
            "model must be a fitted pymc_cooccur estimator, a Pipeline that ends in one, or an "
            f"average; got {type(model).__name__}. For a search, pass its best_estimator_."
        )
    check_is_fitted(model)
    return [model]
