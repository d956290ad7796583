"""Which effect acts at each place of a survey that is scored, predicted or simulated.

An effect is *shared* by the sites that have its level, and then has a value in each draw. Or it is
*local* to a site, and then a linear function of standard normals, which the caller integrates out
or draws. The factors are local, and so are groups within sites and groups that are not given.
Spatial factors are local too, about a mean that each draw's field gives at the site.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.design.groups import NOT_GIVEN
from pymc_cooccur.families.effects import Block, Effects
from pymc_cooccur.families.predictors import Predictors
from pymc_cooccur.families.space.surface import Surface

Draws = Mapping[str, np.ndarray]  # each variable, with a first axis of draws


@dataclass(frozen=True)
class Placement:
    """A block's levels are its ``shared`` codes, then its ``slots`` for each of ``n_owners``."""

    effects: Effects
    predictors: Predictors
    draws: Draws
    shared: list[np.ndarray]
    slots: list[int]
    n_owners: int

    @classmethod
    def of(
        cls,
        effects: Effects,
        designs: Mapping[str, np.ndarray],
        draws: Draws,
        *,
        by_site: bool,
        new_is_local: bool,
    ) -> "Placement":
        """Unless ``by_site``, all sites take their local effects from the same slots."""
        designs = {
            name: design.copy() if effects.blocks else design
            for name, design in effects.with_factors(designs).items()
        }
        n_owners = max(map(len, designs.values()), default=1) if by_site else 1
        shared, slots = [], []
        for block in effects.blocks:
            design = designs.get(block.process.name)
            codes = np.empty((0, 1, 1)) if design is None else design[..., block.level]
            is_new = (codes < 0) | (block.effect not in draws)
            local = block.group.within_sites | (codes == NOT_GIVEN) | (is_new & new_is_local)
            known = ~np.isnan(codes)
            levels, numbers = np.unique(codes[known & ~local], return_inverse=True)
            sites = np.nonzero(known & local)[0]
            own = _number_within(sites, codes[known & local])
            shared.append(levels.astype(np.int64))
            slots.append(int(own.max(initial=-1)) + 1)
            if design is not None and not known.any():
                shared[-1] = np.zeros(1, np.int64)  # unneeded places point at the first level
            codes[known & ~local] = numbers
            codes[known & local] = len(levels) + own + sites * slots[-1] * by_site
        sizes = [len(levels) + n * n_owners for levels, n in zip(shared, slots, strict=True)]
        return cls(effects, effects.predictors(designs, sizes), draws, shared, slots, n_owners)

    def _each(self) -> list[tuple[Block, np.ndarray, int]]:
        return list(zip(self.effects.blocks, self.shared, self.slots, strict=True))

    def values(self, some: slice, seed: int) -> dict[str, np.ndarray]:
        """Some draws, with every local effect zero. A new level's effect comes from its prior."""
        values = {name: draws[some] for name, draws in self.draws.items()}
        n_draws = len(next(iter(values.values())))
        for i, (block, codes, slots) in enumerate(self._each()):
            table = np.zeros((n_draws, len(block.cells), len(codes) + slots * self.n_owners))
            seen = (codes >= 0) & (block.effect in values)
            if seen.any():
                table[..., np.flatnonzero(seen)] = values[block.effect][..., codes[seen]]
            for j in np.flatnonzero(~seen & (not block.of_factors)):
                # Seeded by the label, so that no other row changes it; mirrored, for an exact mean.
                rng, sd = np.random.default_rng([seed, i, abs(codes[j])]), self.draws[block.sd]
                half = rng.standard_normal((len(sd) // 2 + 1, 1, sd.shape[1]))
                normal = np.hstack([half, -half]).reshape(-1, sd.shape[1])[: len(sd)]
                table[..., j] = (sd * normal)[some]
            values[block.effect] = table
        return values

    def vectors(self, some: slice = slice(None), seed: int = 0) -> np.ndarray:
        """`values` as the kernels take them: ``(draw, group, n)``."""
        return self.predictors.vectors(self.values(some, seed))

    @cached_property
    def positions(self) -> np.ndarray:
        """Of each local effect, ``(owner, effect)``, in one draw's vectors laid end to end."""
        columns: list[Any] = [np.empty((self.n_owners, 0), int)]
        for block, codes, slots in self._each():
            own = self.predictors.positions(block.effect)[:, None] + len(codes) + np.arange(slots)
            columns.append(np.arange(self.n_owners)[:, None] * slots + own.ravel())
        return np.hstack(columns)

    @property
    def n_normals(self) -> int:
        """For each site."""
        own = sum(len(b.cells) * slots for b, _, slots in self._each() if not b.of_factors)
        return own + self.effects.n_factors * bool(self.effects.factors)

    def sds(self, some: slice = slice(None)) -> np.ndarray:
        """Of the groups' local effects, which come before those of the factors: ``(draw, n)``."""
        pairs = zip(self.effects.groups, self.slots, strict=False)
        none = np.empty((len(next(iter(self.draws.values()))[some]), 0))
        return np.hstack([none, *(self.draws[b.sd][some].repeat(n, axis=1) for b, n in pairs)])

    @cached_property
    def surface(self) -> Surface | None:
        return Surface.of(self.effects.field, self.predictors.designs, self.draws)

    def _loadings(self, draw: int) -> np.ndarray:
        """Of the factors' local effects: ``(effect, factor)``."""
        if not self.effects.factors:
            return np.empty((0, 0))
        loadings = self.effects.own_loadings(self.draws["loadings"][draw])
        pairs = zip(loadings, self.slots[len(self.effects.groups) :], strict=True)
        return np.vstack([np.empty((0, self.effects.n_factors)), *(x for x, n in pairs if n)])

    def root(self, draw: int) -> np.ndarray:
        """The matrix ``(effect, normal)`` that turns a site's normals into its local effects."""
        sd, loadings = self.sds(slice(draw, draw + 1))[0], self._loadings(draw)
        if self.surface and loadings.size:
            loadings = loadings * np.sqrt(1 - self.surface.variance[draw])
        root = np.zeros((self.positions.shape[1], loadings.shape[1] + len(sd)))
        root[: len(sd), loadings.shape[1] :] = np.diag(sd)
        root[len(sd) :, : loadings.shape[1]] = loadings
        return root

    def mean(self, draw: int) -> Any:
        """Of the local effects, ``(site, effect)``; 0 without fields. It needs ``by_site``."""
        if not (self.surface and (loadings := self._loadings(draw)).size):
            return 0.0
        mean = self.surface.values(slice(None), slice(draw, draw + 1))[:, 0] @ loadings.T
        return np.pad(mean, [(0, 0), (self.positions.shape[1] - len(loadings), 0)])

    def drawn(self, draw: int, rng: np.random.Generator) -> np.ndarray:
        """One draw's vectors ``(group, n)``, with fresh local effects and new levels."""
        if not self.effects.blocks:
            return self.vectors(slice(draw, draw + 1))[0]
        vectors = self.vectors(slice(draw, draw + 1), int(rng.integers(2**63)))[0]
        normals = rng.standard_normal((self.n_owners, self.n_normals))
        vectors.ravel()[self.positions] = self.mean(draw) + normals @ self.root(draw).T
        return vectors


def _number_within(sites: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Number each site's codes from 0, as they first appear. ``sites`` is in order."""
    kinds = pd.factorize(codes)[0]
    numbers = pd.factorize(sites * (kinds.max(initial=0) + 1) + kinds)[0]
    return numbers - numbers[np.searchsorted(sites, sites)]
