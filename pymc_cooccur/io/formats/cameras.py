"""Camera records beside a table of deployments, as camtrapR keeps them."""

from collections.abc import Sequence
from typing import Literal, Unpack

import pandas as pd
import xarray as xr

from pymc_cooccur.io.surveys.deployments import Deployments, problem_columns
from pymc_cooccur.io.surveys.occasions import CameraSeasons, Records, occasions, season_column
from pymc_cooccur.io.surveys.taxa import choose_species
from pymc_cooccur.io.tables.labels import labels
from pymc_cooccur.io.tables.options import Options, as_list
from pymc_cooccur.io.tables.source import Source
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
    outages: Sequence[tuple[str, str]] | None = None,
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
        blank, human, vehicle or unknown.
    site_covariates : list of str, optional
        The columns of `deployments` that make up `X`; by default all that have no other use.
    site, start, end : str
        Columns of `deployments`. `site` is also in `records`, unless `deployment` is given.
    species, time : str
        Columns of `records`. `time` may be a pair: the date's column and the time's.
    deployment : str, optional
        A column of both tables that ties each record to one deployment.
    outages : list of (str, str), optional
        Pairs of columns of `deployments` with the first and last moment of a failure; by default
        ``Problem1_from`` and ``Problem1_to``, ``Problem2_from`` and so on.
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
    key = deployment or site
    if outages and isinstance(outages[0], str):
        raise ValueError(f"outages= is a list of pairs, as in outages=[{tuple(outages)!r}].")
    used = [site, key, start, end, *season_column(seasons), *(c for p in outages or () for c in p)]
    table = read_table(deployments, [*used, *as_list(site_covariates)], options, others=True)
    if outages is None:
        outages = problem_columns(table)
        used += [column for pair in outages for column in pair]
    cameras = Deployments(table, site, key, start, end, timezone, outages)

    column, *clock = as_list(time)
    photos = read_table(records, [key, species, column, *clock], options)
    if clock:
        photos.cells = photos.cells.assign(
            **{column: (photos.cells[column] + " " + photos.cells[clock[0]]).str.strip()}
        )
    names = labels(photos, species, required=False)
    y = occasions(
        cameras,
        [Records(photos, column, names)],
        choose_species([names], keep),
        occasion,
        seasons,
        align,
    )
    return cameras.site_covariates(site_covariates, [c for c in table.cells if c not in used]), y
