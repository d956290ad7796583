"""Choose the frame in which NUTS sees a model."""

import numpy as np

from pymc_cooccur.design.specification import Specification
from pymc_cooccur.families.family import Family
from pymc_cooccur.inference.density import Density
from pymc_cooccur.inference.frames import Frame, Whitened, WhitenedInBlocks
from pymc_cooccur.inference.optimize import block_roots, improve, maximize


def frame(family: Family, density: Density, rng: np.random.Generator) -> Frame:
    spec, own = family.spec, family.priors.own
    # The mode under a user's hierarchical prior could lie in the neck of a funnel.
    if family.sampling.whiten == "by species":
        if not spec.processes.keys() & own.keys():
            return _by_species(spec, density)
    elif not own or set(density.slices) == set(spec.processes):
        # Where the Laplace approximation is a standard normal, warm-up has little to do.
        mode = maximize(density, density.start, whitening(spec, density), rng, 1)
        if mode.root.shape == mode.whitening.shape:
            return Whitened(mode.estimate, jitter=1.5, root=mode.root)
    return Frame(density.start, _jitter(spec, density))


def whitening(spec: Specification, density: Density) -> np.ndarray:
    """Whiten each process that is itself a free vector."""
    matrix = np.eye(len(density.start))
    for name in () if spec.by_species else spec.processes.keys() & density.untransformed:
        matrix[density.slices[name], density.slices[name]] = spec.processes[name].whitening()
    return matrix


def _jitter(spec: Specification, density: Density) -> np.ndarray:
    """The larger a covariate is, the nearer to its start a coefficient stays."""
    jitter = np.full(len(density.start), 0.3)
    for name, process in spec.processes.items():
        largest = np.nanmax(np.abs(process.matrix), axis=(0, 1, 2)).clip(1)
        for variable in density.slices.keys() & {name, f"{name}_mean"}:
            where = density.slices[variable]
            jitter[where] /= np.resize(largest, where.stop - where.start)
    return jitter


def _by_species(spec: Specification, density: Density) -> Frame:
    """Whiten each species' coefficients, at their mode with no residual correlations.

    They lie along ridges: a bird unrecorded on the summits may be absent there, or quiet.
    """

    def entries(*parts: str) -> list[np.ndarray]:
        return [np.r_[density.slices[f"{p}_{part}"]] for p in spec.processes for part in parts]

    blocks = np.hstack([raw.reshape(len(spec.survey.species), -1) for raw in entries("raw")])
    mode = improve(density, density.start, np.concatenate(entries("mean", "sd", "raw")))
    roots = block_roots(density, mode, blocks)
    return WhitenedInBlocks(mode, _jitter(spec, density), blocks, roots)
