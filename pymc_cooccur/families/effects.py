"""Group effects and lasting site factors, stated once for every family.

Each term of a process has an effect u ~ Normal(0, sd) at each level of a group. With factors, site
k has f_k ~ Normal(0, I), and species s gains f_k . loadings[process, s] in every main process.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

from pymc_cooccur.design import naive
from pymc_cooccur.design.groups import Group
from pymc_cooccur.design.messages import listing
from pymc_cooccur.design.process import Process
from pymc_cooccur.design.specification import Key, Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.families.centring import FACTORS, Evidence, normal, site_factors
from pymc_cooccur.families.predictors import Part, Predictors, fixed_parts
from pymc_cooccur.families.priors import Priors
from pymc_cooccur.families.space.field import PRIOR_NAMES, Field

LOADINGS = ("process", "species", "factor")
FACTOR_ROWS = "factor_covariance"


@dataclass(frozen=True, eq=False)
class Block:
    """A process's effects of one group or, if ``of_factors``, its share of the site factors."""

    process: Process
    group: Group
    of_factors: bool = False

    @property
    def name(self) -> str:
        return f"{self.process.name}_{self.group.name.replace('/', '%2F').replace('::', ':%3A')}"

    @property
    def effect(self) -> str:
        return f"{self.name}_loaded" if self.of_factors else f"{self.name}_effect"

    @property
    def sd(self) -> str:
        return f"{self.name}_sd"

    @property
    def evidence(self) -> list[str]:
        """The names of the model's data that hold its `Evidence`."""
        return [f"{self.effect}_{field}" for field in Evidence._fields]

    @property
    def dims(self) -> tuple[str, str]:
        return f"{self.name}_term", f"{self.name}_level"

    @property
    def level(self) -> int:
        """The design column of its levels."""
        return self.group.first + len(self.group.columns)

    @cached_property
    def cells(self) -> list[tuple[str, int]]:
        """The term and the number of the slope."""
        return [(self.process.terms[t].label, c) for t, c in np.argwhere(self.group.used)]

    @property
    def keys(self) -> list[Key]:
        return [(self.process.name, term, self.group.labels[c]) for term, c in self.cells]

    def informed_levels(self, survey: Survey) -> np.ndarray:
        """The level at each place where the likelihood depends on the process."""
        informed = survey.informed(self.process.level)
        codes = np.broadcast_to(self.process.training[..., self.level], informed.shape)
        return codes[informed].astype(int)

    def sites(self, survey: Survey) -> Any:
        """An index of each level's site, for a group within sites."""
        informed = survey.informed(self.process.level)
        sites = np.zeros(len(self.group.levels), int)
        sites[self.informed_levels(survey)] = np.nonzero(informed)[0]
        in_order = np.array_equal(sites, np.arange(len(informed)))
        return slice(None) if in_order else sites

    def information(self, survey: Survey) -> np.ndarray:
        """Roughly the data's precision for each effect, ``(cell, level)``."""
        informed, seen = survey.informed(self.process.level), naive.collapse(survey.y.values) == 1
        design = np.broadcast_to(self.process.training, (*informed.shape, self.process.width))
        levels, rows = self.informed_levels(survey), []
        for t, c in np.argwhere(self.group.used):
            term, weight = self.process.terms[t], np.full(informed.shape, 0.015)
            if self.process.level == "visit":  # it counts only where the species are present
                members = [s for s in range(seen.shape[2]) if (term.outcome | term.given) >> s & 1]
                weight = 0.18 * np.broadcast_to(
                    seen[..., members].all(2)[..., None], informed.shape
                )
            weight = (weight * design[..., self.group.first + c] ** 2)[informed]
            rows.append(np.bincount(levels, weight, len(self.group.levels)))
        return np.array(rows)


@dataclass(frozen=True)
class Effects:
    """``loaded`` names the processes that the factors act on. A ``field`` makes them spatial."""

    spec: Specification
    n_factors: int = 0
    loaded: Sequence[str] = ()
    field: Field | None = None

    @cached_property
    def groups(self) -> list[Block]:
        return [Block(p, group) for p in self.spec.predictors.values() for group in p.groups]

    @cached_property
    def factors(self) -> list[Block]:
        if not self.n_factors:
            return []
        blocks, sites = [], self.spec.survey.labels("site")
        for process in (p for n, p in self.spec.processes.items() if n in self.loaded):
            single = np.array([[term.outcome.bit_count() == 1] for term in process.terms])
            used = single & process.used.any(1, keepdims=True)
            group = Group(
                "factors", ["Intercept"], used, [], sites, True, process.width, np.ones(1)
            )
            blocks.append(Block(process, group, of_factors=True))
        return blocks

    @property
    def blocks(self) -> list[Block]:
        return self.groups + self.factors

    @property
    def coords(self) -> dict[str, Any]:
        coords: dict[str, Any] = {}
        for block in self.groups:
            terms = [f"{term}, {block.group.columns[c]}" for term, c in block.cells]
            coords |= zip(block.dims, (terms, list(map(str, block.group.levels))), strict=True)
        if self.factors:
            coords["process"] = [block.process.name for block in self.factors]
            coords["factor"] = np.arange(1, self.n_factors + 1)
        return coords | (self.field.coords if self.field else {})

    @property
    def prior_names(self) -> list[str]:
        of_factors = ["loadings"] * bool(self.factors) + [*PRIOR_NAMES] * bool(self.field)
        return [block.sd for block in self.groups] + of_factors

    @property
    def by_site(self) -> list[str]:
        """The effects of which each site has its own. A fit keeps only some of their draws."""
        return [block.effect for block in self.groups if block.group.within_sites]

    @property
    def per_site(self) -> int:
        """How many kinds of effect each site has of its own."""
        own = sum(len(block.cells) for block in self.groups if block.group.within_sites)
        return own + self.n_factors * bool(self.factors)

    @property
    def shared(self) -> tuple[str, ...]:
        """In words, what sites have in common and criteria therefore condition on."""
        groups = (b.group.name for b in self.groups if not b.group.within_sites)
        fields = ["the spatial fields"] * bool(self.field)
        return (*(f"the effects of {name}" for name in dict.fromkeys(groups)), *fields)

    @property
    def transient(self) -> list[str]:
        """All the variables with a value for each site."""
        raws = [f"{name}_raw" for name in self.by_site]
        return self.by_site + raws + [FACTORS, f"{FACTORS}_raw"] * bool(self.factors)

    def with_factors(self, designs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Give each loaded process a column of ones, and one of site numbers."""
        designs = dict(designs)
        for name in designs.keys() & {block.process.name for block in self.factors}:
            columns = np.ones((*designs[name].shape[:3], 2))
            columns[..., 1] = np.arange(len(columns))[:, None, None]
            designs[name] = np.concatenate([designs[name], columns], axis=-1)
        return designs

    def predictors(self, designs: Mapping[str, np.ndarray], n_levels: Sequence[int]) -> Predictors:
        """For designs in which each block's levels are numbered from 0 to its ``n_levels``."""
        parts = [part for p in self.spec.predictors.values() for part in fixed_parts(p)]
        for b, n in zip(self.blocks, n_levels, strict=True):
            parts.append(Part(b.process.name, b.effect, b.group.used, b.group.first, b.level, n))
        return Predictors(parts, designs, len(self.spec.survey.species), self.spec.by_species)

    @property
    def training(self) -> Predictors:
        designs = self.with_factors(self.spec.training_designs)
        return self.predictors(designs, [len(block.group.levels) for block in self.blocks])

    def create(self, priors: Priors) -> dict[str, Any]:
        """Each block's effects ``(cell, level)``, in the current model."""
        sds, evidence, variables = {}, {}, {}
        for block in self.groups:
            scales = block.group.scales[[column for _, column in block.cells]]
            sd = priors.variable(block.sd, block.dims[:1], partial(_half_normal, 1 / scales))
            rough = block.information(self.spec.survey)
            data = map(partial(pm.Data, dims=block.dims), block.evidence, (rough, 0 * rough))
            sds[block], evidence[block] = sd[:, None], Evidence(*data)
        if self.factors:
            loadings = priors.variable("loadings", LOADINGS, _standard_normal)
            beside = self.beside_factors(loadings)
            parts = [(evidence[b].despite(sds[b]), *beside[b]) for b in beside]
            prior = self.field.create(priors) if self.field else None
            factors = site_factors((self.n_factors, len(self.spec.survey.X)), parts, prior)
            for block, own in zip(self.factors, self.own_loadings(loadings), strict=True):
                variables[block.effect] = (own[:, :, None] * factors).sum(1)
            for block, (own, sites) in beside.items():
                share = (own[:, :, None] * factors[:, sites]).sum(1)
                evidence[block] = evidence[block].beyond(share)
        for block in self.groups:
            variables[block.effect] = normal(block.effect, block.dims, sds[block], evidence[block])
        return variables

    def beside_factors(self, loadings: Any) -> dict[Block, tuple[Any, Any]]:
        """The ``(1 | site)`` blocks, whose effects the data see only summed with the factors'.

        For each, its cells' loadings ``(cell, factor)`` and the site of each level.
        """
        found, loaded = {}, [block.process.name for block in self.factors]
        for block in self.groups:
            group, survey = block.group, self.spec.survey
            if block.process.name in loaded and group.name == "site" and group.within_sites:
                cells = [(term, group.columns[c]) for term, c in block.cells]
                chosen = np.array([[c == (s, "Intercept") for s in survey.species] for c in cells])
                own = loadings[loaded.index(block.process.name)]
                same = np.array_equal(chosen, np.eye(chosen.shape[1]))
                own = own if same else (chosen[..., None] * own).sum(1)
                found[block] = own, block.sites(survey)
        return found

    def own_loadings(self, loadings: Any) -> list[Any]:
        """From ``(process, species, factor)`` to each block of the factors' ``(cell, factor)``."""
        own, species = [], self.spec.survey.species
        for i, block in enumerate(self.factors):
            rows = [species.index(term) for term, _ in block.cells]
            own.append(loadings[i] if rows == list(range(len(species))) else loadings[i][rows])
        return own

    def sd_rows(self, posterior: Any) -> dict[Key, np.ndarray]:
        return {
            key: posterior[block.sd].values[..., i]
            for block in self.groups
            for i, key in enumerate(block.keys)
        }

    def rows(self, posterior: Any) -> dict[Key, np.ndarray]:
        """Those that a summary always has."""
        return self.sd_rows(posterior) | (self.field.rows(posterior) if self.field else {})

    def _factor_pairs(self) -> dict[Key, tuple[int, int]]:
        """Pairs of loaded cells, numbered along the loadings' first two axes together."""
        every = list(product(self.coords.get("process", ()), self.spec.survey.species))
        cells = [(b.process.name, term) for b in self.factors for term, _ in b.cells]
        return {
            (FACTOR_ROWS, f"{a[1]}:{b[1]}", f"{a[0]}:{b[0]}"): (every.index(a), every.index(b))
            for a, b in combinations_with_replacement(cells, 2)
        }

    def factor_rows(self, posterior: Any) -> dict[Key, np.ndarray]:
        """The entries of loadings x loadings', which no sign or rotation changes."""
        if not self.factors:
            return {}
        loadings = posterior["loadings"].values
        flat = loadings.reshape(*loadings.shape[:2], -1, self.n_factors)
        pairs = self._factor_pairs().items()
        return {key: (flat[:, :, a] * flat[:, :, b]).sum(-1) for key, (a, b) in pairs}

    def point(self, values: pd.Series) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """The SDs, and the loadings that come nearest to the factors' covariances."""
        if self.field:
            raise ValueError(
                "With coordinates= the fields have no one value, as their signs and order differ "
                "among draws. So at_estimate, simulate and study_design do not take them. Use the "
                "fitted model's thin() or sample()."
            )
        pairs, keys = self._factor_pairs(), [key for block in self.groups for key in block.keys]
        if missing := [key for key in [*keys, *pairs] if key not in values.index]:
            raise ValueError(f"truth has no value for {listing(missing, 4)}. Add them.")
        if negative := [key for key in keys if values[key] < 0]:
            raise ValueError(f"An SD cannot be negative, as truth has it for {listing(negative)}.")
        point: Any = {b.sd: (b.dims[:1], values[b.keys].to_numpy(float)) for b in self.groups}
        if pairs:
            shape = len(self.factors), len(self.spec.survey.species), self.n_factors
            covariance = np.zeros((max(shape[0] * shape[1], self.n_factors),) * 2)
            covariance[tuple(np.transpose(list(pairs.values())))] = values[list(pairs)]
            variances, axes = np.linalg.eigh(covariance, "U")
            loadings = (axes * np.sqrt(variances.clip(0)))[: shape[0] * shape[1], -shape[2] :]
            point["loadings"] = LOADINGS, loadings.reshape(shape)
        return point


def _half_normal(scales: np.ndarray, name: str, dims: tuple[str, ...]) -> Any:
    return pm.HalfNormal(name, pytensor.shared(scales), dims=dims)


def _standard_normal(name: str, dims: tuple[str, ...]) -> Any:
    return pm.Normal(name, dims=dims)
