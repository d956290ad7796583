"""The effects of a group's levels."""

from typing import Any

import numpy as np

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.plots.arguments import Names, check_model, choose
from pymc_cooccur.plots.canvas import BLUE, GREY, RED, Grid
from pymc_cooccur.plots.text import heading, inches, name_ticks

_MOST_NAMED = 30


def group_effects(
    model: Estimator,
    process: str,
    group: str,
    *,
    term: Names = None,
    covariate: str | None = None,
    axes: Any = None,
) -> np.ndarray:
    """Each level's effect with its 95% interval, in a panel for each species or term.

    Up to 30 levels, and any number of seasons or visits, keep their order and names. More are
    ranked by their estimates, in each panel on its own.

    Parameters
    ----------
    model : fitted estimator
    process, group : str
        As for ``model.group_effects``.
    term : str or list of str, optional
        Show only these, in this order.
    covariate : str, optional
        Which random slope; by default the first, which is the intercept if there is one.
    axes : array of Axes, optional

    Returns
    -------
    array of Axes
        One for each term.
    """
    check_model(model)
    effects = model.group_effects(process, group)
    slopes, levels = effects.get_index("covariate"), effects.get_index("level")
    check_option("covariate", covariate := covariate or slopes[0], slopes)
    terms = choose("term", term, effects.get_index("term"))
    effects = effects.sel(covariate=covariate, term=terms)
    ranked = len(levels) > _MOST_NAMED and group not in ("season", "visit")
    reach = 1.05 * max(float(abs(effects[end]).max()) for end in ("lower", "upper")) or 1

    grid, entries, x = Grid(axes, len(terms), width=3.3), dict[str, Any](), np.arange(len(levels))
    most = 6 if grid.small else 16
    turn = 90 * (not ranked and min(len(x), most) * inches(levels) > (1.2 if grid.small else 2.6))
    if grid.figure and turn:
        grid.figure.set_figheight(grid.figure.get_figheight() + inches(levels))
    for ax, name in zip(grid.panels, terms, strict=True):
        own = effects.sel(term=name)
        own = own.sortby("mean") if ranked else own
        mean, lower, upper = (own[key].values for key in ("mean", "lower", "upper"))
        clear = (lower > 0) | (upper < 0)
        ax.axhline(0, color=GREY, linewidth=0.8)
        for label, shown, colour in (
            ("Interval holds 0", ~clear, BLUE),
            ("Excludes 0", clear, RED),
        ):
            if shown.any():
                width, size = (0.6, 2) if ranked else (1.3, 4)
                ax.vlines(x[shown], lower[shown], upper[shown], color=colour, lw=width, alpha=0.6)
                (entries[label],) = ax.plot(x[shown], mean[shown], "o", color=colour, ms=size)
        if not ranked:
            name_ticks(ax.xaxis, levels, most=most, rotation=turn)
        ax.set(xlim=(-0.5 - len(x) / 50, len(x) * 1.02 - 0.5), ylim=(-reach, reach))
        grid.title(ax, name)
    slope = "" if covariate == "Intercept" else f", slope of {covariate}"
    grid.label(f"{group}, by rank" if ranked else group, f"{heading(process)} effect{slope}")
    grid.legend(entries)
    return grid.panels
