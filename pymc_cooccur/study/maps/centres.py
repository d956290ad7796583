"""The cells' places, for a fit with spatial factors."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.messages import listing
from pymc_cooccur.design.places import read_places
from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.study.maps.layers import Layers, axis_named, find_axis, in_degrees

_REPROJECT = "Bring the layers into the sites' system with rasters.rio.reproject(<EPSG code>)."


def centres(names: list[str], layers: Layers, grid: xr.DataArray, sites: np.ndarray) -> Layers:
    """From layers or coordinates of these names, or else from the grid's own axes."""
    swapped = axis_named(names[0]) == "Y" or axis_named(names[1]) == "X"
    found = {}
    for name, axis in zip(names, "YX" if swapped else "XY", strict=True):
        dim = name if name in grid.coords else find_axis(grid, axis)
        if name not in layers and dim not in grid.coords:
            raise ValueError(
                f"The model has spatial factors, so it needs each cell's {name!r}. Add a layer or "
                f"coordinate of that name; the layers have {listing(grid.coords)}."
            )
        found[name] = layers[name] if name in layers else grid[dim]
    if in_degrees(grid) and any(v.name in grid.dims for v in found.values()):
        raise ValueError(f"The layers are in degrees, but the sites are on a plane. {_REPROJECT}")
    if not any(layer.chunks for layer in found.values()):
        corners = pd.DataFrame(
            {name: [float(v.min()), float(v.max())] for name, v in found.items()}
        )
        _check_overlap(corners, sites)
    return found


def _check_overlap(corners: pd.DataFrame, sites: np.ndarray) -> None:
    (low, high), own = corners.to_numpy(), (sites.min(0), sites.max(0))
    if not ((low > own[1]) | (high < own[0])).any():
        return
    if abs(sites).max() > 360:
        read_places(corners, list(corners))  # it refuses what looks like degrees
    spans = (
        f"{name} runs from {low[i]:.7g} to {high[i]:.7g} there, and from {own[0][i]:.7g} to "
        f"{own[1][i]:.7g} among the sites"
        for i, name in enumerate(corners)
    )
    warn(
        f"The layers lie away from the sites, where the spatial factors know nothing: "
        f"{'; '.join(spans)}. Check that the units agree. {_REPROJECT}",
        DataWarning,
    )
