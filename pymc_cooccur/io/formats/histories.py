"""Wide detection histories: a row for each site and a column for each visit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.io.surveys.arrays import Seasons, fold, make_y, season_lengths
from pymc_cooccur.io.surveys.seasons import with_skipped_years
from pymc_cooccur.io.tables.dates import MONTHS
from pymc_cooccur.io.tables.labels import as_index, check_lookalikes, natural_key
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.sheets import Sheet, open_sheets
from pymc_cooccur.io.tables.source import Source
from pymc_cooccur.io.tables.table import find_column, text_frame
from pymc_cooccur.io.tables.text import is_missing, name_key
from pymc_cooccur.io.tables.values import counts, covariate
from pymc_cooccur.io.tables.wide import Wide, is_history, read_wide, stem

Columns = str | Sequence[str]


def read_histories(
    source: Source | Sequence[Source] | Mapping[str, Source],
    *,
    species: str | Sequence[str] | None = None,
    site: str | int | None = None,
    header: bool | None = None,
    visits: Columns | None = None,
    seasons: Seasons = None,
    covariates: Sequence[str] | Mapping[str, Columns] = (),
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
        The columns of the history, if the table has others too: a list, or the word that their
        headings share (``"y"`` for ``y.1``, ``y.2``).
    seasons : int, list or dict, optional
        How the columns divide into seasons: a number of equal seasons, their names, or a dict from
        name to number of visits. A year that integer names skip is added as unsurveyed.
    covariates : list of str, or dict, optional
        Covariates with a column for each visit or each season: the words that their headings share,
        or a dict from name to columns.
    **options
        ``sheet``, ``encoding``, ``decimal``, ``codes`` and ``aliases`` settle what the file leaves
        open. An error names the one that is needed.

    Returns
    -------
    X : DataFrame
        The columns of the first table that are neither histories nor `covariates`; often none.
    y : DataArray
        site x season x visit x species, without ``season`` if there are no `seasons`. Counts above
        zero become 1.
    """
    names = [str(name) for name in as_list(species)]
    tables = _read_tables(source, names, site, header, options)
    first = next(iter(tables.values()))
    wanted = covariates if isinstance(covariates, Mapping) else {c: c for c in as_list(covariates)}
    covariate_columns = {name: _select(first, columns) for name, columns in wanted.items()}
    aside = {first.columns[key] for keys in covariate_columns.values() for key in keys}

    blocks: dict[str, tuple[Wide, list[str]]] = {}
    for title, wide in tables.items():
        keys = (
            _select(wide, visits)
            if visits
            else [k for k, h in wide.columns.items() if h not in aside and not wide.is_remark(k)]
        )
        split = _split(wide, keys, names if len(tables) == 1 and names else [title], bool(visits))
        for name, block in split.items():
            is_listed = visits is not None and not isinstance(visits, str)
            blocks[name] = wide, block if is_listed else _numbered(wide, block)
    histories = {
        name: _history(wide, keys)[_row_order(wide, first)] for name, (wide, keys) in blocks.items()
    }
    widths = {name: history.shape[1] for name, history in histories.items()}
    if len(set(widths.values())) > 1:
        raise ValueError(f"The species differ in their number of visits: {widths}. Pad with NA.")

    season_index, lengths = season_lengths(seasons, max(widths.values()))
    coords = {
        name: _covariate(first, name, keys, lengths) for name, keys in covariate_columns.items()
    }
    sites = as_index(range(1, len(first.table) + 1) if first.sites is None else first.sites, "site")
    stacked = fold(np.stack(list(histories.values()), axis=-1), lengths)
    y = make_y(stacked, sites, season_index, list(histories), coords)
    used = {key for wide, keys in blocks.values() if wide is first for key in keys}
    rest = {key: h for key, h in first.columns.items() if key not in used and h not in aside}
    X = pd.DataFrame(
        {first.table.headings[key]: covariate(first.table, key) for key in rest}, index=sites
    )
    return X, with_skipped_years(y, "seasons=")


def _read_tables(
    source: Source | Sequence[Source] | Mapping[str, Source],
    species: list[str],
    site: str | int | None,
    header: bool | None,
    options: Options,
) -> dict[str, Wide]:
    """Each table under the name of its species, sheet or file."""
    sources: list[tuple[str | None, Source]]
    if isinstance(source, Mapping):
        sources = [(str(name), one) for name, one in source.items()]
    elif isinstance(source, list | tuple):
        if species and len(species) != len(source):
            raise ValueError(f"There are {len(source)} files for {len(species)} species.")
        sources = [(species[at] if species else None, one) for at, one in enumerate(source)]
    else:
        sources = [(None, source)]  # type: ignore[list-item]

    tables: dict[str, Wide] = {}
    for name, one in sources:
        with open_sheets(one, options) as sheets:
            for title, sheet in _species_sheets(sheets, [name] if name else species).items():
                if (title := name or title) in tables:
                    raise ValueError(
                        f"Two tables are called {title!r}. Pass a dict from species to file."
                    )
                tables[title] = read_wide(sheet, site, header, options)
    if not tables:
        raise ValueError("There are no tables to read.")
    if isinstance(source, Mapping) and species and species != list(tables):
        raise ValueError("The keys of the dict name the species; leave species= out.")
    check_lookalikes((w.table, w.site_column, w.sites) for w in tables.values() if w.site_column)
    return tables


def _species_sheets(sheets: list[Sheet], species: list[str]) -> dict[str, Sheet]:
    filled = [sheet for sheet in sheets if any(map(any, sheet.head()))] or sheets[:1]
    if len(filled) == 1 or not species:
        return {sheet.title.strip(): sheet for sheet in filled}
    by_title = {name_key(sheet.title): sheet for sheet in filled}
    if absent := [name for name in species if name_key(name) not in by_title]:
        raise ValueError(
            f"No sheet is called {some(absent)}; there are {some((s.title for s in filled), 20)}. "
            "Name the sheets in species=, or choose the one that holds all species with sheet=."
        )
    return {name: by_title[name_key(name)] for name in species}


def _select(wide: Wide, columns: Columns) -> list[str]:
    """The keys of the listed columns, or of those whose headings share one word."""
    keys, headings = list(wide.columns), list(wide.columns.values())
    if isinstance(columns, str):
        found = [at for at, heading in enumerate(headings) if stem(heading) == stem(columns)]
        absent = [] if found else [columns]
    else:
        positions = [find_column(headings, name, wide.table.name) for name in columns]
        found = [at for at in positions if at is not None]
        absent = [name for name, at in zip(columns, positions, strict=True) if at is None]
    if absent:
        raise ValueError(
            f"{wide.table.name} has no columns {some(absent)}, only {some(headings, 30)}."
        )
    selected = [keys[at] for at in found]
    return _numbered(wide, selected) if isinstance(columns, str) else selected


def _numbered(wide: Wide, keys: list[str]) -> list[str]:
    """Columns whose headings count from 1 go in that order, even if sorted as y1, y10, y2."""
    numbers = {key: natural_key(wide.columns[key])[1::2] for key in keys}
    counts_up = sorted(numbers.values()) == [[n + 1] for n in range(len(keys))]
    return sorted(keys, key=numbers.__getitem__) if counts_up else keys


def _mentions(heading: str, species: str) -> bool:
    """Whether the heading holds the name as a word: fox2, Fox.wk2 or 2_fox, but not foxglove."""
    words = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", species)))
    end = r"(?!\d)" if species[-1:].isdigit() else r"(?![^\W\d_])"
    return bool(re.search(rf"(?<![^\W\d_]){words}{end}", heading, re.IGNORECASE))


def _split(wide: Wide, keys: list[str], species: list[str], chosen: bool) -> dict[str, list[str]]:
    """The columns of each species."""
    blocks: dict[str, list[str]] = {name: [] for name in species}
    for key in keys:
        if mentioned := [name for name in species if _mentions(wide.columns[key], name)]:
            blocks[max(mentioned, key=len)].append(key)  # "gray fox 1" is not a visit of "fox"
    where, headings = wide.table.name, [wide.columns[key] for key in keys]
    if all(blocks.values()):
        return _paired(wide, blocks)
    if any(blocks.values()):
        absent = [name for name, block in blocks.items() if not block]
        raise ValueError(f"No heading of {where} names {some(absent)}: {some(headings, 30)}.")

    stems = [word for word in map(stem, headings) if word not in MONTHS]
    if not chosen and 1 < len(set(stems)) < len(stems):
        raise ValueError(
            f"The headings of {where} are of several kinds: {some(dict.fromkeys(stems), 10)}. Name "
            "the species in species=, the history's columns in visits=, or the site names in site=."
        )
    if not keys or len(keys) % len(species):
        raise ValueError(
            f"The {len(keys)} columns of {where} do not divide among {len(species)} species. "
            "Check site= and visits=."
        )
    width = len(keys) // len(species)
    return {name: keys[at * width : (at + 1) * width] for at, name in enumerate(species)}


def _paired(wide: Wide, blocks: dict[str, list[str]]) -> dict[str, list[str]]:
    """Put each species' columns in the order of the first species', where the numbers say how."""

    def numbers(key: str) -> tuple[int, ...]:
        return tuple(natural_key(wide.columns[key])[1::2])

    order = [numbers(key) for key in next(iter(blocks.values()))]
    return {
        name: sorted(keys, key=lambda key: order.index(numbers(key)))
        if sorted(map(numbers, keys)) == sorted(set(order))
        else keys
        for name, keys in blocks.items()
    }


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


def _covariate(wide: Wide, name: str, keys: list[str], lengths: list[int]) -> np.ndarray:
    if len(keys) not in (sum(lengths), len(lengths)):
        raise ValueError(
            f"Covariate {name!r} has {len(keys)} columns. It needs one for each of the "
            f"{sum(lengths)} visits, or of the {len(lengths)} seasons."
        )
    # Read as one column, so that all visits agree on whether it is numeric.
    cells = wide.table.cells[keys]
    joined = text_frame({name: list(cells.to_numpy(object).ravel())}, cells.index.repeat(len(keys)))
    values = covariate(replace(wide.table, cells=joined), name).reshape(cells.shape)
    return fold(values, lengths) if len(keys) == sum(lengths) else values
