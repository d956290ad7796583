"""One netCDF file that holds groups of arrays and a JSON header, and nothing that can run."""

import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.posterior import labels

FORMAT_VERSION = 3
_VERSION, _HEADER = "pymc_cooccur_format", "pymc_cooccur_header"


def write(
    path: str | os.PathLike[str], header: dict[str, Any], groups: dict[str, xr.Dataset]
) -> None:
    """Write beside the target and then rename, so that a failure leaves an older file whole."""
    path = Path(path).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist.")
    tree = xr.DataTree.from_dict({name: _encode(group) for name, group in groups.items()})
    tree.attrs = {_VERSION: FORMAT_VERSION, _HEADER: json.dumps(header, default=_plain)}
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    replacing = path.exists()
    try:
        partial.touch(0o600 if replacing else 0o666, exist_ok=False)
        tree.to_netcdf(partial, engine="h5netcdf")
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if replacing:
            _copy_access(path, partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _copy_access(old: Path, new: Path) -> None:
    """The file holds the training data, so nobody gains access to it by its being saved again."""
    if old.stat().st_gid != new.stat().st_gid:
        try:
            os.chown(new, -1, old.stat().st_gid)
        except OSError:
            return  # the old permissions were meant for another group, so it stays private
    shutil.copystat(old, new)  # with any access control list
    os.utime(new)


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    path = Path(path).expanduser().resolve()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with (
            path.open("rb") as file,
            xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree,
        ):
            version = tree.attrs.get(_VERSION)
            if version in range(1, FORMAT_VERSION + 1):
                groups = {
                    name: _decode(node.to_dataset().load()) for name, node in tree.children.items()
                }
                return json.loads(tree.attrs[_HEADER]), groups
    except (OSError, ValueError, KeyError, IndexError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated, damaged or not a saved pymc_cooccur model. Save it again."
        ) from error
    if version is None:
        raise ValueError(f"{path} is a netCDF file, but not a model saved by pymc_cooccur.")
    raise ValueError(
        f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
        "Upgrade pymc_cooccur."
    )


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)


def _encode(group: xr.Dataset) -> xr.Dataset:
    """Escape names, and write anything but plain numbers and text as integers with a key."""

    def encode(variable: xr.Variable) -> xr.Variable:
        values, attrs = labels.encode(variable)
        attrs["attrs"] = json.dumps(variable.attrs, default=_plain)
        encoded = xr.Variable([quote(str(dim)) for dim in variable.dims], values, attrs)
        if values.dtype.kind in "biuf" and values.ndim and values.size:
            encoded.encoding = {"fletcher32": True}  # a checksum, so that damage is noticed
        return encoded

    data, coords = (
        {quote(str(name), safe=""): encode(array.variable) for name, array in arrays.items()}
        for arrays in (group.data_vars, group.coords)
    )
    return xr.Dataset(data, coords, {"attrs": json.dumps(group.attrs, default=_plain)})


def _decode(group: xr.Dataset) -> xr.Dataset:
    def decode(variable: xr.Variable) -> xr.Variable:
        values = labels.decode(variable.values, variable.attrs)
        dims = [unquote(str(dim)) for dim in variable.dims]
        return xr.Variable(dims, values, json.loads(variable.attrs["attrs"]))

    data, coords = (
        {unquote(str(name)): decode(array.variable) for name, array in arrays.items()}
        for arrays in (group.data_vars, group.coords)
    )
    return xr.Dataset(data, coords, json.loads(group.attrs["attrs"]))


def table_to_group(table: pd.DataFrame) -> xr.Dataset:
    """Columns are numbered, since a name could collide with the dimension's."""
    group = xr.Dataset(attrs={"columns": list(table.columns)})
    for i, (_, column) in enumerate(table.items()):
        plain = isinstance(column.dtype, np.dtype)
        attrs = {} if plain else labels.describe_dtype(column.dtype)
        group[f"column_{i}"] = "row", column.to_numpy(None if plain else object), attrs
    return group


def group_to_table(group: xr.Dataset, index: pd.Index) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for i, name in enumerate(group.attrs["columns"]):
        column = group[f"column_{i}"]
        columns[name] = labels.with_dtype(column.values, column.attrs)
        if f"categories_{i}" in group:  # as version 1 wrote them
            categories = list(group[f"categories_{i}"].values)
            columns[name] = pd.Categorical(columns[name], categories=categories)
    return pd.DataFrame(columns, index=index).infer_objects()


def detections_to_groups(y: xr.DataArray) -> dict[str, xr.Dataset]:
    """ArviZ's groups for y and its covariates, whose names may be "y" or hold a "/"."""
    covariates = {
        str(name).replace("%", "%25").replace("/", "%2F"): values.variable
        for name, values in y.coords.items()
        if name not in y.dims
    }
    groups = {"observed_data": y.reset_coords(drop=True).to_dataset(name="y")}
    if covariates:
        groups["constant_data"] = xr.Dataset(covariates, groups["observed_data"].coords)
    return groups


def groups_to_detections(groups: dict[str, xr.Dataset]) -> xr.DataArray:
    covariates = {
        unquote(str(name)): v.variable for name, v in groups.get("constant_data", {}).items()
    }
    return groups["observed_data"]["y"].rename(None).assign_coords(covariates)
