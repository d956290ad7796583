"""What a study of each size could find."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.design.specification import INDEX
from pymc_cooccur.plots.arguments import Names, choose_rows
from pymc_cooccur.plots.canvas import GREY, INK, PALETTE, Grid
from pymc_cooccur.plots.text import heading, name_ticks
from pymc_cooccur.study.design import SIZES, DesignStudy

# For each metric: its label, and the value to aim for.
_METRICS = {
    "power": ("Power", 0.8),
    "coverage": ("Coverage", 0.95),
    "bias": ("Bias", 0.0),
    "rmse": ("RMSE", None),
}
_MOST_PANELS = 46


def study_design(
    study: DesignStudy,
    metric: str = "power",
    *,
    process: Names = None,
    term: Names = None,
    covariate: Names = None,
    axes: Any = None,
) -> np.ndarray:
    """One measure of each coefficient against the size of the study, and the fits that went wrong.

    The size with the most candidates runs along the x axis, with a line for each combination of
    the others. Designs in which a fit failed are crossed. More than 46 coefficients are averaged
    over the terms of each process and covariate. A bias or RMSE above 10 makes its axis
    logarithmic beyond 1.

    Parameters
    ----------
    study : the result of `pymc_cooccur.study_design`
    metric : {"power", "coverage", "bias", "rmse"}
    process, term, covariate : str or list of str, optional
        Show only these.
    axes : array of Axes, optional
        One for each coefficient, and two more.

    Returns
    -------
    array of Axes
        One for each coefficient, then the shares of fits that failed and that warned.
    """
    if not isinstance(study, DesignStudy):
        raise TypeError("study must be the result of pymc_cooccur.study_design(model, ...).")
    check_option("metric", metric, _METRICS)
    table = choose_rows(study.summary, process=process, term=term, covariate=covariate)
    counts = table[["n_fits", "n_failed", "n_warned"]].groupby(SIZES).first()
    along = max(SIZES, key=lambda size: len(counts.index.unique(size)))
    label, aim = _METRICS[metric]
    panels = _by_coefficient(table, metric)

    grid = Grid(axes, len(panels) + 2, title_lines=3)
    entries: dict[str, Any] = {}
    for ax, (title, values) in zip(grid.panels, panels, strict=False):
        entries |= _lines(ax, values, along, crossed=counts["n_failed"] > 0)
        grid.title(ax, title)
        if aim is not None:
            entries[f"{label} of {aim:g}"] = ax.axhline(aim, color=GREY, ls=":", linewidth=1)
        if metric in ("power", "coverage"):
            ax.set_ylim(-0.05, 1.05)
        elif values.abs().max() > 10:  # one estimate at a boundary would flatten the rest
            ax.set_yscale("symlog", linthresh=1)
        if metric == "rmse":
            ax.set_ylim(bottom=0)
    for ax in grid.panels[: -2 : grid.columns]:
        ax.set_ylabel(label)
    for ax, status in zip(grid.panels[-2:], ("failed", "warned"), strict=True):
        wrong, made = counts[f"n_{status}"], counts["n_fits"]
        _lines(ax, wrong / made, along)
        grid.title(ax, f"Fits that {status}\n{wrong.sum()} of {made.sum()}")
        ax.set(ylim=(-0.05, 1.05), ylabel="Share of fits", facecolor="0.95")
    grid.label(f"Number of {along[2:]}", None)
    grid.legend(entries)
    return grid.panels


def _by_coefficient(table: pd.DataFrame, metric: str) -> list[tuple[str, pd.Series]]:
    """Each panel's title, and its value for each design."""
    each = table.groupby(INDEX, sort=False)
    if each.ngroups > _MOST_PANELS:
        each = table.groupby(["process", "covariate"], sort=False)
    panels = []
    for (process, *_, covariate), part in each:
        terms = part.index.unique("term")
        which = terms[0] if len(terms) == 1 else f"mean of {len(terms)} terms"
        truth = f" = {part['truth'].iloc[0]:.2g}" if len(terms) == 1 else ""
        title = f"{heading(process)}\n{which}\n{covariate or 'truth'}{truth}"
        panels.append((title.removesuffix("\ntruth"), part[metric].groupby(SIZES).mean()))
    return panels


def _lines(
    ax: Axes, values: pd.Series, along: str, crossed: pd.Series | None = None
) -> dict[str, Any]:
    others = [size for size in SIZES if size != along]
    styles, entries = zip(cycle(PALETTE), cycle("os^Dv")), {}
    for (sizes, line), (colour, marker) in zip(values.groupby(others), styles, strict=False):
        label = ", ".join(
            f"{n} {size[2 : -1 if n == 1 else None]}" for size, n in zip(others, sizes, strict=True)
        )
        (entries[label],) = ax.plot(line.droplevel(others), color=colour, marker=marker, ms=4)
    if crossed is not None and crossed.any():
        failed = values[crossed].droplevel(others)
        (entries["Some fits failed"],) = ax.plot(failed, "x", color=INK, markersize=8)
    candidates = values.index.unique(along).sort_values().to_numpy()
    if np.diff(candidates).min(initial=candidates[-1]) > np.ptp(candidates) / 6:
        name_ticks(ax.xaxis, candidates, candidates)
    margin = 0.08 * np.ptp(candidates) or 1
    ax.set_xlim(candidates[0] - margin, candidates[-1] + margin)
    return entries
