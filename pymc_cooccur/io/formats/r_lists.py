"""From the members of one R list or unmarked frame to detections and covariates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.arrays import DIMS
from pymc_cooccur.io.surveys.covariates import is_effort
from pymc_cooccur.io.tables.labels import as_index
from pymc_cooccur.io.tables.options import some
from pymc_cooccur.io.tables.text import name_key, tidy

DETECTIONS = ("ylist", "y", "counts", "detection_history")
_SITE_TABLES = ("occcovs", "sitecovs", "covs")
_SITE_LEVEL = (*_SITE_TABLES, "yearlysitecovs")
_VISIT_LEVEL = ("detcovs", "obscovs")
_NOT_COVARIATES = (
    *map(name_key, DETECTIONS),
    *("coords", "obstoy", "fdesign", "numprimary", "effortscalingparameters"),
)


class Survey(NamedTuple):
    counts: np.ndarray  # site x season x visit x species
    sites: pd.Index
    seasons: list[str] | None
    species: list[str]
    covariates: dict[str, np.ndarray]  # of site, site x season, or site x season x visit
    factors: dict[str, pd.CategoricalDtype]


def is_covariate_group(name: str) -> bool:
    return name_key(name) in _SITE_LEVEL + _VISIT_LEVEL


def read_list(
    parts: dict[str, Any], name: str, dims: Sequence[str] | None, covariates: list[str], where: str
) -> Survey:
    """`name` is that of a lone species; `covariates` are matrices that are not species."""
    if absent := [key for key in covariates if key not in parts]:
        raise ValueError(f"covariates= names {some(absent)}, but {where} has {some(parts, 20)}.")
    found, used = _detections(parts, dims, covariates, where)
    layout = [str(dim) for dim in (found.dims if dims else DIMS) if dim != "species"]
    if (n_seasons := int(parts.get("numPrimary", [1])[0])) > 1:
        blocks = found.coarsen(visit=found.sizes["visit"] // n_seasons)
        found = blocks.construct(visit=("season", "visit"))
    seasons = _names(found, "season") if "season" in found.dims else None
    species = _names(found, "species") if "species" in found.dims else [name]
    if "species" not in found.coords and len(species) == 1:
        species = [name]
    found = found.expand_dims([dim for dim in DIMS if dim not in found.dims]).transpose(*DIMS)
    values = found.values
    if values.dtype != float or (wrong := (values < 0) | (values % 1 > 0)).any():
        wrong = (
            wrong if values.dtype == float else np.vectorize(lambda v: isinstance(v, str))(values)
        )
        owner = species[np.argwhere(wrong)[0][-1]] if wrong.any() else name
        raise ValueError(
            f"The detections of {owner!r} in {where} hold {some(values[wrong][:1])}, which is not "
            "a count. Correct it in R; or, if this is no species, name it in covariates=."
        )

    sites = _sites(found, parts, where)
    order = DIMS[:3] if n_seasons > 1 else (*layout, *DIMS[:3])
    sizes = {dim: found.sizes[dim] for dim in order}
    rest = {key: value for key, value in parts.items() if key not in used}
    return Survey(np.array(values), sites, seasons, species, *_covariates(rest, sizes, where))


def _matrix(value: Any) -> np.ndarray:
    if isinstance(value, pd.DataFrame):
        return np.column_stack([np.asarray(column) for _, column in value.items()])
    return np.asarray(value)


def _detections(
    parts: dict[str, Any], dims: Sequence[str] | None, covariates: list[str], where: str
) -> tuple[xr.DataArray, set[str]]:
    """The detections with named axes, and the members that they came from."""
    key = next((key for key in DETECTIONS if key in parts), None)
    if key and not isinstance(parts[key], Mapping):
        return _labelled(parts[key], dims or _convention(parts, key, where), where), {key}
    if key and key != "ylist" and ("sites" in parts or not parts[key].is_named):
        raise ValueError(
            f"{where} has several sets of detections. Save one of them by itself; or, if they are "
            "species, call their list ylist."
        )
    if key:
        prefix = "" if parts[key].is_named else "sp"
        members = {prefix + name: value for name, value in parts[key].items()}
    else:
        members = {
            k: v
            for k, v in parts.items()
            if not (is_covariate_group(k) or is_effort(k) or k in covariates)
            and name_key(k) not in _NOT_COVARIATES
        }
    matrices = {k: v for k, v in members.items() if getattr(v, "ndim", 0) > 1}
    if len({matrix.shape for matrix in matrices.values()}) != 1:
        raise ValueError(
            f"{where} needs a member y, or matrices of one shape for the species; it has "
            f"{some(members or parts, 20)}. Choose one matrix with name=, or rename it y in R."
        )
    arrays = [_labelled(matrix, dims or ("site", "visit"), where) for matrix in matrices.values()]
    if "species" in arrays[0].dims:
        raise ValueError(f"{where} has an array for each species; leave 'species' out of dims=.")
    if len({frozenset(a["site"].values) for a in arrays if "site" in a.coords}) > 1:
        raise ValueError(f"The species' matrices of {where} name different sites.")
    if not key:
        _report_unlike_species(dict(zip(matrices, arrays, strict=True)), where)
    order = arrays[0]["site"].values if "site" in arrays[0].coords else None
    arrays = [a.sel(site=order) if order is not None and "site" in a.coords else a for a in arrays]
    found = xr.concat(arrays, "species", join="exact").assign_coords(species=list(matrices))
    return found, set() if key else set(matrices)


def _report_unlike_species(arrays: dict[str, xr.DataArray], where: str) -> None:
    numbers = {name: a.values for name, a in arrays.items() if a.dtype == float}
    larger = [name for name, values in numbers.items() if (values > 1).any()]
    odd = (
        larger if len(larger) < len(numbers) else [n for n in larger if not (numbers[n] == 0).any()]
    )
    if odd and len(arrays) > 1:
        warn(
            f"{some(odd, 20)} of {where} are read as species, but are unlike detections. If they "
            f"are covariates, pass covariates={odd!r}.",
            DataWarning,
        )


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
    coords = {
        dims[axis]: names for axis, names in _dimnames(array).items() if dims[axis] != "visit"
    }
    if pd.Index(coords.get("site", [])).has_duplicates:
        warn(f"The row names of {where} repeat, so its sites are numbered instead.", DataWarning)
        del coords["site"]
    return xr.DataArray(_matrix(array), dims=dims, coords=coords)


def _dimnames(array: Any) -> dict[int, np.ndarray]:
    if isinstance(array, pd.DataFrame):
        return {0: np.asarray(array.index)}
    dims = enumerate(array.dims if isinstance(array, xr.DataArray) else ())
    return {axis: array[dim].values for axis, dim in dims if dim in array.indexes}


def _names(found: xr.DataArray, dim: str) -> list[str]:
    size, prefix = found.sizes[dim], "sp" if dim == "species" else ""
    stored = found[dim].values if dim in found.coords else [f"{prefix}{i + 1}" for i in range(size)]
    return [tidy(label) for label in stored]


def _sites(found: xr.DataArray, parts: dict[str, Any], where: str) -> pd.Index:
    """The row names of the detections, or else of the site covariates."""
    sites, axis_size = as_index(_names(found, "site"), "site"), found.sizes["site"]
    for key, table in parts.items():
        is_table = name_key(key) in _SITE_TABLES and isinstance(table, pd.DataFrame)
        names = _dimnames(table).get(0, np.empty(0)) if is_table or is_effort(key) else np.empty(0)
        if len(names) == axis_size:
            rows = as_index(names, "site")
            if "site" not in found.coords and is_table:
                return rows
            if set(rows) == set(sites) and not rows.equals(sites):
                warn(
                    f"{key} of {where} names the sites in another order than the detections. They "
                    "are paired by position, as in R; sort them there if that is wrong.",
                    DataWarning,
                )
    return sites


def _covariates(
    parts: dict[str, Any], sizes: dict[str, int], where: str
) -> tuple[dict[str, np.ndarray], dict[str, pd.CategoricalDtype]]:
    """`sizes` has the site, season and visit axes in the order of the detections."""
    result: dict[str, np.ndarray] = {}
    factors, unplaced = {}, []
    for group, value in parts.items():
        if (level := name_key(group)) in _NOT_COVARIATES:
            continue
        members = _columns(value, group) if is_covariate_group(group) else {group: value}
        for key, member in members.items():
            readings = _readings(member, sizes, level, isinstance(value, pd.DataFrame))
            if not readings:
                unplaced.append(key)
                continue
            (axes, values), *others = readings.items()
            if (
                others
                and not is_covariate_group(group)
                and axes == ("site", "season")
                and sizes["season"] > 1
            ):
                warn(
                    f"{key!r} of {where} has as many columns as there are seasons, and as there "
                    "are visits. It is read as having one for each season.",
                    DataWarning,
                )
            if key in result:
                if pd.Series(values.ravel()).equals(pd.Series(result[key].ravel())):
                    continue
                warn(
                    f"{where} has two covariates {key!r}; that of {group} is '{key}_{level}'.",
                    DataWarning,
                )
                key = f"{key}_{level}"
            result[key] = values
            if dtype := _factor(member):
                factors[key] = dtype
    if unplaced:
        warn(
            f"Left out of {where}, as they match neither sites nor visits: {some(unplaced, 20)}.",
            DataWarning,
        )
    return result, factors


def _factor(member: Any) -> pd.CategoricalDtype | None:
    dtypes = list(member.dtypes) if isinstance(member, pd.DataFrame) else [member.dtype]
    if not all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes):
        return None
    levels = dict.fromkeys(level for dtype in dtypes for level in dtype.categories)
    return pd.CategoricalDtype(list(levels), dtypes[0].ordered)


def _columns(value: Any, group: str) -> dict[str, Any]:
    if isinstance(value, pd.DataFrame):
        return dict(value.items())
    if isinstance(value, Mapping):
        return {key if value.is_named else group + key: member for key, member in value.items()}  # type: ignore[attr-defined]
    if np.ndim(value) != 2:
        return {group: value}
    names = _dimnames(value).get(1, [f"x{at}" for at in range(value.shape[1])])
    return dict(zip(map(str, names), np.asarray(value).T, strict=True))


def _readings(
    member: Any, sizes: dict[str, int], level: str, is_column: bool
) -> dict[tuple[str, ...], np.ndarray]:
    """The axes that a covariate can have, the likeliest first, each with its values in order."""
    if not hasattr(member, "ndim") or not np.size(member):
        return {}
    values = _matrix(member)
    by_season = [("site", "season"), DIMS[:3]]
    choices = [("site",), *(by_season if level in _SITE_LEVEL else by_season[::-1])]
    readings = {}
    for axes in [*choices, ("site", "visit")]:
        # Axes of length 1 may be there or not, as in the columns that scale() makes.
        for order in ([dim for dim in sizes if dim in axes], axes):
            shape = [sizes[dim] for dim in order]
            if values.ndim == 1 and values.size == math.prod(shape):
                # unmarked's data frames run site by site; R's arrays run the other way.
                order = axes if is_column else order
                shaped = values.reshape([sizes[d] for d in order], order="C" if is_column else "F")
            elif [n for n in values.shape if n > 1] == [n for n in shape if n > 1]:
                shaped = values.reshape(shape)
            elif order == DIMS[:3] and values.shape == (shape[0], shape[1] * shape[2]):
                shaped = values.reshape(shape)  # the seasons side by side
            else:
                continue
            variable = xr.Variable(order, shaped)
            full = DIMS[:3] if "visit" in axes else axes
            readings[axes] = np.array(variable.set_dims({dim: sizes[dim] for dim in full}).values)
            break
    return readings
