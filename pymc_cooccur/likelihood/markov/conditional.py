"""A log-linear distribution over community states, given another state."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymc_cooccur.likelihood.hmm.states import draw_category
from pymc_cooccur.likelihood.markov.kernels import tables_kernel
from pymc_cooccur.likelihood.markov.tables import Layout
from pymc_cooccur.likelihood.simd.lanes import from_blocks, to_blocks

MAX_CELLS = 2**21


class Effect(NamedTuple):
    """One product in a log probability: sign x coefficient x design column x indicators.

    It counts for outcomes that hold every species in ``outcome``, given a state that holds all of
    ``present`` and none of ``absent``. The three are bit masks.

    With a ``level``, that design column holds whole numbers, and the coefficient is the one
    numbered ``coefficient + design[..., level]``.
    """

    coefficient: int
    column: int
    outcome: int
    present: int = 0
    absent: int = 0
    sign: int = 1
    level: int = -1


def as_entries(products: Iterable[tuple[int, Effect]]) -> tuple[np.ndarray, np.ndarray]:
    """Cells and their effects as the kernels read them: those without levels, and those with."""
    rows = [(cell, e.coefficient, e.column, e.sign, e.level) for cell, e in products]
    table = np.array(rows, np.int64).reshape(-1, 5)
    return np.ascontiguousarray(table[table[:, 4] < 0, :4]), table[table[:, 4] >= 0]


@dataclass(frozen=True)
class Conditional:
    """P(outcome | given), proportional to the exponential of the summed effects.

    ``design`` is ``(site, time, visit, column)``; an axis it does not vary along has length one.
    If ``nested``, as for detections, an outcome can hold only species of the given state.
    """

    n_species: int
    effects: Sequence[Effect]
    design: np.ndarray
    nested: bool = False

    def __post_init__(self) -> None:
        n_columns = self.design.shape[3]
        for e in self.effects:
            if min(e.coefficient, e.column) < 0 or max(e.column, e.level) >= n_columns:
                raise IndexError(f"{e} lies outside the coefficients or the {n_columns} columns.")

    @cached_property
    def members(self) -> list[list[int]]:
        """The species of each factor: those that some effect ties together."""
        masks = {1 << species for species in range(self.n_species)}
        for outcome in {effect.outcome for effect in self.effects}:
            tied = {mask for mask in masks if mask & outcome}
            masks = masks - tied | {sum(tied)}
        return sorted(_bits(mask) for mask in masks)

    @cached_property
    def layout(self) -> Layout:
        """The arrays that the kernels read."""
        states = np.arange(1 << self.n_species)
        products, sums, rows, lookup, start = [], [], [], [], 0
        for members in self.members:
            effects = [effect for effect in self.effects if _bits(effect.outcome)[0] in members]
            others = {s for effect in effects for s in _bits(effect.present | effect.absent)}
            parents = [*members, *sorted(others - {*members})] if self.nested else sorted(others)
            width = 1 << len(members)
            size = width << len(parents)
            self._check_size(start + size)
            filled = np.zeros(size, bool)
            for effect in effects:
                for extra in _subsets(effect.absent):  # multiplies out each (1 - z)
                    row = _select(effect.present | extra, parents)
                    cell = row * width + _select(effect.outcome, members)
                    sign = effect.sign * (-1) ** extra.bit_count()
                    products.append((start + cell, effect._replace(sign=sign)))
                    filled[cell] = True
            sums.append(start + _subset_sums(filled))
            for row in range(size // width):
                rows.append((start + row * width, width, (row if self.nested else -1) & width - 1))
            lookup.append((start + width * _select(states, parents), _select(states, members)))
            start += size
        parts = *as_entries(products), np.concatenate(sums), rows, lookup
        return Layout(*(np.array(part, np.int64, order="C") for part in parts))

    def _check_size(self, n_cells: int) -> None:
        if n_cells * max(self.design.shape[1] * self.design.shape[2], 1) > MAX_CELLS:
            raise ValueError(
                f"These terms tie {max(map(len, self.members))} species together, and their table "
                f"of probabilities would pass the limit of {MAX_CELLS:,} cells a site. Use fewer "
                "interactions, fewer species, or no season and visit covariates on them."
            )

    @property
    def size(self) -> int:
        """How many numbers one site's tables hold."""
        return int(self.layout.rows[:, 1].sum()) * self.design.shape[1] * self.design.shape[2]

    def at(self, sites: slice) -> "Conditional":
        """The same distribution for some of the sites."""
        part = replace(self, design=self.design[sites])
        vars(part).update(members=self.members, layout=self.layout)
        return part

    def tables(self, coefficients: np.ndarray) -> np.ndarray:
        """Log probabilities ``(site, ..., time, visit, cell)`` for coefficients ``(..., n)``."""
        flat = np.require(coefficients, float, ("C", "W")).reshape(-1, coefficients.shape[-1])
        blocks = tables_kernel(flat, self.layout, to_blocks(self.design))
        tables = from_blocks(blocks, len(self.design))
        return tables.reshape(len(tables), *coefficients.shape[:-1], *tables.shape[2:])

    def log_probabilities(self, coefficients: np.ndarray, given: np.ndarray) -> np.ndarray:
        """log P as ``(site, ..., time, visit, given, outcome)``, for some given states."""
        tables = self.tables(coefficients)
        parts = (
            tables.take(rows[given, None] + cells, axis=-1) for rows, cells in self.layout.lookup
        )
        result = next(parts)
        for part in parts:
            result += part
        return result

    def marginals(self, coefficients: np.ndarray, given: np.ndarray, outcome: int) -> np.ndarray:
        """The probability that species s has ``outcome``, given the state ``given[..., s]``.

        The result is ``(site, ..., time, visit, *given.shape)``.
        """
        tables = self.tables(coefficients)
        result = np.empty(tables.shape[:-1] + given.shape)
        for members, (rows, _) in zip(self.members, self.layout.lookup, strict=True):
            for bit, s in enumerate(members):
                cells = np.flatnonzero(np.arange(1 << len(members)) >> bit & 1 == outcome)
                result[..., s] = np.exp(tables[..., rows[given[..., s], None] + cells]).sum(-1)
        return result

    def draw(self, tables: np.ndarray, given: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw an outcome for each given state. ``tables`` has one more axis, for its cells."""
        outcome = np.zeros_like(given)
        for members, (rows, _) in zip(self.members, self.layout.lookup, strict=True):
            cells = rows[given][..., None] + np.arange(1 << len(members))
            drawn = draw_category(np.take_along_axis(tables, cells, axis=-1), rng)
            for bit, species in enumerate(members):
                outcome |= (drawn >> bit & 1) << species
        return outcome


def side_by_side(first: Conditional, second: Conditional) -> tuple[Layout, np.ndarray]:
    """One layout, with the factors of both, and its design."""
    n_cells, n_columns = first.layout.rows[:, 1].sum(), first.design.shape[3]
    shifts = (
        [n_cells, 0, n_columns, 0],
        [n_cells, 0, n_columns, 0, n_columns],
        n_cells,
        [n_cells, 0, 0],
        [[n_cells], [0]],
    )
    parts = zip(first.layout, second.layout, shifts, strict=True)
    layout = Layout(*(np.concatenate([a, b + np.array(shift)]) for a, b, shift in parts))
    return layout, joined_columns([first.design, second.design])


def joined_columns(designs: Sequence[np.ndarray]) -> np.ndarray:
    shape = np.broadcast_shapes(*(x.shape[:3] for x in designs))
    return np.concatenate([np.broadcast_to(x, (*shape, x.shape[3])) for x in designs], axis=3)


def _subset_sums(filled: np.ndarray) -> np.ndarray:
    """Additions ``(from, to)`` that give each cell the sum of those whose bits it contains.

    One bit at a time, and leaving out the cells that are still empty, which most are.
    """
    cells, filled, additions = np.arange(len(filled)), filled.copy(), []
    for bit in 1 << np.arange(len(filled).bit_length() - 1):
        sources = cells[filled & (cells & bit == 0)]
        additions.append(np.column_stack([sources, sources + bit]))
        filled[sources + bit] = True
    return np.concatenate(additions)


def _bits(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def _subsets(mask: int) -> Iterable[int]:
    return (subset for subset in range(mask + 1) if not subset & ~mask)


def _select(mask: Any, species: list[int]) -> Any:
    """Renumber a mask, or an array of them, so that bit i is ``species[i]``."""
    return sum(((mask >> s & 1) << bit for bit, s in enumerate(species)), mask * 0)
