"""What explains each species' variation among sites."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.plots.arguments import Names, check_model, choose
from pymc_cooccur.plots.canvas import PALE, PALETTE, one_axes
from pymc_cooccur.plots.text import font_size, inches, legend, name_ticks
from pymc_cooccur.posterior.community.variation import Pool

_MOST_NAMED = 80


def variance_partition(
    model: Estimator,
    process: str | None = None,
    species: Names = None,
    ax: Axes | None = None,
    *,
    pool: Pool = None,
    residual: bool = False,
) -> Axes:
    """A stacked bar of ``model.variance_partition`` for each species. The legend has the means.

    Parameters
    ----------
    model : fitted JSDM or DynamicCommunity
    process, pool, residual
        As for the estimator's ``variance_partition``.
    species : list of str, optional
        Show only these, in this order. The default is all, by their share of the largest
        component; more than 80 are not named.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_model(model)
    if not hasattr(model, "variance_partition"):
        raise TypeError(f"{type(model).__name__} has no variance partition. Fit a JSDM for one.")
    shares = model.variance_partition(process, pool=pool, residual=residual)["mean"].to_pandas()
    shares = shares.loc[choose("species", species, model.species_)]
    if species is None:
        shares = shares.sort_values(shares.mean().idxmax(), ascending=False)
    (n, n_parts), size = shares.shape, font_size(len(shares))
    named = n <= _MOST_NAMED
    width = max(n * size / 60, 3.5) if named else 7
    ax = one_axes(ax, width + inches(shares.columns) + 2, 3.6 + named * inches(shares.index, size))
    n_explained = n_parts - residual
    many = colormaps["viridis"](np.linspace(0, 1, n_explained))
    colours = [*(PALETTE[:n_explained] if n_explained <= len(PALETTE) else many), PALE]
    bottoms, entries = shares.cumsum(axis=1) - shares, {}
    for (name, share), colour in zip(shares.items(), colours, strict=False):
        bars = ax.bar(range(n), share, 0.85 if named else 1, bottoms[name], color=colour, lw=0)
        entries[f"{name}: {share.mean():.0%}"] = bars
    legend(ax, dict(reversed(entries.items())), loc="upper left", bbox_to_anchor=(1, 1))
    name_ticks(
        ax.xaxis, shares.index if named else [], at=range(n * named), fontsize=size, rotation=90
    )
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(-0.6, n - 0.4), ylim=(0, 1), xlabel="Species" if named else f"{n} species")
    ax.set_ylabel("Share of the variance" if residual else "Share of the explained variance")
    return ax
