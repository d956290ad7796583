"""What explains the variation within each species among sites, and among species."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_cooccur.design.messages import check_option, listing
from pymc_cooccur.design.process import Process
from pymc_cooccur.families.probit import ProbitFamily
from pymc_cooccur.families.units import Units
from pymc_cooccur.posterior.fit import Fit
from pymc_cooccur.posterior.summaries import Prediction, label, summarize

Pool = Mapping[str, Sequence[str]] | None
Parts = list[tuple[str, np.ndarray]]  # each variance is (chain, draw, species)
FACTORS, RESIDUAL = "factors", "residual"


def explained_by_traits(fit: Fit, process: str | None, draws: bool) -> Prediction:
    name, traits = with_traits(fit, process), fit.family.priors.assemblage.traits
    assert traits is not None
    posterior, units = fit.idata["posterior"], Units(fit.spec.processes[name], by_species=True)
    beta = posterior[name].values
    rest = units.standardized(beta - traits.centred @ posterior[f"{name}_traits"].values)
    used = units.process.used
    explained, left = (np.var(x, 2, where=used) for x in (units.standardized(beta) - rest, rest))
    with np.errstate(invalid="ignore"):  # NaN for a covariate that only one species has
        shares = explained / (explained + left)
    return summarize(_labelled(shares, covariate=units.process.columns), draws)


def with_traits(fit: Fit, process: str | None) -> str:
    """``process``, checked, or else the first on which the traits act."""
    valid = [name for name in fit.spec.processes if f"{name}_traits" in fit.idata["posterior"]]
    if not valid:
        raise ValueError("This model has no traits. Refit with some, as in traits='~ log(mass)'.")
    check_option("process with traits", process or valid[0], valid)
    return process or valid[0]


def variance_partition(
    fit: Fit, process: str | None, pool: Pool, residual: bool, draws: bool
) -> Prediction:
    name = next(iter(fit.spec.processes)) if process is None else process
    check_option("process", name, fit.spec.processes)
    parts = _of_covariates(fit, name, pool) + _of_groups(fit, name) + _of_residuals(fit, name)
    if len(parts) == 1:
        raise ValueError(
            f"{name} has no covariates, groups or factors to share its variance among. Choose "
            "another process, or refit with some."
        )
    names, variances = zip(*(parts if residual else parts[:-1]), strict=True)
    if twice := [name for name, n in Counter(names).items() if n > 1]:
        raise ValueError(f"Two components are called {listing(twice)}. Rename one with pool=.")
    stacked = np.stack(np.broadcast_arrays(*variances), -1)
    with np.errstate(invalid="ignore"):  # NaN for a species whose formula is '~ 1'
        shares = stacked / stacked.sum(-1, keepdims=True)
    return summarize(_labelled(shares, species=fit.species, component=names), draws)


def _of_covariates(fit: Fit, name: str, pool: Pool) -> Parts:
    """Their joint variance, split in proportion to each set's own."""
    process = fit.spec.processes[name]
    if not (sets := _sets(process, pool)):
        return []
    # Standardized, a product is free of its factors' origins.
    units = Units(process, by_species=True)
    beta = units.standardized(fit.idata["posterior"][name].values) * process.used
    x = _rows(fit, process)[:, : len(process.columns)]
    covariance = units.matrix.mT @ np.atleast_2d(np.cov(x.T, ddof=0)) @ units.matrix

    def variance(columns: Any) -> np.ndarray:
        own = beta[..., columns]
        return ((own[..., None, :] @ covariance[:, columns][..., columns])[..., 0, :] * own).sum(-1)

    alone = {key: variance(columns) for key, columns in sets.items()}
    joint, summed = variance([c for columns in sets.values() for c in columns]), sum(alone.values())
    return [(key, own * joint / np.where(summed > 0, summed, 1)) for key, own in alone.items()]


def _sets(process: Process, pool: Pool) -> dict[str, list[int]]:
    """The columns of each covariate, with its powers and categories, or of each interaction."""
    sets: dict[str, list[int]] = {}
    columns = {c.code: c for formula in process.formulas.values() for c in formula.fixed.columns}
    for i, column in enumerate(columns.values()):
        if column.variables:
            key = ":".join(name for name in process.covariates if name in column.variables)
            sets.setdefault(key, []).append(i)
    if not isinstance(pool, Mapping | None):
        raise TypeError("pool must be a dict, as in {'climate': ['rain', 'temperature']}.")
    pooled: dict[str, list[int]] = {}
    for title, members in (pool or {}).items():
        for member in [members] if isinstance(members, str) else members:
            check_option("covariate in pool (each can be named once)", member, sets)
            pooled.setdefault(title, []).extend(sets.pop(member))
    if twice := pooled.keys() & sets.keys():
        raise ValueError(f"In pool, {listing(twice)} is also a covariate. Choose another name.")
    return pooled | sets


def _of_groups(fit: Fit, name: str) -> Parts:
    parts = []
    for block in (b for b in fit.family.effects.groups if b.process.name == name):
        group, sd = block.group, fit.idata["posterior"][block.sd].values
        variances = np.zeros((*sd.shape[:2], *group.used.shape))
        variances[:, :, group.used] = sd**2
        slopes = _rows(fit, block.process)[:, group.first : block.level]
        parts.append((f"{group.name} (group)", variances @ (slopes**2).mean(0)))
    return parts


def _of_residuals(fit: Fit, name: str) -> Parts:
    """The factors' variance if they act on the process, and then that of the link's own noise."""
    posterior = fit.idata["posterior"]
    if isinstance(fit.family, ProbitFamily) and name == "occupancy":
        if "factor" not in fit.family.coords:
            return [(RESIDUAL, np.ones(()))]
        if "loadings" not in posterior:
            raise ValueError("This copy holds no loadings. Ask the fitted model itself.")
        left = 1 / (1 + (posterior["loadings"].values ** 2).sum(-1))
        return [(FACTORS, 1 - left), (RESIDUAL, left)]
    parts = [(RESIDUAL, np.array(np.pi**2 / 3))]
    if any(block.process.name == name for block in fit.family.effects.factors):
        parts.insert(0, (FACTORS, (posterior["loadings"].sel(process=name).values ** 2).sum(-1)))
    return parts


def _rows(fit: Fit, process: Process) -> np.ndarray:
    """The design at each place where the likelihood depends on the process."""
    informed = fit.spec.survey.informed(process.level)
    return np.broadcast_to(process.training, (*informed.shape, process.width))[informed]


def _labelled(values: np.ndarray, **coords: Sequence[str]) -> xr.DataArray:
    return label(xr.Dataset({"share": (("chain", "draw", *coords), values)}), coords)["share"]
