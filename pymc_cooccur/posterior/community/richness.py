"""How many species there are, with those that were never detected."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.effects import LOADINGS
from pymc_cooccur.families.probit import PAIRS, ProbitFamily, unit_loadings
from pymc_cooccur.families.unseen import BELONGS, WHOLE, Unseen
from pymc_cooccur.posterior.fit import Fit
from pymc_cooccur.posterior.summaries import Prediction, label, summarize

_NEVER = -30.0  # an intercept at which a species is nowhere, as a logit or a probit
_NEAR, _OFTEN = 0.9, 0.025  # the share of the limit, and of draws beyond that, which warn


def total_richness(fit: Fit, draws: bool) -> Prediction:
    total = _members(fit).sum("unseen") + float(len(fit.species))
    return summarize(total.rename("total_richness"), draws)


def problems(fit: Fit) -> list[str]:
    if not (limit := Unseen(fit.family).limit):
        return []
    share = float((_members(fit).sum("unseen") >= _NEAR * limit).mean())
    message = (
        f"The number of unseen species presses on the limit: it is {_NEAR:.0%} or more of "
        f"max_unseen={limit} in {share:.0%} of the draws, so the total richness is too low. Raise "
        "max_unseen. If the total keeps rising with it, the data give only a lower bound."
    )
    return [message] * (share > _OFTEN)


def _members(fit: Fit) -> xr.DataArray:
    """Whether each candidate belongs, drawn once for each draw that the fit has of them."""
    if not Unseen(fit.family).limit:
        raise ValueError("This fit knows only the species in y. Refit with max_unseen above 0.")
    if BELONGS not in fit.groups.get("site_effects", {}):
        raise ValueError("This copy holds no unseen species. Ask the fitted model itself.")
    belongs = fit.groups["site_effects"][BELONGS]
    return belongs > np.random.default_rng(fit.seed).random(belongs.shape)


def with_unseen(fit: Fit, copy: Any, X: Any, y: Any) -> tuple[Fit, Any, Any]:
    """A fit that lists each draw's unseen species like any others, and ``X`` and ``y`` for it.

    ``copy`` is an estimator with the fit's arguments, which may be changed. In a draw with fewer
    unseen species than there is room for, the spare ones are absent everywhere.
    """
    members, n_seen = _members(fit).values, len(fit.species)
    room = int(members.sum(-1).max())
    family = copy.set_params(max_unseen=0).specify(_widened(fit.spec.survey, room))
    listed = np.pad(members, [(0, 0), (0, 0), (n_seen, 0)], constant_values=True)
    order = np.argsort(~listed, kind="stable")[..., : n_seen + room]
    spare, (chain, draw, _) = ~np.take_along_axis(listed, order, -1), np.indices(order.shape)
    values = {
        str(name).removeprefix(WHOLE): variable.values[chain, draw, order]
        for name, variable in fit.groups["site_effects"].items()
        if str(name).startswith(WHOLE)
    }
    for name in _entries(family):
        columns = family.spec.processes[name].columns if name in values else []
        if "Intercept" not in columns:
            raise ValueError(f"unseen=True needs an intercept in the formula of {name}.")
        values[name][spare] = _NEVER * (np.array(columns) == "Intercept")
    whole = Fit.of(family, {"posterior": _posterior(family, values)}, fit.idata.attrs)
    if y is None:
        return whole, X, None
    survey = _widened(fit.as_given(X, y), room)
    return whole, None if X is None else survey.X, survey.y


def _entries(family: Any) -> list[str]:
    """The processes by which a species comes to be at a site."""
    return ["occupancy"] if isinstance(family, ProbitFamily) else ["initial", "colonization"]


def _widened(survey: Survey, n: int) -> Survey:
    """With ``n`` more species, never detected."""
    y = survey.y.drop_vars([k for k, c in survey.y.coords.items() if "species" in c.dims])
    names = [*survey.species, *(f"(unseen {i + 1})" for i in range(n))]
    zeros = np.where(survey.surveyed, 0.0, np.nan)[..., None].repeat(n, -1)
    wider = y.isel(species=[0] * len(names)).assign_coords(species=np.array(names, object))
    return replace(survey, y=wider.copy(data=np.concatenate([y.values, zeros], -1)))


def _posterior(family: Any, values: dict[str, np.ndarray]) -> xr.Dataset:
    """From arrays ``(chain, draw, species, ...)`` to the family's own variables."""
    spec = family.spec
    variables = {name: (spec.dims(name), values[name]) for name in spec.processes}
    for block in family.effects.groups:
        for name, dims in ((block.sd, block.dims[:1]), (block.effect, block.dims)):
            if (x := values.get(name)) is not None:
                variables[name] = dims, x.reshape(*x.shape[:2], -1, *x.shape[4:])
    if isinstance(family, ProbitFamily):
        loadings = values.get("loadings", values["occupancy"][..., :0])
        theta = unit_loadings(loadings)
        variables["correlation"] = PAIRS, np.where(np.eye(theta.shape[2]), 1.0, theta @ theta.mT)
    elif family.effects.factors:
        variables["loadings"] = LOADINGS, values["loadings"].swapaxes(2, 3)
    named = {name: (("chain", "draw", *dims), x) for name, (dims, x) in variables.items()}
    return label(xr.Dataset(named), family.coords)
