"""Summarize a function of a fit's hidden chains at many sites."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pymc_cooccur.design.inputs import DIMS
from pymc_cooccur.design.messages import check_count
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.markov import MarkovFamily
from pymc_cooccur.likelihood.markov.model import distinct_rows
from pymc_cooccur.posterior.fit import Fit
from pymc_cooccur.posterior.markov.chains import Chains
from pymc_cooccur.posterior.summaries import over_sites, where_known

MarkovFit = Fit[MarkovFamily]
OfChains = Callable[[Chains], np.ndarray]
Labels = Mapping[str, Any]


def over_chains(
    fit: MarkovFit,
    function: OfChains,
    survey: Survey,
    designs: Mapping[str, np.ndarray],
    labels: Labels,
    draws: bool,
    **options: Any,
) -> Any:
    model, y = fit.family.model(designs, len(survey.X)), survey.y.values
    coefficients = fit.family.coefficients(fit.draws)

    def quantity(sites: slice, some: slice) -> np.ndarray:
        return function(Chains(model.at(sites), coefficients[some], y[sites]))

    labels = {"site": survey.labels("site"), **labels}
    cost = coefficients.shape[1] * model.cost(y.shape[1])
    return over_sites(quantity, labels, fit.sample_shape, cost, draws, **options)


def held_constant(
    fit: MarkovFit, function: OfChains, X: Any, stage: str, labels: Labels, draws: bool
) -> Any:
    """For a function of one of the three distributions, with covariates from X alone."""
    survey, equations = fit.survey(X, None, by_season=False), fit.family.equations
    designs = fit.spec.designs(survey, equations.processes(equations.resolve(stage)), complete=True)
    if draws:
        return over_chains(fit, function, survey, designs, labels, draws)
    # Sites with the same covariates, as on a map of categories, are summarized once.
    distinct, copies = distinct_rows([np.zeros(len(survey.X)), *designs.values()])
    designs = {name: design[distinct] for name, design in designs.items()}
    few = fit.survey(survey.X.iloc[distinct], None, by_season=False)
    result = over_chains(fit, function, few, designs, labels, draws)
    return result.isel(site=copies).assign_coords(site=survey.y["site"].variable)


def by_season(
    fit: MarkovFit,
    function: OfChains,
    data: tuple[Any, Any],
    ahead: int,
    labels: Labels,
    draws: bool,
    skip: int = 0,
) -> Any:
    """For a function with a value for each season but the first ``skip``. ``data`` is (X, y)."""
    check_count("ahead", ahead, 0)
    survey, equations, y = fit.survey(*data), fit.family.equations, data[1]
    if ahead:
        both = [name for name in survey.X if name in survey.y.coords and name not in DIMS]
        held = [] if y is None else [n for n in both if n not in fit.spec.survey.X]
        survey = survey.extended(ahead, held)
    occupancy = equations.processes("initial", "transition")
    designs = fit.spec.designs(survey, occupancy, complete=y is None or ahead > 0)
    if y is not None:
        designs |= fit.spec.designs(survey, equations.processes("detection"))
    labels = {"season": survey.labels("season")[skip:], **labels}
    result = over_chains(fit, function, survey, designs, labels, draws)
    known = equations.known(designs, survey.y.shape[:2])[:, skip:]  # type: ignore[arg-type]
    return where_known(result, known)
