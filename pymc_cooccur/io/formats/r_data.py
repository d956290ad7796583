"""The data lists of spOccupancy and camtrapR, and the frames and fits of unmarked."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.formats.r_lists import DETECTIONS, Survey, is_covariate_group, read_list
from pymc_cooccur.io.surveys.arrays import make_y
from pymc_cooccur.io.surveys.covariates import split_files, with_files
from pymc_cooccur.io.surveys.seasons import with_skipped_years
from pymc_cooccur.io.tables.labels import as_index
from pymc_cooccur.io.tables.options import as_list, some
from pymc_cooccur.io.tables.rfile import RList, r_objects
from pymc_cooccur.io.tables.source import Source, open_bytes, source_name
from pymc_cooccur.io.tables.text import tidy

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
    covariates: Sequence[str] | Mapping[str, Source | None] = (),
    encoding: str | None = None,
) -> tuple[pd.DataFrame, xr.DataArray]:
    """Read the survey data in an .rds, .rda or .RData file.

    R is not needed, and nothing in the file is run. The other readers take R files that hold plain
    data frames.

    Parameters
    ----------
    source : path or file object
        It holds spOccupancy's list of ``y``, ``occ.covs`` and ``det.covs``; an ``unmarkedFrame``
        of detections or counts, or a fit to one; the result of camtrapR's ``detectionHistory``; or
        a list with one of those, or a matrix, for each species.
    name : str, optional
        The object to read, if the file holds several; or a member of a list, as ``"fox"`` or
        ``"frames$fox"``.
    dims : list of str, optional
        The axes of the detection array, and of covariates laid out like it, from ``"site"``,
        ``"season"``, ``"visit"`` and ``"species"``. Needed only where no convention settles them.
    species, seasons : list, optional
        Names for all species and all seasons, in place of those in the file.
    covariates : list of str, or dict, optional
        In a list with a matrix for each species, the matrices that are covariates instead, as
        ``effort`` always is. In a dict, a covariate can have a table of its own.
    encoding : str, optional
        The encoding of text that the file does not mark.

    Returns
    -------
    X : DataFrame
        The covariates that have one value for each site. Factors keep their levels.
    y : DataArray
        site x season x visit x species, without ``season`` if there is none. Counts above zero
        become 1. Season and visit covariates are its coordinates.
    """
    file, (members, files) = source_name(source), split_files(covariates)
    with open_bytes(source) as stream:
        name, data = _choose(r_objects(stream, file, encoding), name, file)
    where = f"{name!r} in {file}"
    if len(parts := _species_lists(data)) > 1 and species is None and all(map(_is_year, parts)):
        raise ValueError(
            f"The members of {where} ({some(parts)}) look like years, not species. Read each with "
            "name=, or name the species with species=."
        )
    if parts:
        shared = {key: value for key, value in data.items() if key not in parts}
        labels = list(parts) if data.is_named else [f"sp{key}" for key in parts]
        surveys = {
            label: _read(part, shared, label, dims, list(members), f"{key!r} of {where}")
            for label, (key, part) in zip(labels, parts.items(), strict=True)
        }
        survey = _side_by_side(surveys, where)
    else:
        survey = _read(data, {}, name, dims, list(members), where)

    names = _renamed(survey.species, species, "species")
    season_index = None
    if survey.seasons is not None:
        season_index = as_index(_renamed(survey.seasons, seasons, "season"), "season")
    elif seasons is not None:
        raise ValueError(f"{where} has no seasons to name. Leave out seasons=, or pass dims=.")
    X = pd.DataFrame(
        {
            key: pd.Categorical(v, dtype=survey.factors[key]) if key in survey.factors else v
            for key, v in survey.covariates.items()
            if v.ndim == 1
        },
        index=survey.sites,
    )
    coords = {key: v for key, v in survey.covariates.items() if v.ndim > 1}
    levels = {key: list(d.categories) for key, d in survey.factors.items() if key in coords}
    y = make_y(survey.counts, survey.sites, season_index, names, coords, levels=levels)
    y = with_files(y, files, {"encoding": encoding}, {})
    return X, y if seasons is not None else with_skipped_years(y, where)


def _is_year(name: str) -> bool:
    return bool(
        re.fullmatch(
            r"(y|yr|year|season|session)?[ _.]?(19|20)\d\d|(year|season|session)[ _.]?\d+",
            name.lower(),
        )
    )


def _is_array(value: Any) -> bool:
    return getattr(value, "ndim", 0) > 1


def _is_fit(value: Any) -> bool:
    inner = value.get("data") if isinstance(value, RList) and value.kind else None
    return isinstance(inner, RList) and inner.kind.startswith("unmarked")


def _data_of(value: Any) -> Any:
    """The frame that a fit, or each of a list of fits, was made from; else the value itself."""
    if _is_fit(value):
        return value["data"]
    if isinstance(value, RList) and value.kind == "unmarkedFitList":
        value = value["fits"]
    if isinstance(value, RList) and value and all(map(_is_fit, value.values())):
        frames = [fit["data"] for fit in value.values()]
        if len({joblib.hash([frame.get(key) for key in DETECTIONS]) for frame in frames}) == 1:
            return max(frames, key=lambda f: sum(np.size(v) for v in f.values() if _is_array(v)))
    return value


def _has_detections(value: Any) -> bool:
    if not isinstance(value, RList):
        return False
    found = [value[key] for key in DETECTIONS if key in value]
    return any(_is_array(one) or (isinstance(one, RList) and not value.kind) for one in found)


def _species_lists(data: RList) -> dict[str, RList]:
    """The members that are each a whole survey, as in a list of frames."""
    members = {} if _has_detections(data) else {k: _data_of(v) for k, v in data.items()}
    return {key: member for key, member in members.items() if _has_detections(member)}


def _could_hold_surveys(name: str, value: Any) -> bool:
    if not isinstance(value, RList) or _has_detections(value):
        return _has_detections(value)
    has_arrays = any(map(_is_array, value.values())) and not is_covariate_group(name)
    return not value.kind and (has_arrays or bool(_species_lists(value)))


def _choose(objects: RList, name: str | None, file: str) -> tuple[str, RList]:
    """The object to read, with the name that it gives to a lone species."""
    data = {key: _data_of(value) for key, value in objects.items()}
    found = {key: value for key, value in data.items() if _could_hold_surveys(key, value)}
    if name is not None:
        value = _data_of(_member(objects, name))
        if isinstance(value, np.ndarray | xr.DataArray) and _is_array(value):
            value = RList(y=value)
        if isinstance(value, RList):
            return name.split("$")[-1], value
    elif _is_array(objects.get("y")) and not any(map(_has_detections, found.values())):
        return file.rsplit(".", 1)[0], objects  # the members were saved one by one
    else:
        # A fit beside its own frame is no second choice.
        by_age = sorted(found, key=lambda key: found[key] is objects[key])
        is_copy = {joblib.hash(found[key]): key for key in by_age} if len(found) > 1 else {}
        left = [
            k for k in found if found[k] is objects[k] or len(found) == 1 or k in is_copy.values()
        ]
        if len(left) == 1:
            return left[0], found[left[0]]
        if len(objects) == 1 and isinstance(
            lone := next(iter(data.values())), np.ndarray | xr.DataArray
        ):
            return next(iter(objects)), RList(y=lone)
    if not found:
        raise ValueError(
            f"{file} holds no data list or unmarked frame, only {some(objects) or 'code'}. For a "
            "data frame, use read_histories, read_detections or read_sites; for a matrix, name=."
        )
    inner = [f"{key}${member}" for key, value in found.items() for member in _species_lists(value)]
    raise ValueError(
        f"Choose the object to read from {file}: name= one of {some([*found, *inner], 20)}."
    )


def _member(objects: RList, name: str) -> Any:
    """An object, one at a path like a$b, or the only member of that name in any list."""

    def at(value: Any, path: list[str]) -> Any:
        for key in path:
            value = value.get(key) if isinstance(value, RList) else None
        return value

    path = [name] if name in objects else name.split("$")
    inside = [one for value in objects.values() if (one := at(value, path)) is not None]
    return at(objects, path) if path[0] in objects or len(inside) != 1 else inside[0]


def _read(
    data: RList, shared: dict[str, Any], name: str, dims: Any, covariates: list[str], where: str
) -> Survey:
    if data.kind.startswith("unmarked") and data.kind not in _FRAMES:
        raise ValueError(
            f"{where} is of class {data.kind}, which holds no repeat visits. Those that do are "
            f"{some(sorted(_FRAMES), 10)}."
        )
    members = data if data.is_named else {f"sp{key}": value for key, value in data.items()}
    return read_list({**shared, **members}, name, dims, covariates, where)


def _side_by_side(surveys: dict[str, Survey], where: str) -> Survey:
    """One survey from those of single species. Sites are joined by name."""
    (title, first), *_ = surveys.items()
    counts = []
    versions: dict[str, dict[str, np.ndarray]] = {}
    for name, survey in surveys.items():
        if len(survey.species) > 1 and len(surveys) > 1:
            raise ValueError(
                f"{where} has several sets of species. Choose name= from {some(surveys)}."
            )
        rows = survey.sites.get_indexer(first.sites)
        if survey.counts.shape[:3] != first.counts.shape[:3] or (rows < 0).any():
            raise ValueError(
                f"{title!r} and {name!r} of {where} differ in their sites, seasons or visits "
                f"({first.counts.shape[:3]} and {survey.counts.shape[:3]}). Give them the same, "
                "or read one with name=."
            )
        counts.append(survey.counts[rows])
        for key, values in survey.covariates.items():
            versions.setdefault(key, {})[name] = values[rows]

    covariates, kept = {}, {}
    for key, each in versions.items():
        one, *rest = (pd.Series(values.ravel()) for values in each.values())
        if differs := not all(map(one.equals, rest)):
            warn(
                f"Covariate {key!r} differs between the species of {where}, so it is kept once "
                f"for each, as '{key}_<species>'.",
                DataWarning,
            )
        for name in list(each)[: None if differs else 1]:
            covariates[label := f"{key}_{name}" if differs else key] = each[name]
            if key in surveys[name].factors:
                kept[label] = surveys[name].factors[key]
    species = [name for survey in surveys.values() for name in survey.species]
    species = species if len(surveys) == 1 else list(surveys)
    return Survey(
        np.concatenate(counts, axis=-1), first.sites, first.seasons, species, covariates, kept
    )


def _renamed(stored: list[str], given: Any, dim: str) -> list[str]:
    names = stored if given is None else [tidy(label) for label in as_list(given)]
    if len(names) != len(stored) or len(set(names)) != len(stored):
        raise ValueError(
            f"The {dim} axis needs {len(stored)} different names, not {some(names, 10)}."
        )
    return names
