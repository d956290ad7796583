"""Visit and season covariates that come in files of their own."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.arrays import DIMS, fold
from pymc_cooccur.io.surveys.visits import holds_dates, visit_times
from pymc_cooccur.io.tables.dates import shown
from pymc_cooccur.io.tables.labels import labels
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.sheets import Sheet, open_sheets
from pymc_cooccur.io.tables.source import Source, is_source
from pymc_cooccur.io.tables.table import Table, sheet_table
from pymc_cooccur.io.tables.text import name_key, tidy
from pymc_cooccur.io.tables.values import covariate, is_count, levels
from pymc_cooccur.io.tables.wide import Wide, heads_sites, read_wide


def is_effort(title: str) -> bool:
    """Whether a table holds effort. camtrapR also writes "with_effort" on its histories."""
    return bool(re.search(r"(?<!with_)(?<!no_)(?<![a-z])effort|effort(?!__)$|^eff$", title.lower()))


def split_files(covariates: Any) -> tuple[dict[str, Any], dict[str, Source]]:
    """The entries of ``covariates=`` that are not tables, and those that are."""
    if is_source(covariates):
        raise ValueError("Name the covariate that a file holds: covariates={'effort': <file>}.")
    given = covariates if isinstance(covariates, Mapping) else dict.fromkeys(as_list(covariates))
    given = {k: pd.DataFrame(v) if getattr(v, "ndim", 0) == 2 else v for k, v in given.items()}
    files = {name: value for name, value in given.items() if is_source(value)}
    return {name: value for name, value in given.items() if name not in files}, files


def only_files(covariates: Any) -> dict[str, Source]:
    others, files = split_files(covariates)
    if others:
        raise ValueError(f"covariates= needs a file or a DataFrame for {some(others)}.")
    return files


def with_files(
    y: xr.DataArray,
    files: Mapping[str, Source],
    options: Options,
    keys: Mapping[str, Any],
    like: Wide | None = None,
    lengths: Sequence[int] | None = None,
) -> xr.DataArray:
    """`y` with a coordinate from each file, which has a row for each visit or for each site.

    `keys` are the caller's columns for the dimensions. A wide file is laid out `like` the
    histories, whose seasons take `lengths` columns each.
    """
    for name, source in files.items():
        if name in y.coords:
            raise ValueError(
                f"y already has a coordinate {name!r}. Give the covariate another name."
            )
        chosen = options | {"sheet": None}
        with open_sheets(source, chosen) as sheets:
            y = with_sheet(y, name, _own_sheet(sheets, name, options), options, keys, like, lengths)
    return y


def _own_sheet(sheets: list[Sheet], name: str, options: Options) -> Sheet:
    filled = [sheet for sheet in sheets if any(map(any, sheet.head()))] or sheets[:1]
    for titles in ([name], as_list(options.get("sheet"))):
        if len(named := [s for s in filled if name_key(s.title) in map(name_key, titles)]) == 1:
            return named[0]
    if len(filled) > 1:
        raise ValueError(
            f"The file of covariate {name!r} holds {some(s.title for s in filled)}. Call one of "
            f"them {name!r}."
        )
    return filled[0]


def with_sheet(
    y: xr.DataArray,
    name: str,
    sheet: Sheet,
    options: Options,
    keys: Mapping[str, Any],
    like: Wide | None,
    lengths: Sequence[int] | None,
) -> xr.DataArray:
    dims = [dim for dim in DIMS[:3] if dim in y.dims]
    spellings = {dim: [keys[dim], dim] if isinstance(keys.get(dim), str) else [dim] for dim in dims}
    spellings["site"] += ["station", "location", "plot"]
    spellings["visit"] += ["occasion", "visit id", "date"]
    axes = {name_key(text) for dim in dims[1:] for text in spellings[dim]}
    rows = ({*map(name_key, row)} for row in sheet.head())
    if any(name_key(name) in row and row & (axes - {name_key(name)}) for row in rows):
        table = sheet_table([sheet], [name], options, optional=dims, spellings=spellings)
        return y.assign_coords({name: _from_long(y, name, table)})
    wide = _wide_like(y, sheet, keys.get("site"), options)
    values = _from_wide(
        y, name, wide, like, lengths or [y.sizes["visit"]] * y.sizes.get("season", 1)
    )
    values = values if "season" in dims else values[:, 0]
    order = levels(wide.stacked(name, list(wide.columns)), name)
    return y.assign_coords(
        {name: (dims[: values.ndim], values, {"levels": order} if order else {})}
    )


def _wide_like(y: xr.DataArray, sheet: Sheet, site: Any, options: Options) -> Wide:
    """Covariates can be any number or text, so `y` tells better than they what is a label."""
    sites, rows = y.indexes["site"].astype(str), [row for row in sheet.rows() if any(row)]
    header = None
    if len(rows) > len(sites):
        header = True
    elif rows and all(is_count(tidy(cell), options) for cell in rows[0][1:]):
        header = False
    if not (isinstance(site, str) and any(site in row for row in sheet.head())):
        n_named = len({tidy(row[0]) for row in rows}.intersection(sites))
        is_numbered = _are_numbered(sites) and not any(map(heads_sites, rows[0] if rows else []))
        site = 0 if n_named == len(sites) else False if is_numbered else None
    wide = read_wide(sheet, site, header, options)
    if remarks := [wide.columns.pop(key) for key in [*filter(wide.is_remark, wide.columns)]]:
        warn(f"Column {some(remarks)} of {sheet.name} is no visit and is left out.", DataWarning)
    return wide


def _are_numbered(sites: pd.Index) -> bool:
    return sites.equals(pd.RangeIndex(1, len(sites) + 1).astype(str))


def _from_wide(
    y: xr.DataArray, name: str, wide: Wide, like: Wide | None, lengths: Sequence[int]
) -> np.ndarray:
    keys = wide.numbered(list(wide.columns))
    by_heading = {heading: key for key, heading in wide.columns.items()}
    theirs = list(like.columns.values()) if like else []
    if len(by_heading) == len(keys) and sorted(theirs) == sorted(by_heading):
        keys = [by_heading[heading] for heading in theirs]
    values = wide_covariate(wide, name, keys, lengths)
    sites, where = y.indexes["site"].astype(str), wide.table.name
    if wide.sites is None:
        if len(values) != len(sites) or not _are_numbered(sites):
            raise ValueError(
                f"The {len(values):,} rows of {where} have no site names by which to pair them "
                f"with the {len(sites):,} sites. Add a first column of names."
            )
        return values
    if (absent := (rows := wide.sites.categories.get_indexer(sites)) < 0).any():
        raise ValueError(
            f"{where} has no row for site {some(sites[absent])}. Add it, with NA if {name!r} is "
            "unknown there, or match the names with aliases=."
        )
    if len(unused := wide.sites.categories.difference(sites)):
        warn(f"Site {some(unused)} of {where} has no surveys and is left out.", DataWarning)
    return values[rows]


def wide_covariate(wide: Wide, name: str, keys: list[str], lengths: Sequence[int]) -> np.ndarray:
    """Columns for each visit as site x season x visit, or for each season as site x season."""
    if len(keys) not in (sum(lengths), len(lengths)):
        raise ValueError(
            f"Covariate {name!r} has {len(keys)} columns in {wide.table.name}. It needs one for "
            f"each of the {sum(lengths)} visits, or of the {len(lengths)} seasons; or a row for "
            f"each visit, under the headings site, visit and {name}."
        )
    values = covariate(wide.stacked(name, keys), name).reshape(len(wide.table), len(keys))
    return fold(values, lengths) if len(keys) == sum(lengths) else values


def _from_long(y: xr.DataArray, name: str, table: Table) -> xr.Variable:
    dims = [dim for dim in DIMS[:3] if dim in table]
    if (
        "site" not in dims
        and "visit" in dims
        and not holds_dates(table, "visit")
        and "visit_id" not in y.coords
    ):
        raise ValueError(f"{table.name} needs a column of sites. Head it 'site'.")
    ours = {dim: np.asarray(labels(table, dim)) for dim in dims if dim != "visit"}
    theirs = {dim: y[dim].astype(str) for dim in dims}
    if "visit" in dims and "date" in y.coords and holds_dates(table, "visit"):
        ours["visit"], theirs["visit"] = shown(visit_times(table, "visit")), y["date"]
        if all(len(date) == 10 for date in pd.unique(ours["visit"])):
            theirs["visit"] = y["date"].astype(str).astype("U10")
    elif "visit" in dims:
        ours["visit"] = np.asarray(labels(table, "visit"))
        if "visit_id" in y.coords and y["visit_id"].to_series().isin(ours["visit"]).any():
            theirs["visit"] = y["visit_id"]
    grids = xr.broadcast(*theirs.values())
    grids = tuple(grid.transpose(*DIMS, missing_dims="ignore") for grid in grids)
    if "visit" in dims and "season" in y.dims and "season" not in grids[0].dims:
        raise ValueError(f"{table.name} needs a column of seasons. Head it 'season'.")

    rows = pd.MultiIndex.from_arrays([ours[dim] for dim in dims])
    values = covariate(table, name)
    is_first = ~rows.duplicated()
    if (clash := ~is_first & ~pd.DataFrame({**ours, "": values}).duplicated().to_numpy()).any():
        raise ValueError(
            f"{table.place(name, clash)} gives a second value for {rows[clash.argmax()]}. Keep one."
        )
    at = rows[is_first].get_indexer(pd.MultiIndex.from_arrays([g.values.ravel() for g in grids]))
    found = xr.Variable(grids[0].dims, at.reshape(grids[0].shape) >= 0)
    if not found.any():
        raise ValueError(
            f"No row of {table.name} matches a survey; the first has {rows[0]}. Give the "
            f"{' and '.join(dims)} as in the detections."
        )
    if n_lacking := int((y.notnull().any("species").variable & ~found).sum()):
        warn(
            f"{table.name} has no row for {n_lacking:,} visits, so {name!r} is NaN there.",
            DataWarning,
        )
    if (unused := ~np.isin(np.arange(is_first.sum()), at)).any():
        warn(
            f"Left out {unused.sum():,} rows that match no survey; the first is "
            f"{table.row(np.flatnonzero(is_first)[unused.argmax()])}.",
            DataWarning,
        )
    order = levels(table, name)
    values = np.append(values[is_first], np.nan)[at].reshape(found.shape)
    return xr.Variable(found.dims, values, {"levels": order} if order else None)
