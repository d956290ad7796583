"""Heat maps of species by species."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.cluster.hierarchy import leaves_list, linkage

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.design.sharing import SHARED
from pymc_cooccur.design.terms import Term
from pymc_cooccur.estimators.community import DynamicCommunity
from pymc_cooccur.estimators.cooccurrence import Cooccurrence
from pymc_cooccur.estimators.jsdm import JSDM
from pymc_cooccur.plots.arguments import Names, check_model, check_models, choose, choose_rows
from pymc_cooccur.plots.canvas import INK, one_axes
from pymc_cooccur.plots.estimates import determined
from pymc_cooccur.plots.text import font_size, heading, inches, name_ticks, plain

_MOST_WITH_INTERVALS, _MOST_WITH_NUMBERS = 6, 12


def interactions(
    model: Cooccurrence,
    process: str | None = None,
    ax: Axes | None = None,
    *,
    covariate: str = "Intercept",
) -> Axes:
    """The pairwise coefficients of one process: the effect on each row's species of each column's.

    Terms ``"A:B"`` fill both of their cells, unless the process has terms ``"A|B"`` too. Grey cells
    have no term. The title counts the terms that a matrix cannot show; `coefficients` shows all.

    Parameters
    ----------
    model : fitted DynamicCooccurrence or LogLinearCooccurrence
    process : str, optional
        Such as ``"extinction_interactions"`` (or ``"extinction"``), ``"interactions"`` or
        ``"lag"``. The default is colonization, or else the first with pairwise terms.
    ax : Axes, optional
    covariate : str
        The coefficient to show. The intercept is the effect where all covariates are zero.

    Returns
    -------
    Axes
    """
    advice = "Use correlation." if isinstance(model, JSDM) else "Use coefficients."
    check_model(model, Cooccurrence, f"has no interaction terms. {advice}")
    processes, names = model.fit_.spec.processes, model.species_
    valid = [name for name, p in processes.items() if any(map(_cells, p.terms))]
    if not valid:
        raise ValueError("This model has no pairwise terms. Add some, or use coefficients.")
    if process is None:
        process = "colonization" if "colonization_interactions" in valid else valid[0]
    if f"{process}_interactions" in valid:
        process = f"{process}_interactions"
    check_option("process with pairwise terms", process, valid)

    table = choose_rows(model.summary(), process=process, covariate=covariate)
    table = table.droplevel(["process", "covariate"])
    if shared := SHARED in table.index:
        labels = [term for term, column in processes[process].cells if column == covariate]
        table = table.loc[[SHARED] * len(labels)].set_axis(labels)
    pairs = [
        term for term in processes[process].terms if _cells(term) and term.label in table.index
    ]
    directed = [term for term in pairs if term.given]
    shown = directed or pairs
    values = np.full((3, len(names), len(names)), np.nan)
    for term in shown:
        for row, column in _cells(term):
            values[:, row, column] = table.loc[term.label, ["estimate", "lower", "upper"]]
    sound = table.loc[[term.label for term in shown]].loc[determined, "estimate"]
    limit = np.abs(sound.to_numpy()).max(initial=0) or 1.0

    ax = _heat_map(ax, names, values, limit, "Coefficient (log odds)")
    title = heading(process) + ("" if covariate == "Intercept" else f": {covariate}")
    title += " (shared)" * shared
    if left_out := len(table) - len(shown):
        title += f"\n({left_out} of its {len(table)} terms cannot be shown here)"
    ax.set_title(plain(title))
    if process == "turnover":
        ax.set(ylabel="Species that arrives", xlabel="Species that leaves")
    elif directed:
        when = "" if process.startswith("detection") else " last season"
        ax.set(ylabel="Effect on", xlabel=f"Species present{when}")
    return ax


def _cells(term: Term) -> list[tuple[int, int]]:
    """Where a term belongs in the matrix; nowhere, unless it is about a pair."""
    outcome, given = (
        [s for s in range(mask.bit_length()) if mask >> s & 1]
        for mask in (term.outcome, term.given)
    )
    if len(outcome) + len(given) != 2:
        return []
    a, b = outcome + given
    return [(a, b)] if given else [(a, b), (b, a)]


def correlation(
    model: Any, kind: str = "residual", species: Names = None, ax: Axes | None = None
) -> Axes:
    """A JSDM's correlations between species, as in figures 6 and 7 of Tobler et al. (2019).

    Parameters
    ----------
    model : fitted JSDM, or DynamicCommunity with factors, or an average of several
    kind : {"residual", "environmental"}
        From ``model.correlation`` or ``model.environmental_correlation``.
    species : list of str, optional
        Show only these, in this order. The default is all, with similar species side by side.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    advice = "Use interactions." if isinstance(model, Cooccurrence) else "Fit a JSDM for them."
    if any(isinstance(each, DynamicCommunity) for each in check_models(model)):
        check_option("kind for DynamicCommunity", kind, ("residual",))
    else:
        check_models(model, JSDM, f"has no correlations between species. {advice}")
        check_option("kind", kind, ("residual", "environmental"))
    names = choose("species", species, model.species_)
    R = model.correlation() if kind == "residual" else model.environmental_correlation()
    if species is None and len(names) > 2:
        distance = 1 - np.nan_to_num(R["mean"].values)[np.triu_indices(len(names), 1)]
        tree = linkage(distance.clip(0), "average", optimal_ordering=True)
        names = [names[i] for i in leaves_list(tree)]
    R = R.sel(species=names, other=names)
    values = np.stack([R[name].values for name in ("mean", "lower", "upper")])
    values[:, np.eye(len(names), dtype=bool)] = np.nan
    return _heat_map(ax, names, values, 1.0, f"{kind.capitalize()} correlation")


def _heat_map(
    ax: Axes | None, names: list[str], values: np.ndarray, limit: float, label: str
) -> Axes:
    """``values`` holds the matrices of estimates, lower bounds and upper bounds."""
    n, size = len(names), font_size(len(names))
    cell = 0.95 if n <= _MOST_WITH_INTERVALS else 0.5 if n <= _MOST_WITH_NUMBERS else size / 52
    side = max(n * cell, 3.6)
    turned = inches(" ".join([*names, "-"]).split(), size) > 0.95 * side / n  # even when wrapped
    ax = one_axes(ax, side + inches(names, size) + 1.6, side + turned * inches(names, size) + 0.9)
    estimate, lower, upper = values
    colours = colormaps["RdBu"].with_extremes(bad="0.85")
    image = ax.imshow(
        estimate,
        cmap=colours,
        vmin=-limit,
        vmax=limit,
        origin="upper",
        aspect="auto",
        interpolation="nearest",
    )
    clear = (lower > 0) | (upper < 0)
    ink = np.where(abs(estimate) > 0.55 * limit, "white", INK)
    if n > _MOST_WITH_NUMBERS:
        rows, columns = np.nonzero(clear)
        ax.scatter(columns, rows, s=4, c=list(ink[clear]), linewidths=0)
    else:
        for row, column in np.argwhere(np.isfinite(estimate)):
            at = row, column
            style: dict[str, Any] = {"color": ink[at], "ha": "center", "va": "center"}
            number, weight = _number(estimate[at]), "bold" if clear[at] else "normal"
            if n > _MOST_WITH_INTERVALS:
                ax.text(column, row, number, fontsize=8, fontweight=weight, **style)
                continue
            interval = f"{_number(lower[at])} to {_number(upper[at])}"
            ax.text(column, row - 0.08, number, fontsize=11, fontweight=weight, **style)
            ax.text(
                column,
                row + 0.16,
                interval if pd.notna(lower[at]) else "no interval",
                fontsize=7.5,
                **style,
            )
    mark = "Dots" if n > _MOST_WITH_NUMBERS else "Bold"
    bar = ax.inset_axes((1.03, 0.15 if n > 20 else 0, 0.16 / side, 0.7 if n > 20 else 1))
    ax.figure.colorbar(image, cax=bar, label=f"{label}\n{mark}: the 95% interval excludes zero")
    wrap = None if turned else int(115 * side / n / size)
    name_ticks(ax.xaxis, names, width=wrap, fontsize=size, rotation=90 * turned)
    name_ticks(ax.yaxis, names, fontsize=size)
    ax.set(xlabel="Species", ylabel="Species")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.grid(False)
    return ax


def _number(value: float) -> str:
    return f"{value:z.{2 if abs(value) < 10 else 0}f}".replace("-", "\N{MINUS SIGN}")
