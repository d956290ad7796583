"""From working cameras or recorders and their records to visits, effort and detections."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.arrays import check_size, make_y
from pymc_cooccur.io.surveys.calendar import CameraSeasons, by_season
from pymc_cooccur.io.surveys.deployments import Deployments
from pymc_cooccur.io.surveys.intervals import last_started, merge
from pymc_cooccur.io.surveys.seasons import with_skipped_years
from pymc_cooccur.io.surveys.taxa import is_unreviewed
from pymc_cooccur.io.tables.dates import DAY, read_times, show, shown
from pymc_cooccur.io.tables.labels import as_index, check_lookalikes, labels
from pymc_cooccur.io.tables.options import some
from pymc_cooccur.io.tables.table import Table
from pymc_cooccur.io.tables.values import verdicts

Unreviewed = Literal["warn", "missing", "drop", "absent"]


class Records(NamedTuple):
    table: Table
    time: str  # the column
    species: pd.Categorical  # NaN for rows that are not wanted


class Moments(NamedTuple):
    """Each record's key, and the first and last second at which it can have been taken."""

    key: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray


@dataclass
class Occasions:
    """The visits of a survey: `days` long, or else one for each interval of work."""

    deployments: Deployments
    days: int | None
    seasons: CameraSeasons
    align: str
    n_species: int

    def __post_init__(self) -> None:
        if self.align not in ("site", "season"):
            raise ValueError(f"align= must be 'site' or 'season', not {self.align!r}.")
        working = self.deployments.working()
        pieces, self._season_index, opening = by_season(working, self.deployments, self.seasons)
        if pieces.empty:
            raise ValueError(
                "No camera worked in any season. Check seasons= and the deployments' dates."
            )
        for frame in (working, pieces):
            frame["site"] = self.deployments.sites.codes[frame["row"]].astype(np.int64)
            frame["key"] = self.deployments.keys.codes[frame["row"]].astype(np.int64)
        self._working, self.pieces = merge(working, ["key"]), pieces
        self._sizes = {"site": len(self.deployments.sites.categories), "season": len(opening)}
        check_size(self._sizes, "Check seasons=, and look for a mistyped year in the deployments.")
        self.n_outside = 0
        if self.days is None:
            self._number_pieces()
        else:
            self._cut_days(opening)

    def _number_pieces(self) -> None:
        self.pieces = pieces = self.pieces.sort_values(["start", "row"], ignore_index=True)
        pieces["visit"] = pieces.groupby(["site", "season"]).cumcount()
        self._set_visits(pieces["visit"].max() + 1, pieces["visit"].argmax())
        self._spans = pieces
        self._starts = self.by_visit(pieces["start"].to_numpy(float), np.nan)

    def _cut_days(self, opening: np.ndarray) -> None:
        pieces, self._length = self.pieces, int(self.days or 1) * DAY
        origin = np.tile(opening, (self._sizes["site"], 1))
        if self.align == "site":
            first = pieces.groupby(["site", "season"], as_index=False)["start"].min()
            origin[first["site"], first["season"]] = first["start"] // DAY * DAY
        reach = (pieces["end"] - origin[pieces["site"], pieces["season"]]).to_numpy()
        self._set_visits(-(-reach.max() // self._length), reach.argmax())
        self._spans = merge(pieces, ["key", "site", "season"])
        self._starts = origin[..., None] + self._length * np.arange(self._sizes["visit"])

    def _set_visits(self, count: int, longest: int) -> None:
        self._sizes["visit"] = int(count)
        pieces, row = self.pieces, self.pieces["row"].iloc[longest]
        check_size(
            {**self._sizes, "species": self.n_species},
            f"The survey spans {show(pieces['start'].min())} to {show(pieces['end'].max())}, and "
            f"site {self.deployments.sites[row]!r} ({self.deployments.table.row(row)}) reaches "
            "furthest. Look for a mistyped year; or pass seasons=, a longer occasion=, or fewer "
            "species in keep=.",
        )

    def by_visit(self, values: np.ndarray, fill: float) -> np.ndarray:
        """A value for each of `pieces` as site x season x visit, when each is one visit."""
        result = np.full(list(self._sizes.values()), fill, dtype=values.dtype)
        result[self.pieces["site"], self.pieces["season"], self.pieces["visit"]] = values
        return result

    def seconds(self, pieces: pd.DataFrame) -> np.ndarray:
        """The time that these intervals add up to in each visit."""
        if self.days is None:
            return self.by_visit((pieces["end"] - pieces["start"]).to_numpy(), 0)
        site, season = pieces["site"].to_numpy(), pieces["season"].to_numpy()
        n_sites, n_seasons, n_visits = self._sizes.values()
        # An interval is everything after its start, less everything after its end.
        steps = np.zeros((n_sites, n_seasons, n_visits + 2), dtype=np.int64)
        for edge, sign in [("start", 1), ("end", -1)]:
            since = pieces[edge].to_numpy() - self._starts[site, season, 0]
            visit, into = np.divmod(since, self._length)
            np.add.at(steps, (site, season, visit), sign * (self._length - into))
            np.add.at(steps, (site, season, visit + 1), sign * into)
        return steps.cumsum(axis=-1)[..., :n_visits]

    def moments(self, table: Table, column: str) -> Moments:
        key = self.keys(table)
        (times,) = read_times(table, [column])
        if (empty := np.isnan(times.clock)).any():
            raise ValueError(
                f"No time in {table.place(column, empty)}. Fill it in or delete the row."
            )
        earliest = self.deployments.record_clock(times, key, table, column).astype(np.int64)
        return Moments(key, earliest, earliest + times.is_date * (DAY - 1))

    def keys(self, table: Table) -> np.ndarray:
        """Each record's position among the deployments' keys, or -1."""
        ours, column = self.deployments, self.deployments.key
        names = labels(table, column)
        check_lookalikes([(ours.table, column, ours.keys), (table, column, names)])
        return names.set_categories(ours.keys.categories).codes

    def locate(self, moments: Moments) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """Which records fall in a visit, and the site, season and visit of those."""
        at, inside = _nearest(self._spans, moments)
        at, spans = at[inside], self._spans
        site, season = spans["site"].to_numpy()[at], spans["season"].to_numpy()[at]
        if self.days is None:
            return inside, (site, season, spans["visit"].to_numpy()[at])
        time = moments.earliest[inside]
        np.maximum(time, spans["start"].to_numpy()[at], out=time)
        np.minimum(time, (spans["end"].to_numpy() - 1)[at], out=time)
        time -= self._starts[spans["site"], spans["season"], 0][at]
        return inside, (site, season, time // self._length)

    def detections(
        self, effort: np.ndarray, table: Table, time: str, moments: Moments, which: np.ndarray
    ) -> np.ndarray:
        """1 at the records, 0 at the other visits with effort. Stray records are reported."""
        y = np.empty((*effort.shape, self.n_species))
        y[:] = np.where(effort > 0, 0.0, np.nan)[..., None]
        inside, visits = self.locate(moments)
        y[*visits, which[inside]] = 1
        outside = ~inside
        outside[~inside] = ~_nearest(self._working, Moments(*(m[~inside] for m in moments)))[1]
        _report(table, self.deployments.key, time, outside, ~inside & ~outside)
        self.n_outside = int(outside.sum())
        return y

    def checks(
        self, table: Table, column: str | None, moments: Moments, which: np.ndarray
    ) -> np.ndarray | None:
        """The best verdict on the records of each visit and species, if a column has those."""
        if column is None:
            return None
        checks = np.full((*self._sizes.values(), self.n_species), np.nan)
        inside, visits = self.locate(moments)
        np.fmax.at(checks, (*visits, which[inside]), verdicts(table, column)[inside])
        return checks

    def labelled(
        self,
        y: np.ndarray,
        species: list[str],
        effort: np.ndarray,
        checks: np.ndarray | None,
        **coords: np.ndarray,
    ) -> xr.DataArray:
        known = ~np.isnan(self._starts)
        days = np.where(known, self._starts, 0).astype(np.int64).astype("M8[s]").astype("M8[D]")
        day_of_year = np.where(known, (days - days.astype("M8[Y]")).astype(float) + 1, np.nan)
        coords = {"effort": effort, "day": day_of_year, "date": shown(self._starts), **coords}
        sites = as_index(self.deployments.sites.categories, "site")
        result = make_y(y, sites, self._season_index, species, coords, checks=checks)
        if isinstance(self.seasons, Mapping):
            result = with_skipped_years(result, "seasons=")
            result["effort"] = result["effort"].variable.fillna(0)
        return result.assign_attrs(records_outside=self.n_outside)


def check_occasion(occasion: object) -> None:
    if isinstance(occasion, bool) or not isinstance(occasion, int | np.integer) or occasion < 1:
        raise ValueError(f"occasion= must be a whole number of days, 1 or more, not {occasion!r}.")


def camera_histories(
    deployments: Deployments,
    records: Records,
    species: list[str],
    occasion: int,
    seasons: CameraSeasons,
    align: str,
    unreviewed: Unreviewed,
    confirmed: str | None,
) -> xr.DataArray:
    """Cut the cameras' time into occasions, and mark the species recorded in each."""
    check_occasion(occasion)
    if unreviewed not in ("warn", "missing", "drop", "absent"):
        raise ValueError(
            f"unreviewed= must be 'warn', 'missing', 'drop' or 'absent', not {unreviewed!r}."
        )
    visits = Occasions(deployments, occasion, seasons, align, len(species))
    effort = visits.seconds(merge(visits.pieces, ["site", "season"])) / DAY
    table, time, names = records
    which = names.set_categories(species).codes
    wanted = table.subset(which >= 0)
    moments, which = visits.moments(wanted, time), which[which >= 0]
    y = visits.detections(effort, wanted, time, moments, which)
    checks = visits.checks(wanted, confirmed, moments, which)

    pending = [name for name in names.categories if is_unreviewed(name) and name not in species]
    if pending and unreviewed != "absent":
        table = table.subset(names.isin(pending))
        if unreviewed == "warn":
            _report_unreviewed(table, pending, deployments)
        else:
            _, cells = visits.locate(visits.moments(table, time))
            doubtful = np.zeros((*effort.shape, 1), dtype=bool)
            doubtful[cells] = True
            y[doubtful & ((y == 0) | (unreviewed == "drop"))] = np.nan
    return visits.labelled(y, species, effort, checks)


def _report_unreviewed(table: Table, pending: list[str], deployments: Deployments) -> None:
    site_of = dict(zip(deployments.keys, deployments.sites, strict=True))
    keys = pd.Series(labels(table, deployments.key, required=False)).value_counts()
    by_site = keys.groupby(lambda key: site_of.get(key, key)).sum().sort_values(ascending=False)
    warn(
        f"Records of {some(pending)} in {table.name} were never reviewed, yet their "
        "visits count as absences. By site: "
        f"{', '.join(f'{site!r}: {count:,}' for site, count in by_site.items())}. Pass "
        "unreviewed='missing' to make those absences NaN, 'drop' to make those visits NaN "
        "altogether, or 'absent' to accept them.",
        DataWarning,
    )


def _nearest(pieces: pd.DataFrame, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
    """The interval nearest to each record, and whether the record is in it."""
    key, earliest, latest = moments
    keys, start, last = (pieces[column].to_numpy() for column in ("key", "start", "last"))
    at = last_started(keys, start, key, latest)
    return at, (keys[at] == key) & (start[at] <= latest) & (earliest <= last[at])


def _report(table: Table, key: str, time: str, outside: np.ndarray, unseasonal: np.ndarray) -> None:
    for rows, reason in [
        (outside, "outside every deployment or during an outage"),
        (unseasonal, "outside every season"),
    ]:
        if rows.any():
            stray = table.subset(rows)
            examples = "; ".join(
                f"{stray.row(at) if stray.parts else f'row {stray.numbers([at])}'}, "
                f"{stray.cells[key].iloc[at]} at {stray.cells[time].iloc[at]}"
                for at in range(min(len(stray), 3))
            )
            warn(
                f"Left out {len(stray):,} of {len(table):,} records in {table.name} that fall "
                f"{reason}, at {some(stray.cells[key].unique())}. The first: {examples}.",
                DataWarning,
            )
