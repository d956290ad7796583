"""The data lists of spOccupancy and the frames of unmarked."""

import math
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.arrays import DIMS, make_y
from pymc_cooccur.io.surveys.seasons import with_skipped_years
from pymc_cooccur.io.tables.labels import as_index
from pymc_cooccur.io.tables.options import as_list, some
from pymc_cooccur.io.tables.rfile import r_objects, r_values
from pymc_cooccur.io.tables.source import Source, open_bytes, source_name
from pymc_cooccur.io.tables.text import name_key, tidy

_SITE_TABLES = ("occcovs", "sitecovs", "covs")
_SITE_LEVEL = (*_SITE_TABLES, "yearlysitecovs")
_VISIT_LEVEL = ("detcovs", "obscovs")
_NOT_COVARIATES = ("y", "ylist", "counts", "coords", "class", "obstoy", "fdesign", "numprimary")
# In unmarked's other frames the columns of y are distances, removal passes or states.
_FRAMES = {"unmarkedMultFrame"} | {
    f"unmarkedFrame{kind}" for kind in ("", "Occu", "OccuMulti", "OccuComm", "PCount", "PCO")
}


def read_r_data(
    source: Source,
    *,
    name: str | None = None,
    dims: Sequence[str] | None = None,
    species: str | Sequence[str] | None = None,
    seasons: Sequence[Any] | None = None,
) -> tuple[pd.DataFrame, xr.DataArray]:
    """Read a data list of spOccupancy or a frame of unmarked from an .rda or .rds file.

    Needs the ``r`` extra, but not R. Nothing in the file is run. The other readers take R files
    that hold plain data frames.

    Parameters
    ----------
    source : path or file object
        It holds a list with ``y``, ``occ.covs`` and ``det.covs``; an ``unmarkedFrame`` of
        detections or counts; or a list with a matrix for each species and ``siteCovs``.
    name : str, optional
        The object to read, if the file holds several.
    dims : list of str, optional
        The axes of the detection array, from ``"site"``, ``"season"``, ``"visit"`` and
        ``"species"``. Needed only where neither package's convention settles them.
    species, seasons : list, optional
        Names for all species and all seasons, in place of those in the file.

    Returns
    -------
    X : DataFrame
        The covariates that have one value for each site.
    y : DataArray
        site x season x visit x species, without ``season`` if there is none. Counts above zero
        become 1. Season and visit covariates are its coordinates.
    """
    file = source_name(source)
    with open_bytes(source) as stream:
        name, parts = _choose(r_objects(stream, file), name, file)
    where = f"{name!r} in {file}"
    found, used = _detections(parts, dims, where)
    if (n_seasons := int(parts.get("numPrimary", [1])[0])) > 1:
        blocks = found.coarsen(visit=found.sizes["visit"] // n_seasons)
        found = blocks.construct(visit=("season", "visit"))
    has_seasons = "season" in found.dims
    found = found.expand_dims([dim for dim in DIMS if dim not in found.dims]).transpose(*DIMS)
    values = r_values(found.values)
    if values.dtype != float or (wrong := (values < 0) | (values % 1 > 0)).any():
        example = values.flat[0] if values.dtype != float else values[wrong][0]
        raise ValueError(f"The detections of {where} hold {some([example])}, which is not a count.")

    sites = _sites(found, parts, where)
    covariates = _covariates(
        {k: v for k, v in parts.items() if k not in used}, values.shape[:3], where
    )
    X = pd.DataFrame({key: v for key, v in covariates.items() if v.ndim == 1}, index=sites)
    if species is None and "species" not in found.coords and found.sizes["species"] == 1:
        species = name
    season_index = as_index(_names(found, "season", seasons), "season") if has_seasons else None
    coords = {key: v for key, v in covariates.items() if v.ndim > 1}
    y = make_y(values, sites, season_index, _names(found, "species", species), coords)
    return X, y if seasons is not None else with_skipped_years(y, where)


def _parts(value: Any) -> dict[str, Any] | None:
    """The members of a list, or the slots of an S4 object, that are not NULL."""
    members = vars(value) if isinstance(value, SimpleNamespace) else value
    if not isinstance(members, Mapping):
        return None
    return {str(k): v for k, v in members.items() if v is not None and not isinstance(v, str)}


def _choose(objects: dict[str, Any], name: str | None, file: str) -> tuple[str, dict[str, Any]]:
    lists = {key: parts for key, value in objects.items() if (parts := _parts(value))}
    if name is None and "y" in objects and not any("y" in parts for parts in lists.values()):
        return file.rsplit(".", 1)[0], _parts(objects) or {}  # the members were saved one by one
    if not lists:
        raise ValueError(
            f"{file} holds no data list or unmarked frame, only {some(objects)}. For a data frame, "
            "use read_histories, read_detections or read_sites."
        )
    if name is None and len(lists) == 1:
        (name,) = lists
    if name not in lists:
        raise ValueError(f"Choose the object to read from {file}: name= one of {some(lists, 20)}.")
    if (kind := str(lists[name].get("class", ["unmarkedFrame"])[0])) not in _FRAMES:
        raise ValueError(f"{name!r} in {file} is of class {kind}, which holds no repeat visits.")
    return name, lists[name]


def _detections(
    parts: dict[str, Any], dims: Sequence[str] | None, where: str
) -> tuple[xr.DataArray, set[str]]:
    """The detections with named axes, and the members that they came from."""
    if "ylist" not in parts and (key := next((k for k in ("y", "counts") if k in parts), None)):
        if isinstance(parts[key], Mapping | list):
            raise ValueError(f"{where} has several sets of detections. Save one of them by itself.")
        return _labelled(parts[key], dims or _convention(parts, key, where), where), {key}

    members = parts.get("ylist") or {
        k: v
        for k, v in parts.items()
        if name_key(k) not in _SITE_LEVEL + _VISIT_LEVEL + _NOT_COVARIATES
    }
    if isinstance(members, list):
        members = {f"sp{at}": matrix for at, matrix in enumerate(members, 1)}
    matrices = {str(k): v for k, v in members.items() if getattr(v, "ndim", 0) > 1}
    if len({matrix.shape for matrix in matrices.values()}) != 1:
        raise ValueError(
            f"{where} needs a member y, or matrices of one shape for the species; it has "
            f"{some(parts, 20)}."
        )
    arrays = [_labelled(matrix, dims or ("site", "visit"), where) for matrix in matrices.values()]
    if len({frozenset(a["site"].values) for a in arrays if "site" in a.coords}) > 1:
        raise ValueError(f"The species' matrices of {where} name different sites.")
    order = arrays[0]["site"].values if "site" in arrays[0].coords else None
    arrays = [a.sel(site=order) if order is not None and "site" in a.coords else a for a in arrays]
    found = xr.concat(arrays, "species", join="exact").assign_coords(species=list(matrices))
    return found, set() if "ylist" in parts else set(matrices)


def _convention(parts: dict[str, Any], key: str, where: str) -> tuple[str, ...]:
    shape = np.shape(parts[key])
    tables = [v for k, v in parts.items() if name_key(k) in (*_SITE_TABLES, "coords")]
    sizes = {len(next(iter(v.values())) if isinstance(v, Mapping) else v) for v in tables if len(v)}
    site_axes = [axis for axis, size in enumerate(shape[:2]) if size in sizes]
    if len(shape) == 2:
        return ("species", "site") if site_axes == [1] else ("site", "visit")
    if key == "y" and len(shape) == 4 and site_axes != [0]:
        return ("species", "site", "season", "visit")
    if key == "y" and len(shape) == 3 and site_axes == [1]:
        return ("species", "site", "visit")
    if key == "y" and len(shape) == 3 and site_axes == [0] and "occ.covs" in parts:
        return ("site", "season", "visit")
    raise ValueError(
        f"{key!r} of {where} has shape {shape}, and nothing says what each axis is. Name them in "
        "order, as in dims=('site', 'visit', 'species')."
    )


def _labelled(array: Any, dims: Sequence[str], where: str) -> xr.DataArray:
    if (
        len(set(dims) & set(DIMS)) != np.ndim(array)
        or len(dims) != np.ndim(array)
        or "site" not in dims
    ):
        raise ValueError(
            f"The detections of {where} have shape {np.shape(array)}; dims= must name each axis "
            f"once, from {DIMS}, and include 'site'."
        )
    if isinstance(array, pd.DataFrame):
        values = np.column_stack([r_values(column) for _, column in array.items()])
        return xr.DataArray(values, dims=dims, coords={dims[0]: list(array.index)})
    named = zip(dims, getattr(array, "dims", ()), strict=False)
    coords = {
        new: array[old].values for new, old in named if old in array.indexes and new != "visit"
    }
    return xr.DataArray(r_values(array), dims=dims, coords=coords)


def _names(found: xr.DataArray, dim: str, given: Any) -> list[str]:
    size, prefix = found.sizes[dim], "sp" if dim == "species" else ""
    stored = found[dim].values if dim in found.coords else [f"{prefix}{i + 1}" for i in range(size)]
    names = [tidy(label) for label in (stored if given is None else as_list(given))]
    if len(names) != size or len(set(names)) != size:
        raise ValueError(f"The {dim} axis needs {size} different names, not {some(names, 10)}.")
    return names


def _sites(found: xr.DataArray, parts: dict[str, Any], where: str) -> pd.Index:
    """The row names of the detections, or else of the site covariates."""
    sites = as_index(_names(found, "site", None), "site")
    for key, table in parts.items():
        if (
            name_key(key) in _SITE_TABLES
            and isinstance(table, pd.DataFrame)
            and len(table) == len(sites)
        ):
            rows = as_index(table.index, "site")
            if "site" not in found.coords:
                return rows
            if set(rows) == set(sites) and not rows.equals(sites):
                warn(
                    f"{key} of {where} names the sites in another order than the detections. They "
                    "are paired by position, as in R; sort them there if that is wrong.",
                    DataWarning,
                )
    return sites


def _covariates(parts: dict[str, Any], shape: tuple[int, ...], where: str) -> dict[str, np.ndarray]:
    """Each covariate as an array of site, site x season, or site x season x visit."""
    result: dict[str, np.ndarray] = {}
    unplaced = []
    for group, value in parts.items():
        if (level := name_key(group)) in _NOT_COVARIATES:
            continue
        members = _columns(value, group) if level in _SITE_LEVEL + _VISIT_LEVEL else {group: value}
        for key, member in members.items():
            # unmarked's data frames run site by site; R's arrays run the other way.
            order = "C" if isinstance(value, pd.DataFrame) else "F"
            values = _shaped(member, shape, order, by_visit=level not in _SITE_LEVEL)
            if values is None:
                unplaced.append(key)
            elif key not in result:
                result[key] = values
            elif not pd.Series(values.ravel()).equals(pd.Series(result[key].ravel())):
                warn(
                    f"{where} has two covariates {key!r}; that of {group} is '{key}_{level}'.",
                    DataWarning,
                )
                result[f"{key}_{level}"] = values
    if unplaced:
        warn(
            f"Left out of {where}, as they match neither sites nor visits: {some(unplaced)}.",
            DataWarning,
        )
    return result


def _columns(value: Any, group: str) -> dict[str, Any]:
    if isinstance(value, Mapping | pd.DataFrame):
        return {str(key): member for key, member in value.items()}
    if isinstance(value, list):
        return {f"{group}{at}": member for at, member in enumerate(value, 1)}
    if np.ndim(value) != 2:
        return {group: value}
    named = isinstance(value, xr.DataArray) and value.dims[1] in value.indexes
    names = value[value.dims[1]].values if named else [f"x{at}" for at in range(value.shape[1])]
    return dict(zip(map(str, names), r_values(value).T, strict=True))


def _shaped(member: Any, shape: tuple[int, ...], order: Any, by_visit: bool) -> np.ndarray | None:
    if isinstance(member, pd.DataFrame):
        member = np.column_stack([r_values(column) for _, column in member.items()])
    if not hasattr(member, "ndim"):
        return None
    values = r_values(member)
    if values.ndim > 1 and len(values) != shape[0]:
        return None
    for target in [shape[:1], *((shape, shape[:2]) if by_visit else (shape[:2], shape))]:
        if values.size == math.prod(target) and (values.ndim < 3 or values.shape == target):
            return values.reshape(target, order=order if values.ndim == 1 else "C")
    return None
