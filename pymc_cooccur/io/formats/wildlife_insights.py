"""Downloads from Wildlife Insights (https://www.wildlifeinsights.org)."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, Literal, Unpack

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.deployments import Deployments
from pymc_cooccur.io.surveys.occasions import CameraSeasons, Records, occasions, season_column
from pymc_cooccur.io.surveys.taxa import choose_species
from pymc_cooccur.io.tables.folder import files, open_folder
from pymc_cooccur.io.tables.labels import labels
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.table import Table, read_table, text_frame
from pymc_cooccur.io.tables.text import is_missing

_TAXON = ["is_blank", "genus", "species", "common_name"]
_TIME = {"images": "timestamp", "sequences": "start_time"}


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
    occasion, seasons, align, timezone, keep, **options
        As in `read_camera_records`.
    site_covariates : list of str, optional
        The columns of the deployments that make up `X`; by default latitude and longitude.
    site : str, default "placename"
        The column of the deployments that names the site.
    common_names : bool, default False
        Name the species by ``common_name`` rather than by genus and epithet.

    Returns
    -------
    X : DataFrame
    y : DataArray
        As from `read_camera_records`.
    """
    key, period, status = "deployment_id", ("start_date", "end_date"), "camera_functioning"
    with open_folder(source, "deployments.csv") as folder:
        paths = files(folder)
        needed = [key, site, *period, *season_column(seasons), *as_list(site_covariates)]
        optional = ["latitude", "longitude", status]
        table = read_table(paths["deployments.csv"], needed, options, optional=optional)
        photos = [
            (read_table(path, [key, _TIME[m[1]], *_TAXON], options, allow_empty=True), _TIME[m[1]])
            for name, path in paths.items()
            if (m := re.fullmatch(r"(images|sequences)([\W_].*)?\.csv(\.gz)?", name))
        ]
    if not photos:
        raise FileNotFoundError(f"No images.csv or sequences.csv among {some(paths, 20)}.")

    cameras = Deployments(table, site, key, *period, timezone, midnight_is_date=True)
    if status in table:
        codes, texts = table.distinct(status)
        failed = np.array([_filled(t).casefold() not in ("", "camera functioning") for t in texts])
        if failed.any():
            warn(
                f"Deployment {some(cameras.keys[failed[codes]])} has {status} "
                f"{some(np.array(texts)[failed])}. Its effort runs to end_date, so make sure that "
                "is the last day on which the camera worked.",
                DataWarning,
            )
    higher_taxa: set[str] = set()
    records = []
    for part, time in photos:
        if len(part):
            names, vague = _species(part, common_names)
            records.append(Records(part, time, names))
            higher_taxa |= vague
    species = choose_species([part.species for part in records], keep, higher_taxa)
    y = occasions(cameras, records, species, occasion, seasons, align)
    return cameras.site_covariates(site_covariates, ["latitude", "longitude"]), y


def _filled(text: str) -> str:
    placeholder = text.casefold() in ("none", "blank", "unknown", "no cv result")
    return "" if placeholder or is_missing(text) else text


def _species(table: Table, common_names: bool) -> tuple[pd.Categorical, set[str]]:
    """Each row's taxon, and the taxa that are not species."""
    columns = [table.distinct(column) for column in _TAXON]
    shape = [len(texts) for _, texts in columns]
    codes, kinds = pd.factorize(np.ravel_multi_index([codes for codes, _ in columns], shape))
    names, higher_taxa = [], set()
    for kind in zip(*np.unravel_index(kinds, shape), strict=True):
        blank, genus, epithet, common = (
            _filled(texts[at]) for (_, texts), at in zip(columns, kind, strict=True)
        )
        scientific = f"{genus.capitalize()} {epithet.lower()}"
        if blank.casefold() in ("1", "1.0", "true", "yes"):
            names.append("")
        elif genus and epithet and epithet.rstrip(".") not in ("sp", "spp"):
            is_human = scientific == "Homo sapiens"  # whose common names include "Park Staff"
            names.append(
                ("Human" if is_human else common or scientific) if common_names else scientific
            )
        else:
            names.append(common or genus)
            higher_taxa.add(common or genus)
    cells = text_frame({"species": pa.array(names, pa.string()).take(codes)}, table.cells.index)
    return labels(replace(table, cells=cells), "species", required=False), higher_taxa
