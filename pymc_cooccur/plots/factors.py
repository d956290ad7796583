"""The factors of a latent variable JSDM: what they are, and how many to use."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pymc_cooccur.estimators.latent_variable import LatentVariableJSDM
from pymc_cooccur.plots.arguments import Names, check_model, choose
from pymc_cooccur.plots.canvas import BLUE, GREY, RED, one_axes
from pymc_cooccur.plots.estimates import intervals
from pymc_cooccur.plots.point_labels import label_points
from pymc_cooccur.plots.text import font_size, inches, legend_above


def ordination(
    model: LatentVariableJSDM,
    ax: Axes | None = None,
    *,
    factors: tuple[int, int] = (1, 2),
    species: Names = None,
) -> Axes:
    """Species and sites on two axes of ``model.ordination()``.

    Species in the same direction from the origin occur together more than their covariates explain.
    The sites' scores are scaled to the species' range. A fit with one factor gets its loadings with
    their 95% intervals.

    Parameters
    ----------
    model : fitted LatentVariableJSDM
    ax : Axes, optional
    factors : pair of int
        The axes to show, counting from 1, strongest first.
    species : str or list of str, optional
        Show only these.

    Returns
    -------
    Axes
    """
    check_model(model, LatentVariableJSDM, "has no factors. Fit a LatentVariableJSDM.")
    names = choose("species", species, model.species_)
    result = model.ordination().sel(species=names)
    n_axes = result.sizes["axis"]
    if n_axes == 1:
        return _one_factor(result.isel(axis=0), ax)
    if np.shape(factors) != (2,) or len(set(factors) & set(range(1, n_axes + 1))) != 2:
        raise ValueError(
            f"factors must be two different numbers from 1 to {n_axes}; got {factors!r}."
        )
    result = result.sel(axis=list(factors))
    loadings, sites = result["loadings"].values, result["sites"].values
    scale = float(f"{abs(loadings).max() / (abs(sites).max() or 1):.1g}")
    side = float(np.interp(len(names), [10, 60], [5.5, 10]))

    ax = one_axes(ax, side, side)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.axvline(0, color=GREY, linewidth=0.6)
    (dots,) = ax.plot(*(scale * sites).T, ".", color="0.78", markersize=5, mew=0, label="Sites")
    (marks,) = ax.plot(*loadings.T, "o", color=BLUE, markersize=5, label="Species")
    ax.set(xlabel=_axis_label(result.isel(axis=0)), ylabel=_axis_label(result.isel(axis=1)))
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.12)
    scores = f"Sites (scores \N{MULTIPLICATION SIGN} {scale:g})"
    legend_above(ax, {"Species' loadings": marks, scores: dots})
    label_points(ax, loadings, names, font_size(len(names)))
    return ax


def _axis_label(axis: xr.Dataset) -> str:
    return f"Axis {axis['axis'].item()} ({axis['explained'].item():.0%} of residual variance)"


def _one_factor(axis: xr.Dataset, ax: Axes | None) -> Axes:
    columns = {"loadings": "estimate", "loadings_lower": "lower", "loadings_upper": "upper"}
    table = axis[list(columns)].to_dataframe().rename(columns=columns).sort_values("estimate")
    size = font_size(len(table))
    ax = one_axes(ax, 4.8 + inches(table.index, size), 1.2 + len(table) * size / 48)
    intervals(ax, table, np.arange(len(table)), list(table.index))
    ax.set(xlabel=f"Loading on {_axis_label(axis).lower()}", ylabel="Species")
    return ax


def scree(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The summed residual variance against the number of factors. Choose the number at its elbow.

    Parameters
    ----------
    table : DataFrame
        The result of `pymc_cooccur.scree`. Fits that did not converge are crossed.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not {"mean", "lower", "upper", "converged"} <= set(getattr(table, "columns", ())):
        raise TypeError("table must be the result of pymc_cooccur.scree(model, X, y, n_factors).")
    table, ax = table.sort_index(), one_axes(ax, 5.5, 3.8)
    (line,) = ax.plot(table["mean"], "o-", color=BLUE, markersize=5)
    ax.vlines(table.index, table["lower"], table["upper"], color=BLUE)
    if len(doubtful := table[~table["converged"].astype(bool)]):
        (crosses,) = ax.plot(doubtful["mean"], "x", color=RED, markersize=11, markeredgewidth=2)
        legend_above(ax, {"Mean, with its 95% interval": line, "Did not converge": crosses})
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Number of factors", ylabel="Summed residual variance")
    return ax
