"""Camera records beside a table of deployments, as camtrapR keeps them."""

from collections.abc import Mapping, Sequence
from typing import Literal, Unpack

import pandas as pd
import xarray as xr

from pymc_cooccur.io.surveys.calendar import CameraSeasons, season_column
from pymc_cooccur.io.surveys.covariates import only_files, with_files
from pymc_cooccur.io.surveys.deployments import Deployments
from pymc_cooccur.io.surveys.occasions import Records, Unreviewed, camera_histories
from pymc_cooccur.io.surveys.outages import Pairs, problem_columns, read_outages
from pymc_cooccur.io.surveys.taxa import choose_species
from pymc_cooccur.io.tables.dates import with_clock
from pymc_cooccur.io.tables.labels import all_lookalikes, labels
from pymc_cooccur.io.tables.options import Options, as_list
from pymc_cooccur.io.tables.source import Source, is_source
from pymc_cooccur.io.tables.table import read_table


def read_camera_records(
    records: Source,
    deployments: Source,
    *,
    occasion: int = 7,
    seasons: CameraSeasons = None,
    align: Literal["site", "season"] = "site",
    timezone: str | None = None,
    keep: Sequence[str] | None = None,
    site_covariates: Sequence[str] | None = None,
    site: str = "Station",
    species: str = "Species",
    time: str | tuple[str, str] = "DateTimeOriginal",
    start: str = "Setup_date",
    end: str = "Retrieval_date",
    deployment: str | None = None,
    outages: Source | Pairs | None = None,
    unreviewed: Unreviewed = "warn",
    covariates: Mapping[str, Source] | None = None,
    confirmed: str | None = None,
    **options: Unpack[Options],
) -> tuple[pd.DataFrame, xr.DataArray]:
    """Turn camera records into detection histories. The default columns are camtrapR's.

    An occasion in which no camera worked is missing. The deployments at a site are pooled, and a
    date without a time includes its whole day. Records outside every deployment are left out with
    a `DataWarning`.

    Parameters
    ----------
    records, deployments : path, file object or DataFrame
        A row for each photo or event, and a row for each placement of a camera.
    occasion : int, default 7
        The length of a visit in days, which run from local midnight.
    seasons : "year", str or dict, optional
        Calendar years; a column of `deployments`; or a dict from each season's name to its first
        and last day. By default there is one season.
    align : {"site", "season"}, default "site"
        Whether a site's first visit starts on its own first day in the season, or all sites share
        the season's dates.
    timezone : str, optional
        The local time zone, such as ``"America/Chicago"``. Times without a UTC offset are already
        local. Others are by default converted to the offset of their deployment's start.
    keep : list of str, optional
        The species to return, in order. By default all, alphabetically, but not labels such as
        blank, human, vehicle or unknown, which a warning names.
    site_covariates : list of str, optional
        The columns of `deployments` that make up `X`; by default all that have no other use.
    site, start, end : str
        Columns of `deployments`. `site` is also in `records`, unless `deployment` is given.
    species, time : str
        Columns of `records`. `time` may be a pair: the date's column and the time's.
    deployment : str, optional
        A column of both tables that ties each record to one deployment.
    outages : path, file object or DataFrame; or list of (str, str), optional
        A table with a row for each failure: the `site` or `deployment`, ``from`` and ``to``. Or
        pairs of columns of `deployments` with the first and last moment of a failure, in place of
        ``Problem1_from`` and ``Problem1_to``, ``Problem2_from`` and so on.
    unreviewed : {"warn", "missing", "drop", "absent"}, default "warn"
        What becomes of a visit with records that nobody has identified, such as ``unclassified``.
        Its absences stand, with a warning that counts the records by site; they become NaN; the
        whole visit becomes NaN, detections too; or they stand without a warning.
    covariates : dict, optional
        From the name of a visit covariate to its own table: a row for each site and a column for
        each visit, or the columns ``site``, ``season``, ``visit`` (or ``date``) and that name.
    confirmed : str, optional
        The column of `records` that says if each is certain: yes, no, or empty for not checked.
        It fills the coordinate ``confirmed``, for a model with ``false_positives``.
    **options
        ``sheet``, ``encoding``, ``decimal``, ``dayfirst``, ``codes`` and ``aliases`` settle what
        the files leave open. An error names the one that is needed.

    Returns
    -------
    X : DataFrame
        A row for each site of `deployments`, with or without detections.
    y : DataArray
        site x season x visit x species, without ``season`` if there are no `seasons`. Its visit
        covariates are ``effort`` (days with at least one camera working), and the ``date`` and
        ``day`` of the year on which the visit starts.
    """
    key, files = deployment or site, only_files(covariates)
    listed = read_outages(outages, site, key, options) if is_source(outages) else None  # type: ignore[arg-type]
    problems = as_list(outages) if listed is None else []
    if any(isinstance(pair, str) or len(pair) != 2 for pair in problems):
        raise ValueError(
            "outages= is a table, or a list of pairs of columns, as in outages=[('from', 'to')]."
        )
    used = [site, key, start, end, *season_column(seasons), *(c for p in problems for c in p)]
    table = read_table(deployments, [*used, *as_list(site_covariates)], options, others=True)
    if outages is None or listed is not None:
        problems = problem_columns(table)
        used += [column for pair in problems for column in pair]
    photos, column = with_clock(
        read_table(records, [key, species, *as_list(time), *as_list(confirmed)], options), time
    )

    with all_lookalikes([(table, site)], [(table, key), (photos, key)], [(photos, species)]):
        cameras = Deployments(table, site, key, start, end, timezone, problems, listed)
        found = Records(photos, column, labels(photos, species, required=False))
        chosen = choose_species(found.species, keep)
        y = camera_histories(
            cameras, found, chosen, occasion, seasons, align, unreviewed, confirmed
        )
    X = cameras.site_covariates(site_covariates, [c for c in table.cells if c not in used])
    return X, with_files(y, files, options, {"site": site})
