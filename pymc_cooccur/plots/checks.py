"""Posterior predictive checks."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_cooccur.plots.canvas import GREY, INK, RED, given_axes, new_figure, open_frame
from pymc_cooccur.plots.text import font_size, inches, legend_above, name_ticks, names_of, plain
from pymc_cooccur.posterior.checks import LEVEL, FitCheck

_MOST_ROWS = 30
_STATISTICS = {"freeman_tukey": "Freeman-Tukey", "chi_square": "Chi-square"}
_SIMULATED = "#BBBBBB"
_AXES = {  # what is counted, and in what
    "species": ("Sites", "Species: detections at a site"),
    "site": ("Discrepancy", "Site"),
    "season": ("Detections", "Season: species"),
    "pair": ("Site-seasons with both detected", "Pair"),
}


def fit_check(check: FitCheck, axes: Any = None) -> np.ndarray:
    """A check of fit: the real data's discrepancy among the simulated ones, and where it arises.

    The second panel has what the p-value tests, which is ``check.cells``, or the 30 of them with
    the lowest p-values. A failed check's advice is written below the first.

    Parameters
    ----------
    check : the result of an estimator's ``check_fit``
    axes : two Axes, optional

    Returns
    -------
    array of two Axes
    """
    if not isinstance(check, FitCheck):
        raise TypeError("check must be the result of model.check_fit().")
    if axes is None:
        n, names = min(len(check.cells), _MOST_ROWS), inches(_names(check.cells.index), 8.5)
        axes = new_figure(9.5 + names, max(1.3 + 0.19 * n, 3.4)).subplots(1, 2, width_ratios=[2, 3])
    panels = given_axes(axes, 2)
    _overall(open_frame(panels[0]), check)
    _by_cell(open_frame(panels[1]), check)
    return panels


def _overall(ax: Axes, check: FitCheck) -> None:
    bars = ax.hist(check.replicated, bins="auto", color=_SIMULATED)[2]
    line = ax.axvline(check.observed, color=RED if check.p_value < LEVEL else INK, linewidth=2)
    ax.set(xlabel=f"{_STATISTICS[check.statistic]} discrepancy", ylabel="Simulated data sets")
    smallest = 1 / len(check.replicated)
    p = f"= {check.p_value:.2g}" if check.p_value else f"< {smallest:.2g}"
    ax.set_title(f"By {check.by}: p {p}", pad=20)
    legend_above(ax, {"Simulated": bars, "Observed": line})
    if check.advice:
        below: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
        text = plain(check.advice, 48)
        ax.annotate(text, (0.5, 0), (0, -8), ha="center", va="top", color=RED, size=9, **below)


def _by_cell(ax: Axes, check: FitCheck) -> None:
    table = check.cells
    if len(table) > _MOST_ROWS:
        ax.set_title(f"The {_MOST_ROWS} worst of {len(table)}", pad=20)
        worst = np.lexsort([-table["discrepancy"], table["p_value"]])[:_MOST_ROWS]
        table = table.iloc[np.sort(worst)]
    rows, size = np.arange(len(table)), font_size(len(table))
    ranges = ax.hlines(rows, table["lower"], table["upper"], color=_SIMULATED, linewidth=5)
    ax.plot(table["expected"], rows, "|", color=GREY, markersize=9)
    entries: dict[str, Any] = {"95% of simulations": ranges}
    low, observed = table["p_value"].to_numpy() < LEVEL, table["observed"].to_numpy()
    for label, shown, marker, colour in (("Observed", ~low, "o", INK), ("p < 0.05", low, "D", RED)):
        if shown.any():
            (entries[label],) = ax.plot(observed[shown], rows[shown], marker, color=colour, ms=5)
    name_ticks(ax.yaxis, _names(table.index), fontsize=size)
    right = ax.secondary_yaxis("right")
    name_ticks(right.yaxis, [f"{p:.2f}" for p in table["p_value"]], fontsize=size)
    right.set_ylabel("p-value")
    counted, within = _AXES[check.by]
    ax.set(xlabel=counted, ylabel=within, ylim=(len(table) - 0.4, -0.6))
    legend_above(ax, entries)


def _names(index: pd.Index) -> list[str]:
    levels = (names_of(index.get_level_values(i)) for i in range(index.nlevels))
    return [": ".join(parts) for parts in zip(*levels, strict=True)]
