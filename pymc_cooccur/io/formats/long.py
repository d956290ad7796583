"""Long tables: a row for each site, or for each visit or sighting."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.arrays import check_size, make_y
from pymc_cooccur.io.surveys.covariates import split_files, with_files
from pymc_cooccur.io.surveys.thresholds import Threshold, reaches
from pymc_cooccur.io.surveys.visits import TIME_HEADING, Visits, index_visits
from pymc_cooccur.io.tables.labels import (
    all_lookalikes,
    as_index,
    labels,
    numbered_sites,
    unique_labels,
)
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.source import Source
from pymc_cooccur.io.tables.table import Table, read_table
from pymc_cooccur.io.tables.values import (
    counts,
    covariate,
    is_count,
    levels,
    measures,
    site_covariate,
    verdicts,
)

_POOLING = ("mean", "sum", "min", "max", "first")


def read_sites(
    source: Source,
    *,
    site: str | Literal[False],
    columns: Sequence[str] | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Read site covariates from a table with one row for each site.

    Parameters
    ----------
    source : path, file object or DataFrame
        Delimited text, an .xlsx workbook, Parquet, or an R file that holds a data frame.
    site : str or False
        The column of site names. With False the rows are numbered from 1, as `read_histories`
        numbers histories without names.
    columns : list of str, optional
        The covariates to keep; by default all other columns.
    **options
        ``sheet``, ``encoding``, ``decimal``, ``codes`` and ``aliases`` settle what the file leaves
        open. An error names the one that is needed.

    Returns
    -------
    X : DataFrame
        Indexed by ``site``, in the order of the file. Numbers and yes/no columns are floats,
        factors keep their levels, the other columns are text, and missing values NaN.
    """
    if site is False:
        table = read_table(source, [], options, optional=as_list(columns), others=True)
        table, sites = _chosen_columns(table, columns), numbered_sites(table)
    elif isinstance(site, str):
        table = read_table(source, [site, *as_list(columns)], options, others=columns is None)
        sites = as_index(unique_labels(table, site), "site")
    else:
        raise ValueError(f"site= must be a heading, or False to number the rows; not {site!r}.")
    X = {column: site_covariate(table, column) for column in table.cells if column != site}
    return pd.DataFrame(X, index=sites)


def _chosen_columns(table: Table, columns: Sequence[str] | None) -> Table:
    """Without names, all columns are read: a row counts as a site if any of them is filled."""
    if table.delimiter and all(is_count(text, {}) and not text.isalpha() for text in table.header):
        raise ValueError(f"{table.name} starts with {some(table.header)}. Add a row of headings.")
    if absent := [column for column in as_list(columns) if column not in table]:
        raise ValueError(
            f"{table.name} has no column {some(absent)}. Its columns are {some(table.header, 30)}."
        )
    return table if columns is None else replace(table, cells=table.cells[as_list(columns)])


def read_detections(
    source: Source,
    *,
    site: str,
    visit: str,
    species: str | Sequence[str],
    season: str | None = None,
    value: str | None = None,
    covariates: Sequence[str] | Mapping[str, Source | None] = (),
    surveys: Source | None = None,
    seasons: Sequence[Any] | None = None,
    time: str | tuple[str, str] | None = None,
    threshold: Threshold | None = None,
    confirmed: str | Mapping[str, str] | None = None,
    **options: Unpack[Options],
) -> xr.DataArray:
    """Read detections from a long table.

    Rows of one visit are pooled: a species is detected if any row has it, and missing only if all
    rows are.

    Parameters
    ----------
    source : path, file object or DataFrame
        Delimited text, an .xlsx workbook, Parquet, or an R file that holds a data frame.
    site, visit : str
        The columns that name the site and the visit. If the visits are dates, they are numbered in
        time order within each site and season, and the dates become the coordinate ``date``. Ids
        that belong to one site each, such as checklists, are numbered so too, and become
        ``visit_id``.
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
        column to ``"mean"``, ``"sum"``, ``"min"``, ``"max"`` or ``"first"``. In the dict, a
        covariate can also have a table of its own, with a row for each visit or for each site.
    surveys : path, file object or DataFrame, optional
        The visits that took place, with the same `site`, `season` and `visit` columns. It is what
        tells a visit without detections from no visit, when `source` lists only detections.
    seasons : list, optional
        All seasons in time order. By default the order follows from the names (2 before 10; SP10,
        SU10, FA10), and a skipped season is added as unsurveyed.
    time : str or (str, str), optional
        The column with the visits' dates, or the date's and the clock's, by which to number the
        visits within each site and season. For ids it is found unasked if there is just one.
    threshold : float or dict, optional
        Read the values as a classifier's scores, of which those at or above the threshold are
        detections. A dict gives each species its own.
    confirmed : str or dict, optional
        The column of `source` that says if a row's detections are certain: yes, no, or empty for
        not checked. With a column for each species, it can be a dict from species to such a column.
        It fills the coordinate ``confirmed``, for a model with ``false_positives``.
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
    _check_layout(species, value, surveys, season, seasons, threshold)
    pooling, files = split_files(covariates)
    keys = [site, visit, *as_list(season)]
    needed, extra = [*keys, *as_list(species), *as_list(value)], [*pooling, *as_list(time)]
    marks = _verdict_columns(confirmed, species)
    needed += dict.fromkeys(marks.values())
    dated = time is None and TIME_HEADING
    if surveys is None:
        tables = [read_table(source, [*needed, *extra], options, others=dated)]
    else:
        tables = [read_table(surveys, keys, options, optional=extra, others=dated)]
        rest = [name for name in extra if name not in tables[0]]
        tables.append(read_table(source, [*needed, *rest], options, allow_empty=True))

    table, named = tables[-1], [[(tables[-1], species)]] if isinstance(species, str) else []
    read = counts if threshold is None else measures
    with all_lookalikes(*([(one, key) for one in tables] for key in keys), *named):
        visits = index_visits(tables, site, season, visit, seasons, time)
        if isinstance(species, str):
            found = read(table, value) if value else None
            names, rows, which, found = _named_species(table, species, found)
        else:
            names, rows = list(species), np.tile(np.arange(len(table)), len(species))
            which = np.repeat(np.arange(len(names)), len(table))
            found = np.concatenate([read(table, name) for name in names])
    if threshold is not None:
        found = reaches(found, which, names, threshold, table)
    cells = visits.cells[-1]
    check_size({**visits.sizes, "species": len(names)}, visits.blame(season, visit))

    y = np.full((np.prod(visits.shape), len(names)), np.nan)
    if surveys is not None:
        y[visits.cells[0]] = 0
    elif isinstance(species, str):
        blank = _empty_handed(table, species, str(value), rows)
        y[cells[rows[~np.isnan(found)]]] = y[cells[blank]] = 0
        _warn_about_zeros(table, y, cells[rows], which, found, has_blanks=bool(blank.any()))
    y[cells[rows], which] = np.nan
    np.fmax.at(y, (cells[rows], which), found)

    checks: np.ndarray | None = None
    if marks:
        checks, by_row = np.full(y.shape, np.nan), np.full(len(rows), np.nan)
        for name, column in marks.items():
            own = slice(None) if isinstance(species, str) else which == names.index(name)
            by_row[own] = verdicts(table, column)[rows[own]]
        np.fmax.at(checks, (cells[rows], which), np.where(found > 0, by_row, np.nan))
        checks = np.reshape(checks, (*visits.shape, len(names)))

    coords, orders = dict(visits.coords), {}
    surveyed = ~np.isnan(y).all(axis=1)
    for name, how in pooling.items():
        at = 0 if name in tables[0] else -1
        if how == "sum" and tables[at] is table and isinstance(species, str):
            raise ValueError(
                f"Summing {name!r} would count it once for each species. Put it in surveys=."
            )
        values = _pooled(tables[at], name, how, visits.cells[at], visits)
        coords[name] = values if season is None else _by_season(values, surveyed)
        orders[name] = levels(tables[at], name)
    y = y.reshape(*visits.shape, len(names))
    result = make_y(y, visits.sites, visits.seasons, names, coords, visits.visits, orders, checks)
    return with_files(result, files, options, {"site": site, "season": season, "visit": visit})


def _check_layout(
    species: Any, value: Any, surveys: Any, season: Any, seasons: Any, threshold: Any
) -> None:
    if threshold is not None and isinstance(species, str) and (value is None or surveys is None):
        raise ValueError(
            "threshold= needs the column of scores as value=, and the visits made as surveys=, "
            "since a visit without a score leaves no row."
        )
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


def _verdict_columns(confirmed: Any, species: str | Sequence[str]) -> dict[str, str]:
    """For each column of ``species``, that which confirms it."""
    if confirmed is None or isinstance(confirmed, str):
        return {} if confirmed is None else dict.fromkeys(as_list(species), confirmed)
    if isinstance(species, str) or not isinstance(confirmed, Mapping) or {*confirmed} - {*species}:
        raise ValueError(
            "confirmed= must name a column or, beside a list of species, be a dict from those "
            f"species to columns; not {confirmed!r:.80}."
        )
    return dict(confirmed)


def _named_species(
    table: Table, column: str, found: np.ndarray | None
) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]:
    """The species' names; then the position, species and count of each row that names one."""
    named = labels(table, column, required=False)
    names = sorted((n for n in named.categories if n.casefold() != "none"), key=str.casefold)
    if not names:
        raise ValueError(f"Column {column!r} of {table.name} names no species.")
    which = named.set_categories(names).codes
    found = (which >= 0).astype(float) if found is None else found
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
