"""A model's predictions for a table of cells, with marks of how far they go beyond the data."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from pymc_cooccur.design.messages import check_count, check_option, listing
from pymc_cooccur.design.places import read_places
from pymc_cooccur.design.survey import continued
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.posterior.occupancy import Given, read_given
from pymc_cooccur.posterior.summaries import summarize
from pymc_cooccur.study.maps.covariates import Surveyed, check_kind

STATISTICS = ("mean", "sd", "lower", "upper")
_DRAWN = 2**22  # numbers, where a summary has to be made here from draws


class Question:
    """What to ask of an estimator. ``labels`` are the dimensions of one cell's answer."""

    def __init__(
        self, model: Any, quantity: str, given: Given, species: Any, season: Any, ahead: int
    ) -> None:
        check_option("quantity", quantity, ("occupancy", "richness"))
        check_count("ahead", ahead, 0)
        read_given(given, model.species_)
        self._model, self._quantity, self._given, self._ahead = model, quantity, given, ahead
        self._has_seasons = hasattr(model, "predict_stationary")
        self.by_season = season is not None
        self.labels: dict[str, Any] = {}
        if quantity == "occupancy":
            self.labels["species"] = _chosen("species", species, pd.Index(model.species_))
        elif given or species is not None:
            raise ValueError("Richness counts all the species, so it takes no given= or species=.")
        if self.by_season and not self._has_seasons:
            raise ValueError(f"{type(model).__name__} has one season. Leave out season=.")
        if ahead and not self.by_season:
            raise ValueError("ahead= adds seasons to choose from. Name the ones to map in season=.")
        if self.by_season:
            seasons = continued(model.fit_.spec.survey.labels("season"), ahead)
            self.labels = {"season": _chosen("season", season, seasons), **self.labels}
        self.single = ["season"] if self.by_season and not _is_several(season) else []

    @property
    def title(self) -> str:
        conditions = (f"{k} {'present' if v else 'absent'}" for k, v in (self._given or {}).items())
        given = f" given {', '.join(conditions)}" if self._given else ""
        equations = getattr(self._model.fit_.family, "equations", None)
        stationary = equations and equations.transition is not None and not self.by_season
        return f"{'stationary ' * bool(stationary)}{self._quantity}{given}"

    @property
    def processes(self) -> list[Any]:
        """Those that the answer depends on."""
        fit, names = self._model.fit_, ["occupancy"]
        if self._has_seasons:
            equations = fit.family.equations
            stages = ["initial"] * self.by_season + [equations.resolve("transition")]
            names = equations.processes(*stages)
        return [process for name, process in fit.spec.predictors.items() if name in names]

    def __call__(self, X: Any) -> np.ndarray:
        """``(statistic, ..., cell)``."""
        answer = self._ask(X).sel(self.labels).transpose(*self.labels, "site")
        return np.stack([answer[name].values for name in STATISTICS])

    def _ask(self, X: Any) -> xr.Dataset:
        model, forecast = self._model, {"ahead": self._ahead} if self._ahead else {}
        if self._has_seasons and not self.by_season:
            if self._quantity == "richness":
                return self._stationary_richness(X)
            return model.predict_stationary(X, given=self._given)
        if self._quantity == "richness":
            return model.predict_richness(X, **forecast)
        return model.predict_occupancy(X, given=self._given, **forecast)

    def _stationary_richness(self, X: Any) -> xr.Dataset:
        model = self._model
        step = max(_DRAWN // (int(np.prod(model.fit_.sample_shape)) * len(model.species_)), 1)
        draws = (
            model.predict_stationary(X[start : start + step], draws=True).sum("species")
            for start in range(0, len(X), step)
        )
        result = xr.concat([summarize(part, draws=False) for part in draws], "site")
        if model.fit_.method == "ml":  # whose mean is the value at the maximum
            return result.assign(mean=("site", model.at_estimate().predict_proba(X).sum(1)))
        return result


def _is_several(names: Any) -> bool:
    return np.iterable(names) and not isinstance(names, str)


def _chosen(argument: str, names: Any, valid: pd.Index) -> pd.Index:
    wanted = valid if names is None else list(names) if _is_several(names) else [names]
    positions = valid.get_indexer(wanted)
    if not len(positions) or (positions < 0).any():
        raise ValueError(f"Unknown {argument} {names!r}. Choose from: {listing(valid, 20)}.")
    return valid[pd.unique(positions)].rename(argument)


class Cells:
    """``required`` and ``optional`` name the columns that it reads, and ``marks`` what it adds."""

    def __init__(self, model: Any, at: Mapping[str, Any], **question: Any) -> None:
        is_pipeline = isinstance(model, Pipeline)
        self._steps = model[:-1] if is_pipeline and len(model) > 1 else None
        model = model[-1] if is_pipeline else model
        if not isinstance(model, Estimator):
            raise TypeError(
                "model must be a fitted pymc_cooccur estimator, or a Pipeline that ends in one; "
                f"got {type(model).__name__}. For a search, pass its best_estimator_."
            )
        check_is_fitted(model)
        self.question, self._at = Question(model, **question), at
        survey, processes = model.fit_.spec.survey, self.question.processes
        self._survey, self.coordinates = survey, list(getattr(model, "coordinates", None) or ())
        covariates = dict.fromkeys(name for p in processes for name in p.covariates)
        self.surveyed = {name: Surveyed.of(name, survey, processes) for name in covariates}
        self.required = list(dict.fromkeys([*covariates, *self.coordinates]))
        self.optional = [name for process in processes for name in process.group_variables]
        if self.question.by_season:  # then the training seasons bring their own covariates
            own = [
                n for n in covariates if n in survey.y.coords and survey.y[n].dims == ("season",)
            ]
            self.required = [name for name in self.required if name not in own]
            self.optional += own
        if self._steps is not None:
            if not hasattr(self._steps, "feature_names_in_"):
                raise ValueError("Layers go by name, so fit the Pipeline to a DataFrame.")
            of_y = [name for name in self.required if name not in survey.X]
            self.required = [*self._steps.feature_names_in_, *of_y]
            self.optional = [name for name in self.optional if name not in survey.X]
        self.marks, self.sites = ["extrapolated"], None
        if self.coordinates:
            self.marks.append("distance")
            surveyed = survey.X[survey.surveyed.any((1, 2))]
            self.sites = read_places(surveyed, self.coordinates, known_plane=True)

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
        for name in X.columns.intersection([*self.surveyed, *self.optional]):
            check_kind(name, X[name], self._survey.covariate(name)[0])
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
        X = X.set_axis(self._survey.X.columns, axis=1).infer_objects()
        return X.join(table.drop(columns=names))
