"""Average a function of the hidden chains over sites' own effects, in each draw."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy.special import softmax

from pymc_cooccur.design.places import PLACES
from pymc_cooccur.families.markov import MarkovFamily
from pymc_cooccur.families.placement import Placement
from pymc_cooccur.likelihood.markov.model import MarkovModel
from pymc_cooccur.posterior.fit import Fit
from pymc_cooccur.posterior.markov.chains import Chains
from pymc_cooccur.posterior.markov.integration import Integrator, normals
from pymc_cooccur.posterior.noise import shrunk

N_DRAWS = 400  # at most, where each is an integral
_BATCH = 2**21  # numbers in the largest working array

Batches = Iterator[tuple[MarkovModel, np.ndarray]]


def n_particles(n_draws: int, fewest: int, in_all: int) -> int:
    """A power of two: with few draws, each integral must be the more exact."""
    return max(fewest, 2 ** int(np.log2(max(in_all // n_draws, 1))))


class Average:
    """Over the effects' posterior if anything was surveyed, and otherwise over their prior."""

    def __init__(
        self, fit: Fit[MarkovFamily], designs: Mapping[str, np.ndarray], y: np.ndarray
    ) -> None:
        self.fit, self.designs, self.y = fit, designs, y
        self.n_draws, self.learns = int(np.prod(fit.sample_shape)), not np.isnan(y).all()
        self.n = n_particles(self.n_draws, *((16, 4096) if self.learns else (32, 8192)))

    def __call__(
        self,
        function: Callable[[Chains], np.ndarray],
        finish: Callable[[np.ndarray], np.ndarray],
        sites: slice,
    ) -> np.ndarray:
        """``finish`` of the average of ``function``, as ``(site, draw, ...)``."""
        y, halves = self.y[sites], []
        for model, vectors in self._given_y(sites) if self.learns else self._from_prior(sites):
            cost = max(len(y), 8) * vectors.shape[2] * model.cost(y.shape[1])
            size = 2 ** int(np.log2(max(_BATCH // cost, 1)))  # so that it divides a half
            run, flat = min(size, self.n // 2), vectors.reshape(-1, *vectors.shape[2:])
            for start in range(0, len(flat), size):
                values = function(Chains(model, flat[start : start + size], y))
                halves.append(values.reshape(len(y), -1, run, *values.shape[2:]).mean(2))
        runs = np.concatenate(halves, axis=1)
        both = runs.reshape(len(y), self.n_draws, 2, -1, *runs.shape[2:]).mean(3)
        with np.errstate(invalid="ignore"):  # where the detections contradict a condition
            variance = np.nan_to_num((finish(both[:, :, 0]) - finish(both[:, :, 1])) ** 2 / 4)
            return shrunk(finish(both.mean(2)), variance)

    def _placed(self, sites: slice, by_site: bool) -> tuple[MarkovModel, Placement]:
        family, designs = self.fit.family, {n: d[sites] for n, d in self.designs.items()}
        placed = Placement.of(
            family.effects, designs, self.fit.draws, by_site=by_site, new_is_local=self.n_draws == 1
        )
        return family.model(placed.predictors, len(self.y[sites])), placed

    def _particles(self, placed: Placement, draw: int) -> np.ndarray:
        """All sites get the same normals, so none depends on the others."""
        vectors = placed.vectors(slice(draw, draw + 1), self.fit.seed).repeat(self.n, axis=0)
        own = normals(self.n, placed.n_normals, [self.fit.seed, draw])[0] @ placed.root(draw).T
        vectors.reshape(self.n, -1)[:, placed.positions] = own[:, None] + placed.mean(draw)
        return vectors

    @cached_property
    def _everywhere(self) -> tuple[MarkovModel, np.ndarray]:
        model, placed = self._placed(slice(None), by_site=False)
        return model, np.stack([self._particles(placed, draw) for draw in range(self.n_draws)])

    def _from_prior(self, sites: slice) -> Batches:
        if PLACES in self.designs:
            model, placed = self._placed(sites, by_site=True)
            yield from ((model, self._particles(placed, d)[None]) for d in range(self.n_draws))
        else:
            model, vectors = self._everywhere
            yield model.at(sites), vectors

    def _given_y(self, sites: slice) -> Batches:
        designs = {name: design[sites] for name, design in self.designs.items()}
        integrator = Integrator(self.fit.family, self.fit.draws, designs, self.y[sites])
        placed, n = integrator.placed, self.n
        for draw in range(self.n_draws):
            effects, log_weights = integrator.particles(draw, 4 * n, self.fit.seed)
            # Each half of the particles is resampled apart, once in each stratum of its weights.
            shares = softmax(log_weights.reshape(-1, 2 * n), axis=1).cumsum(1)
            marks = (np.arange(n // 2) + np.random.default_rng(draw).random(n // 2)) / (n // 2)
            chosen = np.array([row.searchsorted(marks) for row in shares]).clip(max=2 * n - 1)
            chosen = chosen.reshape(-1, n) + np.repeat([0, 2 * n], n // 2)
            vectors = placed.vectors(slice(draw, draw + 1)).repeat(n, axis=0)
            effects = np.take_along_axis(effects, chosen[..., None], axis=1)
            vectors.reshape(n, -1)[:, placed.positions] = effects.swapaxes(0, 1)
            yield integrator.model, vectors[None]
