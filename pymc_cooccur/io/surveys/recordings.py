"""The table of recordings, and which of them a classifier's scores belong to."""

import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.dates import DAY, read_times, with_clock
from pymc_cooccur.io.tables.labels import labels
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.source import Source
from pymc_cooccur.io.tables.table import Table, read_table
from pymc_cooccur.io.tables.text import is_missing
from pymc_cooccur.io.tables.values import measures

SITES = ["site", "station", "location", "plot", "point", "site_id"]
FILES = [
    *("File", "Begin Path", "filepath", "IN FILE", "Begin File"),  # BirdNET's and Raven's
    *("filename", "path", "recording", "recording_id"),
]
MOMENTS = ["recording_date_time", "datetime", "timestamp", "date", "time"]
_HEADINGS = {
    "site": SITES,
    "recording": FILES,
    "start": ["start_datetime", "start_date", *MOMENTS[:-1], "start", "start_time", "time"],
    "clock": ["start_time", "time", "start"],
    "end": ["end", "end_datetime", "end_date", "end_time"],
    "seconds": ["duration", "duration_s", "Duration (s)", "seconds", "length", "recording_length"],
    "minutes": ["duration_min", "Duration (min)", "duration_minutes", "minutes"],
}
_STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)[_T$ -]?(\d\d)[-:_]?(\d\d)[-:_]?(\d\d)(?!\d)"
)
_CLOCK = r"\d\d?:\d\d.*"
_MEDIA = re.compile(r"\.(wav|flac|mp3|ogg|opus|m4a|aac|wma|aiff?|w4v|wac)$")


@dataclass
class Recordings:
    """What `Deployments` needs. The table's columns are "site", "start" and `key`."""

    table: Table
    key: str  # "recording", or "site" if scores go by their site and time
    end: str | np.ndarray  # a column, or lengths in seconds: 1 for all if they are unknown
    has_lengths: bool
    names: np.ndarray | None

    def rows_of(self, scores: Table) -> np.ndarray:
        """The recording of each score."""
        codes, sources = scores.combinations([c for c in ("recording", "site") if c in scores])
        matches = self._matches(sources)
        for is_wrong, problem in [
            (lambda rows: not rows, "is not in {}. Add it, since effort comes from there"),
            (
                lambda rows: len(rows) > 1,
                "fits several rows of {}. Give the files with their folders there",
            ),
        ]:
            if (wrong := np.array([is_wrong(rows) for rows in matches], dtype=bool)).any():
                raise ValueError(
                    f"The recording {sources[wrong.argmax()][0]!r} in "
                    f"{scores.place('recording', codes == wrong.argmax())} "
                    f"{problem.format(self.table.name)}. There are {wrong.sum():,} such."
                )
        return np.array([rows[0] for rows in matches], dtype=int)[codes]

    def report_unclassified(self, results: list[str], scored: np.ndarray) -> None:
        """BirdNET writes a file for each recording, even if it hears nothing."""
        lacking = np.ones(len(self.table), dtype=bool)
        lacking[scored] = False
        lacking[[row for rows in self._matches([(path,) for path in results]) for row in rows]] = (
            False
        )
        if lacking.any():
            warn(
                f"{lacking.sum():,} recordings have no file of results, yet count as absences; the "
                f"first is in {self.table.row(lacking.argmax())}. If they were never classified, "
                "take them out of the recordings.",
                DataWarning,
            )

    def _matches(self, sources: list[tuple[str, ...]]) -> list[list[int]]:
        """For each path, with its site if known, the rows that fit it best."""
        sites = [site.casefold() for site in labels(self.table, "site")]
        paths, known = [_parts(name) for name in as_list(self.names)], set(sites)
        # Recorders on one schedule give their files the same names, so folders have to decide.
        rows: dict[tuple[str | None, ...], list[int]] = {}
        for row, (site, path) in enumerate(zip(sites, paths, strict=True)):
            for depth in range(1, len(path) + 1):
                for owner in (None, site):
                    rows.setdefault((owner, *path[-depth:]), []).append(row)

        def fits(text: str, site: str = "") -> list[int]:
            path = _parts(text)
            if len(path) > 1 and len(same := rows.get((None, *path), [])) == 1:
                return same
            owner = next((p for p in [site.casefold(), *path[-2::-1]] if p in known), None)
            tails = ((owner, *path[-depth:]) for depth in range(len(path), 0, -1))
            return next((rows[tail] for tail in tails if tail in rows), [])

        return [fits(*source) for source in sources]


def _parts(path: str) -> list[str]:
    return re.split(r"[/\\]+", _MEDIA.sub("", path.casefold()))


def read_recordings(
    source: Source,
    given: dict[str, str | None],
    start: Any,
    duration: Any,
    columns: list[str],
    by_name: bool | None,
    options: Options,
) -> Recordings:
    """`given` has the caller's headings for "site", "recording" and "end".

    `by_name` is whether scores go by their recording; None if they can also go by site and time.
    """
    if duration is not None and given["end"]:
        raise ValueError("Pass end= or duration=, not both.")
    is_length = (
        isinstance(duration, Real) and not isinstance(duration, bool) and float(duration) > 0
    )
    if not (is_length or isinstance(duration, str | None)):
        raise ValueError(f"duration= must be a column or a number of seconds, not {duration!r}.")
    given = given | dict(zip(["start", "clock"], as_list(start), strict=False))
    given["seconds"] = duration if isinstance(duration, str) else None
    named = {role: [name] for role, name in given.items() if name}
    unused = ["clock"] * (start is not None)
    unused += ["end", "seconds", "minutes"] * bool(duration or given["end"])
    spellings = {role: names for role, names in _HEADINGS.items() if role not in unused} | named
    required = [*dict.fromkeys(["site", *["recording"] * bool(by_name), *named]), *columns]
    optional = [*spellings, "latitude", "longitude"]
    table = read_table(source, required, options, optional=optional, spellings=spellings)
    table = table.subset(~table.cells.duplicated().to_numpy())  # reports repeat it for each tag

    by_name = "recording" in table if by_name is None else by_name
    if "start" not in table:
        table = _with_starts_from_names(table)
    elif "clock" in named:
        table, _ = with_clock(table, ["start", "clock"])
    else:
        table = with_own_clock(table, "start")
    names = np.array(table.cells["recording"], dtype=object) if "recording" in table else None
    if by_name:  # the same file name at two sites is two recordings
        codes, pairs = table.combinations(["site", "recording"])
        if (blank := np.array([is_missing(name) for _, name in pairs])[codes]).any():
            raise ValueError(f"No value in {table.place('recording', blank)}. Fill it in.")
        table = table.with_column("recording", [": ".join(pair) for pair in pairs], codes)

    key = "recording" if by_name else "site"
    if is_length:
        return Recordings(table, key, np.full(len(table), np.ceil(duration)), True, names)
    for column, unit in [("seconds", 1), ("minutes", 60)]:
        if column in table:
            return Recordings(table, key, _lengths(table, column, unit), True, names)
    if "end" in table and table.cells["end"].str.fullmatch(_CLOCK).all():
        return Recordings(table, key, _until_clock(table), True, names)
    if "end" in table:
        return Recordings(table, key, "end", True, names)
    if not by_name:
        raise ValueError(
            f"Nothing in {table.name} tells how long each ran. Pass end= or duration=."
        )
    return Recordings(table, key, np.ones(len(table)), False, names)


def with_own_clock(table: Table, column: str) -> Table:
    """With the column "clock", if there is one, joined to a column of plain dates."""
    has_clock = table.headings.get("clock") not in (None, table.headings[column])
    if has_clock and not table.cells[column].str.contains(":").any():
        if table.cells["clock"].str.fullmatch(_CLOCK).any():
            return with_clock(table, [column, "clock"])[0]
        if table.cells["clock"].str.contains(":").any():  # which then has the date too
            return replace(table, cells=table.cells.assign(**{column: table.cells["clock"]}))
    return table


def _until_clock(table: Table) -> np.ndarray:
    """The seconds from each start to an end that is a time of day, perhaps after midnight."""
    ends = replace(table, cells=table.cells.assign(end="2000-01-01 " + table.cells["end"]))
    (start,), (end,) = read_times(table, ["start"]), read_times(ends, ["end"])
    return (end.clock - start.clock - 1) % DAY + 1


def _lengths(table: Table, column: str, unit: int) -> np.ndarray:
    if table.cells[column].str.fullmatch(r"\d+:\d\d:\d\d(\.\d+)?").all():
        seconds = pd.to_timedelta(table.cells[column].astype(object)).dt.total_seconds().to_numpy()
    else:
        seconds = measures(table, column) * unit
    if (wrong := ~((seconds > 0) & (seconds < 1e9))).any():
        raise ValueError(
            f"The length in {table.place(column, wrong)} must be above 0. Correct it, or delete "
            "the row if nothing was recorded."
        )
    return np.maximum(seconds.round(), 1)


def _with_starts_from_names(table: Table) -> Table:
    names = table.cells["recording"] if "recording" in table else [""] * len(table)
    stamps = [_STAMP.search(_parts(name)[-1].upper()) for name in names]
    if None in stamps:
        raise ValueError(
            f"{table.name} has no column 'start', and no file name in "
            f"{table.row(stamps.index(None))} gives the time, as A_20240501_053000.wav would. Name "
            f"the column with start=; there are {some(table.header, 30)}."
        )
    starts = [stamp.expand(r"\1-\2-\3 \4:\5:\6") for stamp in stamps if stamp]
    return table.with_column("start", starts, np.arange(len(table)))
