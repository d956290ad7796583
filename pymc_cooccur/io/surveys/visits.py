"""Which site, season and visit each row of a long table belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.arrays import check_size
from pymc_cooccur.io.surveys.seasons import order_seasons
from pymc_cooccur.io.tables.dates import looks_like_date, read_times, show
from pymc_cooccur.io.tables.labels import as_index, check_lookalikes, labels, natural_key
from pymc_cooccur.io.tables.table import Table
from pymc_cooccur.io.tables.text import is_missing


@dataclass
class Visits:
    sites: pd.Index
    seasons: pd.Index | None
    visits: pd.Index
    cells: list[np.ndarray]  # for each table, each row's place in the flattened array
    dates: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.sites), 1 if self.seasons is None else len(self.seasons), len(self.visits)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(("site", "season", "visit"), self.shape, strict=True))


def index_visits(
    tables: list[Table], site: str, season: str | None, visit: str, seasons: Sequence[Any] | None
) -> Visits:
    """Index the visits of the first table; those of a second table must be among them."""
    sites = _joint_labels(tables, site)
    unit, season_index = sites.codes.astype(np.int64), None
    if season is not None:
        named = _joint_labels(tables, season)
        order = order_seasons(
            list(named.categories), f"column {season!r} of {tables[0].name}", seasons
        )
        unit = unit * len(order) + named.set_categories(order).codes
        season_index = as_index(order, "season")

    written = [text for text in tables[0].distinct(visit)[1] if not is_missing(text)]
    is_dated = 2 * sum(map(_is_date, written)) > len(written)
    if is_dated:
        times = np.concatenate([_visit_times(table, visit) for table in tables])
        position = pd.Series(times).groupby(unit).rank(method="dense").to_numpy(np.int64) - 1
        visit_index = pd.RangeIndex(1, position.max() + 2)
    else:
        named = _joint_labels(tables, visit)
        order = list(named.categories)
        if all(re.fullmatch(r"[34]\d{4}(\.\d+)?", name) for name in order):
            warn(
                f"The visits in column {visit!r} of {tables[0].name} look like a spreadsheet's day "
                f"numbers ({order[0]}), but are taken as names. If they are dates, format them so.",
                DataWarning,
            )
        if len({re.sub(r"\d+", "#", name.casefold()) for name in order}) == 1:
            order.sort(key=natural_key)
        position, visit_index = named.set_categories(order).codes, as_index(order, "visit")

    flat = unit * len(visit_index) + position
    cells = np.split(flat, [len(tables[0])])[: len(tables)]
    if (unlisted := ~np.isin(cells[-1], cells[0])).any():
        row = tables[-1].cells.iloc[unlisted.argmax()]
        keys = ", ".join(f"{key} {row[key]!r}" for key in (site, season, visit) if key is not None)
        raise ValueError(
            f"{unlisted.sum():,} rows belong to no visit in {tables[0].name}; the first is row "
            f"{row.name} of {tables[-1].name} ({keys}). Add it to surveys=, or correct the row."
        )
    visits = Visits(as_index(sites.categories, "site"), season_index, visit_index, cells)
    check_size(visits.sizes, f"Does {visit!r} count the visits within each site and season?")
    if is_dated:
        codes, moments = pd.factorize(times)
        visits.dates = np.full(visits.shape, np.nan, dtype=object)
        visits.dates.ravel()[flat] = np.array([show(t) for t in moments], dtype=object)[codes]
    return visits


def _is_date(text: str) -> bool:
    return looks_like_date(text) and len(text) > 5  # 1.2.3 is more likely a code


def _joint_labels(tables: list[Table], column: str) -> pd.Categorical:
    names = [labels(table, column) for table in tables]
    check_lookalikes((table, column, part) for table, part in zip(tables, names, strict=True))
    return union_categoricals(names)


def _visit_times(table: Table, column: str) -> np.ndarray:
    (times,) = read_times(table, [column])
    if (empty := np.isnan(times.clock)).any():
        raise ValueError(f"No date in {table.place(column, empty)}. Fill it in or delete the row.")
    return times.clock
