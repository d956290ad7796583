"""Camtrap DP 1.0, the Camera Trap Data Package (https://camtrap-dp.tdwg.org)."""

import json
import os
import re
from collections.abc import Sequence
from typing import IO, Any, Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.deployments import Deployments
from pymc_cooccur.io.surveys.occasions import CameraSeasons, Records, occasions, season_column
from pymc_cooccur.io.surveys.taxa import choose_species, is_wildlife
from pymc_cooccur.io.tables.folder import files, open_folder
from pymc_cooccur.io.tables.labels import labels
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.source import find_encoding, open_bytes, open_text
from pymc_cooccur.io.tables.table import Table, read_table
from pymc_cooccur.io.tables.values import counts

_TYPES = ("animal", "human", "vehicle", "blank", "unknown", "unclassified")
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
    **options: Unpack[Options],
) -> tuple[pd.DataFrame, xr.DataArray]:
    """Turn a Camera Trap Data Package (Camtrap DP 1.0) into detection histories.

    Species go by their scientific names. Observations that are not of animals are left out, and so
    are taxa above the species unless `keep` names them.

    Parameters
    ----------
    source : path or file object
        The package's folder, its ``datapackage.json``, or a zip archive of it.
    occasion, seasons, align, timezone, keep, **options
        As in `read_camera_records`.
    site_covariates : list of str, optional
        The columns of the deployments that make up `X`; by default latitude and longitude.
    site : str, optional
        The column of the deployments that names the site. By default ``locationID``; if that is
        empty, ``locationName``; if that is too, ``deploymentID``.
    level : {"event", "media"}, optional
        The observations to use. By default a deployment's events or, if it has none, its media
        observations, which may contradict each other.

    Returns
    -------
    X : DataFrame
    y : DataArray
        As from `read_camera_records`.
    """
    if level not in (None, "event", "media"):
        raise ValueError(f"level= must be 'event' or 'media', not {level!r}.")
    key, period = "deploymentID", ("deploymentStart", "deploymentEnd")
    places = ["locationID", "locationName", key]
    with open_folder(source, "datapackage.json") as folder:
        package = _descriptor(folder, options)
        (resource, declared), *more = _resources(folder, package, "deployments", options)
        if more:
            raise ValueError("The deployments are split over several files. Join them into one.")
        needed = [key, *period, *as_list(site), *season_column(seasons), *as_list(site_covariates)]
        optional = [*places, "latitude", "longitude", "timestampIssues"]
        table = read_table(resource, needed, declared, optional=optional)
        needed = [key, "eventStart", "observationLevel", "observationType", "scientificName"]
        observations = [
            read_table(resource, needed, declared)
            for resource, declared in _resources(folder, package, "observations", options)
        ]

    site = site or next(
        c for c in places if c in table and labels(table, c, required=False).notna().any()
    )
    cameras = Deployments(table, site, key, *period, timezone)
    if "timestampIssues" in table and (doubtful := counts(table, "timestampIssues") > 0).any():
        warn(
            f"Deployment {some(cameras.keys[doubtful])} is marked with timestampIssues, so its "
            "records may fall in the wrong visits.",
            DataWarning,
        )
    records = [_records(part, level) for part in observations]
    ranks = {t.get("scientificName"): t.get("taxonRank") for t in package.get("taxonomic") or []}
    renamed = set((options.get("aliases") or {}).values())
    higher_taxa = {
        name
        for part in records
        for name in part.species.categories
        if name not in renamed and (ranks.get(name) or _rank(name)) not in _SPECIES_RANKS
    }
    species = choose_species([part.species for part in records], keep, higher_taxa)
    y = occasions(cameras, records, species, occasion, seasons, align)
    return cameras.site_covariates(site_covariates, ["latitude", "longitude"]), y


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
    overruled = named & ~used & (kind == 0) & ~np.isin(pairs, pd.unique(pairs[named & used]))
    if level is None and overruled.any():
        warn(
            f"{names[overruled.argmax()]!r} in {table.place('scientificName', overruled)} is in no "
            f"event of its deployment; {overruled.sum():,} such media observations are left out. "
            "Pass level='event' to confirm that, or level='media' to use them.",
            DataWarning,
        )
    names[~(named & used)] = np.nan
    return Records(table, "eventStart", names.remove_unused_categories())
