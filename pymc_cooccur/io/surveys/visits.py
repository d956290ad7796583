"""Which site, season and visit each row of a long table belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.arrays import check_size
from pymc_cooccur.io.surveys.seasons import check_seasons_are_shared, order_seasons
from pymc_cooccur.io.tables.dates import is_date_label, read_times, shown, with_clock
from pymc_cooccur.io.tables.labels import as_index, check_lookalikes, labels, natural_key
from pymc_cooccur.io.tables.options import as_list, some
from pymc_cooccur.io.tables.table import Table
from pymc_cooccur.io.tables.text import is_missing, tidy

# Headings that may give a visit's time, unlike those that tell when its record was handled.
TIME_HEADING = re.compile(
    r"^(?!.*(edit|modif|creat|upload|update|enter|review|(?<![a-z])end))"
    r".*(date|time|start|when|day|fecha|datum)",
    re.IGNORECASE,
)

Time = str | Sequence[str] | None


@dataclass
class Visits:
    sites: pd.Index
    seasons: pd.Index | None
    visits: pd.Index
    cells: list[np.ndarray]  # for each table, each row's place in the flattened array
    coords: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.sites), 1 if self.seasons is None else len(self.seasons), len(self.visits)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(("site", "season", "visit"), self.shape, strict=True))

    def blame(self, season: str | None, visit: str) -> str:
        """The likeliest cause of an array that is too large."""
        if self.shape[1] > self.shape[2]:
            return f"Does {season!r} name seasons that the sites share?"
        return (
            f"Does {visit!r} count the visits within each site and season? To have them numbered "
            "so, name the column of their dates with time=."
        )


def index_visits(
    tables: list[Table],
    site: str,
    season: str | None,
    visit: str,
    seasons: Sequence[Any] | None,
    time: Time,
) -> Visits:
    """Index the visits of the first table; those of a second table must be among them."""
    sites = _joint_labels(tables, site)
    unit, season_index = sites.codes.astype(np.int64), None
    if season is not None:
        named = _joint_labels(tables, season)
        if seasons is None:
            check_seasons_are_shared(named, sites, season, tables[0].name)
            seasons = _ranked_levels(tables, season)
        order = order_seasons(
            list(named.categories), f"column {season!r} of {tables[0].name}", seasons
        )
        unit = unit * len(order) + named.set_categories(order).codes
        season_index = as_index(order, "season")

    position, visit_index, coords = _positions(tables, visit, time, sites, unit)
    flat = unit * len(visit_index) + position
    cells = np.split(flat, [len(tables[0])])[: len(tables)]
    if len(tables) > 1 and (unlisted := ~np.isin(cells[1], cells[0])).any():
        row = tables[1].cells.iloc[unlisted.argmax()]
        keys = ", ".join(f"{key} {row[key]!r}" for key in (site, season, visit) if key is not None)
        raise ValueError(
            f"{unlisted.sum():,} rows belong to no visit in {tables[0].name}; the first is "
            f"{tables[1].row(unlisted.argmax())} ({keys}). Add it to surveys=, or correct the row."
        )
    visits = Visits(as_index(sites.categories, "site"), season_index, visit_index, cells)
    check_size(visits.sizes, visits.blame(season, visit))
    for name, values in coords.items():
        visits.coords[name] = np.full(visits.shape, np.nan, dtype=object)
        visits.coords[name].ravel()[flat] = values
    return visits


def _positions(
    tables: list[Table], visit: str, time: Time, sites: pd.Categorical, unit: np.ndarray
) -> tuple[np.ndarray, pd.Index, dict[str, np.ndarray]]:
    """Each row's place among its site's visits in a season; their labels; its coordinates."""
    if time is None and holds_dates(tables[0], visit):
        times = np.concatenate([visit_times(table, visit) for table in tables])
        position = pd.Series(times).groupby(unit).rank(method="dense").to_numpy(np.int64) - 1
        return position, pd.RangeIndex(1, position.max() + 2), {"date": shown(times)}

    named = _joint_labels(tables, visit)
    named = named.set_categories(_visit_order(tables, visit, list(named.categories)))
    if time is None and not _are_own_ids(named, sites):
        return named.codes, as_index(named.categories, "visit"), {}

    codes, distinct = pd.factorize(unit * len(named.categories) + named.codes)
    units, ids = np.divmod(distinct, len(named.categories))
    times = _start_times(tables, time, codes)
    order = np.lexsort((ids, times, units))
    position = np.empty(len(order), dtype=np.int64)
    position[order] = np.arange(len(order)) - np.searchsorted(units[order], units[order])
    coords = {"visit_id": np.asarray(named, dtype=object)}
    if not np.isnan(times).all():
        coords["date"] = shown(times)[codes]
    return position[codes], pd.RangeIndex(1, position.max() + 2), coords


def _visit_order(tables: list[Table], visit: str, names: list[str]) -> list[str]:
    if all(re.fullmatch(r"[34]\d{4}(\.\d+)?", name) for name in names):
        warn(
            f"The visits in column {visit!r} of {tables[0].name} look like a spreadsheet's day "
            f"numbers ({names[0]}), but are taken as names. If they are dates, format them so.",
            DataWarning,
        )
    if (ranked := _ranked_levels(tables, visit)) and (found := set(names)) <= set(ranked):
        return [name for name in ranked if name in found]
    is_counted = len({re.sub(r"\d+", "#", name.casefold()) for name in names}) == 1
    return sorted(names, key=natural_key) if is_counted else names


def _ranked_levels(tables: list[Table], column: str) -> list[str] | None:
    ranked = (dtype for t in tables if (dtype := t.factors.get(column)) and dtype.ordered)
    return next(([tidy(level) for level in dtype.categories] for dtype in ranked), None)


def _are_own_ids(visits: pd.Categorical, sites: pd.Categorical) -> bool:
    """Whether the names belong to one site each, like checklists, rather than count the rounds."""
    names = visits.categories
    if len(sites.categories) == 1 or (
        len(names) < 4 and all(re.fullmatch(r"\d\d?", n) for n in names)
    ):
        return False  # so few round numbers can differ between sites by chance
    one_site = np.empty(len(names), dtype=sites.codes.dtype)
    one_site[visits.codes] = sites.codes
    return len(pd.unique(visits.codes[one_site[visits.codes] != sites.codes])) < 0.1 * len(names)


def _start_times(tables: list[Table], time: Time, codes: np.ndarray) -> np.ndarray:
    """The earliest time of each visit, from the first table that has a time; NaN if unknown."""
    starts, first = np.full(codes.max() + 1, np.nan), 0
    for table in tables:
        columns = as_list(time) or _time_columns(table)
        if columns and all(column in table for column in columns):
            table, column = with_clock(table, columns)
            own = codes[first : first + len(table)]
            np.fmin.at(starts, own, _clock(table, column))
            if (unknown := np.isnan(starts[own])).any():
                warn(
                    f"No date in {table.place(column, unknown)}. Such visits "
                    f"({len(set(own[unknown])):,}) come last at their sites.",
                    DataWarning,
                )
            break
        if time is not None and table is tables[-1]:
            raise ValueError(f"time= needs {some(columns)} in one table.")
        first += len(table)
    return starts


def _time_columns(table: Table) -> list[str]:
    """The one column of dates, with the one column of clock times if the dates have none."""
    tops = {
        column: [text for text in table.cells[column][:1000] if not is_missing(text)]
        for column in table.cells
        if TIME_HEADING.search(column)
    }
    dates = [column for column, top in tops.items() if top and is_date_label(top[0])]
    clocks = [c for c, top in tops.items() if top and re.match(r"\d\d?:\d\d", top[0])]
    timed = [column for column in dates if any(":" in text for text in tops[column])]
    if len(timed) == 1 or (len(dates) == 1 and len(clocks) < 2):
        return timed or dates + clocks
    unread = [column for column, top in tops.items() if top and "date" in column.lower()]
    if dates or unread:
        doubt = (
            f"{some(dates + clocks)} of {table.name} could each give the time of a visit"
            if dates
            else f"{tops[unread[0]][0]!r} in column {unread[0]!r} of {table.name} is not a date"
        )
        warn(
            f"{doubt}, so the visits go in the order of their ids. Name dates with time=.",
            DataWarning,
        )
    return []


def holds_dates(table: Table, column: str) -> bool:
    written = [text for text in table.distinct(column)[1] if not is_missing(text)][:1000]
    return 2 * sum(map(is_date_label, written)) > len(written)


def _joint_labels(tables: list[Table], column: str) -> pd.Categorical:
    names = [labels(table, column) for table in tables]
    if len(tables) > 1:
        check_lookalikes((table, column, part) for table, part in zip(tables, names, strict=True))
    return union_categoricals(names)


def _clock(table: Table, column: str) -> np.ndarray:
    (times,) = read_times(table, [column])
    if times.zone == "":
        warn(
            f"Column {column!r} of {table.name} was saved without a time zone, so its dates are "
            "given in UTC. In R, set its tzone attribute.",
            DataWarning,
        )
    return times.clock


def visit_times(table: Table, column: str) -> np.ndarray:
    if (empty := np.isnan(clock := _clock(table, column))).any():
        raise ValueError(f"No date in {table.place(column, empty)}. Fill it in or delete the row.")
    return clock
