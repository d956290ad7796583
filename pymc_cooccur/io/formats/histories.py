"""Wide detection histories: a row for each site and a column for each visit."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.messages import check_count
from pymc_cooccur.io.surveys.arrays import Seasons, fold, make_y, season_lengths
from pymc_cooccur.io.surveys.blocks import (
    Blocks,
    Columns,
    other_visits,
    season_blocks,
    select_columns,
    species_columns,
)
from pymc_cooccur.io.surveys.covariates import (
    is_effort,
    split_files,
    wide_covariate,
    with_files,
    with_sheet,
)
from pymc_cooccur.io.surveys.seasons import with_skipped_years
from pymc_cooccur.io.tables.labels import (
    all_lookalikes,
    as_index,
    check_lookalikes,
    numbered_sites,
)
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.sheets import Sheet, open_sheets
from pymc_cooccur.io.tables.source import Source
from pymc_cooccur.io.tables.text import is_missing, name_key
from pymc_cooccur.io.tables.values import counts, levels, site_covariate
from pymc_cooccur.io.tables.wide import Wide, is_history, read_wide


def read_histories(
    source: Source | Sequence[Source] | Mapping[str, Source],
    *,
    species: str | Sequence[str] | None = None,
    site: str | int | None = None,
    header: bool | None = None,
    visits: Columns | None = None,
    seasons: Seasons = None,
    covariates: Sequence[str] | Mapping[str, Columns | Source] = (),
    site_covariates: Sequence[str] | None = None,
    confirmed: int | None = None,
    **options: Unpack[Options],
) -> tuple[pd.DataFrame, xr.DataArray]:
    """Read detection histories with a row for each site and a column for each visit.

    Parameters
    ----------
    source : path, file object or DataFrame; or a dict or list of them
        A dict from species to table, a list of files named after their species, a workbook with a
        sheet for each species, or one table. Tables are joined by site name if they have one.
    species : str or list of str, optional
        In a workbook, the sheets to read. In one table, the species side by side: found in the
        headings (``fox_1``, ``fox_2``), or else taken as equal blocks of columns in this order.
    site : str, int or False, optional
        The heading or position (from 0) of the site names, or False if there are none, in which
        case sites are numbered from 1. By default it is the first column if that clearly has names.
    header : bool, optional
        Whether a row of headings comes first. Needed only when the headings are all numbers.
    visits : str or list of str, optional
        The columns of the history, if the table has others too: a list, the word that their
        headings share (``"y"`` for ``y.1``, ``y.2``), or a heading merged over them.
    seasons : int, list or dict, optional
        How the columns divide into seasons: a number of equal seasons, their names, or a dict from
        name to number of visits. A year that integer names skip is added as unsurveyed.
    covariates : list of str, or dict, optional
        Covariates with a column for each visit or each season: the words that their headings share,
        or a dict from name to columns or to a table of their own. Among several sheets or files,
        one with a covariate's name or called "effort" is a covariate, not a species.
    site_covariates : list of str, optional
        The columns that make up `X`.
    confirmed : int, optional
        The code of a certain detection, such as 2 where 1 is an uncertain one. It fills the
        coordinate ``confirmed``, for a model with ``false_positives``.
    **options
        ``sheet``, ``encoding``, ``decimal``, ``codes`` and ``aliases`` settle what the file leaves
        open. An error names the one that is needed.

    Returns
    -------
    X : DataFrame
        The columns of the first table that are neither histories, of any species, nor
        `covariates`; often none.
    y : DataArray
        site x season x visit x species, without ``season`` if there are no `seasons`. Counts above
        zero become 1.
    """
    if confirmed is not None:
        check_count("confirmed, the code of a certain detection,", confirmed, 1)
    names = [str(name) for name in as_list(species)]
    wanted, files = split_files(covariates)
    with ExitStack() as stack:
        sheets, extra = _open_tables(stack, source, names, list(wanted), list(files), options)
        tables = {title: read_wide(s, site, header, options) for title, s in sheets.items()}
        named = [(wide, wide.site_column) for wide in tables.values() if wide.site_column]
        with all_lookalikes([(wide.table, key) for wide, key in named]):
            check_lookalikes([(wide.table, key, wide.sites) for wide, key in named])
        first = next(iter(tables.values()))
        own = {n: select_columns(first, c or n) for n, c in wanted.items() if n not in extra}
        chosen = [select_columns(first, [name])[0] for name in as_list(site_covariates)]
        aside = {first.columns[key] for keys in [chosen, *own.values()] for key in keys}
        blocks = _blocks(tables, names, visits, aside)
        y, lengths = _detections(blocks, first, own, seasons, confirmed)
        like = replace(first, columns={k: first.columns[k] for k in next(iter(blocks.values()))[1]})
        headings = {"site": first.table.headings.get(first.site_column or "")}
        for name, sheet in extra.items():
            y = with_sheet(y, name, sheet, options, headings, like, lengths)
    y = with_files(y, files, options, headings, like, lengths)

    if site_covariates is None:
        used = {name: keys for name, (wide, keys) in blocks.items() if wide is first}
        taken = {key for keys in used.values() for key in keys}
        rest = [key for key, h in first.columns.items() if key not in taken and h not in aside]
        others = other_visits(first, rest, used)
        chosen = [key for key in rest if key not in others]
    return _site_covariates(first, chosen, y.indexes["site"]), with_skipped_years(y, "seasons=")


def _site_covariates(wide: Wide, keys: list[str], sites: pd.Index) -> pd.DataFrame:
    headings = [wide.table.headings[key] for key in keys]
    if (twice := pd.Index(headings).duplicated()).any():
        raise ValueError(
            f"{wide.table.name} has several columns {headings[twice.argmax()]!r}. Name them in "
            "covariates=, or choose the columns of X with site_covariates=."
        )
    X = {h: site_covariate(wide.table, key) for h, key in zip(headings, keys, strict=True)}
    return pd.DataFrame(X, index=sites)


def _blocks(
    tables: dict[str, Wide], species: list[str], visits: Columns | None, aside: set[str]
) -> Blocks:
    blocks = {}
    for title, wide in tables.items():
        keys = (
            select_columns(wide, visits)
            if visits
            else [k for k, h in wide.columns.items() if h not in aside and not wide.is_remark(k)]
        )
        names = species if len(tables) == 1 and species else [title]
        for name, block in species_columns(wide, keys, names, bool(visits)).items():
            is_listed = visits is not None and not isinstance(visits, str)
            blocks[name] = wide, block if is_listed else wide.numbered(block)
    return blocks


def _detections(
    blocks: Blocks,
    first: Wide,
    covariates: dict[str, list[str]],
    seasons: Seasons,
    confirmed: int | None,
) -> tuple[xr.DataArray, list[int]]:
    """`y`, and the number of columns that each season takes."""
    histories = {
        name: _history(wide, keys)[_row_order(wide, first)] for name, (wide, keys) in blocks.items()
    }
    widths = {name: history.shape[1] for name, history in histories.items()}
    if len(set(widths.values())) > 1:
        raise ValueError(f"The species differ in their number of visits: {widths}. Pad with NA.")
    n_columns = max(widths.values())
    season_index, lengths = season_lengths(season_blocks(blocks, seasons, n_columns), n_columns)
    coords = {n: wide_covariate(first, n, keys, lengths) for n, keys in covariates.items()}
    orders = {n: levels(first.stacked(n, keys), n) for n, keys in covariates.items()}
    sites = numbered_sites(first.table) if first.sites is None else as_index(first.sites, "site")
    for wide in {id(wide): wide for wide, _ in blocks.values() if wide is not first}.values():
        if wide.sites is None:
            numbered_sites(wide.table)  # for its warning
    stacked = fold(np.stack(list(histories.values()), axis=-1), lengths)
    checks = None if confirmed is None else (stacked == confirmed).astype(float)
    y = make_y(stacked, sites, season_index, list(histories), coords, None, orders, checks)
    return y, lengths


def _open_tables(
    stack: ExitStack,
    source: Source | Sequence[Source] | Mapping[str, Source],
    species: list[str],
    covariates: list[str],
    elsewhere: list[str],
    options: Options,
) -> tuple[dict[str, Sheet], dict[str, Sheet]]:
    """The sheets of the species and those of covariates, each under its name."""
    sources: list[tuple[str | None, Source]]
    if isinstance(source, Mapping):
        sources = [(str(name), one) for name, one in source.items()]
    elif isinstance(source, list | tuple):
        if species and len(species) != len(source):
            raise ValueError(f"There are {len(source)} files for {len(species)} species.")
        sources = [(species[at] if species else None, one) for at, one in enumerate(source)]
    else:
        sources = [(None, source)]  # type: ignore[list-item]

    tables: dict[str, Sheet] = {}
    extra: dict[str, Sheet] = {}
    known = {name_key(name): name for name in (*covariates, *elsewhere)}
    for name, one in sources:
        sheets = stack.enter_context(open_sheets(one, options))
        sheets = [sheet for sheet in sheets if any(map(any, sheet.head()))] or sheets[:1]
        own = []
        for sheet in sheets:
            title = name if name and len(sheets) == 1 else sheet.title
            is_asked = len(sheets) > 1 and (name or species)
            covariate = known.get(
                name_key(title), "effort" if is_effort(title) and not is_asked else None
            )
            if covariate is None or len(sources) == len(sheets) == 1:
                own.append(sheet)
            elif covariate not in elsewhere and extra.setdefault(covariate, sheet) is not sheet:
                raise ValueError(
                    f"{extra[covariate].name} and {sheet.name} both hold {covariate!r}. Pass one."
                )
        for title, sheet in _species_sheets(own, [name] if name else species).items():
            if (title := name or title) in tables:
                raise ValueError(
                    f"Two tables are called {title!r}. Pass a dict from species to file."
                )
            tables[title] = sheet
    if not tables:
        raise ValueError("There are no tables of detections to read.")
    if isinstance(source, Mapping) and species and species != list(tables):
        raise ValueError("The keys of the dict name the species; leave species= out.")
    return tables, extra


def _species_sheets(sheets: list[Sheet], species: list[str]) -> dict[str, Sheet]:
    if len(sheets) < 2 or not species:
        return {sheet.title.strip(): sheet for sheet in sheets}
    by_title = {name_key(sheet.title): sheet for sheet in sheets}
    if absent := [name for name in species if name_key(name) not in by_title]:
        raise ValueError(
            f"No sheet is called {some(absent)}; there are {some((s.title for s in sheets), 20)}. "
            "Name the sheets in species=, or choose the one that holds all species with sheet=."
        )
    return {name: by_title[name_key(name)] for name in species}


def _history(wide: Wide, keys: list[str]) -> np.ndarray:
    cells = wide.table.cells[keys].to_numpy(object)
    written = {text for text in cells.ravel() if not is_missing(text)}
    if not (written and all(map(is_history, written)) and written - {"10", "11"}):
        return np.column_stack([counts(wide.table, key) for key in keys])
    visits = []
    for key, texts in zip(keys, cells.T, strict=True):
        length = max(map(len, texts))
        if (short := np.array([len(t) < length and not is_missing(t) for t in texts])).any():
            raise ValueError(
                f"The history in {wide.table.place(key, short)} has fewer than {length} visits. "
                "A spreadsheet may have dropped its leading zeros."
            )
        padded = ["-" * length if is_missing(text) else text for text in texts]
        visits.append([[float(c) if c.isdigit() else np.nan for c in text] for text in padded])
    return np.hstack(visits)


def _row_order(wide: Wide, first: Wide) -> np.ndarray:
    """Where the first table's sites are in this one."""
    pair = f"{first.table.name} and {wide.table.name}"
    if wide.sites is None or first.sites is None:
        if wide.sites is not None or first.sites is not None:
            raise ValueError(f"Only one of {pair} names its sites. Give names in both or neither.")
        if len(wide.table) != len(first.table):
            raise ValueError(f"{pair} have {len(first.table)} and {len(wide.table)} sites.")
        return np.arange(len(wide.table))
    mine, theirs = wide.sites.categories, first.sites.categories
    if len(unshared := mine.symmetric_difference(theirs)):
        raise ValueError(
            f"Site {some(unshared)} is in only one of {pair}. Give it a row in both, of zeros if "
            "the species was not detected there or NA if it was not looked for."
        )
    return mine.get_indexer(theirs)
