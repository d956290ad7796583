"""Camtrap DP 1.0, the Camera Trap Data Package (https://camtrap-dp.tdwg.org)."""

import json
import os
import re
from collections import Counter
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
from pymc_cooccur.io.surveys.taxa import choose_species, is_wildlife
from pymc_cooccur.io.tables.folder import files, open_folder
from pymc_cooccur.io.tables.labels import all_lookalikes, labels
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.source import Source, find_encoding, open_bytes, open_text
from pymc_cooccur.io.tables.table import Table, joined, read_table
from pymc_cooccur.io.tables.text import is_missing
from pymc_cooccur.io.tables.values import counts

_TYPES = ("animal", "human", "vehicle", "blank", "unknown", "unclassified")
_PLACES = ("locationID", "locationName", "deploymentID")
_SPECIES_RANKS = ("species", "subspecies")


def read_camtrap_dp(
    source: str | os.PathLike[str] | IO[bytes],
    *,
    occasion: int = 7,
    seasons: CameraSeasons = None,
    align: Literal["site", "season"] = "site",
    timezone: str | None = None,
    keep: Sequence[str] | None = None,
    site_covariates: Sequence[str] | None = None,
    site: str | None = None,
    level: Literal["event", "media"] | None = None,
    outages: Source | None = None,
    unreviewed: Unreviewed = "warn",
    covariates: Mapping[str, Source] | None = None,
    confirmed: str | None = None,
    **options: Unpack[Options],
) -> tuple[pd.DataFrame, xr.DataArray]:
    """Turn a Camera Trap Data Package (Camtrap DP 1.0) into detection histories.

    Species go by their scientific names. Observations that are not of animals are left out, and so
    are taxa above the species unless `keep` names them.

    Parameters
    ----------
    source : path or file object
        The package's folder, its ``datapackage.json``, or a zip archive of it. Its tables are
        CSV or Parquet, and may be split over files.
    occasion, seasons, align, timezone, keep, unreviewed, covariates, confirmed, **options
        As in `read_camera_records`.
    site_covariates : list of str, optional
        The columns of the deployments that make up `X`; by default latitude and longitude.
    site : str, optional
        The column of the deployments that names the site. By default ``locationID``; where that is
        empty, ``locationName``; where that is too, ``deploymentID``.
    level : {"event", "media"}, optional
        The observations to use. By default a deployment's events or, if it has none, its media
        observations, which may contradict each other.
    outages : path, file object or DataFrame, optional
        A row for each failure: ``deploymentID`` or the site, ``from`` and ``to``.

    Returns
    -------
    X : DataFrame
    y : DataArray
        As from `read_camera_records`.
    """
    if level not in (None, "event", "media"):
        raise ValueError(f"level= must be 'event' or 'media', not {level!r}.")
    key, period = _PLACES[-1], ("deploymentStart", "deploymentEnd")
    with open_folder(source, "datapackage.json") as folder:
        package = _descriptor(folder, options)
        needed = [key, *period, *as_list(site), *season_column(seasons), *as_list(site_covariates)]
        optional = [*_PLACES, "latitude", "longitude", "timestampIssues"]
        table = _joined(_resources(folder, package, "deployments", options), needed, optional)
        needed = [key, "eventStart", "observationLevel", "observationType", "scientificName"]
        photos = _joined(
            _resources(folder, package, "observations", options), [*needed, *as_list(confirmed)], []
        )
    if not len(table):
        raise ValueError(f"{table.name} has a header but no rows.")
    if site is None:
        table, site = _with_locations(table), _PLACES[0]
    listed = None if outages is None else read_outages(outages, site, key, options)

    ranks = {t.get("scientificName"): t.get("taxonRank") for t in package.get("taxonomic") or []}
    renamed = set((options.get("aliases") or {}).values())
    with all_lookalikes([(table, site)], [(table, key), (photos, key)], [(photos, needed[-1])]):
        cameras = Deployments(table, site, key, *period, timezone, outages=listed, places=_PLACES)
        records = _records(photos, level)
        higher_taxa = {
            name
            for name in records.species.categories
            if name not in renamed and (ranks.get(name) or _rank(name)) not in _SPECIES_RANKS
        }
        species = choose_species(records.species, keep, higher_taxa)
        y = camera_histories(
            cameras, records, species, occasion, seasons, align, unreviewed, confirmed
        )
    if "timestampIssues" in table and (doubtful := counts(table, "timestampIssues") > 0).any():
        warn(
            f"Deployment {some(cameras.keys[doubtful])} is marked with timestampIssues, so its "
            "records may fall in the wrong visits.",
            DataWarning,
        )
    X = cameras.site_covariates(site_covariates, ["latitude", "longitude"])
    return X, with_files(y, only_files(covariates), options, {"site": site})


def _joined(parts: list[tuple[Any, Options]], needed: list[str], optional: list[str]) -> Table:
    """A resource's files as one table. Those after the first may leave out the header."""
    tables: list[Table] = []
    for part, options in parts:
        header = tables[0].header if tables else ()
        tables.append(
            read_table(part, needed, options, optional=optional, headless=header, allow_empty=True)
        )
    return joined(tables, " + ".join(table.name for table in tables))


def _with_locations(table: Table) -> Table:
    """With each empty locationID filled from the columns that come next in `_PLACES`."""
    ids, names, deployments = (_filled(table, column) for column in _PLACES)
    known = {pair for pair in zip(names, ids, strict=True) if all(pair)}
    uses = Counter(name for name, _ in known)
    id_of = {name: id_ for name, id_ in known if uses[name] == 1}
    recognized = np.array([id_of.get(name, "") for name in names], dtype=object)
    sites = np.select(
        [ids != "", recognized != "", names != ""], [ids, recognized, names], deployments
    )
    is_recognized = (ids == "") & (recognized != "")
    by_name = pd.Index(sites).isin(ids[ids != ""])
    by_deployment = (names == "") & pd.Index(sites).isin(sites[names != ""])
    by_chance = (ids == "") & ~is_recognized & (by_name | by_deployment)
    if by_chance.any():
        raise ValueError(
            f"There is no locationID in {table.row(by_chance.argmax())}, and the name that would "
            f"stand in, {sites[by_chance.argmax()]!r}, is another location's. Fill it in, or "
            "pass site=."
        )
    if is_recognized.any():
        warn(
            f"There is no locationID in {table.row(is_recognized.argmax())}. Such deployments "
            f"({is_recognized.sum():,}) join the location with their locationName: "
            f"{some(pd.unique(sites[is_recognized]))}.",
            DataWarning,
        )
    return table.with_column(_PLACES[0], sites.tolist(), np.arange(len(table)))


def _filled(table: Table, column: str) -> np.ndarray:
    codes, texts = table.distinct(column) if column in table else (np.zeros(len(table), int), [""])
    return np.array(["" if is_missing(text) else text for text in texts], dtype=object)[codes]


def _rank(name: str) -> str:
    return "species" if " " in name and not re.search(r" spp?\.?$", name) else "higher"


def _descriptor(folder: Any, options: Options) -> dict[str, Any]:
    with open_bytes(files(folder)["datapackage.json"]) as stream:
        encoding = find_encoding(stream, "datapackage.json", options.get("encoding"))
        with open_text(stream, encoding) as text:
            try:
                package = json.load(text)
            except json.JSONDecodeError as error:
                raise ValueError(f"datapackage.json is not valid JSON: {error}.") from error
    if not isinstance(package, dict) or not isinstance(package.get("resources"), list):
        raise ValueError("datapackage.json has no list of resources.")
    if old := re.search(r"camtrap-dp/(0\.[\d.]+)/", str(package.get("profile"))):
        raise ValueError(
            f"This is Camtrap DP {old[1]}. Export it as 1.0, or name its columns in "
            "read_camera_records."
        )
    return package


def _resources(
    folder: Any, package: dict[str, Any], name: str, options: Options
) -> list[tuple[Any, Options]]:
    """The files or inline rows of a resource, each with the options to read it by."""
    resource: dict[str, Any] = next((r for r in package["resources"] if r.get("name") == name), {})
    if isinstance(resource.get("data"), list):
        rows = resource["data"]
        has_header = rows and isinstance(rows[0], list)
        return [
            (pd.DataFrame(rows[1:], columns=rows[0]) if has_header else pd.DataFrame(rows), options)
        ]
    if not (paths := as_list(resource.get("path"))):
        raise ValueError(f"datapackage.json lists no resource {name!r} with a path.")
    if outside := [p for p in paths if re.search(r":|^[/\\~]|(^|[/\\])\.\.([/\\]|$)", p)]:
        raise ValueError(
            f"Resource {name!r} is at {some(outside)}, outside the package. Put the file beside "
            "datapackage.json and give its name as the path."
        )
    declared = options.copy()
    # UTF-8 is tried first anyway, and a spreadsheet may have saved the file as something else.
    if not options.get("encoding") and str(resource.get("encoding")).lower() not in (
        "utf-8",
        "utf8",
    ):
        declared["encoding"] = resource.get("encoding")
    return [(folder / path.removeprefix("./"), declared) for path in paths]


def _vocabulary(table: Table, column: str, allowed: Sequence[str]) -> np.ndarray:
    """Each row's position in the column's controlled vocabulary."""
    codes, texts = table.distinct(column)
    for code, text in enumerate(texts):
        if text.lower() not in allowed:
            raise ValueError(
                f"{text!r} in {table.place(column, codes == code)} must be one of "
                f"{some(allowed, 6)}."
            )
    return np.array([allowed.index(text.lower()) for text in texts], dtype=np.int8)[codes]


def _records(table: Table, level: str | None) -> Records:
    kind = _vocabulary(table, "observationType", _TYPES)
    is_event = _vocabulary(table, "observationLevel", ("media", "event")) == 1
    names = labels(table, "scientificName", required=False)
    deployment, ids = table.distinct("deploymentID")
    has_events = (np.bincount(deployment[is_event], minlength=len(ids)) > 0)[deployment]
    used = is_event | ~has_events if level is None else is_event == (level == "event")
    is_human = names.isin([name for name in names.categories if not is_wildlife(name)])
    named = names.notna() & ((kind == 0) | ((kind == 1) & is_human))

    pairs = deployment * len(names.categories) + names.codes
    if (overruled := named & ~used & (kind == 0)).any():
        overruled &= ~np.isin(pairs, pd.unique(pairs[named & used]))
    if level is None and overruled.any():
        warn(
            f"{names[overruled.argmax()]!r} in {table.place('scientificName', overruled)} is in no "
            f"event of its deployment; {overruled.sum():,} such media observations are left out. "
            "Pass level='event' to confirm that, or level='media' to use them.",
            DataWarning,
        )
    # The other rows go by their type, so that they too can be counted and kept.
    merged, categories = pd.factorize(
        np.array([*names.categories, "unidentified", *_TYPES[1:]], object)
    )
    codes = merged[
        np.where(named, names.codes, kind.astype(np.int32) + len(names.categories))[used]
    ]
    names = pd.Categorical.from_codes(codes, categories)
    found = names.set_categories(categories[np.bincount(codes, minlength=len(categories)) > 0])
    return Records(table.subset(used), "eventStart", found)
