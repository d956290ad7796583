"""Cutting the time in which cameras or recorders worked into seasons."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.io.surveys.deployments import Deployments
from pymc_cooccur.io.surveys.intervals import clip
from pymc_cooccur.io.surveys.seasons import check_seasons_are_shared, order_seasons
from pymc_cooccur.io.tables.dates import DAY, read_times
from pymc_cooccur.io.tables.labels import as_index, labels
from pymc_cooccur.io.tables.table import Table, text_frame
from pymc_cooccur.io.tables.text import cell_text

CameraSeasons = str | Mapping[Any, tuple[Any, Any]] | None


def season_column(seasons: CameraSeasons) -> list[str]:
    """The column of the deployments that `seasons` names, if it names one."""
    return [seasons] if isinstance(seasons, str) and seasons != "year" else []


def by_season(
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
        pieces, index = _by_session(working, deployments, seasons)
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


def _by_session(
    working: pd.DataFrame, deployments: Deployments, column: str
) -> tuple[pd.DataFrame, pd.Index]:
    table = deployments.table
    sessions = labels(table, column)
    check_seasons_are_shared(sessions, deployments.sites, column, table.name)
    names = np.asarray(sessions)[working["row"]]
    order = list(working.groupby(names)["start"].min().sort_values(kind="stable").index)
    where, used = f"column {column!r} of {table.name}", set(order)
    # The dates give the order. The names, if they agree, can also tell of skipped seasons.
    with warnings.catch_warnings(action="ignore"):
        try:
            agrees = [name for name in order_seasons(order, where, None) if name in used] == order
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
