"""The hidden Markov model of which the three estimators with community states are cases."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_cooccur.design.inputs import CONFIRMED, UNCONFIRMED
from pymc_cooccur.likelihood.hmm.reduction import LARGEST_REDUCED
from pymc_cooccur.likelihood.hmm.states import community_states, stationary
from pymc_cooccur.likelihood.markov.conditional import Conditional, side_by_side
from pymc_cooccur.likelihood.markov.kernels import emission_kernel, markov_kernel
from pymc_cooccur.likelihood.markov.odds import long_run_by_odds
from pymc_cooccur.likelihood.markov.stationary import long_run_kernel
from pymc_cooccur.likelihood.markov.tables import Layout
from pymc_cooccur.likelihood.op import Loglik
from pymc_cooccur.likelihood.simd.lanes import from_blocks, to_blocks


@dataclass(frozen=True)
class MarkovModel:
    """States start by ``initial``, move by ``transition`` and are seen through ``detection``.

    Coefficients are ``(..., group, n)``. Groups of species are independent of each other and share
    this structure: there is one group of all species or, in a `TwoStateModel`, a group for each.
    With no ``transition``, every season is a fresh draw from ``initial``. The first ``lead``
    seasons precede the data.

    With ``confirmation``, a record in ``y`` says how its check went (see `Survey.records`). Checks
    are detections of their own, made only of what was recorded.
    """

    initial: Conditional
    transition: Conditional | None
    detection: Conditional
    lead: int = 0
    confirmation: Conditional | None = None

    op = Loglik(markov_kernel, n_parameters=1)

    @cached_property
    def n_species(self) -> int:
        """In one group."""
        return self.initial.n_species

    @cached_property
    def _observation(self) -> tuple[Layout, np.ndarray]:
        """The layout and design of all that a visit shows."""
        if self.confirmation is None:
            return self.detection.layout, self.detection.design
        return side_by_side(self.detection, self.confirmation)

    def pack(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """The kernel's view of ``y[site, season, visit, species]``.

        For each conditional its layout and design; then the coefficients used without levels, the
        detections' sightings and counts, and the chains that make up each site. Identical chains
        are computed once.
        """
        sightings, counts = self._count(y)
        transition = self.transition or Conditional(self.n_species, [], np.zeros((len(y), 0, 1, 0)))
        layouts = self.initial.layout, transition.layout, self._observation[0]
        arrays = [self.initial.design, transition.design, self._observation[1], counts]
        if self.transition is None:
            arrays = [
                np.broadcast_to(a, (*counts.shape[:2], *a.shape[2:])).reshape(-1, 1, *a.shape[2:])
                for a in (arrays[0], *arrays[2:])
            ]
            arrays.insert(1, np.zeros((len(arrays[0]), 0, 1, 0)))
        elif counts.shape[1] == 1:
            arrays[1] = arrays[1][:, :0]

        distinct, chains = distinct_rows(arrays)
        *designs, counts = (to_blocks(array[distinct]) for array in arrays)
        plain = np.unique(np.concatenate([layout.entries[:, 1] for layout in layouts]))
        described: list[np.ndarray] = []
        for (entries, *rest), x in zip(layouts, designs, strict=True):
            described += np.column_stack([entries, plain.searchsorted(entries[:, 1])]), *rest, x
        return (
            *described,
            plain,
            sightings,
            np.ascontiguousarray(np.moveaxis(counts, 3, 1)),
            chains.reshape(len(y), -1).astype(np.int64),
        )

    def bind(
        self, y: np.ndarray, gradient: bool = True
    ) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """A function from coefficients to each site's log-likelihood and their sum's gradient.

        Without ``gradient`` it is quicker, and the second result means nothing.
        """
        kernel, data, weights = self.op.kernel, self.pack(y), np.zeros(0 if gradient else len(y))
        return lambda coefficients: kernel(weights, (coefficients, *data))

    def _count(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sightings of `emissions`, and counts ``(site, season, visit, group, pattern)``."""
        y = self._with_lead(y)
        y = y.reshape(*y.shape[:3], -1, self.n_species)
        layout, pooled = self._observation[0], self._observation[1].shape[2] == 1
        factors = [y[..., members].clip(max=1) for members in self.detection.members]
        if self.confirmation is not None:
            checks = np.where(y >= UNCONFIRMED, y == CONFIRMED, np.nan)
            factors += [checks[..., members] for members in self.confirmation.members]
        sightings: list[tuple[int, ...]] = []
        counts: list[np.ndarray] = []
        for seen, (own, _) in zip(factors, layout.lookup, strict=True):
            bits, width = 1 << np.arange(seen.shape[-1]), 1 << seen.shape[-1]
            rows = layout.rows[np.isin(layout.rows[:, 0], own)].tolist()
            codes = (seen == 1) @ bits + width * (np.isnan(seen) @ bits)
            for code in np.union1d(codes, [0]):
                unsurveyed, detected = divmod(code, width)
                if unsurveyed == width - 1:
                    continue
                sightings += [
                    (len(counts), row, detected, unsurveyed)
                    for row, _, present in rows
                    if present or detected  # seeing nothing of nobody is certain
                ]
                counts.append((codes == code).sum(2, keepdims=True) if pooled else codes == code)
        return np.array(sightings, np.int64), np.stack(counts, axis=-1).astype(float)

    def _with_lead(self, y: np.ndarray) -> np.ndarray:
        return np.pad(y, [(0, 0), (self.lead, 0), (0, 0), (0, 0)], constant_values=np.nan)

    def log_initial(self, coefficients: np.ndarray) -> np.ndarray:
        """``(site, draw, group, time, state)``; one time unless there is no transition."""
        return self.initial.log_probabilities(coefficients, np.zeros(1, int))[..., 0, 0, :]

    def log_transition(self, coefficients: np.ndarray) -> np.ndarray:
        """``(site, draw, group, step, from, to)``; one step if all are alike."""
        assert self.transition is not None
        states = np.arange(1 << self.n_species)
        return self.transition.log_probabilities(coefficients, states)[..., 0, :, :]

    def stationary(self, coefficients: np.ndarray, by_species: bool = False) -> np.ndarray:
        """``(site, draw, group, state or species)``, were the first step repeated for ever."""
        flat = np.require(coefficients, float, ("C", "W")).reshape(-1, coefficients.shape[-1])
        result = None
        if (step := self.transition) is not None and 1 << self.n_species <= LARGEST_REDUCED:
            x = step.design[:, 0, 0]
            result = long_run_by_odds(step.effects, self.n_species, x, flat, by_species)
        if result is None:
            result = self._long_run(flat)
            if by_species:
                result = np.tensordot(community_states(self.n_species).T, result, 1).clip(max=1)
        return np.moveaxis(result, 0, -1).reshape(-1, *coefficients.shape[:-1], len(result))

    def _long_run(self, draws: np.ndarray) -> np.ndarray:
        """``(state, site, draw)``, for any model and coefficients."""
        if self.transition is None:
            return np.moveaxis(np.exp(self.log_initial(draws)[..., 0, :]), -1, 0)
        n_states, design = 1 << self.n_species, self.transition.design
        if n_states > LARGEST_REDUCED:
            return np.moveaxis(stationary(self.log_transition(draws)[..., 0, :, :]), -1, 0)
        result = np.empty((n_states, len(design), len(draws)))
        long_run_kernel(draws, self.transition.layout, to_blocks(design[:, :1]), result)
        return result

    def log_emission(self, coefficients: np.ndarray, y: np.ndarray) -> np.ndarray:
        """``(site, draw, group, season, state)``."""
        sightings, counts = self._count(y)
        blocks = emission_kernel(
            np.require(coefficients, float, ("C", "W")),
            self._observation[0],
            to_blocks(self._observation[1]),
            sightings,
            np.ascontiguousarray(np.moveaxis(to_blocks(counts), 3, 0)),
        )
        return from_blocks(blocks, len(y))

    def simulate(
        self, surveyed: np.ndarray, rng: np.random.Generator, coefficients: np.ndarray
    ) -> np.ndarray:
        """Draw ``y`` from one set of coefficients, with NaN where not ``surveyed``."""
        n_sites, n_seasons, n_visits, _ = surveyed.shape
        z = np.zeros((n_sites, len(coefficients), self.lead + n_seasons, 1), int)
        if self.transition is None:
            z = self.initial.draw(self.initial.tables(coefficients), z, rng)
        else:
            z[:, :, :1] = self.initial.draw(self.initial.tables(coefficients), z[:, :, :1], rng)
            tables = self.transition.tables(coefficients)
            for t in range(1, z.shape[2]):
                table = tables[:, :, min(t, tables.shape[2]) - 1]
                z[:, :, t] = self.transition.draw(table, z[:, :, t - 1], rng)
        z = z.repeat(n_visits, 3)

        def by_species(masks: np.ndarray) -> np.ndarray:
            masks = np.moveaxis(masks[:, :, self.lead :], 1, -1)[..., None]
            return (masks >> np.arange(self.n_species) & 1).reshape(surveyed.shape)

        seen = self.detection.draw(self.detection.tables(coefficients), z, rng)
        y = by_species(seen)
        if self.confirmation is not None:
            certain = self.confirmation.draw(self.confirmation.tables(coefficients), z & seen, rng)
            y = UNCONFIRMED * y + by_species(certain)
        return np.where(surveyed, y, np.nan)

    def cost(self, n_seasons: int) -> int:
        """The largest array that predictions make for one site, draw and group."""
        n_states = 1 << self.n_species
        matrices = 0 if self.transition is None else self.transition.design.shape[1]
        return max(n_states * n_seasons, matrices * n_states**2, self.initial.size)

    @property
    def stationary_cost(self) -> int:
        """The `cost` of `stationary` alone."""
        n_states = 1 << self.n_species
        return n_states if self.transition and n_states <= LARGEST_REDUCED else self.cost(1)

    def at(self, sites: slice) -> "MarkovModel":
        """The model for some of the sites."""
        return replace(
            self,
            initial=self.initial.at(sites),
            transition=self.transition and self.transition.at(sites),
            detection=self.detection.at(sites),
            confirmation=self.confirmation and self.confirmation.at(sites),
        )


def distinct_rows(arrays: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The first of each kind of row, taking the arrays side by side, and the kind of every row."""
    rows = np.ascontiguousarray(np.hstack([a.reshape(len(a), a[0].size) for a in arrays]))
    keys = rows.view(f"V{rows[0].nbytes}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
