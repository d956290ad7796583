"""When each camera was working, in local time."""

import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.intervals import intervals, last_started, subtract
from pymc_cooccur.io.tables.dates import DAY, Times, read_times, show
from pymc_cooccur.io.tables.labels import as_index, labels, unique_labels
from pymc_cooccur.io.tables.options import as_list, some
from pymc_cooccur.io.tables.table import Table
from pymc_cooccur.io.tables.text import name_key
from pymc_cooccur.io.tables.values import covariate


@dataclass
class Deployments:
    """A table of deployments. Records refer to it by `key`: the deployment, or else the site."""

    table: Table
    site: str
    key: str
    start: str
    end: str
    timezone: str | None
    outages: Sequence[tuple[str, str]] = ()
    midnight_is_date: bool = False

    def __post_init__(self) -> None:
        self.sites = labels(self.table, self.site)
        self.keys = self.sites if self.key == self.site else unique_labels(self.table, self.key)
        self._columns = [self.start, self.end, *(name for pair in self.outages for name in pair)]
        self._times = dict(zip(self._columns, read_times(self.table, self._columns), strict=True))
        self._starts = self._times[self.start]
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError) as error:
                raise ValueError(
                    f"timezone={self.timezone!r} is not known. Use a name like 'America/Chicago'."
                ) from error

    def working(self) -> pd.DataFrame:
        """The intervals in which each row's camera worked."""
        start, end, last = self._period(self.start, self.end, required=True)
        self._warn_about_years(start, end)
        working = intervals(start, end, last, row=np.arange(len(start)))
        for first, final in self.outages:
            down, up, _ = self._period(first, final, required=False)
            if (apart := (up <= start) | (down >= end)).any():
                warn(
                    f"The outage in {self.table.place(first, apart)} is outside its deployment.",
                    DataWarning,
                )
            working = subtract(working, down, up, self._times[first].is_date)
        return working

    def record_clock(self, times: Times, keys: np.ndarray, table: Table, column: str) -> np.ndarray:
        """The local time of records, each by the clock of the deployment that it falls in."""
        if np.isnan(times.offset).all():
            return times.clock
        utc, starts = times.clock - np.nan_to_num(times.offset), self._starts
        rows = last_started(self.keys.codes, starts.clock - np.nan_to_num(starts.offset), keys, utc)
        return self._local(times, starts.offset[rows], table, column)

    def _local(
        self, times: Times, camera_offset: np.ndarray, table: Table, column: str
    ) -> np.ndarray:
        aware = ~np.isnan(times.offset)
        utc = times.clock - times.offset
        if self.timezone is not None:
            moments = pd.DatetimeIndex(utc[aware].astype(np.int64).astype("M8[s]"), tz="UTC")
            clock = times.clock.copy()
            clock[aware] = moments.tz_convert(self.timezone).tz_localize(None).as_unit("s").asi8
            return clock
        if (in_utc := times.offset == 0).any() and not np.nan_to_num(self._starts.offset).any():
            raise ValueError(
                f"The time in {table.place(column, in_utc)} is in UTC, and nothing gives the local "
                "time in which to cut days. Pass timezone=, such as 'Africa/Nairobi' or 'UTC'."
            )
        return np.where(aware & ~np.isnan(camera_offset), utc + camera_offset, times.clock)

    def _period(self, first: str, final: str, required: bool) -> tuple[np.ndarray, ...]:
        """The start, the exclusive end, and the last second at which a record belongs."""
        start, end = (
            self._local(self._times[column], self._starts.offset, self.table, column)
            for column in (first, final)
        )
        for column, mine, other in [(first, start, end), (final, end, start)]:
            if (empty := np.isnan(mine) & (required | ~np.isnan(other))).any():
                raise ValueError(
                    f"No date in {self.table.place(column, empty)}, so the effort at site "
                    f"{self.sites[empty.argmax()]!r} is unknown. Fill it in."
                )
        whole_day = self._times[final].is_date | (self.midnight_is_date & (end % DAY == 0))
        last = end + whole_day * (DAY - 1)
        if (backwards := last < start).any():
            row = backwards.argmax()
            raise ValueError(
                f"The end ({show(end[row])}) in {self.table.place(final, backwards)} is before the "
                f"start ({show(start[row])}). Correct the dates, or dayfirst=."
            )
        return start, last + whole_day, last

    def _warn_about_years(self, start: np.ndarray, end: np.ndarray) -> None:
        order = np.argsort(start)
        if (jump := np.diff(start[order]) > 10 * 365 * DAY).any():
            before, after = order[jump.argmax() :][:2]
            warn(
                f"No deployment starts between {show(start[before])} and {show(start[after])} "
                f"(rows {some(self.table.cells.index[[before, after]])} of {self.table.name}). "
                "Is a year mistyped?",
                DataWarning,
            )
        typical = np.sort(end - start)[(len(start) - 1) // 2]
        if (long := end - start > min(max(365 * DAY, 8 * typical), 30 * 365 * DAY)).any():
            row = long.argmax()
            warn(
                f"The deployment in {self.table.place(self.end, long)} runs from "
                f"{show(start[row])} to {show(end[row])}, unusually long. Is a year mistyped?",
                DataWarning,
            )

    def site_covariates(self, chosen: Sequence[str] | None, default: Sequence[str]) -> pd.DataFrame:
        """The chosen columns, or else those of `default` that have one value for each site."""
        X, varying = {}, []
        for column in (
            [c for c in default if c in self.table] if chosen is None else as_list(chosen)
        ):
            values = covariate(self.table, column)
            groups = pd.Series(values, dtype=values.dtype).groupby(self.sites.codes)
            differs = (groups.transform("nunique") > 1).to_numpy()
            if not differs.any():
                first = groups.first().to_numpy()
                X[column] = np.where(pd.isna(first), np.nan, first)
            elif chosen is not None:
                raise ValueError(
                    f"The deployments at site {self.sites[differs.argmax()]!r} differ in "
                    f"{self.table.place(column, differs)}. Make them agree, or leave the column "
                    "out of site_covariates=."
                )
            else:
                varying.append(column)
        if varying:
            warn(
                f"{some(varying)} can differ between the deployments at one site, so X leaves them "
                "out. Choose the columns of X with site_covariates=.",
                DataWarning,
            )
        return pd.DataFrame(X, index=as_index(self.sites.categories, "site"))


def problem_columns(table: Table) -> list[tuple[str, str]]:
    """camtrapR's outage columns: Problem1_from, Problem1_to, Problem2_from and so on."""
    pairs: dict[str, dict[str, str]] = {}
    for column in table.cells:
        if match := re.fullmatch(r"problem(\d*)(from|to)", name_key(column)):
            pairs.setdefault(match[1], {})[match[2]] = column
    if lone := [column for pair in pairs.values() if len(pair) == 1 for column in pair.values()]:
        raise ValueError(f"{table.name} has {some(lone)}, but an outage needs a _from and a _to.")
    return [(pair["from"], pair["to"]) for pair in pairs.values()]
