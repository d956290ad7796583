"""Coefficients that are held equal across the terms of a process."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymc_cooccur.design.formulas.basis import Columns, unique
from pymc_cooccur.design.messages import check_option, options

SHARED = "shared"  # in a summary, the term of a coefficient that all terms have in common


@dataclass(frozen=True)
class Sharing:
    """Each true ``used[term, column]`` is a *cell*, and those of a ``shared`` column are equal.

    The coefficients are the other cells, in row order, and then the shared columns.
    """

    used: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(cls, process: str, choice: Any, columns: Columns, used: np.ndarray) -> "Sharing":
        """``choice`` is a boolean for all the columns, or names some."""
        if isinstance(choice, bool | np.bool_ | None):
            return cls(used, np.full(used.shape[1], bool(choice)))
        names = [choice] if isinstance(choice, str) else choice
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
            raise TypeError(
                f"shared[{process!r}] must be True, False or a list of covariates such as "
                f"['Intercept']; got {choice!r}."
            )
        # A label names its own column; a bare variable, all that are made from it alone.
        known: dict[str, list[int]] = {}
        for c, column in enumerate(columns.items):
            if len(column.variables) == 1:
                known.setdefault(min(column.variables), []).append(c)
        known |= {label: [c] for c, label in enumerate(columns.labels)}
        shared = np.zeros(used.shape[1], bool)
        for name in names:
            if name not in known:
                raise ValueError(
                    f"shared[{process!r}] names {name!r}, which has no coefficient in {process}. "
                    + options(name, unique([*columns.labels, *known]))
                )
            shared[known[name]] = True
        return cls(used, shared)

    @cached_property
    def columns(self) -> np.ndarray:
        """The column of each coefficient."""
        return np.r_[np.nonzero(self.used & ~self.shared)[1], np.flatnonzero(self.shared)]

    @cached_property
    def numbers(self) -> np.ndarray:
        """The coefficient of each cell."""
        own = self.used & ~self.shared
        numbers = np.where(own, own.cumsum().reshape(own.shape), own.sum() + self.shared.cumsum())
        return numbers[self.used] - 1

    @cached_property
    def spread(self) -> np.ndarray:
        """The matrix that takes coefficients to cells."""
        return np.eye(len(self.columns))[self.numbers]

    def mean(self, cells: np.ndarray) -> np.ndarray:
        """For each coefficient, over its cells, which are the first axis."""
        return np.asarray((self.spread / self.spread.sum(0)).T @ cells)


def read_shared(shared: Any, processes: Collection[str]) -> Mapping[str, Any]:
    if not isinstance(shared, Mapping | None):
        raise TypeError(
            "shared must be a dict from process to True or to a list of covariates, such as "
            f"{{'detection': True}}; got {shared!r}."
        )
    for name in shared or ():
        check_option("process in shared", name, processes)
    return shared or {}
