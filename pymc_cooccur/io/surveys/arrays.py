"""The last step of every reader: labelled arrays of a size that memory can hold."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.inputs import COUNTED_TO
from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.options import as_list, some

DIMS = ("site", "season", "visit", "species")
MAX_CELLS = 200_000_000  # 1.6 GB of float64
MAX_VISITS = 25_000_000  # because the visit covariates and working arrays have this size too

Seasons = int | Sequence[Any] | Mapping[Any, int] | None


def check_size(sizes: Mapping[str, int], cause: str) -> None:
    cells = math.prod(sizes.values())
    if cells > MAX_CELLS or cells // sizes.get("species", 1) > MAX_VISITS:
        shape = " x ".join(f"{dim} {size:,}" for dim, size in sizes.items())
        raise ValueError(
            f"y would have {cells:,} cells ({shape}); the limit is {MAX_CELLS:,}, and "
            f"{MAX_VISITS:,} for each species. {cause}"
        )


def make_y(
    counts: np.ndarray,
    sites: pd.Index,
    seasons: pd.Index | None,
    species: Sequence[str],
    covariates: Mapping[str, np.ndarray],
    visits: pd.Index | None = None,
    levels: Mapping[str, list[str] | None] | None = None,
    checks: np.ndarray | None = None,
) -> xr.DataArray:
    """`y` from counts of site x season x visit x species; no `seasons` drops that axis.

    A covariate is an array of season, site x season, or site x season x visit. The order of a
    factor's `levels` goes in the attribute of that name, as a coordinate cannot be categorical.
    `checks`, shaped like the counts, becomes the coordinate ``confirmed``.
    """
    if reserved := [name for name in covariates if name in DIMS]:
        raise ValueError(f"A covariate cannot be called {some(reserved)}. Rename its column.")
    if len(set(species)) < len(species):
        raise ValueError(f"A species is named twice among {some(species, 30)}.")
    dims = {1: DIMS[1:2], 2: DIMS[:2], 3: DIMS[:3]}
    coords: dict[str, Any] = {
        "site": np.array(sites.tolist()),
        "season": [1] if seasons is None else np.array(seasons.tolist()),
        "visit": np.arange(1, counts.shape[2] + 1) if visits is None else np.array(visits.tolist()),
        "species": np.array(species, dtype=str),
    }
    coords |= {name: (dims[values.ndim], values) for name, values in covariates.items()}
    coords |= {k: (*coords[k], {"levels": order}) for k, order in (levels or {}).items() if order}
    if checks is not None:
        if "confirmed" in covariates:
            raise ValueError(
                "confirmed= makes the coordinate 'confirmed'. Drop it from covariates=."
            )
        coords["confirmed"] = DIMS, _confirmed(checks, counts > 0)
    y = xr.DataArray(np.minimum(counts, 1.0, out=counts), dims=DIMS, coords=coords)
    if sites.equals(pd.RangeIndex(1, len(sites) + 1)):
        y["site"].attrs[COUNTED_TO] = len(sites)
    return y.isel(season=0, drop=True) if seasons is None else y


def _confirmed(checks: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Booleans, unless some detection went unchecked."""
    own = checks[found]
    if np.isnan(own).any() and (own == 1).any() and not (own == 0).any():
        warn(
            f"Every detection that was checked is confirmed, and {np.isnan(own).sum():,} count as "
            "not checked. If they could have been confirmed but were not, as where only the "
            "certain ones get a mark, use y.assign_coords(confirmed=y.confirmed == 1).",
            DataWarning,
        )
    checks = np.where(found, checks, 0)
    return checks if np.isnan(own).any() else checks == 1


def season_lengths(seasons: Seasons, n_columns: int) -> tuple[pd.Index | None, list[int]]:
    """The labels of the seasons in a wide history, and how many of its columns each one takes."""
    if seasons is None:
        return None, [n_columns]
    names = (
        list(range(1, seasons + 1)) if isinstance(seasons, int | np.integer) else as_list(seasons)
    )
    equal = [n_columns // max(len(names), 1)] * len(names)
    lengths = list(seasons.values()) if isinstance(seasons, Mapping) else equal
    if sum(lengths) != n_columns or min(lengths) < 0 or len(set(names)) < len(names):
        raise ValueError(
            f"{n_columns} visits do not divide into seasons={seasons!r}. Name each season once "
            "with its number of visits, as in seasons={2020: 3, 2021: 4}."
        )
    return pd.Index(names), lengths


def fold(wide: np.ndarray, lengths: Sequence[int]) -> np.ndarray:
    """Cut axis 1 into seasons and visits, padding short seasons with NaN."""
    shape = (len(wide), len(lengths), max(lengths), *wide.shape[2:])
    folded = np.full(shape, np.nan, dtype=wide.dtype)
    folded[:, np.arange(max(lengths)) < np.array(lengths)[:, None]] = wide
    return folded
