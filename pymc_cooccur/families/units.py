"""Between a process's coefficients in the user's units, and the standardized ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pymc_cooccur.design.process import Process
from pymc_cooccur.design.scaling import block_diag


@dataclass(frozen=True)
class Units:
    """The user's coefficients are ``matrix @ standardized + shift``, unless ``literal``."""

    process: Process
    by_species: bool
    literal: bool = False

    @property
    def plain(self) -> bool:
        return self.literal or self.process.scaling.plain

    def free(self, name: str | None = None) -> str:
        """The name of a variable's standardized form; by default, of the process's."""
        return (name or self.process.name) + ("" if self.plain else "_standardized")

    @cached_property
    def matrix(self) -> np.ndarray:
        """``(species, column, column)``, or one matrix for a vector of coefficients."""
        pairs = zip(self.process.scaling.matrix, self.process.used, strict=True)
        if self.by_species:
            return self.process.scaling.matrix
        by_cell = block_diag(*(matrix[np.ix_(used, used)] for matrix, used in pairs))
        return self.process.sharing.mean(by_cell @ self.process.sharing.spread)

    @property
    def mean_matrix(self) -> np.ndarray:
        """Each row of `matrix`, averaged over the species that have that column."""
        return np.asarray((self._shares[..., None] * self.matrix).sum(0))

    @property
    def _shares(self) -> np.ndarray:
        return self.process.used / self.process.used.sum(0)

    @property
    def shift(self) -> np.ndarray:
        shift = self.process.scaling.shift
        return shift if self.by_species else self.process.sharing.mean(shift[self.process.used])

    @property
    def columns(self) -> list[np.ndarray]:
        """The training rows of each term's design, as the free coefficients see it."""
        x = self.process.matrix.reshape(-1, len(self.process.columns))
        return [x if self.plain else x @ matrix for matrix in self.process.scaling.matrix]

    def masked(self, variable: Any) -> Any:
        if not self.by_species or self.process.used.all():
            return variable
        return variable * pytensor.shared(self.process.used.astype(float))

    def restored(self, name: str, free: Any, dims: tuple[str, ...], shifted: bool = True) -> Any:
        """The variable ``name`` in the user's units."""
        if self.plain:
            return free
        value = self._times(self.matrix, free) + pytensor.shared(self.shift * shifted)
        return pm.Deterministic(name, value, dims=dims)

    def of_others(self, free: Any) -> Any:
        """In the user's units, the coefficients of further species with the one formula of all."""
        if self.plain:
            return free
        matrix = pytensor.shared(np.ascontiguousarray(self.matrix[0].T))
        return pt.dot(free, matrix) + pytensor.shared(self.shift[0])

    def restore_community(self, name: str, dims: tuple[str, ...], shifted: bool = True) -> None:
        """Add the mean and SD across species of ``name``, in the user's units."""
        if self.plain:
            return
        model, share = pm.modelcontext(None), self._shares[..., None]
        mean, sd = (model[f"{self.free(name)}_{part}"] for part in ("mean", "sd"))
        linear, square = (pytensor.shared((share * self.matrix**n).sum(0)) for n in (1, 2))
        shift = pytensor.shared((share[..., 0] * self.shift).sum(0) * shifted)
        pm.Deterministic(f"{name}_mean", pt.dot(linear, mean) + shift, dims=dims[1:])
        pm.Deterministic(f"{name}_sd", pt.sqrt(pt.dot(square, sd**2)), dims=dims[1:])

    def standardized(self, value: Any) -> Any:
        """Undo `restored`."""
        return value if self.plain else self._times(np.linalg.inv(self.matrix), value - self.shift)

    def _times(self, matrix: np.ndarray, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return (matrix @ value[..., None])[..., 0]
        shared = pytensor.shared(matrix)
        return (shared * value[:, None]).sum(2) if self.by_species else pt.dot(shared, value)
