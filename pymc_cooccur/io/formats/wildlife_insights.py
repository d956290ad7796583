"""Downloads from Wildlife Insights (https://www.wildlifeinsights.org)."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import IO, Any, Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.calendar import CameraSeasons, season_column
from pymc_cooccur.io.surveys.covariates import only_files, with_files
from pymc_cooccur.io.surveys.deployments import Deployments
from pymc_cooccur.io.surveys.occasions import Records, Unreviewed, camera_histories
from pymc_cooccur.io.surveys.outages import read_outages
from pymc_cooccur.io.surveys.taxa import choose_species
from pymc_cooccur.io.tables.folder import files, open_folder
from pymc_cooccur.io.tables.labels import all_lookalikes, labels, skeleton
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.sheets import open_sheets
from pymc_cooccur.io.tables.source import Source
from pymc_cooccur.io.tables.table import Table, joined, read_table, sheet_table
from pymc_cooccur.io.tables.text import is_missing, name_key

_TAXON = ["is_blank", "genus", "species", "common_name"]
_TIME = {"images": "timestamp", "sequences": "start_time"}
_PROJECT, _KEY, _STATUS = "project_id", "deployment_id", "camera_functioning"


def read_wildlife_insights(
    source: str | os.PathLike[str] | IO[bytes],
    *,
    occasion: int = 7,
    seasons: CameraSeasons = None,
    align: Literal["site", "season"] = "site",
    timezone: str | None = None,
    keep: Sequence[str] | None = None,
    site_covariates: Sequence[str] | None = None,
    site: str = "placename",
    common_names: bool = False,
    pool_projects: bool = False,
    outages: Source | None = None,
    unreviewed: Unreviewed = "warn",
    covariates: Mapping[str, Source] | None = None,
    confirmed: str | None = None,
    **options: Unpack[Options],
) -> tuple[pd.DataFrame, xr.DataArray]:
    """Turn a download from Wildlife Insights into detection histories.

    A deployment that ends at a midnight includes the day that follows, as the platform means it.
    Taxa above the species are left out unless `keep` names them, by their common names.

    Parameters
    ----------
    source : path or file object
        The folder or zip archive with ``deployments.csv``, and ``images*.csv`` or
        ``sequences*.csv``.
    occasion, seasons, align, timezone, keep, unreviewed, covariates, confirmed, **options
        As in `read_camera_records`.
    site_covariates : list of str, optional
        The columns of the deployments that make up `X`; by default latitude and longitude.
    site : str, default "placename"
        The column of the deployments that names the site.
    common_names : bool, default False
        Name the species by ``common_name`` rather than by genus and epithet.
    pool_projects : bool, default False
        Whether a site name that several projects use is one site. By default it is a site for
        each, called ``<project_id>:<name>``.
    outages : path, file object or DataFrame, optional
        A row for each failure: ``deployment_id`` or the site, ``from`` and ``to``; and
        ``project_id`` if projects share the name.

    Returns
    -------
    X : DataFrame
    y : DataArray
        As from `read_camera_records`.
    """
    period = ("start_date", "end_date")
    with open_folder(source, "deployments.csv") as folder:
        paths = files(folder)
        needed = [_KEY, site, *period, *season_column(seasons), *as_list(site_covariates)]
        optional = ["latitude", "longitude", _STATUS, _PROJECT]
        table = read_table(paths["deployments.csv"], needed, options, optional=optional)
        has_projects = _PROJECT in table and len(table.distinct(_PROJECT)[1]) > 1
        photos = _read_photos(paths, as_list(confirmed), [_PROJECT] * has_projects, options)
    listed = None if outages is None else read_outages(outages, site, _KEY, options)
    if has_projects:
        for column in dict.fromkeys([_KEY] if pool_projects else [_KEY, site]):
            owners = _owners(table, column, report=column == site)
            table = _qualified(table, column, owners)
            if column == _KEY:
                photos = _qualified(photos, column, owners)
            if listed is not None and column in listed and _PROJECT in listed:
                listed = _qualified(listed, column, owners)
    photos, higher_taxa = _with_species(photos, common_names)

    with all_lookalikes([(table, site)], [(table, _KEY), (photos, _KEY)], [(photos, "species")]):
        cameras = Deployments(
            table, site, _KEY, *period, timezone, outages=listed, midnight_is_date=True
        )
        records = Records(photos, "time", labels(photos, "species", required=False))
        species = choose_species(records.species, keep, higher_taxa)
        y = camera_histories(
            cameras, records, species, occasion, seasons, align, unreviewed, confirmed
        )
    if _STATUS in table:
        _report_failures(cameras)
    X = cameras.site_covariates(site_covariates, ["latitude", "longitude"])
    return X, with_files(y, only_files(covariates), options, {"site": site})


def _read_photos(
    paths: dict[str, Any], needed: list[str], optional: list[str], options: Options
) -> Table:
    """The images and sequences that carry identifications, as one table."""
    kinds = {
        name: match[1]
        for name in paths
        if (match := re.fullmatch(r"(images|sequences)([\W_].*)?\.csv(\.gz)?", name))
    }
    if not kinds:
        raise FileNotFoundError(f"No images.csv or sequences.csv among {some(paths, 20)}.")
    tables, has_sequences = [], "sequences" in kinds.values()
    for name, kind in kinds.items():
        with open_sheets(paths[name], options, [_KEY, _TIME[kind]]) as sheets:
            headings = {name_key(cell) for row in sheets[0].head() for cell in row}
            is_linked = has_sequences and kind == "images" and "sequenceid" in headings
            if is_linked and "isblank" not in headings:
                continue  # a sequence project's, whose identifications are with the sequences
            table = sheet_table(
                sheets,
                [_KEY, "time", *_TAXON[1:], *needed],
                options,
                optional=[_TAXON[0], *optional, *["sequence_id"] * is_linked],
                spellings={"time": [_TIME[kind]]},
                allow_empty=True,
            )
        if is_linked:
            no_taxon = (table.cells[_TAXON[1:]] == "").all(axis=1).to_numpy(bool)
            table = table.subset(~no_taxon | (table.cells["sequence_id"] == "").to_numpy(bool))
        tables.append(table)
    return joined(tables, " + ".join(table.name for table in tables))


def _project(text: str) -> str:
    return "" if is_missing(text) else text.removesuffix(".0")  # whole numbers saved as floats


def _owners(table: Table, column: str, report: bool) -> dict[str, set[str]]:
    """The projects that use each name, however they spell it."""
    owners: dict[str, set[str]] = {}
    pairs = table.combinations([_PROJECT, column])[1]
    for project, name in pairs:
        owners.setdefault(skeleton(name), set()).add(_project(project))
    shared = dict.fromkeys(name for _, name in pairs if name and len(owners[skeleton(name)]) > 1)
    if report and shared:
        warn(
            f"Several projects in {table.name} use the {column} {some(shared)}. Each project's is "
            "a site of its own, called <project_id>:<name>. Pass pool_projects=True if they are "
            "the same places.",
            DataWarning,
        )
    return owners


def _qualified(table: Table, column: str, owners: dict[str, set[str]]) -> Table:
    """With the project before each name that is not that project's alone."""
    codes, pairs = table.combinations([_PROJECT, column] if _PROJECT in table else [column])
    names = []
    for code, (*rest, name) in enumerate(pairs):
        project = _project("".join(rest))
        projects = owners.get(skeleton(name), {project}) if not is_missing(name) else {project}
        if len(projects) > 1 and not project:
            raise ValueError(
                f"{name!r} in {table.place(column, codes == code)} could belong to project "
                f"{some(sorted(projects))}. Give its {_PROJECT}."
            )
        names.append(f"{project}:{name}" if project and projects != {project} else name)
    return table.with_column(column, names, codes)


def _report_failures(cameras: Deployments) -> None:
    codes, texts = cameras.table.distinct(_STATUS)
    failed = np.array([_filled(t).casefold() not in ("", "camera functioning") for t in texts])
    if failed.any():
        warn(
            f"Deployment {some(cameras.keys[failed[codes]])} has {_STATUS} "
            f"{some(np.array(texts)[failed])}. Its effort runs to end_date, so make sure that is "
            "the last day on which the camera worked, or pass outages=.",
            DataWarning,
        )


def _filled(text: str) -> str:
    placeholder = text.casefold() in ("none", "blank", "unknown", "no cv result")
    return "" if placeholder or is_missing(text) else text


def _with_species(table: Table, common_names: bool) -> tuple[Table, set[str]]:
    """With each row's label in the column "species"; and the taxa that are not species."""
    codes, kinds = table.combinations([column for column in _TAXON if column in table])
    names, higher_taxa = [], set()
    for *flag, genus, epithet, common in kinds:
        written = {text.casefold() for text in (genus, epithet, common)}
        genus, epithet, common = map(_filled, (genus, epithet, common))
        scientific = f"{genus.capitalize()} {epithet.lower()}"
        if "".join(flag).casefold() in ("1", "1.0", "true", "yes"):
            names.append("Blank")
        elif genus and epithet and epithet.rstrip(".") not in ("sp", "spp"):
            is_human = scientific == "Homo sapiens"  # whose common names include "Park Staff"
            names.append(
                ("Human" if is_human else common or scientific) if common_names else scientific
            )
        elif common or genus:
            names.append(common or genus)
            higher_taxa.add(common or genus)
        else:
            said = (
                word for word in ("No CV Result", "Blank", "Unknown") if word.lower() in written
            )
            names.append(next(said, "Unclassified"))
    return table.with_column("species", names, codes), higher_taxa
