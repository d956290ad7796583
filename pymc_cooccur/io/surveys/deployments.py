"""When each camera was working, in local time."""

import zoneinfo
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.intervals import intervals, last_started, subtract
from pymc_cooccur.io.surveys.outages import Outages, Pairs, listed_outages, own_outages
from pymc_cooccur.io.tables.dates import DAY, Times, read_times, show
from pymc_cooccur.io.tables.labels import as_index, labels, unique_labels
from pymc_cooccur.io.tables.options import as_list, some
from pymc_cooccur.io.tables.table import Table
from pymc_cooccur.io.tables.values import site_covariate


@dataclass
class Deployments:
    """A table of deployments. Records refer to it by `key`: the deployment, or else the site."""

    table: Table
    site: str
    key: str
    start: str
    end: str | np.ndarray  # a column, or each row's length in seconds
    timezone: str | None
    problems: Pairs = ()  # columns of `table` that hold outages
    outages: Table | None = None
    midnight_is_date: bool = False
    places: Sequence[str] = ()  # further columns by which `outages` may name deployments

    def __post_init__(self) -> None:
        self.sites = self.keys = labels(self.table, self.site)
        period = [self.start, *([self.end] if isinstance(self.end, str) else [])]
        self._outages: list[Outages] = []
        if self.problems:
            identity = [self.site, self.key, *period]
            has_ids = self.key != self.site
            self._outages.append(own_outages(self.table, self.problems, identity, has_ids))
        if self.key != self.site:
            self.keys = labels(self.table, self.key)
            is_first = np.ones(len(self.table), dtype=bool)
            for own in self._outages:
                is_first[own.rows[own.rows > own.deployments]] = False
            unique_labels(self.table.subset(is_first), self.key)
        if self.outages is not None:
            names = [self.site, self.key, *self.places]
            self._outages.append(listed_outages(self.outages, self.table, names))
        self._times = _read_times(self.table, [period, *self.problems])
        self._starts = self._times[self.start]
        if self.timezone is None and self._starts.zone not in (None, "", "UTC"):
            self.timezone = self._starts.zone
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError) as error:
                raise ValueError(
                    f"timezone={self.timezone!r} is not known. Use a name like 'America/Chicago'."
                ) from error

    def bounds(self) -> tuple[np.ndarray, ...]:
        """Each row's start, exclusive end, and last second at which a record belongs."""
        rows = np.arange(len(self.table))
        return self._period(self.table, self._times, self.start, self.end, rows, rows)

    def working(self) -> pd.DataFrame:
        """The intervals in which each row's camera worked."""
        start, end, last = self.bounds()
        self._warn_about_years(start, end)
        working = intervals(start, end, last, row=np.arange(len(start)))
        gaps = [gap for outages in self._outages for gap in self._gaps(outages, start, end)]
        return subtract(working, pd.concat(gaps)) if gaps else working

    def _gaps(self, outages: Outages, start: np.ndarray, end: np.ndarray) -> Iterator[pd.DataFrame]:
        table, columns, rows, cameras = outages
        times = self._times if table is self.table else _read_times(table, columns)
        for first, final in columns:
            down, up, _ = self._period(table, times, first, final, rows, cameras)
            known = ~np.isnan(down)
            within = (up > start[cameras]) & (down < end[cameras])
            if len(apart := np.setdiff1d(rows[known], rows[within])):
                warn(
                    f"The outage in {table.place(first, apart[0])} is outside its deployment.",
                    DataWarning,
                )
            last = down - times[first].is_date[rows]
            yield pd.DataFrame({"row": cameras, "down": down, "up": up, "last": last})[known]

    def record_clock(self, times: Times, keys: np.ndarray, table: Table, column: str) -> np.ndarray:
        """The local time of records, each by the clock of the deployment that it falls in."""
        if np.isnan(times.offset).all():
            return times.clock
        utc, starts = times.clock - np.nan_to_num(times.offset), self._starts
        rows = last_started(self.keys.codes, starts.clock - np.nan_to_num(starts.offset), keys, utc)
        return self._local(times, starts.offset[rows], table, column, np.arange(len(rows)))

    def _local(
        self, times: Times, camera_offset: np.ndarray, table: Table, column: str, rows: np.ndarray
    ) -> np.ndarray:
        aware = ~np.isnan(times.offset)
        utc = times.clock - times.offset
        if self.timezone is not None:
            moments = pd.DatetimeIndex(utc[aware].astype(np.int64).astype("M8[s]"), tz="UTC")
            clock = times.clock.copy()
            clock[aware] = moments.tz_convert(self.timezone).tz_localize(None).as_unit("s").asi8
            return clock
        # R users give a camera's clock time the zone UTC, to keep it as it is.
        in_utc = times.offset == 0
        if times.zone:
            in_utc = aware & (camera_offset == 0) & (times.zone != "UTC")
        if in_utc.any() and not np.nan_to_num(self._starts.offset).any():
            cause = {None: "is in UTC", "": "was saved by R in UTC, without its zone"}.get(
                times.zone, f"is in {times.zone} but the deployments are in UTC"
            )
            raise ValueError(
                f"The time in {table.place(column, rows[in_utc.argmax()])} {cause}, and nothing "
                "gives the local time in which to cut days. Pass timezone=, such as "
                "'Africa/Nairobi' or 'UTC'."
            )
        return np.where(aware & ~np.isnan(camera_offset), utc + camera_offset, times.clock)

    def _period(
        self,
        table: Table,
        times: dict[str, Times],
        first: str,
        final: str | np.ndarray,
        rows: np.ndarray,
        cameras: np.ndarray,
    ) -> tuple[np.ndarray, ...]:
        """As `bounds`, for `rows`, each by the clock of the deployment beside it in `cameras`."""
        required = first == (self.start if table is self.table else "from")

        def local(column: str) -> np.ndarray:
            clock, offset, is_date, zone = times[column]
            chosen = Times(clock[rows], offset[rows], is_date[rows], zone)
            return self._local(chosen, self._starts.offset[cameras], table, column, rows)

        def check(column: str, empty: np.ndarray) -> None:
            if empty.any():
                raise ValueError(
                    f"No date in {table.place(column, rows[empty.argmax()])}, so the effort at "
                    f"site {self.sites[cameras[empty.argmax()]]!r} is unknown. Fill it in."
                )

        start = local(first)
        end = local(final) if isinstance(final, str) else start + final
        check(first, np.isnan(start) & (required | ~np.isnan(end)))
        if not isinstance(final, str):
            return start, end, end
        check(final, np.isnan(end) & ~np.isnan(start))
        # Without a zone, only the local time can show that R's date-times are plain dates.
        are_dates = times[final].zone == "" and not (end % DAY > 0).any()
        are_dates |= self.midnight_is_date and final == self.end and table is self.table
        whole_day = times[final].is_date[rows] | (are_dates & (end % DAY == 0))
        last = end + whole_day * (DAY - 1)
        if (backwards := last < start).any():
            at = backwards.argmax()
            raise ValueError(
                f"The end ({show(end[at])}) in {table.place(final, rows[at])} is before the "
                f"start ({show(start[at])}). Correct the dates, or dayfirst=."
            )
        return start, last + whole_day, last

    def _warn_about_years(self, start: np.ndarray, end: np.ndarray) -> None:
        order = np.argsort(start)
        if (jump := np.diff(start[order]) > 10 * 365 * DAY).any():
            before, after = order[jump.argmax() :][:2]
            warn(
                f"No deployment starts between {show(start[before])} and {show(start[after])} "
                f"(rows {self.table.numbers([before, after])} of {self.table.name}). "
                "Is a year mistyped?",
                DataWarning,
            )
        typical = np.sort(end - start)[(len(start) - 1) // 2]
        if (long := end - start > min(max(365 * DAY, 8 * typical), 30 * 365 * DAY)).any():
            row = long.argmax()
            warn(
                f"The deployment in {self.table.row(row)} runs from "
                f"{show(start[row])} to {show(end[row])}, unusually long. Is a year mistyped?",
                DataWarning,
            )

    def site_covariates(self, chosen: Sequence[str] | None, default: Sequence[str]) -> pd.DataFrame:
        """The chosen columns, or else those of `default` that have one value for each site."""
        X, varying = {}, []
        for column in (
            [c for c in default if c in self.table] if chosen is None else as_list(chosen)
        ):
            values = site_covariate(self.table, column)
            groups = pd.Series(values, dtype=values.dtype).groupby(self.sites.codes)
            differs = (groups.transform("nunique") > 1).to_numpy()
            if not differs.any():
                first = groups.first()
                is_factor = isinstance(values, pd.Categorical)
                X[column] = first.array if is_factor else np.where(first.isna(), np.nan, first)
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


def _read_times(table: Table, groups: Sequence[Sequence[str]]) -> dict[str, Times]:
    columns = [column for group in groups for column in group]
    return dict(zip(columns, read_times(table, columns), strict=True))
