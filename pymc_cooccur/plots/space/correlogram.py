"""Residual correlation by distance."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_cooccur.plots.arguments import Names, choose
from pymc_cooccur.plots.canvas import GREY, INK, PALE, RED, Grid
from pymc_cooccur.posterior.checks import LEVEL
from pymc_cooccur.posterior.correlogram import SpaceCheck


def correlogram(check: SpaceCheck, species: Names = None, axes: Any = None) -> np.ndarray:
    """How alike the residuals of two sites are, by their distance, among simulations from the fit.

    Points above the band at short distances call for spatial factors.

    Parameters
    ----------
    check : the result of an estimator's ``check_space``
    species : str or list, optional
        A panel for each of these. The default is one panel for all species together.
    axes : Axes or array of Axes, optional

    Returns
    -------
    array of Axes
    """
    if not isinstance(check, SpaceCheck):
        raise TypeError("check must be the result of model.check_space().")
    tables: dict[str, Any] = {"All species": check.table}
    if species is not None:
        names = choose("species", species, check.by_species.index.get_level_values("species"))
        tables = {name: check.by_species.loc[name] for name in names}
    grid = Grid(axes, len(tables), title_lines=6 if len(tables) == 1 else 1)
    entries: dict[str, Any] = {}
    for ax, (name, table) in zip(grid.panels, tables.items(), strict=True):
        entries |= _draw(ax, table)
        p = table["p_value"].min()
        grid.title(ax, f"{name}: p {f'= {p:.2f}' if p >= 0.01 else '< 0.01'}")
    limits = [ax.get_ylim() for ax in grid.panels]
    for ax in grid.panels:
        ax.set_ylim(np.min(limits), np.max(limits))
    grid.label("Distance between sites", "Residual correlation")
    grid.legend(entries)
    return grid.panels


def _draw(ax: Axes, table: pd.DataFrame) -> dict[str, Any]:
    distance, observed = table.index.to_numpy(), table["observed"].to_numpy()
    band = ax.fill_between(distance, table["lower"], table["upper"], color=PALE)
    ax.plot(distance, table["expected"], color=GREY, linewidth=0.8)
    (line,) = ax.plot(distance, observed, "o-", color=INK, markersize=4, linewidth=1)
    entries = {"95% of simulations": band, "Observed": line}
    if (low := table["p_value"].to_numpy() < LEVEL).any():
        (entries["p < 0.05"],) = ax.plot(distance[low], observed[low], "D", color=RED, ms=6)
    ax.set_xlim(left=-0.02 * distance[-1])
    return entries
