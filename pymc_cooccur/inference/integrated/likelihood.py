"""The likelihood of all species' parameters, and how much the survey can tell about them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_cooccur.design import naive
from pymc_cooccur.design.scaling import block_diag
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.likelihood.probit.model import FACTOR_OP, ProbitModel
from pymc_cooccur.likelihood.probit.propagation import propagation_kernel
from pymc_cooccur.likelihood.simd.lanes import WIDTH, Arrays, from_blocks, to_blocks

_CHUNK = 2048  # sites whose scores are held at once


@dataclass(frozen=True)
class Likelihood:
    """Its argument is ``(species, parameter)``, flattened.

    A species' parameters are its standardized coefficients, process by process, then its loadings.
    An offset is one more column of a design, whose coefficient is fixed.
    """

    spec: Specification
    n_factors: int

    @cached_property
    def _model(self) -> ProbitModel:
        designs = {name: np.nan_to_num(x[:, 0]) for name, x in self.spec.training_designs.items()}
        return ProbitModel(FACTOR_OP, designs["occupancy"][:, 0], designs.get("detection"))

    @cached_property
    def _data(self) -> Arrays:
        return _packed(self._model, self.spec.survey.y.values)

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """For each species, the matrix and shift that give the kernel's parameters."""
        processes, n = self.spec.processes.values(), self.n_factors
        matrices, shifts = [], []
        for s in range(len(self.spec.survey.species)):
            blocks = (
                np.pad(p.scaling.matrix[s], [(0, len(p.offsets[s])), (0, 0)]) for p in processes
            )
            matrices.append(block_diag(*blocks, np.eye(n)))
            shifts.append(
                np.hstack(
                    [*(np.r_[p.scaling.shift[s], p.offsets[s]] for p in processes), np.zeros(n)]
                )
            )
        return np.array(matrices), np.array(shifts)

    def _split(self, parameters: np.ndarray) -> Arrays:
        """Beta, alpha and the loadings."""
        matrix, shift = self._units
        joined = (matrix @ parameters.reshape(len(shift), -1, 1))[..., 0] + shift
        ends = self._model.x.shape[1], shift.shape[1] - self.n_factors
        return tuple(part.copy() for part in np.split(joined, ends, axis=1))

    def __call__(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        matrix, shift = self._units
        scores = np.zeros((1, *shift.shape, WIDTH))
        loglik = propagation_kernel(self._split(parameters), self._data, scores)
        return loglik.sum(), (scores[0].sum(-1)[:, None] @ matrix).ravel()

    def information(self, parameters: np.ndarray, n_surveys: int) -> np.ndarray:
        """Fisher's, as the variance of the score over simulated surveys.

        Unlike the Hessian it is never negative, and it costs a few gradients, not one a parameter.
        """
        rng = np.random.default_rng(0)  # an estimate must not depend on a seed
        (matrix, shift), (beta, alpha, loadings) = self._units, self._split(parameters)
        slopes = np.hstack([beta * np.sqrt(1 + (loadings**2).sum(1, keepdims=True)), loadings])
        whole, surveyed = self._model, ~np.isnan(self.spec.survey.y.values)
        every = np.tile(np.arange(len(surveyed)), n_surveys)
        total = np.zeros((len(parameters), len(parameters)))
        for sites in np.array_split(every, -(-len(every) // _CHUNK)):
            model = replace(whole, x=whole.x[sites], v=None if whole.v is None else whole.v[sites])
            factors = rng.standard_normal((len(sites), self.n_factors))
            data = _packed(model, model.simulate(surveyed[sites], rng, slopes, alpha, factors))
            scores = np.zeros((len(data[0]), *shift.shape, WIDTH))
            propagation_kernel((beta, alpha, loadings), data, scores)
            scores = (matrix.mT @ scores).astype(np.float32)  # ample, and twice as quick
            rows = from_blocks(scores, len(sites)).reshape(len(sites), -1)
            total += rows.T @ rows
        return total / n_surveys

    def rough_loadings(self) -> np.ndarray:
        """The principal components of what the covariates leave of the naive occupancy."""
        seen = naive.collapse(self.spec.survey.y.values)[:, 0]
        surveyed, x = ~np.isnan(seen), self._model.x
        centred = np.nan_to_num(seen - np.nansum(seen, 0) / surveyed.sum(0).clip(1))
        x = np.c_[np.ones(len(x)), x / np.abs(x).max(0).clip(1e-300)]
        left = (centred - x @ np.linalg.lstsq(x, centred)[0]) * surveyed
        left /= np.linalg.norm(left, axis=0).clip(1e-3)
        variances, axes = np.linalg.eigh(left.T @ left)
        return (axes * np.sqrt(variances.clip(0.01)))[:, ::-1][:, : self.n_factors]


def _packed(model: ProbitModel, y: np.ndarray) -> Arrays:
    blocks = *model.pack(y)[:4], to_blocks(model.x)
    counted = np.arange(len(blocks[0]) * WIDTH) < len(y)  # not the lanes that fill the last block
    return *blocks, counted.reshape(-1, WIDTH).astype(float)
