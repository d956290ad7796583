"""Coefficients with their intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pymc_cooccur.design.messages import listing
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.plots.arguments import Names, check_model, choose_rows
from pymc_cooccur.plots.canvas import BLUE, GREY, RED, one_axes, open_frame
from pymc_cooccur.plots.text import font_size, heading, inches, legend_above, name_ticks, plain
from pymc_cooccur.posterior.autologistic import autologistic_rows
from pymc_cooccur.study.simulation import Truth, true_values

_LONGEST_LIST = 60


def coefficients(
    model: Estimator,
    process: Names = None,
    truth: Truth | None = None,
    ax: Axes | None = None,
    *,
    term: Names = None,
    covariate: Names = None,
) -> Axes:
    """The estimates and 95% intervals of ``model.summary()``.

    An estimate with no interval is hollow. One that the data hardly determine does not set the
    scale; if it lies outside, a triangle at the edge points to it.

    Parameters
    ----------
    model : fitted estimator
    process, term, covariate : str or list of str, optional
        Show only these. A spatial ``"range"``, being a distance, is shown only if named.
    truth : Series, dict or fitted estimator, optional
        Values to mark, by ``(process, term, covariate)``.
    ax : Axes, optional

    Returns
    -------
    Axes
        With more than 60 coefficients it holds a column for each process and covariate, as
        ``ax.child_axes``.
    """
    check_model(model)
    table = model.summary()
    table = table.assign(truth=np.nan if truth is None else _matched(truth, table.index))
    if process is None:
        table = table[table.index.get_level_values("process") != "range"]
    table = choose_rows(table, process=process, term=term, covariate=covariate)
    ax, entries = (_as_list if len(table) <= _LONGEST_LIST else _as_columns)(table, ax)
    if len(entries) > 1:
        legend_above(ax, entries, pad=3.3 if ax.child_axes else 0.3)
    return ax


def _matched(truth: Truth, index: pd.Index) -> np.ndarray:
    values = true_values(truth)
    if not index.isin(values.index).any():
        raise ValueError(f"truth has none of the model's coefficients: {listing(index, 2)}.")
    known = values.to_dict() | autologistic_rows(values.index, values.to_numpy())
    return np.array([known.get(key, np.nan) for key in index], float)


def _as_list(table: pd.DataFrame, ax: Axes | None) -> tuple[Axes, dict[str, Any]]:
    """A row for each coefficient, under a heading for each process."""
    labels: list[str] = []
    rows: list[int] = []
    headings = []
    for process, part in table.groupby("process", sort=False):
        headings.append(len(labels))
        labels.append(heading(process))
        rows += range(len(labels), len(labels) + len(part))
        labels += [f"{term}, {covariate}" for _, term, covariate in part.index]
    size = font_size(len(labels))
    ax = one_axes(ax, 4.8 + inches(labels, size), 1.2 + len(labels) * size / 48)
    entries = intervals(ax, table, np.array(rows), labels)
    for row in headings:
        ax.get_yticklabels()[row].set_fontweight("bold")
        ax.axhspan(row - 0.5, row + 0.5, color="0.94", linewidth=0, zorder=0)
    ax.set_xlabel("Coefficient, with its 95% interval")
    return ax, entries


def _as_columns(table: pd.DataFrame, ax: Axes | None) -> tuple[Axes, dict[str, Any]]:
    """A row for each term, and a column for each process and covariate."""
    terms, columns = table.index.unique("term"), table.groupby(["process", "covariate"], sort=False)
    n, size = columns.ngroups, font_size(len(terms))
    ax = one_axes(ax, max(1.35 * n, 4.5) + inches(terms, size), 1.6 + len(terms) * size / 54)
    ax.spines[:].set_visible(False)
    ax.set(xticks=[], yticks=[])
    ax.set_xlabel("Coefficient, with its 95% interval", labelpad=20)
    entries: dict[str, Any] = {}
    for i, ((process, covariate), part) in enumerate(columns):
        column = open_frame(ax.inset_axes((i / n, 0, 0.86 / n, 1)))
        rows = terms.get_indexer(part.index.get_level_values("term"))
        entries |= intervals(column, part, rows, list(terms))
        column.set_title(plain(f"{heading(process)}\n{covariate}", 18), fontsize=9)
        column.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        column.tick_params("x", labelsize=8)
        column.tick_params("y", labelleft=i == 0)
        for row in range(0, len(terms), 2):
            column.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)
    return ax, entries


def intervals(ax: Axes, table: pd.DataFrame, rows: np.ndarray, labels: list[str]) -> dict[str, Any]:
    """Draw ``estimate, lower, upper`` and any ``truth``; return what belongs in a legend."""
    columns = table.reindex(columns=["estimate", "lower", "upper", "truth"])
    estimate, lower, upper, truth = columns.to_numpy().T
    bounded, size = np.isfinite(upper - lower), font_size(len(labels))
    sound = determined(table).to_numpy()
    reach = np.concatenate([[0], lower[sound], upper[sound], truth, estimate[abs(estimate) < 10]])
    margin = 0.06 * (np.nanmax(reach) - np.nanmin(reach)) or 1
    left, right = np.nanmin(reach) - margin, np.nanmax(reach) + margin
    inside = (left <= estimate) & (estimate <= right)

    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows[bounded], lower[bounded], upper[bounded], color=BLUE, linewidth=size / 7)
    marks: list[tuple[str, Any, Any, dict[str, Any]]] = [
        ("Estimate", estimate, bounded, {"marker": "o"}),
        ("No interval", estimate, ~bounded & inside, {"marker": "o", "markerfacecolor": "white"}),
        (
            "Off the scale",
            np.full(len(rows), left),
            estimate < left,
            {"marker": "<", "clip_on": False},
        ),
        (
            "Off the scale",
            np.full(len(rows), right),
            estimate > right,
            {"marker": ">", "clip_on": False},
        ),
        ("Truth", truth, np.isfinite(truth), {"marker": "x", "color": RED, "mew": 1.5}),
    ]
    entries = {}
    for label, x, shown, own in marks:
        if shown.any():
            style: dict[str, Any] = {"color": BLUE, "markersize": size / 2} | own
            (entries[label],) = ax.plot(x[shown], rows[shown], linestyle="", label=label, **style)
    name_ticks(ax.yaxis, labels, fontsize=size)
    ax.tick_params("y", length=0)
    ax.set(xlim=(left, right), ylim=(len(labels) - 0.4, -0.6))
    return entries


def determined(table: pd.DataFrame) -> pd.Series:
    """At a boundary, Wald's interval is missing or hundreds of logits wide."""
    width = table["upper"] - table["lower"]
    return width <= max(20, 5 * width.fillna(0).median())
