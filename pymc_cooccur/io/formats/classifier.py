"""The scores of a classifier, such as BirdNET, beside a table of the recordings."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.calendar import CameraSeasons, season_column
from pymc_cooccur.io.surveys.covariates import only_files, with_files
from pymc_cooccur.io.surveys.deployments import Deployments
from pymc_cooccur.io.surveys.occasions import Moments, Occasions, check_occasion
from pymc_cooccur.io.surveys.outages import read_outages
from pymc_cooccur.io.surveys.recordings import (
    FILES,
    MOMENTS,
    SITES,
    Recordings,
    read_recordings,
    with_own_clock,
)
from pymc_cooccur.io.surveys.taxa import choose_species, is_unreviewed, report_left_out
from pymc_cooccur.io.surveys.thresholds import Threshold, own_thresholds, reaches
from pymc_cooccur.io.tables.dates import with_clock
from pymc_cooccur.io.tables.labels import all_lookalikes, labels
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.source import Source, is_source, source_name
from pymc_cooccur.io.tables.table import Table, joined, read_table
from pymc_cooccur.io.tables.text import tidy
from pymc_cooccur.io.tables.values import measures, verdicts

# The headings of BirdNET's CSV, Raven, R and Kaleidoscope tables, then other usual ones.
_HEADINGS = {
    "species": [
        *("Common name", "species", "species_common_name", "label"),
        *("Scientific name", "class", "prediction", "species_code"),
    ],
    "scientific": ["Scientific name", "species_scientific_name"],
    "code": ["Species Code"],
    "score": ["Confidence", "score", "probability", "prob", "conf", "prediction_score"],
    "recording": FILES,
    "folder": ["FOLDER"],
    "offset": ["File Offset (s)", "Start (s)", "OFFSET", "Begin Time (s)", "start", "start_time"],
    "site": SITES,
    "time": MOMENTS,
    "clock": ["time"],
}
_NOISE = {"nocall", "noise", "engine", "environmental", "fireworks", "gun", "power tools", "siren"}
_RESULT = re.compile(r"(.+)\.BirdNET\..*(csv|txt|parquet)", re.IGNORECASE)
_AUDACITY = ("Start (s)", "End (s)", "label", "Confidence")  # its label tracks have no header


def read_classifier(
    scores: Source | Sequence[Source],
    recordings: Source,
    *,
    threshold: Threshold,
    occasion: int | None = None,
    seasons: CameraSeasons = None,
    align: Literal["site", "season"] = "site",
    timezone: str | None = None,
    keep: Sequence[str] | None = None,
    site_covariates: Sequence[str] | None = None,
    species: str | None = None,
    score: str | None = None,
    recording: str | tuple[str, str] | None = None,
    site: str | None = None,
    time: str | tuple[str, str] | None = None,
    start: str | tuple[str, str] | None = None,
    end: str | None = None,
    duration: str | float | None = None,
    outages: Source | None = None,
    covariates: Mapping[str, Source] | None = None,
    confirmed: str | None = None,
    **options: Unpack[Options],
) -> tuple[pd.DataFrame, xr.DataArray]:
    """Turn the scores of a classifier, such as BirdNET, into detection histories.

    The visits and their effort come from `recordings`, so a recording without any score is an
    absence. Columns with usual headings are found unasked.

    Parameters
    ----------
    scores : path, file object or DataFrame; a list of them; or a folder
        A row for each score, with its species and its recording, or else its site and time.
        BirdNET's CSV, Raven, R, Kaleidoscope and Audacity files are read as they are.
    recordings : path, file object or DataFrame
        A row for each recording that was classified: its site, file, start and length.
    threshold : float or dict
        The lowest score that is a detection: one for all species, or a dict from species to its
        own. A dict also chooses the species.
    occasion : int, optional
        The length of a visit in days. By default each recording is a visit.
    seasons, align, timezone, keep, outages, covariates, **options
        As in `read_camera_records`, with the recordings as deployments.
    site_covariates : list of str, optional
        The columns of `recordings` that make up `X`; by default latitude and longitude.
    species, score : str, optional
        Columns of `scores`. By default species go by their common names, or by the scientific
        names or codes if `threshold` or `keep` uses those.
    recording : str or (str, str), optional
        The column that names the recording in both tables, or that of `scores` and that of
        `recordings`. Paths are matched by their file names, then by their folders.
    site : str, optional
        The column of `recordings` that names the site.
    time : str or (str, str), optional
        The column of `scores` with the time, or the date's and the clock's. It ties scores to
        recordings, together with `site`, in place of `recording`.
    start, end : str, optional
        Columns of `recordings`; `start` may be a pair too. Without one the start is read from file
        names such as ``A_20240501_053000.wav``.
    duration : str or float, optional
        In place of `end`: the column of lengths in seconds, or the length of all recordings.
    confirmed : str, optional
        The column of `scores` with a reviewer's verdict: yes, no, or empty for not reviewed. It
        fills the coordinate ``confirmed``, for a model with ``false_positives``. What is a
        detection still depends on `threshold` alone. Among several files, some may lack it.

    Returns
    -------
    X : DataFrame
    y : DataArray
        As from `read_camera_records`, but ``effort`` is the minutes recorded; or the number of
        recordings, if nothing gives their lengths. If each is a visit, ``visit_id`` names it.
    """
    each = own_thresholds(threshold)
    if occasion is not None:
        check_occasion(occasion)
    elif align != "site" or outages is not None:
        raise ValueError("align= and outages= apply to visits of whole days. Pass occasion=.")
    if time is not None and recording is not None:
        raise ValueError("Tie scores to recordings by recording= or by time=, not by both.")
    ours, theirs = (recording, recording) if isinstance(recording, str | None) else recording
    given = {"species": species, "score": score, "recording": ours, "confirmed": confirmed}
    table, own_files = _read_scores(scores, given, site, time, options)
    if confirmed is not None and "confirmed" not in table:
        raise ValueError(
            f"There is no column {confirmed!r} in {table.name}; there are {some(table.header, 30)}."
        )
    by_name: bool | None = time is None and "recording" in table
    if by_name and recording is None and "site" in table and "time" in table:
        by_name = None

    columns = [*season_column(seasons), *as_list(site_covariates)]
    given = {"site": site, "recording": theirs, "end": end}
    # In one workbook or workspace, the scores can have all the columns of recordings too.
    unread = [title for title in as_list(options.get("sheet")) if repr(title) not in table.name]
    own = options | {"sheet": unread} if unread else options
    made = read_recordings(recordings, given, start, duration, columns, by_name, own)
    heading = made.table.headings["site"]
    listed = None if outages is None else read_outages(outages, "site", "site", options, [heading])
    column = "species" if species else _species_column(table, [*(each or ()), *as_list(keep)])
    with all_lookalikes([(made.table, "site")], [(table, column)]):
        devices = Deployments(
            made.table, "site", made.key, "start", made.end, timezone, outages=listed
        )
        names = labels(table, column, required=False)
    chosen = _chosen(names, each, keep)

    rows = made.rows_of(table) if made.key == "recording" else None
    if own_files and rows is not None:
        made.report_unclassified(own_files, rows)
    which = names.set_categories(chosen).codes
    wanted = table.subset(which >= 0)
    if (empty := np.isnan(values := measures(wanted, "score"))).any():
        raise ValueError(
            f"No score in {wanted.place('score', empty)}. Fill it in or delete the row."
        )
    is_found = which >= 0
    is_found[is_found] = reaches(values, which[is_found], chosen, threshold, table) > 0
    if confirmed is not None:
        _report_low_scores(table.subset((which >= 0) & ~is_found))
    table = table.subset(is_found)

    visits = Occasions(devices, occasion, seasons, align, len(chosen))
    effort = visits.seconds(visits.pieces) / (60 if made.has_lengths else 1)
    if rows is None:
        table, when = with_clock(table if time else with_own_clock(table, "time"), time or "time")
        moments = visits.moments(table, when)
        if occasion is None and (vague := moments.earliest < moments.latest).any():
            raise ValueError(
                f"The date in {table.place(when, vague)} has no time by which to find its "
                "recording. Add the time, or pass occasion= to make visits of days."
            )
    else:
        when = "offset" if "offset" in table else "score"
        moments = _moments(table, rows[is_found], devices, made)
    y = visits.detections(effort, table, when, moments, which[is_found])
    coords = {}
    if occasion is None and made.names is not None:
        coords["visit_id"] = visits.by_visit(made.names[visits.pieces["row"]], np.nan)
    checks = visits.checks(table, confirmed and "confirmed", moments, which[is_found])
    result = visits.labelled(y, chosen, effort, checks, **coords)
    X = devices.site_covariates(site_covariates, ["latitude", "longitude"])
    return X, with_files(result, only_files(covariates), options, {"site": heading})


def _read_scores(
    scores: Any, given: dict[str, str | None], site: str | None, time: Any, options: Options
) -> tuple[Table, list[str]]:
    """All scores as one table; and the recordings after which result files are named."""
    spellings = _HEADINGS | {role: [name] for role, name in given.items() if name}
    spellings["site"] = [*as_list(site), *_HEADINGS["site"]]
    required = ["species", "score"]
    if time is not None:
        required += ["site", *as_list(time)]
        roles = "species", "score", "site", "scientific", "code", "confirmed"
        spellings = {role: spellings[role] for role in roles if role in spellings}
    elif given["recording"]:
        required.append("recording")

    tables, own_files = [], []
    for source in _sources(scores):
        result = _RESULT.fullmatch(source_name(source))
        is_track = result and source_name(source).lower().endswith("results.txt")
        table = read_table(
            source,
            required,
            options,
            optional=list(spellings),
            spellings=spellings,
            headless=_AUDACITY if is_track else (),
            allow_empty=True,
        )
        if is_track and table.header == list(_AUDACITY):
            codes, texts = table.distinct("species")
            table = table.with_column("scientific", [t.partition(", ")[0] for t in texts], codes)
            table = table.with_column("species", [t.split(", ", 1)[-1] for t in texts], codes)
        if "folder" in table and "recording" in table:
            codes, paths = table.combinations(["folder", "recording"])
            table = table.with_column("recording", ["/".join(path) for path in paths], codes)
        if result and time is None:
            folder = Path(source).parent if isinstance(source, str | os.PathLike) else Path()
            own_files.append(str(folder / f"{result[1]}.wav"))
            if "recording" not in table:
                table = table.with_column("recording", own_files[-1:], np.zeros(len(table), int))
        if time is None and "recording" not in table and not ("site" in table and "time" in table):
            raise ValueError(
                f"Nothing in {table.name} ties its scores to recordings; its columns are "
                f"{some(table.header, 30)}. Name the column of files with recording=, or pass "
                "site= and time=."
            )
        tables.append(table)
    return joined(tables, f"the {len(tables):,} files of scores"), own_files


def _report_low_scores(below: Table) -> None:
    if (certain := verdicts(below, "confirmed") == 1).any():
        warn(
            f"{certain.sum():,} confirmed scores lie below the threshold, so are not detections; "
            f"the first is in {below.row(certain.argmax())}. To count them, lower threshold=.",
            DataWarning,
        )


def _sources(scores: Any) -> list[Any]:
    if isinstance(scores, str | os.PathLike) and (folder := Path(scores).expanduser()).is_dir():
        paths = sorted(p for p in folder.rglob("*") if p.is_file() and not p.name.startswith("."))
        tables = [
            path
            for path in paths
            if is_source(path.name) and not re.search(r"analysis_params|\.list\.txt$", path.name)
        ]
        sources = [path for path in tables if "birdnet" in path.name.lower()] or tables
    else:
        sources = [scores] if isinstance(scores, str) or is_source(scores) else list(scores)
    if not sources:
        raise FileNotFoundError(f"There are no tables of scores in {scores}.")
    return sources


def _species_column(table: Table, names: list[str]) -> str:
    """Of the common names, scientific names and codes, those that the caller uses."""
    used = {tidy(name) for name in names}
    columns = [column for column in ("species", "scientific", "code") if column in table]
    return max(columns, key=lambda c: len(used.intersection(table.distinct(c)[1])) if used else 0)


def _chosen(found: pd.Categorical, each: dict[str, float] | None, keep: Any) -> list[str]:
    if keep is None and each is None:
        noise = {n for n in found.categories if n.casefold() in _NOISE or is_unreviewed(n)}
        return choose_species(found, None, noise=noise)
    chosen = [tidy(name) for name in as_list(each if keep is None else keep)]
    unscored = [name for name in chosen if name not in found.categories]
    scored = some(sorted(found.categories), 40) or "no names"
    if len(unscored) == len(chosen):
        raise ValueError(f"None of {some(chosen)} has a score; the scores have {scored}.")
    if unscored:
        warn(
            f"{some(unscored, 40)} have no score, so are absent everywhere. If that is a matter "
            f"of spelling, the scores have {scored}.",
            DataWarning,
        )
    if keep is None:
        rest = sorted(name for name in found.categories if name not in chosen)
        report_left_out(found, rest, "have no threshold")
    return chosen


def _moments(table: Table, rows: np.ndarray, devices: Deployments, made: Recordings) -> Moments:
    """A long recording can span several visits, so a score's place in it matters."""
    start, end, _ = devices.bounds()
    seconds = start[rows]
    if "offset" in table and made.has_lengths:
        cells = table.cells["offset"]
        is_number = cells.str.fullmatch(r"[\d.,]+").to_numpy(bool)
        seconds[is_number] += measures(table.subset(is_number), "offset")
    clock = np.minimum(seconds, end[rows] - 1).astype(np.int64)
    return Moments(devices.keys.codes[rows], clock, clock)
