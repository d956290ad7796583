"""Covariate layers from arrays and raster files, checked to lie on one grid."""

import os
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

Layers = dict[str, xr.DataArray]

_AXES = {
    "X": ("x", "east", "easting", "lon", "long", "longitude"),
    "Y": ("y", "north", "northing", "lat", "latitude"),
}
_RESAMPLE = (
    "Pass the layers in a dict, after resampling them to one grid with "
    "layer.rio.reproject_match(other)."
)
_SLACK = 0.01  # of a cell, by which centres may differ


def read_layers(rasters: Any, chunks: Any = None) -> Layers:
    """By name. The values of a file are read only when they are needed."""
    layers: Layers = {}
    for name, layer in _each(rasters, chunks):
        if name in layers:
            raise ValueError(f"Two layers are called {name!r}. Name each in a dict.")
        if layer.sizes.get("band") == 1:
            layer = layer.isel(band=0, drop=True)
        if chunks is not None and not layer.chunks:
            by_dim = isinstance(chunks, Mapping)
            layer = layer.chunk({d: chunks.get(d, -1) for d in layer.dims} if by_dim else chunks)
        layers[name] = layer
    if not layers:
        raise ValueError("rasters holds no layer.")
    return layers


def _each(source: Any, chunks: Any, name: str | None = None) -> Iterator[tuple[str, xr.DataArray]]:
    if isinstance(source, str | os.PathLike):
        yield from _bands(source, chunks, name)
    elif isinstance(source, xr.DataArray):
        if not (name or source.name):
            raise ValueError("This layer has no name. Pass it in a dict: {'elevation': layer}.")
        yield str(name or source.name), source
    elif isinstance(source, xr.Dataset) and not name:
        # A netCDF file's coordinate system is read as a variable with no dimensions.
        source = source.set_coords([key for key, v in source.data_vars.items() if _wkt(v)])
        yield from ((str(key), layer) for key, layer in source.data_vars.items())
    elif isinstance(source, Mapping) and not name:
        for key, member in source.items():
            yield from _each(member, chunks, str(key))
    elif isinstance(source, list | tuple) and not name:
        for member in source:
            yield from _each(member, chunks)
    else:
        raise TypeError(
            f"{f'The layer {name!r}' if name else 'rasters'} is a {type(source).__name__}. Pass an "
            "xarray Dataset, or a dict from covariate to DataArray or GeoTIFF file. A single value "
            "goes in at=."
        )


def _bands(path: Any, chunks: Any, name: str | None) -> Iterator[tuple[str, xr.DataArray]]:
    """A lone band is named after its file, and several by their descriptions."""
    try:
        import rioxarray
    except ImportError as error:
        raise ImportError(
            "Reading raster files needs rioxarray: pip install 'pymc-cooccur[geo]'."
        ) from error
    # With no lock, each reader opens the file for itself, and none is left open at exit.
    bands: Any = rioxarray.open_rasterio(
        os.path.expanduser(path), mask_and_scale=True, cache=False, chunks=chunks, lock=False
    )
    if not isinstance(bands, xr.DataArray):
        raise ValueError(f"{path} holds several variables. Open it with xarray.open_dataset.")
    described = bands.attrs.get("long_name")
    if len(bands) == 1:
        yield name or Path(path).stem, bands
    elif isinstance(described, tuple) and all(described) and name in (None, *described):
        pairs = ((key, bands[i].drop_vars("band")) for i, key in enumerate(described))
        yield from (pair for pair in pairs if name in (None, pair[0]))
    else:
        raise ValueError(
            f"{path} has {len(bands)} bands, and their descriptions do not say which is "
            f"{repr(name) if name else 'which'}. Name each in a dict, as in "
            "{'elevation': rioxarray.open_rasterio(path, masked=True).sel(band=1)}."
        )


def one_grid(layers: Layers) -> xr.DataArray:
    """The layer with the most dimensions, once the others are known to fit it."""
    first = max(layers, key=lambda name: layers[name].ndim)
    grid = layers[first]
    if not grid.ndim or not grid.size:
        raise ValueError(
            f"The layer {first!r} has no cells: its sizes are {dict(grid.sizes)}. If you sliced "
            "it, note that y often runs from north to south."
        )
    for name, layer in layers.items():
        if difference := _difference(layer, grid):
            raise ValueError(
                f"The layers {name!r} and {first!r} are on different grids: {difference}. "
                + _RESAMPLE
            )
        if len(layers) > 1 and _is_interleaved(layer):
            raise ValueError(
                f"The layer {name!r} has values only in scattered rows or columns, as when layers "
                f"on different grids are joined in a Dataset. {_RESAMPLE}"
            )
    return grid if _system(grid) else grid.assign_coords(_any_system(layers))


def _difference(layer: xr.DataArray, grid: xr.DataArray) -> str:
    if any(grid.sizes.get(dim) != size for dim, size in layer.sizes.items()):
        return f"their sizes are {dict(layer.sizes)} and {dict(grid.sizes)}"
    if not _same_system(_system(layer), _system(grid)):
        return "their coordinate systems differ"
    for name in layer.coords.keys() & grid.coords.keys():
        if name not in layer.dims and name not in ("xc", "yc"):  # those of a rotated raster
            continue
        own, other = layer[name].values, grid[name].values
        if own.dtype.kind == other.dtype.kind == "f" and len(own) > 1:
            wrong = ~(abs(own - other) <= _SLACK * abs(np.diff(other)).min())
        else:
            wrong = own != other
        if wrong.any():
            return f"{name} is {own[wrong][0]} in one and {other[wrong][0]} in the other"
    return ""


def _is_interleaved(layer: xr.DataArray) -> bool:
    """xarray joins unlike grids without a word, by padding each layer with empty rows."""
    if layer.chunks or layer.ndim < 2 or "source" in layer.encoding:  # not to be read whole
        return False
    has_value = layer.notnull()
    for dim in filter(None, (find_axis(layer, "X"), find_axis(layer, "Y"))):
        filled = np.flatnonzero(has_value.any([other for other in layer.dims if other != dim]))
        if len(filled) > 2 and np.mean(np.diff(filled) > 1) > 0.6:
            return True
    return False


def _wkt(variable: xr.DataArray) -> str:
    attrs = variable.attrs if not variable.ndim else {}
    return attrs.get("crs_wkt") or attrs.get("spatial_ref") or ""


def _system(layer: xr.DataArray) -> str:
    return next(filter(None, map(_wkt, layer.coords.values())), "")


def _any_system(layers: Layers) -> dict[Hashable, xr.Variable]:
    """The coordinate that records the system, from the layers that have one."""
    known = {name: layer for name, layer in layers.items() if _system(layer)}
    if not known:
        return {}
    return {key: v.variable for key, v in one_grid(known).coords.items() if _wkt(v)}


def _same_system(first: str, second: str) -> bool:
    if first == second or not (first and second):
        return True
    try:
        from pyproj import CRS
    except ImportError:
        return False
    return CRS(first).equals(second, ignore_axis_order=True)


def grid_mapping(grid: xr.DataArray) -> dict[str, Any]:
    """The encoding by which GIS libraries find the coordinate system."""
    return next(({"grid_mapping": key} for key, v in grid.coords.items() if _wkt(v)), {})


def in_degrees(grid: xr.DataArray) -> bool:
    return _system(grid).startswith(("GEOGCS", "GEOGCRS", "EPSG:4326"))


def axis_named(name: Hashable) -> str | None:
    """``"X"`` or ``"Y"``, if a name such as ``utm_north`` tells."""
    words = str(name).lower().replace(".", "_").replace(" ", "_").split("_")
    return next((axis for axis, names in _AXES.items() if set(words) & set(names)), None)


def find_axis(grid: xr.DataArray, axis: str) -> Hashable | None:
    """The dimension that runs east (``"X"``) or north (``"Y"``)."""
    marked = (dim for dim in grid.dims if grid[dim].attrs.get("axis", axis_named(dim)) == axis)
    return next(marked, None)
