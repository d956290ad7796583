"""Summarize a function of a fit's hidden chains at many sites."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_cooccur.design.messages import check_count
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.exceptions import ReliabilityWarning, warn
from pymc_cooccur.families.equations import OBSERVATION
from pymc_cooccur.families.false_positives import records
from pymc_cooccur.families.markov import MarkovFamily
from pymc_cooccur.families.placement import Placement
from pymc_cooccur.likelihood.markov.model import distinct_rows
from pymc_cooccur.posterior.fit import Fit
from pymc_cooccur.posterior.markov.averaging import N_DRAWS, Average
from pymc_cooccur.posterior.markov.chains import Chains
from pymc_cooccur.posterior.summaries import over_sites, where_known

MarkovFit = Fit[MarkovFamily]
OfChains = Callable[[Chains], np.ndarray]


class Quantity(NamedTuple):
    """Site effects are averaged out of ``function``, and the result is ``finish`` of that.

    ``of_draws`` marks one whose mean is a statement about the draws, not a value at the estimate.
    ``long_run`` marks one that needs only the stationary distribution, and so no matrices.
    """

    function: OfChains
    labels: Mapping[str, Any]
    finish: Callable[[np.ndarray], np.ndarray] = np.asarray
    reduce: Any = None
    of_draws: bool = False
    long_run: bool = False


def over_chains(
    fit: MarkovFit,
    quantity: Quantity,
    survey: Survey,
    designs: Mapping[str, np.ndarray],
    draws: bool,
) -> Any:
    y, labels = records(fit.spec, survey), {"site": survey.labels("site"), **quantity.labels}
    options = {"reduce": quantity.reduce} if quantity.reduce else {}
    new_is_local = survey.surveyed.any() or fit.sample_shape == (1, 1)
    placed = Placement.of(
        fit.family.effects, designs, fit.draws, by_site=False, new_is_local=bool(new_is_local)
    )
    if placed.positions.size:
        fit = fit.thin(N_DRAWS)
        average = Average(fit, designs, y)

        def averaged(sites: slice, _: slice) -> np.ndarray:
            return average(quantity.function, quantity.finish, sites)

        # At most 128 sites at a time, and fewer where each has many particles.
        cost = max(2**13, average.n * placed.positions.size) // average.n_draws
        return over_sites(averaged, labels, fit.sample_shape, cost, draws, whole=True, **options)

    model, vectors = fit.family.model(placed.predictors, len(y)), placed.vectors(seed=fit.seed)

    def plain(sites: slice, some: slice) -> np.ndarray:
        return quantity.finish(quantity.function(Chains(model.at(sites), vectors[some], y[sites])))

    cost = vectors.shape[1] * (
        model.stationary_cost if quantity.long_run else model.cost(y.shape[1])
    )
    threads = quantity.long_run
    result = over_sites(plain, labels, fit.sample_shape, cost, draws, threads=threads, **options)
    if fit.method == "ml" and not draws and not quantity.of_draws:
        _center(fit, result, over_chains(fit.at_estimate(), quantity, survey, designs, draws))
    return result


def _center(fit: MarkovFit, result: xr.Dataset, at_estimate: xr.Dataset) -> None:
    """The mean of ML's normal draws can be far from the value at the maximum."""
    if fit.spec.survey.version > 1:
        result["mean"] = at_estimate["mean"]
    elif (gap := float(abs(result["mean"] - at_estimate["mean"]).max())) > 0.05:
        warn(
            f"This fit is from a file of format version 1, so its mean averages over wide normal "
            f"draws, and is up to {gap:.2f} from the value at the maximum. Use at_estimate(), or "
            "refit.",
            ReliabilityWarning,
        )


def held_constant(fit: MarkovFit, quantity: Quantity, X: Any, stage: str, draws: bool) -> Any:
    """For a function of one of the three distributions, with covariates from X alone."""
    survey, equations = fit.survey(X, None, by_season=False), fit.family.equations
    designs = fit.spec.designs(survey, equations.processes(equations.resolve(stage)), complete=True)
    if draws or _mostly_differ(designs):
        return over_chains(fit, quantity, survey, designs, draws)
    # Sites with the same covariates, as on a map of categories, are summarized once.
    distinct, copies = distinct_rows([np.zeros(len(survey.X)), *designs.values()])
    designs = {name: design[distinct] for name, design in designs.items()}
    few = fit.survey(survey.X.iloc[distinct], None, by_season=False)
    result = over_chains(fit, quantity, few, designs, draws)
    return result.isel(site=copies).assign_coords(site=survey.y["site"].variable)


def _mostly_differ(designs: Mapping[str, np.ndarray]) -> bool:
    """Whether one column tells most of many sites apart, which is quick to see."""
    columns = (c for x in designs.values() for c in x.reshape(len(x), -1).T if len(c) > 1000)
    return any(len(np.unique(column)) > 0.9 * len(column) for column in columns)


def by_season(
    fit: MarkovFit, quantity: Quantity, X: Any, y: Any, ahead: int, draws: bool, skip: int = 0
) -> Any:
    """For a function with a value for each season but the first ``skip``."""
    check_count("ahead", ahead, 0)
    survey, equations = fit.survey(X, y, ahead=ahead), fit.family.equations
    occupancy = equations.processes("initial", "transition")
    designs = fit.spec.designs(survey, occupancy, complete=y is None or ahead > 0)
    if y is not None:
        designs |= fit.spec.designs(survey, equations.processes(*OBSERVATION))
    labels = {"season": survey.labels("season")[skip:], **quantity.labels}
    result = over_chains(fit, quantity._replace(labels=labels), survey, designs, draws)
    known = equations.known(designs, survey.y.shape[:2])[:, skip:]  # type: ignore[arg-type]
    return where_known(result, known)
