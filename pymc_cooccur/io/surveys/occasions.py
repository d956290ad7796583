"""From working cameras and their records to occasions, effort and detections."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.arrays import check_size, make_y
from pymc_cooccur.io.surveys.deployments import Deployments
from pymc_cooccur.io.surveys.intervals import clip, last_started, merge
from pymc_cooccur.io.surveys.seasons import order_seasons, with_skipped_years
from pymc_cooccur.io.tables.dates import DAY, read_times, show
from pymc_cooccur.io.tables.labels import as_index, check_lookalikes, labels
from pymc_cooccur.io.tables.options import some
from pymc_cooccur.io.tables.table import Table, text_frame
from pymc_cooccur.io.tables.text import cell_text

CameraSeasons = str | Mapping[Any, tuple[Any, Any]] | None


class Records(NamedTuple):
    table: Table
    time: str  # the column
    species: pd.Categorical  # NaN for rows that are not wanted


def season_column(seasons: CameraSeasons) -> list[str]:
    """The column of the deployments that `seasons` names, if it names one."""
    return [seasons] if isinstance(seasons, str) and seasons != "year" else []


def occasions(
    deployments: Deployments,
    records: Sequence[Records],
    species: list[str],
    occasion: int,
    seasons: CameraSeasons,
    align: str,
) -> xr.DataArray:
    """Cut the cameras' time into occasions, and mark the species recorded in each."""
    if isinstance(occasion, bool) or not isinstance(occasion, int | np.integer) or occasion < 1:
        raise ValueError(f"occasion= must be a whole number of days, 1 or more, not {occasion!r}.")
    if align not in ("site", "season"):
        raise ValueError(f"align= must be 'site' or 'season', not {align!r}.")
    length = int(occasion) * DAY

    working = deployments.working()
    pieces, season_index, opening = _by_season(working, deployments, seasons)
    if pieces.empty:
        raise ValueError(
            "No camera worked in any season. Check seasons= and the deployments' dates."
        )
    for frame in (working, pieces):
        frame["site"] = deployments.sites.codes[frame["row"]].astype(np.int64)
        frame["key"] = deployments.keys.codes[frame["row"]].astype(np.int64)

    sites = as_index(deployments.sites.categories, "site")
    sizes = {"site": len(sites), "season": len(opening)}
    check_size(sizes, "Look for a mistyped year among the deployments.")
    origin = np.tile(opening, (len(sites), 1))
    if align == "site":
        first = pieces.groupby(["site", "season"], as_index=False)["start"].min()
        origin[first["site"], first["season"]] = first["start"] // DAY * DAY
    reach = (pieces["end"] - origin[pieces["site"], pieces["season"]]).to_numpy()
    sizes["visit"] = int(-(-reach.max() // length))
    longest = pieces["row"].iloc[reach.argmax()]
    check_size(
        {**sizes, "species": len(species)},
        f"The cameras span {show(pieces['start'].min())} to {show(pieces['end'].max())}, and site "
        f"{deployments.sites[longest]!r} (row {deployments.table.cells.index[longest]} of "
        f"{deployments.table.name}) reaches furthest. Look for a mistyped year; or pass seasons=, "
        "a longer occasion=, or fewer species in keep=.",
    )

    effort = _effort(merge(pieces, ["site", "season"]), origin, length, sizes["visit"])
    y = np.empty((*effort.shape, len(species)))
    y[:] = np.where(effort > 0, 0.0, np.nan)[..., None]
    pieces, working = merge(pieces, ["key", "site", "season"]), merge(working, ["key"])
    n_outside = 0
    for table, column, names in records:
        wanted = names.set_categories(species).codes
        table, wanted = table.subset(wanted >= 0), wanted[wanted >= 0]
        key, earliest, latest = _when(table, column, deployments)
        at, inside = _locate(pieces, key, earliest, latest)
        outside = ~inside
        outside[~inside] = ~_locate(working, key[~inside], earliest[~inside], latest[~inside])[1]
        _report(table, deployments.key, column, outside, ~inside & ~outside)
        n_outside += int(outside.sum())

        at = at[inside]
        site, season, start, end = (
            pieces[c].to_numpy()[at] for c in ("site", "season", "start", "end")
        )
        visit = (np.clip(earliest[inside], start, end - 1) - origin[site, season]) // length
        y[site, season, visit, wanted[inside]] = 1

    days = (origin[..., None] + length * np.arange(sizes["visit"])).astype("M8[s]").astype("M8[D]")
    codes, distinct = pd.factorize(days.ravel().astype(np.int64))
    dates = distinct.astype("M8[D]").astype(str).astype(object)[codes].reshape(days.shape)
    day_of_year = (days - days.astype("M8[Y]")).astype(float) + 1
    coords = {"effort": effort, "day": day_of_year, "date": dates}
    result = make_y(y, sites, season_index, species, coords)
    if isinstance(seasons, Mapping):
        result = with_skipped_years(result, "seasons=")
        result["effort"] = result["effort"].variable.fillna(0)
    return result.assign_attrs(records_outside=n_outside)


def _by_season(
    working: pd.DataFrame, deployments: Deployments, seasons: CameraSeasons
) -> tuple[pd.DataFrame, pd.Index | None, np.ndarray]:
    """The intervals with their seasons; the seasons' labels; the midnight that opens each."""
    if working.empty:
        raise ValueError(f"No camera in {deployments.table.name} worked for any time.")
    if isinstance(seasons, Mapping) and seasons:
        index, bounds = pd.Index(list(seasons)), _windows(seasons, deployments.table)
        pieces = pd.concat(
            [clip(working, *b).assign(season=at) for at, b in enumerate(bounds)], ignore_index=True
        )
        return pieces, index, bounds[:, 0] // DAY * DAY
    if seasons is None:
        pieces, index = working.assign(season=0), None
    elif not isinstance(seasons, str):
        raise ValueError(
            "seasons= must be 'year', a column of the deployments, or a dict from each season's "
            "name to its first and last day."
        )
    elif seasons == "year":
        pieces, index = _by_year(working, deployments.table.name)
    else:
        pieces, index = _by_session(working, deployments.table, seasons)
    first = pieces.groupby("season")["start"].min()
    opening = first.reindex(range(1 if index is None else len(index))).ffill().bfill()
    return pieces, index, opening.to_numpy(np.int64) // DAY * DAY


def _by_year(working: pd.DataFrame, where: str) -> tuple[pd.DataFrame, pd.Index]:
    first, last = np.array([working["start"].min(), working["end"].max() - 1], "M8[s]").astype(
        "M8[Y]"
    )
    years = np.arange(first, last + np.timedelta64(2, "Y"))
    edges = years.astype("M8[s]").astype(np.int64)
    parts = [
        clip(working, edges[at], edges[at + 1]).assign(season=at) for at in range(len(years) - 1)
    ]
    used = [str(year) for year, part in zip(years, parts, strict=False) if len(part)]
    return pd.concat(parts, ignore_index=True), as_index(order_seasons(used, where, None), "season")


def _by_session(working: pd.DataFrame, table: Table, column: str) -> tuple[pd.DataFrame, pd.Index]:
    names = np.asarray(labels(table, column))[working["row"]]
    order = list(working.groupby(names)["start"].min().sort_values(kind="stable").index)
    where = f"column {column!r} of {table.name}"
    # The dates give the order. The names, if they agree, can also tell of skipped seasons.
    with warnings.catch_warnings(action="ignore"):
        try:
            agrees = [name for name in order_seasons(order, where, None) if name in order] == order
        except ValueError:
            agrees = False
    order = order_seasons(order, where, None) if agrees else order
    return working.assign(season=pd.Index(order).get_indexer(names)), as_index(order, "season")


def _windows(seasons: Mapping[Any, tuple[Any, Any]], like: Table) -> np.ndarray:
    """The start and exclusive end of each season."""
    if any(np.shape(pair) != (2,) for pair in seasons.values()):
        raise ValueError("Each season in seasons= needs a pair: its first and its last day.")
    first, last = ([cell_text(pair[at]) for pair in seasons.values()] for at in (0, 1))
    cells = text_frame({"first": first, "last": last}, [repr(name) for name in seasons])
    start, end = read_times(Table("seasons=", cells, like.options), ["first", "last"])
    bounds = np.column_stack([start.clock, end.clock + end.is_date * DAY])
    wrong = ~(bounds[:, 0] < bounds[:, 1]) | np.append(False, bounds[1:, 0] < bounds[:-1, 1])
    if wrong.any():
        raise ValueError(
            f"Season {list(seasons)[wrong.argmax()]!r} must end after it starts, and start after "
            "the one before it has ended."
        )
    return bounds.astype(np.int64)


def _effort(pieces: pd.DataFrame, origin: np.ndarray, length: int, n_visits: int) -> np.ndarray:
    """Days worked in each occasion, from intervals that do not overlap within a site and season."""
    site, season = pieces["site"].to_numpy(), pieces["season"].to_numpy()
    # An interval is everything after its start, less everything after its end.
    steps = np.zeros((*origin.shape, n_visits + 2), dtype=np.int64)
    for edge, sign in [("start", 1), ("end", -1)]:
        visit, into = np.divmod(pieces[edge].to_numpy() - origin[site, season], length)
        np.add.at(steps, (site, season, visit), sign * (length - into))
        np.add.at(steps, (site, season, visit + 1), sign * into)
    return steps.cumsum(axis=-1)[..., :n_visits] / DAY


def _when(table: Table, column: str, deployments: Deployments) -> tuple[np.ndarray, ...]:
    """Each record's key, and the first and last second at which it can have been taken."""
    names = labels(table, deployments.key)
    check_lookalikes(
        [(deployments.table, deployments.key, deployments.keys), (table, deployments.key, names)]
    )
    key = names.set_categories(deployments.keys.categories).codes
    (times,) = read_times(table, [column])
    if (empty := np.isnan(times.clock)).any():
        raise ValueError(f"No time in {table.place(column, empty)}. Fill it in or delete the row.")
    earliest = deployments.record_clock(times, key, table, column).astype(np.int64)
    return key, earliest, earliest + times.is_date * (DAY - 1)


def _locate(
    pieces: pd.DataFrame, key: np.ndarray, earliest: np.ndarray, latest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The interval nearest to each record, and whether the record is in it."""
    keys, start, last = (pieces[column].to_numpy() for column in ("key", "start", "last"))
    at = last_started(keys, start, key, latest)
    return at, (keys[at] == key) & (start[at] <= latest) & (earliest <= last[at])


def _report(table: Table, key: str, time: str, outside: np.ndarray, unseasonal: np.ndarray) -> None:
    for rows, reason in [
        (outside, "outside every deployment or during an outage"),
        (unseasonal, "outside every season"),
    ]:
        if rows.any():
            cells = table.cells[rows]
            examples = "; ".join(
                f"row {number}, {row[key]} at {row[time]}" for number, row in cells[:3].iterrows()
            )
            warn(
                f"Left out {len(cells):,} of {len(table):,} records in {table.name} that fall "
                f"{reason}, at {some(cells[key].unique())}. The first: {examples}.",
                DataWarning,
            )
