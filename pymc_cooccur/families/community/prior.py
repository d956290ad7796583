"""Coefficients that are Normal across species, for the many-species estimators."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pymc_cooccur.design import naive
from pymc_cooccur.design.messages import listing
from pymc_cooccur.design.process import Process
from pymc_cooccur.design.species.assemblage import Assemblage
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.families.community.kinship import Kinship
from pymc_cooccur.families.community.traits import TraitEffects
from pymc_cooccur.families.family import Rows
from pymc_cooccur.families.priors import Priors, Reported
from pymc_cooccur.families.units import Units

AUTOLOGISTIC = "autologistic"  # what one process adds to another, where that is the Normal part
MEMBERSHIP = "membership"  # the probability that a possible species belongs to the community


@dataclass(frozen=True)
class Community:
    """The default prior of one process, with what the raw data say of its coefficients.

    ``mean`` and ``sd`` make the community's priors. ``counts`` holds each species' successes and
    trials, and ``efficiency`` scales their information against that of a logistic regression on
    observed states. ``link`` takes a logit to the process's scale. If ``autologistic``, what is
    Normal is the difference from the process ``beyond``.
    """

    process: Process
    mean: Callable[..., Any]
    sd: Callable[..., Any]
    counts: tuple[np.ndarray, np.ndarray]
    efficiency: float
    link: Callable[[np.ndarray], np.ndarray] = np.asarray
    autologistic: bool = False
    beyond: "Community | None" = None
    traits: TraitEffects | None = None
    kinship: Kinship | None = None

    @property
    def intercepts(self) -> np.ndarray:
        """Each species' naive one."""
        return self.link(naive.logit_share(*self.counts))

    def information(self, units: Units) -> np.ndarray:
        """Roughly the precision of each standardized coefficient."""
        successes, trials = self.counts
        binomial = successes * (trials - successes) / np.maximum(trials, 1)
        squares = np.array([np.nanmean(x**2, axis=0) for x in units.columns])
        return binomial[:, None] * squares * self.process.used * self.efficiency

    @property
    def name(self) -> str:
        """Of what is Normal."""
        return AUTOLOGISTIC if self.autologistic else self.process.name

    def among(self, assemblage: Assemblage, own: Mapping[str, Any]) -> "Community":
        """With the species' traits and kinship, and the user's priors for their effects."""
        traits, tree = assemblage.traits, assemblage.phylogeny
        return replace(
            self,
            beyond=self.beyond and self.beyond.among(assemblage, own),
            traits=TraitEffects(self.process, traits, own) if traits else None,
            kinship=Kinship(self.name, self.process, tree, own) if tree else None,
        )

    def inherited(self, coefficients: Any) -> Any:
        """Those of the process ``beyond``, in the columns of this one."""
        assert self.beyond is not None
        same = np.equal.outer(self.beyond.process.columns, self.process.columns)
        return pt.dot(coefficients, same.astype(float))

    def create(self, units: Units, dims: tuple[str, ...], earlier: Mapping[str, Any]) -> Any:
        shift = self.traits.create(units) if self.traits else None
        if self.beyond and self.beyond.traits:  # the traits' effects are those on the total
            used = pytensor.shared(self.beyond.process.used.astype(float))
            shift -= self.inherited(self.beyond.traits.shift() * used)
        free, information = units.free(self.name), self.information(units)
        total = across_species(free, dims, information, self.mean, self.sd, shift, self.kinship)
        units.restore_community(self.name, dims, shifted=not self.autologistic)
        if not self.autologistic:
            return total
        units.restored(AUTOLOGISTIC, total, dims, shifted=False)
        if self.beyond:
            total += self.inherited(earlier[self.beyond.process.name])
        return pm.Deterministic(units.free(), total, dims=dims)

    def of_unseen(self, units: Units, dims: tuple[str, ...], earlier: Mapping[str, Any]) -> Any:
        """Like `create`, and after it, for further species of which the data say little."""
        model, name = pm.modelcontext(None), units.free(self.name)
        raw = pm.Normal(f"unseen_{name}_raw", dims=dims)
        total = model[f"{name}_mean"] + model[f"{name}_sd"] * raw
        return total + self.inherited(earlier[self.beyond.process.name]) if self.beyond else total

    def start(self, units: Units) -> dict[str, np.ndarray]:
        """At the naive intercepts: elsewhere, a rare species can settle as common but unseen."""
        name = units.free(self.name)
        intercepts = self.intercepts - (self.beyond.intercepts if self.beyond else 0)
        coefficients = np.outer(intercepts, np.array(self.process.columns) == "Intercept")
        mean, sd = coefficients.mean(0), coefficients.std(0).clip(0.3, 3)
        center, spread = blend(mean, sd, self.information(units))
        raw = center + spread * (coefficients - mean) / sd
        return {f"{name}_mean": mean, f"{name}_sd": sd, f"{name}_raw": raw}


def community_priors(
    spec: Specification, own: Mapping[str, Any], defaults: Mapping[str, Any], assemblage: Assemblage
) -> Priors:
    """The priors of a model in which each `Community` among the ``defaults`` knows its species."""
    communities = {
        name: prior.among(assemblage, own)
        for name, prior in defaults.items()
        if isinstance(prior, Community)
    }
    if assemblage.arguments and (replaced := [name for name in communities if name in own]):
        raise ValueError(
            f"priors has {listing(replaced)}, which replaces the community prior that is needed "
            f"for {' and '.join(assemblage.arguments)}. Drop one or the other."
        )
    parts = [c.traits for c in communities.values()] + [c.kinship for c in communities.values()]
    reported = [part.reported for part in parts if part]
    if assemblage.max_unseen:
        _check_alike(spec, own)
        reported.append(Reported(MEMBERSHIP, {}, [("community", "")]))
    return Priors(spec, own, {**defaults, **communities}, assemblage, reported)


def _check_alike(spec: Specification, own: Mapping[str, Any]) -> None:
    """Unseen species have no names, so nothing may go by name."""
    if differing := [name for name, p in spec.predictors.items() if len(p.formulas) > 1]:
        raise ValueError(
            f"max_unseen needs one formula for all species, which the unseen then have too, but "
            f"{listing(differing)} has several. Give it one, or use max_unseen=0."
        )
    if own:
        raise ValueError(
            f"max_unseen cannot be combined with priors for {listing(own)}: those say nothing of "
            "species that were never seen. Drop them, or use max_unseen=0."
        )


def across_species(
    name: str,
    dims: tuple[str, ...],
    information: np.ndarray,
    mean: Callable[..., Any],
    sd: Callable[..., Any],
    shift: Any = None,
    kinship: Kinship | None = None,
) -> Any:
    """Coefficients ``(species, covariate)`` that are Normal(mean + shift, sd) across species.

    NUTS does best with a centred form where the data pin a coefficient down, and a non-centred one
    where the community does. Each coefficient blends the two by comparing ``information``, the
    data's rough precision, with the current SD. That changes the geometry and not the prior.
    """
    mu, sigma = mean(f"{name}_mean", dims=dims[1:]), sd(f"{name}_sd", dims=dims[1:])
    mu = mu if shift is None else mu + shift
    center, spread = blend(mu, sigma, pm.Data(f"{name}_information", information, dims=dims))
    if kinship:
        certainty = pytensor.shared(np.median(information, axis=0)) * sigma**2
        deviations = kinship.deviations(f"{name}_raw", dims, center, spread, certainty)
        return pm.Deterministic(name, mu + sigma * deviations, dims=dims)
    raw = pm.Normal(f"{name}_raw", center, spread, dims=dims)
    return pm.Deterministic(name, mu + sigma * (raw - center) / spread, dims=dims)


def blend(mu: Any, sigma: Any, information: Any) -> tuple[Any, Any]:
    """The mean and SD of `across_species`'s free variable; (0, 1) with no information."""
    spread = (1 + information * sigma**2) ** 0.5
    return mu * information * sigma / spread, spread


def community_rows(spec: Specification, posterior: Any) -> Rows:
    """The community's means and SDs."""
    rows = {}
    for name, process in spec.processes.items() if spec.by_species else ():
        name = AUTOLOGISTIC if name == "persistence" else name
        for variable in (f"{name}_mean", f"{name}_sd"):
            if variable in posterior and posterior[variable].shape[2:] == (len(process.columns),):
                for c, column in enumerate(process.columns):
                    rows[variable, "community", column] = posterior[variable].values[..., c]
    return rows
