"""The one place where a process's linear predictor is put together.

A predictor is a sum of products of a design column and a number. The numbers of all processes lie
in one vector for each group of species, and a column of levels can choose among several of them.
So fixed coefficients, offsets, group effects and site factors all reach the kernels alike.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from pymc_cooccur.design.process import Process


class Part(NamedTuple):
    """Some adjacent columns of a design, from ``first``, and the variable that multiplies them.

    A true ``used[term, column]`` is a *cell*. An offset has no ``variable``. With a column of
    levels, at ``level``, the variable is ``(cell, level)``. With ``numbers``, cells can be equal:
    it says which of the variable's entries each one takes.
    """

    process: str
    variable: str | None
    used: np.ndarray
    first: int = 0
    level: int = -1
    n_levels: int = 1
    numbers: np.ndarray | None = None


class Product(NamedTuple):
    """The number at ``position``, plus the level if there is one, times a column."""

    term: int
    position: int
    column: int
    level: int


def fixed_parts(process: Process) -> list[Part]:
    parts = (
        Part(process.name, process.name, process.used, numbers=process.sharing.numbers),
        Part(process.name, None, process.offsets, len(process.columns)),
    )
    return [part for part in parts if part.used.any()]


@dataclass(frozen=True)
class Predictors:
    """If ``by_species``, each species has a vector of its own, with room for every column."""

    parts: list[Part]
    designs: Mapping[str, np.ndarray]
    n_species: int
    by_species: bool

    def only(self, *processes: str, fixed: bool = True) -> "Predictors":
        """With a shorter vector, for some processes, with or without their coefficients."""
        parts = (p for name in processes for p in self.parts if p.process == name)
        return replace(self, parts=[p for p in parts if fixed or p.variable != p.process])

    def _cells(self, part: Part) -> np.ndarray:
        """The term and column of each cell, and the number of its run of levels in a vector."""
        cells = np.argwhere(np.ones_like(part.used[:1]) if self.by_species else part.used)
        own = self.by_species or part.numbers is None
        return np.c_[cells, np.arange(len(cells)) if own else part.numbers]

    def _runs(self, part: Part) -> int:
        return int(self._cells(part)[:, 2].max(initial=-1)) + 1

    @property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *(self._runs(part) * part.n_levels for part in self.parts)])

    @property
    def size(self) -> int:
        """Of a vector."""
        return int(self._starts[-1])

    def products(self, process: str, fixed: bool = True) -> Iterator[Product]:
        for part, start in zip(self.parts, self._starts.tolist(), strict=False):
            for term, column, i in self._cells(part).tolist():
                if part.process == process and (fixed or part.variable != process):
                    yield Product(term, start + i * part.n_levels, part.first + column, part.level)

    def positions(self, variable: str) -> np.ndarray:
        """Where each run of levels begins, with the vectors laid end to end."""
        [i] = [i for i, part in enumerate(self.parts) if part.variable == variable]
        part, starts = self.parts[i], self._starts
        if self.by_species:
            terms, columns = np.nonzero(part.used)
            return terms * starts[-1] + starts[i] + columns * part.n_levels
        return starts[i] + np.arange(self._runs(part)) * part.n_levels

    def vectors(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """``(draw, group, n)``."""
        shape = len(next(iter(draws.values()))), self.n_species if self.by_species else 1
        pieces = [np.zeros((*shape, 0))]
        for part in self.parts:
            if part.variable is None:
                values = self._ones(part)[None].repeat(shape[0], axis=0)
            elif self.by_species and part.level >= 0:
                values = np.zeros((shape[0], *part.used.shape, part.n_levels))
                values[:, part.used] = draws[part.variable]
            else:
                values = draws[part.variable]
            pieces.append(values.reshape(*shape, self._runs(part) * part.n_levels))
        return np.concatenate(pieces, axis=-1)

    def tensor(self, variables: Mapping[str, Any]) -> Any:
        """``(group, n)``, from PyMC's variables."""
        pieces = []
        for part in self.parts:
            if part.variable is None:
                values = pytensor.shared(self._ones(part))
            elif part.level < 0:
                values = variables[part.variable]
            elif not self.by_species:
                values = variables[part.variable].ravel()
            else:
                values = variables[part.variable]
                if not part.used.all():
                    values = pt.dot(np.eye(part.used.size)[:, part.used.ravel()], values)
                values = values.reshape((self.n_species, -1))
            pieces.append(values)
        if self.by_species:
            return pt.concatenate(pieces, axis=1) if pieces else pt.zeros((self.n_species, 0))
        return pt.concatenate(pieces)[None]

    def _ones(self, part: Part) -> np.ndarray:
        return (part.used if self.by_species else part.used[part.used]).astype(float)

    def evaluate(
        self, process: str, vectors: np.ndarray, sites: slice, fixed: bool = True, power: int = 1
    ) -> Any:
        """A predictor that varies by site alone, as ``(site, draw, term)``; 0 if it has no part.

        With ``power=2`` and variances for numbers, it is the predictor's variance.
        """
        x = np.nan_to_num(self.designs[process][sites, 0, 0])
        n_terms = next(len(part.used) for part in self.parts if part.process == process)
        products = list(self.products(process, fixed))
        total = np.zeros((len(x), len(vectors), n_terms) if products else (1, 1, 1))
        for term, position, column, level in products:
            chosen = position + (x[:, level].astype(int) if level >= 0 else np.zeros(1, int))
            terms = slice(None) if self.by_species else slice(term, term + 1)
            total[..., terms] += x[:, column, None, None] ** power * vectors.T[chosen].mT
        return total
