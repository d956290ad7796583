"""Rates along a covariate, with and without each other species."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.estimators.cooccurrence import Cooccurrence
from pymc_cooccur.estimators.markov import MarkovEstimator
from pymc_cooccur.families.equations import OBSERVATION
from pymc_cooccur.families.false_positives import PROCESSES
from pymc_cooccur.plots.arguments import Names, Predictor, check_models, choose
from pymc_cooccur.plots.canvas import BLUE, RED, Grid
from pymc_cooccur.plots.gradient import Gradient
from pymc_cooccur.plots.text import plain


def conditional_rates(
    model: Predictor,
    covariate: str,
    process: str = "colonization",
    *,
    species: Names = None,
    at: Mapping[str, Any] | None = None,
    axes: Any = None,
) -> np.ndarray:
    """Each species' rate along a covariate, alone and with each other species.

    These are figures 1 and 2 of Fidino et al. (2019), from ``model.predict_rate``. A model whose
    rates do not depend on other species gets one panel for each species.

    Parameters
    ----------
    model : fitted estimator, or an average of several
    covariate : str
        It runs over its surveyed range, or its categories.
    process : str
        ``"colonization"``, ``"extinction"``, ``"persistence"``, ``"detection"``,
        ``"false_positives"`` or ``"confirmation"``.
    species : str or list of str, optional
        Show only these, in this order.
    at : dict, optional
        Values to hold other covariates at, instead of their medians or commonest categories. The
        figure states them. For ``covariate`` itself, the values to run over.
    axes : array of Axes, optional
        One for each panel, row by row.

    Returns
    -------
    array of Axes
        By species and the other species present; one column if there is no such dependence.
    """
    models = check_models(model)
    check_option("process", process, ("colonization", "extinction", "persistence", *OBSERVATION))
    dynamic = any(
        isinstance(each, MarkovEstimator) and each.fit_.family.equations.transition is not None
        for each in models
    )
    if process not in OBSERVATION and not dynamic:
        raise ValueError(
            f"This {type(model).__name__} has no transitions between seasons, so no {process}. "
            "Pass process='detection', or draw occupancy with stationary_states."
        )
    interacting = process not in PROCESSES and any(isinstance(m, Cooccurrence) for m in models)
    names = choose("species", species, model.species_)
    along = Gradient(models, covariate, process if process in OBSERVATION else "transition", at)
    predict = model.predict_rate  # type: ignore[union-attr]
    event = "false-positive" if process == "false_positives" else process
    alone, rate = predict(along.X, process), f"{event.capitalize()} probability"

    if not interacting or len(names) == 1:
        grid = Grid(axes, len(names))
        for ax, name in zip(grid.panels, names, strict=True):
            key = along.draw(ax, alone.sel(species=name), BLUE)
            grid.title(ax, name)
        grid.label(covariate, rate)
        condition = "Alone" if interacting else "Estimate"
        grid.legend({f"{condition}, with its 95% interval": key}, along.note)
        return grid.panels[:, None]

    grid = Grid(axes, len(names) ** 2, len(names))
    panels = grid.panels.reshape(len(names), -1)
    when = "" if process == "detection" else " last season"
    entries = {}
    for column, other in zip(panels.T, names, strict=True):
        beside = predict(along.X, process, given={other: True})
        for ax, name in zip(column, names, strict=True):
            entries["Alone"] = along.draw(ax, alone.sel(species=name), BLUE, True, -0.12)
            if name != other:
                key = along.draw(ax, beside.sel(species=name), RED, False, 0.12)
                entries[f"With the other species{when}"] = key
            grid.title(ax, "alone" if name == other else f"with {other}")
    grid.label(covariate, rate)
    for ax, name in zip(panels[:, 0], names, strict=True):
        if grid.small:
            ax.set_ylabel(plain(f"{name}\n{process}", 16), fontsize=8.5)
        else:
            ax.set_ylabel(plain(f"{name}\n{rate.lower()}", 26))
    grid.legend(entries, along.note)
    return panels
