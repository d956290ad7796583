"""Long-run occupancy along a covariate, beside what was seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.design import naive
from pymc_cooccur.design.messages import check_count, check_option
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators.jsdm import JSDM
from pymc_cooccur.likelihood.hmm.states import community_states
from pymc_cooccur.plots.arguments import Names, Predictor, check_models, choose
from pymc_cooccur.plots.canvas import BLUE, INK, Grid
from pymc_cooccur.plots.gradient import Gradient

_MOST_SPECIES = 6  # for a panel per state: 64 of them


def stationary_states(
    model: Predictor,
    covariate: str,
    by: str | None = None,
    *,
    species: Names = None,
    at: Mapping[str, Any] | None = None,
    bins: int = 6,
    axes: Any = None,
) -> np.ndarray:
    """Long-run occupancy along a covariate, with naive occupancy.

    This is figure 3 of Fidino et al. (2019), from ``model.predict_stationary``; for a JSDM it is
    the one season's occupancy. Naive occupancy is the share of surveyed site-seasons with those
    detections. It ignores missed detections, and the other covariates.

    Parameters
    ----------
    model : fitted estimator, or an average of several
    covariate : str
        It runs over its surveyed range, or its categories.
    by : {"state", "species"}, optional
        A panel for each combination of species, or for each species. The default is by state for
        two to four species, unless ``species`` is given.
    species : str or list of str, optional
        Show only these species' occupancy, in this order.
    at : dict, optional
        As for `conditional_rates`.
    bins : int
        Naive occupancy pools the site-seasons into this many groups of about equal size. With 0 it
        is left out.
    axes : array of Axes, optional
        One for each panel.

    Returns
    -------
    array of Axes
        One for each state, in the order of ``predict_stationary``, or for each species.
    """
    models = check_models(model)
    check_option("by", by, (None, "state", "species"))
    check_count("bins", bins, 0)
    names = choose("species", species, model.species_)
    by = by or ("state" if species is None and 2 <= len(names) <= 4 else "species")
    if by == "state" and (species is not None or len(names) > _MOST_SPECIES):
        raise ValueError(
            f"by='state' shows every combination of all the model's species, for up to "
            f"{_MOST_SPECIES} of them. Use by='species', with species= to choose some."
        )
    along = Gradient(models, covariate, "transition", at)
    survey = along.survey(covariate).with_species(model.species_)
    if survey.covariate(covariate)[1].shape[2] > 1:
        raise ValueError(
            f"{covariate!r} differs among visits, but occupancy is constant within a season. Use "
            "conditional_rates with process='detection'."
        )
    seen = naive.collapse(survey.y.values).reshape(-1, len(model.species_))
    if any(isinstance(each, JSDM) for each in models):
        curves, quantity = model.predict_occupancy(along.X, by=by), "Occupancy"  # type: ignore[union-attr]
    else:
        curves = model.predict_stationary(along.X, by)  # type: ignore[union-attr]
        quantity = "Stationary occupancy"
    if by == "state":
        states = community_states(len(names))
        titles = [_state_title(np.array(names, object)[state]) for state in states]
        matches = (seen[:, None] == states).all(-1)
        seen = np.where(np.isnan(seen).any(1, keepdims=True), np.nan, matches)
    else:
        curves, titles = curves.sel(species=names), names
        seen = seen[:, [model.species_.index(name) for name in names]]

    shares = _pooled(seen, survey, along, bins) if bins else None
    grid, entries = Grid(axes, len(titles), 4 if len(titles) in (8, 16) else None), {}
    for i, (ax, title) in enumerate(zip(grid.panels, titles, strict=True)):
        entries["Model, with its 95% interval"] = along.draw(ax, curves.isel({by: i}), BLUE)
        if shares is not None:
            (entries["Naive"],) = ax.plot(shares[i], "o", color=INK, mfc="white", markersize=4)
        grid.title(ax, title)
    grid.label(covariate, quantity)
    grid.legend(entries, along.note)
    return grid.panels


def _state_title(present: np.ndarray) -> str:
    return f"{present[0]} only" if len(present) == 1 else " + ".join(present) or "No species"


def _pooled(seen: np.ndarray, survey: Survey, along: Gradient, bins: int) -> pd.DataFrame:
    """The mean of ``seen[site-season, panel]`` in each bin, indexed by its place on the axis."""
    values, where = survey.covariate(along.name)
    values = values.iloc[np.broadcast_to(where[..., 0], survey.y.shape[:2]).ravel()]
    if along.discrete:
        x = values.astype(object).map(dict(zip(along.X[along.name], along.x + 0.2, strict=True)))
    else:
        x = values
    x = x.to_numpy(float, na_value=np.nan)
    usable = ~np.isnan(x) & ~np.isnan(seen).all(1)
    table = pd.DataFrame(seen[usable]).assign(x=x[usable])
    # Equal values have equal ranks, so that a site's seasons stay in one bin.
    groups = table["x"] if along.discrete else np.ceil(table["x"].rank(pct=True) * bins)
    return table.groupby(groups.to_numpy()).mean().set_index("x")
