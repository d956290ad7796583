"""How the species' traits bear on their coefficients."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.plots.arguments import Names, check_model, choose
from pymc_cooccur.plots.canvas import BLUE, GREY, INK, Grid, one_axes
from pymc_cooccur.plots.text import heading, inches, name_ticks
from pymc_cooccur.posterior.community.variation import with_traits
from pymc_cooccur.posterior.summaries import describe


def trait_effects(model: Estimator, process: str | None = None, ax: Axes | None = None) -> Axes:
    """The effect of each trait on each covariate's coefficient, coloured by how sure its sign is.

    Parameters
    ----------
    model : estimator fitted with ``traits``
    process : str, optional
        The default is the first on which the traits act.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_model(model)
    name = with_traits(model.fit_, process)
    rows, columns = _traits(model).columns, model.fit_.spec.processes[name].columns
    draws = model.fit_.draws[f"{name}_traits"]
    positive, effects = (draws > 0).mean(0), describe(draws, axis=0)
    clear = (effects["lower"] > 0) | (effects["upper"] < 0)
    width, turned = max(0.95 * len(columns), 2.5), inches(columns) > 0.9
    height = max(0.45 * len(rows), 1.9) + 1.1 + turned * 0.6 * inches(columns)
    ax = one_axes(ax, width + inches(rows) + 1.9, height)
    image = ax.imshow(positive, cmap="RdBu", vmin=0, vmax=1, origin="upper", aspect="auto")
    for at in np.ndindex(positive.shape):
        ax.text(
            *at[::-1],  # type: ignore[call-arg]
            f"{effects['mean'][at]:.2g}".replace("-", "\N{MINUS SIGN}"),
            color="white" if abs(positive[at] - 0.5) > 0.3 else INK,
            fontweight="bold" if clear[at] else "normal",
            fontsize=9,
            ha="center",
            va="center",
        )
    ax.figure.colorbar(image, ax=ax, label="Probability that it is positive")
    name_ticks(ax.xaxis, columns, rotation=35 * turned, ha="right" if turned else "center")
    name_ticks(ax.yaxis, rows)
    ax.set(xlabel="Coefficient", ylabel="Trait")
    ax.set_title(f"{heading(name)}\nBold: the 95% interval excludes zero", fontsize=10)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.grid(False)
    return ax


def trait_response(
    model: Estimator,
    trait: str | None = None,
    process: Names = None,
    axes: Any = None,
    *,
    covariate: Names = None,
) -> np.ndarray:
    """Each species' coefficients against one trait, with the line that the community follows.

    The line and its 95% band hold the other traits at their averages.

    Parameters
    ----------
    model : estimator fitted with ``traits``
    trait : str, optional
        As in the summary, such as ``"log(mass)"``. The default is the first.
    process, covariate : str or list of str, optional
        Show only these.
    axes : array of Axes, optional

    Returns
    -------
    array of Axes
        A panel for each process and covariate.
    """
    check_model(model)
    with_traits(model.fit_, None)
    traits, draws, processes = _traits(model), model.fit_.draws, model.fit_.spec.processes
    trait = traits.columns[0] if trait is None else trait
    check_option("trait", trait, traits.columns)
    names = choose("process", process, (n for n in processes if f"{n}_traits" in draws))
    columns = choose("covariate", covariate, (c for n in names for c in processes[n].columns))
    panels = [(n, c) for n, c in product(names, columns) if c in processes[n].columns]
    grid, t = Grid(axes, len(panels), width=3, title_lines=2), traits.columns.index(trait)
    for ax, (name, column) in zip(grid.panels, panels, strict=True):
        c = processes[name].columns.index(column)
        used = processes[name].used[:, c]
        beta, effects = draws[name][:, used, c], draws[f"{name}_traits"][..., c]
        x, own = traits.values[used, t], describe(beta, axis=0)
        along = np.linspace(x.min(), x.max(), 30)
        line = describe(beta.mean(1)[:, None] + effects[:, [t]] * (along - x.mean()), axis=0)
        ax.vlines(x, own["lower"], own["upper"], color=GREY, linewidth=0.5, alpha=0.5)
        (dots,) = ax.plot(x, own["mean"], "o", color=INK, markersize=2.5)
        band = ax.fill_between(along, line["lower"], line["upper"], color=BLUE, alpha=0.3, lw=0)
        (mean,) = ax.plot(along, line["mean"], color=BLUE)
        grid.title(ax, f"{heading(name)}\n{column}")
    grid.label(trait, None)
    for ax in grid.panels[:: grid.columns]:
        ax.set_ylabel("Coefficient")
    grid.legend({"Species": dots, "Community": (band, mean)}, "With 95% intervals")
    return grid.panels


def _traits(model: Estimator) -> Any:
    return model.fit_.family.priors.assemblage.traits
