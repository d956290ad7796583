"""Detections with their covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.inputs import DIMS, as_covariates, as_detections
from pymc_cooccur.design.messages import listing
from pymc_cooccur.design.pairing import pair_sites
from pymc_cooccur.exceptions import DataWarning, warn

# Where a process acts: in the first season, in each, on the step out of each, or at each visit.
Level = Literal["first", "season", "step", "visit"]


@dataclass(frozen=True)
class Survey:
    """``X`` and ``y[site, season, visit, species]``, checked and in the same site order."""

    X: pd.DataFrame
    y: xr.DataArray
    version: int = 2  # of the file format, which says how its formulas are to be read
    nameless: frozenset[str] = frozenset()  # dimensions whose one label stands for any

    @classmethod
    def of(cls, X: Any, y: Any) -> "Survey":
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

    def informed(self, level: Level) -> np.ndarray:
        """Where the likelihood depends on a process, as ``(site, season, visit or 1)``."""
        if level == "visit":
            return self.surveyed
        seasons = np.asarray(self.surveyed.any(2, keepdims=True))
        if level == "season":
            return seasons
        now_or_later = np.logical_or.accumulate(seasons[:, ::-1], axis=1)[:, ::-1]
        mask = np.zeros_like(seasons)
        mask[:, 0] = now_or_later[:, 0]
        if level == "step":
            mask[:, :-1] |= now_or_later[:, 1:]
        return mask

    def everywhere(self, level: Level) -> np.ndarray:
        """Like `informed`, had every visit been made."""
        n_sites, n_seasons, n_visits, _ = self.y.shape
        last = {"first": 1, "step": max(n_seasons - 1, 1)}.get(level, n_seasons)
        shape = n_sites, n_seasons, n_visits if level == "visit" else 1
        return np.broadcast_to((np.arange(n_seasons) < last)[:, None], shape)

    @property
    def covariate_names(self) -> list[str]:
        return [*self.X.columns, *(str(n) for n in self.y.coords if n not in ("site", "species"))]

    def covariate(self, name: str) -> tuple[pd.Series, np.ndarray]:
        """Its values, and which of them holds at each ``(site, season, visit)``, to broadcast."""
        if name in self.X.columns:
            return self.X[name], np.arange(len(self.X)).reshape(-1, 1, 1)
        variable = self.y.coords[name].variable
        if "species" in variable.dims:
            raise ValueError(
                f"The covariate {name!r} differs among species, which a formula cannot express. "
                "Make a covariate for each species, and pass a dict of formulas."
            )
        grid = variable.to_base_variable().set_dims(DIMS[:3]).values
        values = pd.Series(grid.ravel()).infer_objects()
        if name in DIMS and not pd.api.types.is_numeric_dtype(values):  # keep the seasons' order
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
        return Survey(X, xr.DataArray(np.broadcast_to(np.nan, shape), dims=DIMS, coords=coords))

    def extended(self, ahead: int, held: list[str]) -> "Survey":
        """With more seasons, in which the columns ``held`` of X stand in for y's covariates."""
        seasons, steps = self.labels("season"), np.arange(1, ahead + 1)
        if ahead == 0:
            labels = seasons
        elif pd.api.types.is_integer_dtype(seasons) and len(set(np.diff(seasons))) <= 1:
            gap = seasons[1] - seasons[0] if len(seasons) > 1 else 1
            labels = seasons.append(pd.Index(seasons[-1] + gap * steps))
        else:
            last = seasons.map(str)[-1].removesuffix(" 00:00:00")
            labels = pd.Index([*seasons, *(f"{last}+{n}" for n in steps)], dtype=object)
        y = self.y.reindex(season=labels.rename("season")) if ahead else self.y
        observed = xr.Variable("season", np.arange(len(labels)) < len(seasons))
        for name in held:
            stand_in = xr.Variable("site", self.X[name].to_numpy())
            y = y.assign_coords({name: y[name].variable.where(observed, stand_in)})
        return Survey(self.X.drop(columns=held), y)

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
