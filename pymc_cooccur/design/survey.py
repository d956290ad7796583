"""Detections with their covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design import naive
from pymc_cooccur.design.inputs import (
    DIMS,
    UNCONFIRMED,
    as_covariates,
    as_detections,
    confirmations,
    place,
)
from pymc_cooccur.design.messages import listing
from pymc_cooccur.design.pairing import pair_sites
from pymc_cooccur.exceptions import DataWarning, warn

# Where a process acts: in the first season; in each on its own; on the step out of each; on the
# step into each; both in the first season and on the step into each; or at each visit.
Level = Literal["first", "season", "step", "entry", "chain", "visit"]


@dataclass(frozen=True)
class Survey:
    """``X`` and ``y[site, season, visit, species]``, checked and in the same site order."""

    X: pd.DataFrame
    y: xr.DataArray
    version: int = 2  # of the file format, which says how its formulas are to be read
    nameless: frozenset[str] = frozenset()  # dimensions whose one label stands for any
    pilot: Mapping[str, Any] = field(default_factory=dict)  # processes whose transforms to keep
    forecast: Mapping[str, xr.Variable] = field(default_factory=dict)  # looked up before X and y
    confirmable: bool | None = None  # in a template, whose values do not say if records can be

    @classmethod
    def of(cls, X: Any, y: Any) -> "Survey":
        if isinstance(X, Survey):
            return X
        X, y = None if X is None else as_covariates(X), as_detections(y)
        X = pd.DataFrame(index=y.get_index("site")) if X is None else X
        return cls(X, pair_sites(X, y))

    @property
    def species(self) -> list[str]:
        return self.y["species"].values.tolist()

    def labels(self, dim: str) -> pd.Index:
        return self.y.get_index(dim)

    @cached_property
    def surveyed(self) -> np.ndarray:
        """``(site, season, visit)``."""
        return ~np.isnan(self.y.values).all(-1)

    @cached_property
    def records(self) -> np.ndarray:
        """y's values, with each 1 as `UNCHECKED`, `UNCONFIRMED` or `CONFIRMED`."""
        y, checks = self.y.values, confirmations(self.y)
        # One that lacks a dimension, as a mark on an expert's visits, is about records alone.
        if (wrong := (y == 0) & (checks == 1)).any() and self.y["confirmed"].size == y.size:
            raise ValueError(
                f"y is 0 but confirmed at {place(self.y, tuple(np.argwhere(wrong)[0]))} "
                f"({wrong.sum()} such values in all). Only a detection can be confirmed. Correct y "
                "or, if True means checked, use y.assign_coords(confirmed=y.confirmed & (y == 1))."
            )
        return np.where((y == 1) & ~np.isnan(checks), UNCONFIRMED + checks, y)

    def with_records(self, records: np.ndarray, rng: np.random.Generator) -> xr.DataArray:
        """y with simulated `records`, of which as many go unchecked as here.

        Gaps in ``confirmed`` are copied if they say where checks were made. If they tell only of
        the records that there are, each species keeps its share.
        """
        y, checks = self.y.copy(data=records.clip(max=1)), (records > UNCONFIRMED).astype(float)
        if "confirmed" in y.coords:
            gaps, seen = np.isnan(confirmations(y)), self.y.values == 1
            elsewhere = gaps[self.y.values == 0]
            if seen.any() and len(np.unique(elsewhere)) == 1:
                share = (gaps & seen).sum((0, 1, 2)) / seen.sum((0, 1, 2)).clip(1)
                gaps = rng.random(y.shape) < share
            checks[gaps & (y.values == 1)] = np.nan
        return y.assign_coords(confirmed=(DIMS, checks if np.isnan(checks).any() else checks == 1))

    def informed(self, level: Level) -> np.ndarray:
        """Where the likelihood depends on a process, as ``(site, season, visit or 1)``."""
        if level == "visit":
            return self.surveyed
        seasons = np.asarray(self.surveyed.any(2, keepdims=True))
        if level == "season":
            return seasons
        now_or_later = np.logical_or.accumulate(seasons[:, ::-1], axis=1)[:, ::-1]
        if level in ("entry", "chain"):
            return now_or_later & self.everywhere(level)
        mask = np.zeros_like(seasons)
        mask[:, 0] = now_or_later[:, 0]
        if level == "step":
            mask[:, :-1] |= now_or_later[:, 1:]
        return mask

    def everywhere(self, level: Level) -> np.ndarray:
        """Like `informed`, had every visit been made."""
        n_sites, n_seasons, n_visits, _ = self.y.shape
        first = int(level == "entry" and n_seasons > 1)
        last = {"first": 1, "step": max(n_seasons - 1, 1)}.get(level, n_seasons)
        shape = n_sites, n_seasons, n_visits if level == "visit" else 1
        return np.broadcast_to(np.isin(range(n_seasons), range(first, last))[:, None], shape)

    @property
    def covariate_names(self) -> list[str]:
        return [*self.X.columns, *(str(n) for n in self.y.coords if n not in ("site", "species"))]

    def covariate(self, name: str) -> tuple[pd.Series, np.ndarray]:
        """Its values, and which of them holds at each ``(site, season, visit)``, to broadcast."""
        if name in self.X.columns and name not in self.forecast:
            return self.X[name], np.arange(len(self.X)).reshape(-1, 1, 1)
        variable = self.forecast[name] if name in self.forecast else self.y.coords[name].variable
        if "species" in variable.dims:
            raise ValueError(
                f"The covariate {name!r} differs among species, which a formula cannot express. "
                "Make a covariate for each species, and pass a dict of formulas."
            )
        grid = _plain(variable).set_dims(DIMS[:3]).values
        values = pd.Series(grid.ravel()).infer_objects()
        if isinstance(variable.dtype, pd.CategoricalDtype):
            values = values.astype(variable.dtype)
        elif levels := variable.attrs.get("levels"):  # an R factor's, whose first is the baseline
            others = [value for value in values.dropna().unique() if value not in levels]
            values = values.astype(pd.CategoricalDtype([*levels, *others]))
        elif name in DIMS and not pd.api.types.is_numeric_dtype(values):  # keep the seasons' order
            values = values.astype(pd.CategoricalDtype(values.unique()))
        return values, np.arange(grid.size).reshape(grid.shape)

    def with_species(self, species: list[str]) -> "Survey":
        """With the species in the order of a fit."""
        if set(species) != set(self.species):
            raise ValueError(
                f"The model was fitted to {listing(species)}, but y has {listing(self.species)}. "
                "Pass the same species; one that was not surveyed can be all NaN."
            )
        return replace(self, y=self.y.sel(species=species))

    def unsurveyed(self, X: pd.DataFrame, by_season: bool) -> "Survey":
        """Other sites with no data: in one nameless season, or in these with their covariates."""
        shared = self.y.isel(site=0, visit=0, species=0).coords.items()
        coords: dict[Any, Any] = {
            name: value.variable
            for name, value in shared
            if by_season and self.y[name].dims == ("season",)
        }
        coords |= {
            "site": X.index.to_flat_index().rename("site"),
            "species": self.y["species"].variable,
        }
        shape = len(X), self.y.sizes["season"] if by_season else 1, 1, len(self.species)
        y = xr.DataArray(np.broadcast_to(np.nan, shape), dims=DIMS, coords=coords)
        return Survey(X, y, nameless=frozenset({"visit"} if by_season else {"season", "visit"}))

    def extended(self, ahead: int, held: list[str]) -> "Survey":
        """With more seasons, in which the columns ``held`` of X stand in for y's covariates.

        They also fill a gap in the last season, whose step out is part of the forecast.
        """
        last, labels = self.y.sizes["season"] - 1, continued(self.labels("season"), ahead)
        y, forecast = self.y.reindex(season=labels), {}
        seasons = xr.Variable("season", np.arange(len(labels)))
        for name in held:
            own = _plain(y[name].variable)
            observed = (seasons < last) | ((seasons == last) & own.notnull())
            forecast[name] = own.where(observed, xr.Variable("site", self.X[name].to_numpy()))
        return replace(self, y=y, forecast=forecast)

    def collapsed(self, species: np.ndarray) -> "Survey":
        """With one visit a season for the ``species`` marked, which says if they were ever seen."""
        values = self.y.values
        if self.y.sizes["visit"] == 1 or not species.any():
            return self
        seen = naive.collapse(values)[:, :, None]
        if species.all():
            by_visit = [name for name, values in self.y.coords.items() if "visit" in values.dims]
            y = self.y.drop_vars(by_visit).isel(visit=[0]).assign_coords(visit=[0])
            return replace(self, y=y.copy(data=seen))
        first = ~np.isnan(values) & ((~np.isnan(values)).cumsum(2) == 1)
        values = np.where(species, np.where(first, seen, np.nan), values)
        return replace(self, y=self.y.copy(data=values))

    def check_for_fitting(self, repeats_matter: bool) -> None:
        """Refuse data with no information, and warn about data with little."""
        y = self.y.values
        if not self.surveyed.any():
            raise ValueError("Every value of y is missing, so there is nothing to fit.")
        unseen = np.array(self.species)[~(y == 1).any((0, 1, 2))]
        if len(unseen):
            warn(
                f"Never detected: {listing(unseen)}. The data cannot tell absence from missed "
                "detection, so estimates for such species reflect their priors. Consider "
                "y.drop_sel(species=[...]).",
                DataWarning,
            )
        if repeats_matter and self.surveyed.sum(2).max() < 2:
            warn(
                "Every site has a single visit in a season, so detection can hardly be told from "
                "occupancy. Use repeat visits, or an informative prior on detection.",
                DataWarning,
            )


def _plain(variable: xr.Variable) -> xr.Variable:
    """xarray cannot broadcast pandas' own types, such as periods and categories."""
    own = not isinstance(variable.dtype, np.dtype)
    return xr.Variable(
        variable.dims, variable.to_index().to_numpy(object) if own else variable.values
    )


def continued(labels: pd.Index, n: int) -> pd.Index:
    """Seasons or visits with ``n`` more: further numbers if they are evenly spaced, or "last+1"."""
    steps = np.arange(1, n + 1)
    if n == 0:
        return labels
    if labels.dtype.kind in "iuf" and len(set(np.diff(labels).round(9))) <= 1:
        gap = labels[1] - labels[0] if len(labels) > 1 else 1
        return labels.append(pd.Index(labels[-1] + gap * steps)).rename(labels.name)
    last = labels.map(str)[-1].removesuffix(" 00:00:00")
    return pd.Index([*labels, *(f"{last}+{i}" for i in steps)], dtype=object, name=labels.name)
