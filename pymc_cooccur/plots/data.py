"""The data, before any model."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pymc_cooccur.design.inputs import as_detections
from pymc_cooccur.plots.arguments import Names, choose
from pymc_cooccur.plots.canvas import BLUE, GREY, INK, one_axes
from pymc_cooccur.plots.text import font_size, inches, legend, name_ticks

_MISSED = "#D9D9D9"


def detections(y: Any, ax: Axes | None = None, *, species: Names = None) -> Axes:
    """Detection histories: a row for each site and, for each species, a column for each visit.

    Parameters
    ----------
    y : DataArray or array
        As for ``fit``.
    ax : Axes, optional
    species : str or list of str, optional
        Show only these, in this order.

    Returns
    -------
    Axes
    """
    y = as_detections(y)
    names = choose("species", species, y["species"].values)
    y = y.sel(species=names).transpose("site", "species", "season", "visit")
    n_sites, n, n_seasons, n_visits = y.shape
    block, size = n_seasons * n_visits, font_size(n)
    width = max(float(np.clip(0.05 * n * block, 5, 12)), 0.15 * n)
    upright = inches(names, size) > width / n
    ax = one_axes(ax, width + 1, _height(n_sites) + upright * inches(names, size))
    colours = ListedColormap([_MISSED, BLUE]).with_extremes(bad="white")
    _by_site(ax, y, y.values.reshape(n_sites, -1), cmap=colours, vmin=0, vmax=1)
    edges = block * np.arange(n) - 0.5
    ax.vlines(edges[1:], -0.5, n_sites - 0.5, color=INK, linewidth=1.2 if n <= 10 else 0.4)

    top = ax.secondary_xaxis("top")
    name_ticks(top.xaxis, names, edges + block / 2, fontsize=size, rotation=90 * upright)
    top.tick_params(length=0)
    dim, span = ("season", n_visits) if n_seasons > 1 else ("visit", 1)
    labels, room = y.get_index(dim), int(6 * width / n)
    if room >= 2:
        shown = np.arange(0, len(labels), -(-len(labels) // room))
        at = (edges[:, None] + span * (shown + 0.5)).ravel()
        turn = 90 * (inches(labels) > 0.2)
        name_ticks(ax.xaxis, labels[np.tile(shown, n)], at, fontsize=8, rotation=turn)
        ax.set_xlabel(dim.capitalize())
    else:
        ax.set(xticks=[], xlabel=f"Each species' {len(labels)} {dim}s, in order")
    keys = {"Detected": BLUE, "Not detected": _MISSED, "Not surveyed": "white"}
    entries = {key: Patch(facecolor=colour, edgecolor=GREY) for key, colour in keys.items()}
    below = 4 + (room >= 2) * 5 * inches(labels)  # clear of the tick labels, in font sizes
    legend(ax, entries, ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=below)
    return ax


def effort(y: Any, ax: Axes | None = None) -> Axes:
    """The number of visits to each site in each season.

    With one season, it shows how many sites had each number of visits.

    Parameters
    ----------
    y : DataArray or array
        As for ``fit``. A visit counts if any species was surveyed.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    y = as_detections(y)
    visits = y.notnull().any("species").sum("visit").values
    n_sites, n_seasons = visits.shape
    if n_seasons == 1:
        ax = one_axes(ax, 5, 3.5)
        ax.bar(*np.unique(visits, return_counts=True), color=BLUE)
        ax.set(xlabel="Visits made", ylabel="Sites")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return ax
    ax = one_axes(ax, float(np.clip(2.5 + 0.3 * n_seasons, 5, 11)), _height(n_sites))
    most, seasons = max(visits.max(), 1), y.get_index("season")
    colours = ListedColormap(["white", *colormaps["viridis_r"](np.linspace(0.05, 0.9, most))])
    image = _by_site(ax, y, visits, cmap=colours, vmin=-0.5, vmax=most + 0.5)
    ticks = MaxNLocator(integer=True)
    ax.figure.colorbar(image, ax=ax, label="Visits made", ticks=ticks, shrink=0.6)
    name_ticks(ax.xaxis, seasons, most=30, fontsize=9, rotation=90 * (inches(seasons) > 0.2))
    ax.set_xlabel("Season")
    return ax


def _height(n_sites: int) -> float:
    return float(np.clip(2 + 0.12 * n_sites, 3.5, 7.5))


def _by_site(ax: Axes, y: xr.DataArray, values: np.ndarray, **colours: Any) -> Any:
    # Where sites outnumber pixels, blending the colours keeps a lone detection in sight.
    blend = "antialiased" if max(values.shape) > 500 else "nearest"
    image = ax.imshow(
        values,
        aspect="auto",
        origin="upper",
        interpolation=blend,
        interpolation_stage="rgba",
        **colours,
    )
    name_ticks(ax.yaxis, y.get_index("site"), most=40, fontsize=8)
    ax.set_ylabel("Site")
    ax.spines[:].set_visible(True)
    ax.grid(False)
    return image
