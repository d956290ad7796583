"""Occupancy through the seasons."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.messages import check_count
from pymc_cooccur.estimators.markov import MarkovEstimator
from pymc_cooccur.plots.arguments import Names, check_models, choose
from pymc_cooccur.plots.canvas import BLUE, INK, RED, Grid
from pymc_cooccur.plots.text import inches, name_ticks, names_of
from pymc_cooccur.posterior.summaries import summarize
from pymc_cooccur.study.averaging import ModelAverage

_CHUNK = 2**23  # draws held at once: 64 MB


def occupancy(
    model: MarkovEstimator | ModelAverage,
    X: Any,
    y: Any = None,
    ahead: int = 0,
    *,
    species: Names = None,
    axes: Any = None,
) -> np.ndarray:
    """Each species' occupancy in each season, averaged over the sites.

    ``model.predict_occupancy`` is averaged within each draw, so the band is the 95% interval of the
    expected share of sites occupied. A site is left out of a season in which it has no prediction.

    Parameters
    ----------
    model : fitted estimator with seasons, or an average of several
    X : DataFrame, array or None
    y : DataArray or array, optional
        Condition on these detections, and show their naive occupancy. Without it, occupancy is
        projected from the first season.
    ahead : int
        Seasons to forecast.
    species : str or list of str, optional
        Show only these, in this order.
    axes : array of Axes, optional
        One for each species.

    Returns
    -------
    array of Axes
        One for each species.
    """
    otherwise = "has one season. Draw its occupancy by stationary_states."
    fit = check_models(model, MarkovEstimator, otherwise)[0].fit_
    check_count("ahead", ahead, 0)
    names, survey = choose("species", species, model.species_), fit.family.adapt(fit.as_given(X, y))
    sites = survey.X.set_axis(survey.labels("site").rename("site"))
    data = sites, None if y is None else survey.y, ahead
    if isinstance(model, ModelAverage):
        curves = model.combine(lambda each: _site_average(each, *data))
    else:
        curves = summarize(_site_average(model, *data), False)
        if fit.method == "ml":
            curves["mean"] = _site_average(model.at_estimate(), *data).mean(("chain", "draw"))
    seasons = curves.get_index("season")
    if seasons.dtype.kind not in "iu":  # the forecast's own labels are long
        seasons = pd.Index(names_of(survey.labels("season")) + [f"+{n + 1}" for n in range(ahead)])
    x, last = np.arange(len(seasons)), len(seasons) - ahead - 1

    grid, entries = Grid(axes, len(names), width=3.3), dict[str, Any]()
    most = 6 if grid.small else 16
    turn = 90 * (min(len(x), most) * inches(seasons) > (1.2 if grid.small else 2.6))
    if grid.figure and turn:
        grid.figure.set_figheight(grid.figure.get_figheight() + inches(seasons))
    for ax, name in zip(grid.panels, names, strict=True):
        mean, lower, upper = (curves[v].sel(species=name) for v in ("mean", "lower", "upper"))
        parts = [("Estimate, with its 95% interval", slice(last + 1), BLUE, "-")]
        if ahead:
            parts.append(("Forecast", slice(last, None), RED, "--"))
            ax.axvspan(last + 0.5, x[-1] + 0.5, color="0.95", linewidth=0, zorder=0)
        for label, part, colour, dashes in parts:
            band = ax.fill_between(x[part], lower[part], upper[part], color=colour, alpha=0.2, lw=0)
            (line,) = ax.plot(x[part], mean[part], color=colour, linestyle=dashes)
            entries[label] = band, line
        if last == 0:  # a band needs two seasons
            ax.vlines(0, lower[0], upper[0], color=BLUE)
            ax.plot(0, mean[0], "o", color=BLUE)
        if y is not None:
            share = survey.y.sel(species=name).reduce(np.fmax.reduce, "visit").to_pandas().mean()
            (entries["Naive"],) = ax.plot(share.to_numpy(), "o", color=INK, mfc="white", ms=4)
        name_ticks(ax.xaxis, seasons, most=most, rotation=turn)
        ax.set(xlim=(-0.5, x[-1] + 0.5), ylim=(-0.04, 1.04))
        grid.title(ax, name)
    grid.label("Season", "Mean occupancy")
    grid.legend(entries)
    return grid.panels


def _site_average(model: MarkovEstimator, X: Any, y: Any, ahead: int) -> xr.DataArray:
    """Draws of the mean over sites, a few sites at a time."""
    n_seasons = (model.fit_.spec.survey.y if y is None else y).sizes["season"] + ahead
    step = max(_CHUNK // int(np.prod(model.fit_.sample_shape) * n_seasons * len(model.species_)), 1)
    total: Any = 0
    count: Any = 0
    for start in range(0, len(X), step):
        some = slice(start, start + step)
        seen = None if y is None else y.isel(site=some)
        draws = model.predict_occupancy(X.iloc[some], seen, ahead=ahead, draws=True)
        total, count = total + draws.sum("site"), count + draws.count("site")
    return total / count.where(count > 0)
