"""A summary of survey data, for a terminal or a notebook."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.io.surveys.arrays import DIMS
from pymc_cooccur.io.surveys.problems import find_problems

_MAX_ROWS = 60


@dataclass(frozen=True, repr=False, eq=False)
class Description:
    """What `describe` returns: its tables, and a list of what looks wrong."""

    overview: str
    species: pd.DataFrame
    seasons: pd.DataFrame
    covariates: pd.DataFrame
    problems: list[str]

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        tables = {"Species": self.species, "Seasons": self.seasons, "Covariates": self.covariates}
        return [(title, table) for title, table in tables.items() if len(table)]

    def __repr__(self) -> str:
        tables = [f"{title}\n{table.to_string(**_STYLE)}" for title, table in self._tables()]
        problems = "".join(f"\n- {problem}" for problem in self.problems)
        verdict = f"What looks wrong{problems}" if problems else "Nothing looks wrong."
        return "\n\n".join([self.overview, *tables, verdict])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(problem)}</li>" for problem in self.problems)
        verdict = (
            f"<b>What looks wrong</b><ul>{items}</ul>" if items else "<p>Nothing looks wrong.</p>"
        )
        tables = "".join(
            f"<details open><summary><b>{title}</b></summary>"
            f"{table.to_html(border=0, **_STYLE)}</details>"
            for title, table in self._tables()
        )
        # The classes keep MathJax away from dollar signs in the user's labels.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p>{html.escape(self.overview)}</p>{verdict}{tables}</div>"
        )


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


_STYLE: dict[str, Any] = {
    "float_format": _number,
    "na_rep": "",
    "max_rows": _MAX_ROWS,
    "index_names": False,
}


def describe(X: Any, y: Any) -> Description:
    """Summarize survey data and list what looks wrong, before any model is fitted.

    Parameters
    ----------
    X : DataFrame, array or None
        Site covariates.
    y : DataArray or array
        Detections, as the estimators take them.

    Returns
    -------
    Description
        Shows itself as text or, in a notebook, as HTML. Its attributes are ``overview`` (a
        sentence), the DataFrames ``species``, ``seasons`` and ``covariates``, and ``problems`` (a
        list of sentences). Naive occupancy is the share of surveyed site-seasons with a detection;
        naive detection is the share of visits with one, in those site-seasons.
    """
    y = _labelled(y)
    has_seasons = "season" in y.dims
    named_sites = "site" in y.coords
    y = y.expand_dims([dim for dim in DIMS if dim not in y.dims]).transpose(*DIMS)
    if X is not None and not isinstance(X, pd.DataFrame | pd.Series):
        X = pd.DataFrame(np.asarray(X)).add_prefix("x")
    X = None if X is None else pd.DataFrame(X)

    looked, found = y.notnull().values, (y > 0).values
    surveyed, occupied = looked.any(axis=2), found.any(axis=2)
    visited = looked.any(axis=3)
    species = pd.DataFrame(
        {
            "detections": found.sum(axis=(0, 1, 2)),
            "sites": occupied.any(axis=1).sum(axis=0),
            "naive occupancy": _share(occupied.sum(axis=(0, 1)), surveyed.sum(axis=(0, 1))),
            "naive detection": _share(
                found.sum(axis=(0, 1, 2)), (looked.sum(axis=2) * occupied).sum(axis=(0, 1))
            ),
        },
        index=pd.Index(y["species"].values, name="species"),
    )
    seasons = pd.DataFrame(
        {"sites": visited.any(axis=2).sum(axis=0), "visits": visited.sum(axis=(0, 2))},
        index=pd.Index(y["season"].values, name="season"),
    )
    covariates = dict(X.items()) if X is not None else {}
    levels = dict.fromkeys(covariates, "site")
    template = y.isel(species=0, drop=True)
    for name, coord in y.coords.items():
        if name not in DIMS and coord.dims and "species" not in coord.dims:
            values = coord.variable.set_dims(template.sizes).values
            label = f"{name} (y)" if name in covariates else name
            covariates[label] = pd.Series(values[visited]).infer_objects()
            levels[label] = next(dim for dim in ("visit", "season", "site") if dim in coord.dims)
            if name == "effort" and values.dtype.kind in "iuf":
                seasons["effort"] = np.nansum(np.where(visited, values, 0), axis=(0, 2))

    overview = _overview(y, visited, seasons, has_seasons)
    if y.sizes["species"] <= 12:
        naive = _share(occupied.sum(axis=0), surveyed.sum(axis=0))
        headings = [f"naive {name}" for name in species.index]
        seasons = pd.concat([seasons, pd.DataFrame(naive, seasons.index, headings)], axis=1)
    table = pd.DataFrame(
        [_summary(levels[name], v) for name, v in covariates.items()], index=list(covariates)
    )
    problems = find_problems(X, y, covariates, named_sites)
    return Description(overview, species, seasons if has_seasons else seasons[:0], table, problems)


def _labelled(y: Any) -> xr.DataArray:
    if not isinstance(y, xr.DataArray):
        dims = {2: ("site", "species"), 3: ("site", "visit", "species"), 4: DIMS}.get(np.ndim(y))
        if dims is None:
            raise ValueError(f"y needs 2, 3 or 4 dimensions ({', '.join(DIMS)}), not {np.ndim(y)}.")
        coords = {"species": list(y.columns)} if isinstance(y, pd.DataFrame) else None
        y = xr.DataArray(np.asarray(y, dtype=float), dims=dims, coords=coords)
    if not {"site", "species"} <= set(y.dims) <= set(DIMS) or not y.size:
        raise ValueError(f"y needs non-empty dimensions from {DIMS}; it has {dict(y.sizes)}.")
    return y


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)


def _overview(
    y: xr.DataArray, visited: np.ndarray, seasons: pd.DataFrame, has_seasons: bool
) -> str:
    sizes = [
        f"{size:,} {dim}{'s' * (size != 1 and dim != 'species')}"
        for dim, size in y.sizes.items()
        if dim != "season" or has_seasons
    ]
    effort = (
        f", with a total effort of {_number(seasons['effort'].sum())}"
        if "effort" in seasons
        else ""
    )
    return (
        f"{' x '.join(sizes)}. {visited.sum():,} of {visited.size:,} possible visits "
        f"({visited.mean():.0%}) took place{effort}."
    )


def _summary(level: str, values: pd.Series) -> dict[str, Any]:
    row = {"varies by": level, "missing": int(values.isna().sum()), "distinct": values.nunique()}
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.astype(float).replace([np.inf, -np.inf], np.nan)
        row |= {
            "mean": numbers.mean(),
            "sd": numbers.std(),
            "min": numbers.min(),
            "max": numbers.max(),
        }
    return row
