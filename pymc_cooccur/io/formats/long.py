"""Long tables: a row for each site, or for each visit or sighting."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.arrays import check_size, make_y
from pymc_cooccur.io.surveys.visits import Visits, index_visits
from pymc_cooccur.io.tables.labels import as_index, labels, unique_labels
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.source import Source
from pymc_cooccur.io.tables.table import Table, read_table
from pymc_cooccur.io.tables.values import counts, covariate

_POOLING = ("mean", "sum", "min", "max", "first")


def read_sites(
    source: Source,
    *,
    site: str,
    columns: Sequence[str] | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Read site covariates from a table with one row for each site.

    Parameters
    ----------
    source : path, file object or DataFrame
        Delimited text, an .xlsx workbook, or an R file that holds a data frame.
    site : str
        The column of site names.
    columns : list of str, optional
        The covariates to keep; by default all other columns.
    **options
        ``sheet``, ``encoding``, ``decimal``, ``codes`` and ``aliases`` settle what the file leaves
        open. An error names the one that is needed.

    Returns
    -------
    X : DataFrame
        Indexed by ``site``, in the order of the file. Numbers and yes/no columns are floats, the
        other columns text, and missing values NaN.
    """
    table = read_table(source, [site, *as_list(columns)], options, others=columns is None)
    sites = as_index(unique_labels(table, site), "site")
    return pd.DataFrame({c: covariate(table, c) for c in table.cells if c != site}, index=sites)


def read_detections(
    source: Source,
    *,
    site: str,
    visit: str,
    species: str | Sequence[str],
    season: str | None = None,
    value: str | None = None,
    covariates: Sequence[str] | Mapping[str, str | None] = (),
    surveys: Source | None = None,
    seasons: Sequence[Any] | None = None,
    **options: Unpack[Options],
) -> xr.DataArray:
    """Read detections from a long table.

    Rows of one visit are pooled: a species is detected if any row has it, and missing only if all
    rows are.

    Parameters
    ----------
    source : path, file object or DataFrame
        Delimited text, an .xlsx workbook, or an R file that holds a data frame.
    site, visit : str
        The columns that name the site and the visit. If the visits are dates, they are numbered in
        time order within each site and season, and the dates become the coordinate ``date``.
    species : list of str, or str
        A list of columns, one for each species; or the one column that names the species, beside
        `value` or `surveys`. A species without a row in a visit that took place was not detected.
    season : str, optional
        The column that names the season.
    value : str, optional
        The column of counts, when `species` is one column. Without it each row is a detection.
    covariates : list of str, or dict, optional
        Columns, of `surveys` or `source`, that become coordinates of `y`. One that does not vary
        within seasons becomes a season covariate. If the rows of a visit differ, pass a dict from
        column to ``"mean"``, ``"sum"``, ``"min"``, ``"max"`` or ``"first"``.
    surveys : path, file object or DataFrame, optional
        The visits that took place, with the same `site`, `season` and `visit` columns. It is what
        tells a visit without detections from no visit, when `source` lists only detections.
    seasons : list, optional
        All seasons in time order. By default the order follows from the names (2 before 10; SP10,
        SU10, FA10), and a skipped season is added as unsurveyed.
    **options
        ``sheet``, ``encoding``, ``decimal``, ``dayfirst``, ``codes`` and ``aliases`` settle what
        the file leaves open. An error names the one that is needed.

    Returns
    -------
    y : DataArray
        site x season x visit x species, without ``season`` if none is named: 1 for detected, 0 for
        not detected and NaN for not surveyed. Sites are in order of first appearance.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"plot": ["A", "A", "B"], "round": [1, 2, 1], "fox": [0, 3, 0]})
    >>> read_detections(rows, site="plot", visit="round", species=["fox"]).values[..., 0]
    array([[ 0.,  1.],
           [ 0., nan]])
    """
    _check_layout(species, value, surveys, season, seasons)
    pooling = (
        dict(covariates) if isinstance(covariates, Mapping) else dict.fromkeys(as_list(covariates))
    )
    keys = [site, visit, *as_list(season)]
    needed = [*keys, *as_list(species), *as_list(value)]
    if surveys is None:
        tables = [read_table(source, [*needed, *pooling], options)]
    else:
        tables = [read_table(surveys, keys, options, optional=list(pooling))]
        rest = [name for name in pooling if name not in tables[0]]
        tables.append(read_table(source, [*needed, *rest], options, allow_empty=True))
    if seasons is None and season is not None:
        seasons = _ordered_categories(source, season)
    visits = index_visits(tables, site, season, visit, seasons)

    table, cells = tables[-1], visits.cells[-1]
    if isinstance(species, str):
        names, rows, which, found = _named_species(table, species, value)
    else:
        names, rows = list(species), np.tile(np.arange(len(table)), len(species))
        which = np.repeat(np.arange(len(names)), len(table))
        found = np.concatenate([counts(table, name) for name in names])
    check_size(
        {**visits.sizes, "species": len(names)},
        f"Does {visit!r} count the visits within each site and season, as it should?",
    )

    y = np.full((np.prod(visits.shape), len(names)), np.nan)
    if surveys is not None:
        y[visits.cells[0]] = 0
    elif isinstance(species, str):
        blank = _empty_handed(table, species, str(value), rows)
        y[cells[rows[~np.isnan(found)]]] = y[cells[blank]] = 0
        _warn_about_zeros(table, y, cells[rows], which, found, has_blanks=bool(blank.any()))
    y[cells[rows], which] = np.nan
    np.fmax.at(y, (cells[rows], which), found)

    coords = {} if visits.dates is None else {"date": visits.dates}
    surveyed = ~np.isnan(y).all(axis=1)
    for name, how in pooling.items():
        at = 0 if name in tables[0] else -1
        if how == "sum" and tables[at] is table and isinstance(species, str):
            raise ValueError(
                f"Summing {name!r} would count it once for each species. Put it in surveys=."
            )
        values = _pooled(tables[at], name, how, visits.cells[at], visits)
        coords[name] = values if season is None else _by_season(values, surveyed)
    y = y.reshape(*visits.shape, len(names))
    return make_y(y, visits.sites, visits.seasons, names, coords, visits.visits)


def _check_layout(species: Any, value: Any, surveys: Any, season: Any, seasons: Any) -> None:
    if isinstance(species, str) and value is None and surveys is None:
        raise ValueError(
            f"If {species!r} holds the counts of one species, pass species=[{species!r}]. If it "
            "holds names, pass the column of counts as value=, or the visits made as surveys=."
        )
    if not isinstance(species, str) and (value is not None or not len(species)):
        raise ValueError(
            "species= must list one column for each species, or name one column beside value=."
        )
    if seasons is not None and season is None:
        raise ValueError("seasons= orders the seasons; name their column with season=.")


def _ordered_categories(source: Source, season: str) -> list[Any] | None:
    dtype = source.dtypes.get(season) if isinstance(source, pd.DataFrame) else None
    return (
        list(dtype.categories) if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered else None
    )


def _named_species(
    table: Table, column: str, value: str | None
) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]:
    """The species' names; then the position, species and count of each row that names one."""
    named = labels(table, column, required=False)
    names = sorted((n for n in named.categories if n.casefold() != "none"), key=str.casefold)
    if not names:
        raise ValueError(f"Column {column!r} of {table.name} names no species.")
    which = named.set_categories(names).codes
    found = counts(table, value) if value else (which >= 0).astype(float)
    if (nameless := (which < 0) & (found > 0)).any():
        raise ValueError(f"A count has no species in {table.place(column, nameless)}. Fill it in.")
    rows = np.flatnonzero(which >= 0)
    return names, rows, which[rows], found[rows]


def _empty_handed(table: Table, species: str, value: str, named: np.ndarray) -> np.ndarray:
    """The rows that record a visit on which nothing was found."""
    nameless = ~np.isin(np.arange(len(table)), named)
    says_none = (table.cells[species].str.lower() == "none").to_numpy(bool)
    if (unclear := nameless & ~says_none & (table.cells[value] == "").to_numpy(bool)).any():
        warn(
            f"There is neither species nor count in {table.place(value, unclear)}. Such rows "
            f"({unclear.sum():,}) count as not surveyed; write 0 if nothing was found.",
            DataWarning,
        )
    return nameless & (says_none | (counts(table, value) == 0))


def _warn_about_zeros(
    table: Table,
    y: np.ndarray,
    cells: np.ndarray,
    which: np.ndarray,
    found: np.ndarray,
    has_blanks: bool,
) -> None:
    """Say so where the lack of a row may not mean what it is taken to mean."""
    unlisted = y == 0
    unlisted[cells, which] = False
    if not (found == 0).any() and not has_blanks:
        warn(
            f"{table.name} lists only detections, so a visit on which nothing was found counts as "
            "not surveyed, which inflates detection. Pass the visits made as surveys=.",
            DataWarning,
        )
    elif (found == 0).any() and unlisted.any():
        warn(
            f"{table.name} lists zeros, yet in {unlisted.sum():,} cases a species has no row for a "
            "visit; they count as not detected. Give them a row with NA if they were not looked "
            "for, or confirm with surveys=.",
            DataWarning,
        )


def _pooled(
    table: Table, name: str, how: str | None, cells: np.ndarray, visits: Visits
) -> np.ndarray:
    """A covariate's value at each visit."""
    values = covariate(table, name)
    allowed = _POOLING if values.dtype == float else ("first",)
    groups = pd.Series(values, dtype=values.dtype).groupby(cells)
    if how is None and (differs := (groups.transform("nunique") > 1).to_numpy()).any():
        seen = pd.unique(values[cells == cells[differs.argmax()]])
        raise ValueError(
            f"The rows of one visit differ ({some(seen)}) from {table.place(name, differs)} on. "
            f"Say how to pool them: covariates={{{name!r}: {allowed[0]!r}}}."
        )
    if how is not None and how not in allowed:
        raise ValueError(f"{name!r} can be pooled by {some(allowed)}, not {how!r}.")
    pooled = groups.agg(how or "first")[groups.count() > 0]
    result = np.full(np.prod(visits.shape), np.nan, dtype=values.dtype)
    result[pooled.index] = pooled.to_numpy()
    return result.reshape(visits.shape)


def _by_season(values: np.ndarray, surveyed: np.ndarray) -> np.ndarray:
    """Drop the axes along which a covariate is constant, so that it can drive transitions."""
    known = np.flatnonzero(surveyed | pd.notna(values).ravel())
    site, season, _ = np.unravel_index(known, values.shape)
    seen = values.ravel()[known]
    for shape, index in [(values.shape[1:2], (season,)), (values.shape[:2], (site, season))]:
        reduced = np.full(shape, np.nan, dtype=values.dtype)
        reduced[index] = seen
        if ((reduced[index] == seen) | (pd.isna(reduced[index]) & pd.isna(seen))).all():
            return reduced
    return values
