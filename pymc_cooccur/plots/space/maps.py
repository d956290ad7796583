"""A map beside its uncertainty."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pymc_cooccur.design.messages import check_option, listing
from pymc_cooccur.plots.arguments import Names, choose
from pymc_cooccur.plots.canvas import PALE, RED, given_axes, new_figure
from pymc_cooccur.plots.text import legend, plain
from pymc_cooccur.study.maps.layers import find_axis

_MOST_ROWS = 12
_MOST_CELLS = 1000  # along a side; a larger map is drawn from evenly spaced cells
_UNCERTAINTY = {"sd": "Standard deviation", "interval": "Width of the 95% interval"}


def map(
    prediction: xr.Dataset, species: Names = None, axes: Any = None, *, uncertainty: str = "sd"
) -> np.ndarray:
    """A map's estimate beside its uncertainty, in a row for each species.

    Cells with no estimate are grey, and extrapolated ones are red in the second panel. The rows
    share their colour scales.

    Parameters
    ----------
    prediction : the result of `predict_map`
        Select one season, or one value of any other dimension, with ``.sel``.
    species : str or list, optional
        Up to 12. The default is all.
    axes : array of Axes, optional
        Two for each row.
    uncertainty : {"sd", "interval"}

    Returns
    -------
    array of Axes, with the shape (row, 2)
    """
    check_option("uncertainty", uncertainty, _UNCERTAINTY)
    data, names = _rows(prediction, species)
    y, x = data["mean"].dims[1:]
    steps = {dim: slice(None, None, -(-data.sizes[dim] // _MOST_CELLS)) for dim in (y, x)}
    data = data.isel(steps).compute()
    spread = data["sd"] if uncertainty == "sd" else data["upper"] - data["lower"]
    quantity = data.attrs.get("quantity", "estimate")
    columns = [
        (
            data["mean"],
            quantity[0].upper() + quantity[1:],
            "viridis",
            (0, 1) if "occupancy" in quantity else (None, None),
        ),
        (spread, _UNCERTAINTY[uncertainty], "Blues", (0, float(spread.fillna(0).max()) or 1)),
    ]
    figure = None
    if axes is None:
        shape = np.ptp(data[y].values) / (np.ptp(data[x].values) or 1)
        height = float(np.clip(4.2 * shape, 1.2, 4))
        figure = new_figure(
            min(2 * height / max(shape, 0.1), 8.4) + 1.6, (height + 0.4) * len(names) + 1.4
        )
        axes = figure.subplots(len(names), 2, sharex=True, sharey=True)
    panels = given_axes(axes, 2 * len(names)).reshape(-1, 2)
    for column, (values, label, colours, limits) in zip(panels.T, columns, strict=True):
        for ax, name, layer in zip(column, names, values, strict=True):
            mesh = _draw(ax, layer, colours, limits)
            ax.set_title(plain(name, 40), fontsize=10)
        shape_of_bar = {"location": "bottom", "shrink": 0.8, "aspect": 30, "pad": 0.04 / len(names)}
        column[0].figure.colorbar(mesh, ax=list(column), label=plain(label, 50), **shape_of_bar)
    if "extrapolated" in data and (outside := data["extrapolated"] == 1).any():
        marks = outside.where(outside).broadcast_like(spread)
        for ax, mark in zip(panels[:, 1], marks, strict=True):
            _draw(ax, mark, ListedColormap([RED]), (0, 1))
        entries = {"Beyond the surveyed covariates": Patch(color=RED)}
        legend(figure or panels[0, 1], entries, loc="outside upper right" if figure else "best")
    for ax in panels.flat if figure else ():
        ax.label_outer()
    return panels


def _rows(prediction: Any, species: Names) -> tuple[xr.Dataset, list[str]]:
    """With the dimensions species, north and east; and each row's title."""
    if not isinstance(prediction, xr.Dataset) or not {"mean", "sd"} <= set(prediction):
        raise TypeError("prediction must be the Dataset that predict_map returns.")
    if "species" not in prediction.dims:
        if species is not None and "species" not in prediction.coords:
            raise ValueError("This map is not by species. Leave out species=.")
        prediction = prediction.expand_dims(
            "species" if "species" in prediction.coords else {"species": [""]}
        )
    names = choose("species", species, prediction["species"].values.tolist())
    if len(names) > _MOST_ROWS:
        raise ValueError(
            f"{len(names)} species are too many to draw. Choose up to {_MOST_ROWS} with species=."
        )
    dims = [dim for dim in prediction["mean"].dims if dim != "species"]
    axes = [find_axis(prediction["mean"], axis) for axis in "YX"]
    axes = axes if all(axes) else list(dims[-2:])
    others = [dim for dim in dims if dim not in axes]
    if len(axes) < 2 or any(prediction.sizes[dim] > 1 for dim in others):
        raise ValueError(
            f"A map has two dimensions, but this one has {listing(dims)}. Choose one value of each "
            "other dimension with prediction.sel(...)."
        )
    return prediction.sel(species=names).squeeze(others).transpose("species", *axes), names


def _draw(ax: Axes, layer: xr.DataArray, colours: Any, limits: tuple[Any, Any]) -> Any:
    y, x = (layer[dim] for dim in layer.dims)
    style: dict[str, Any] = {"cmap": colours, "vmin": limits[0], "vmax": limits[1]}
    mesh = ax.pcolormesh(x.values, y.values, layer.values, rasterized=True, **style)
    ax.set(aspect="equal", facecolor=PALE, xlabel=plain(x.name), ylabel=plain(y.name))
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.tick_params(labelsize=8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4))
    return mesh
