"""What a Markov model says of the hidden states, for some sites and draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, logsumexp

from pymc_cooccur.likelihood.hmm.states import (
    draw_category,
    hmm_sample_states,
    log_messages,
    normalize,
)
from pymc_cooccur.likelihood.markov.model import MarkovModel


@dataclass(frozen=True)
class Chains:
    """``coefficients`` is ``(draw, group, n)``; results are ``(site, draw, group, ...)``.

    ``y[site, season, visit, species]`` may be all NaN, and then only says how many seasons pass.
    """

    model: MarkovModel
    coefficients: np.ndarray
    y: np.ndarray

    @cached_property
    def initial(self) -> np.ndarray:
        return self.model.log_initial(self.coefficients)

    @cached_property
    def transition(self) -> np.ndarray:
        return self.model.log_transition(self.coefficients)

    @cached_property
    def emission(self) -> np.ndarray:
        if np.isnan(self.y).all():
            n_times = self.model.lead + self.y.shape[1]
            return np.zeros((*self.initial.shape[:3], n_times, self.initial.shape[-1]))
        return self.model.log_emission(self.coefficients, self.y)

    @cached_property
    def _messages(self) -> tuple[np.ndarray, np.ndarray]:
        if self.model.transition is None:
            return self.initial, np.zeros_like(self.emission)
        return log_messages(self.initial[..., 0, :], self.transition, self.emission)

    def stationary(self) -> np.ndarray:
        """``(..., state)``."""
        return self.model.stationary(self.coefficients)

    def stationary_occupancy(self) -> np.ndarray:
        """``(site, draw, species)``, of all groups."""
        occupancy = self.model.stationary(self.coefficients, by_species=True)
        return occupancy.reshape(*occupancy.shape[:2], -1)

    def smoothed(self) -> np.ndarray:
        """``(..., season, state)``."""
        past, future = self._messages
        return normalize(past + self.emission + future)[..., self.model.lead :, :]

    def moves(self) -> np.ndarray:
        """The probabilities of the states of consecutive seasons: ``(..., step, from, to)``."""
        past, future = self._messages
        before, after = (past + self.emission)[..., :-1, :], (future + self.emission)[..., 1:, :]
        joint = before[..., :, None] + self.transition + after[..., None, :]
        flat = normalize(joint.reshape(*joint.shape[:-2], -1))
        return flat.reshape(joint.shape)[..., self.model.lead :, :, :]

    def season_loglik(self) -> np.ndarray:
        """Of each season given the site's other seasons: ``(site, draw, season)``."""
        others = sum(self._messages)
        loglik = logsumexp(others + self.emission, axis=-1) - logsumexp(others, axis=-1)
        return loglik.sum(2)[..., self.model.lead :]

    def conditional_loglik(self, rng: np.random.Generator) -> np.ndarray:
        """Fidino's P(counts | z_t) P(z_t | z_t-1) at drawn states: ``(site, draw, season)``."""
        initial = self.initial
        if self.model.transition is None:
            z = draw_category(initial + self.emission, rng)[..., None]
            arrival = np.take_along_axis(initial, z, -1)[..., 0]
        else:
            z = hmm_sample_states(
                initial[..., 0, :], self.transition, self.emission, random_state=rng
            )
            z = z[..., None]
            rows = np.take_along_axis(self.transition, z[..., :-1, None, :], -2)[..., 0, :]
            arrival = np.take_along_axis(np.concatenate([initial, rows], axis=-2), z, -1)[..., 0]
        loglik = (arrival + np.take_along_axis(self.emission, z, -1)[..., 0]).sum(2)
        return loglik[..., self.model.lead :] + _log_orderings(self.y)[:, None]


def _log_orderings(y: np.ndarray) -> np.ndarray:
    """The multinomial coefficient of each season's visits, ``(site, season)``."""
    codes, surveyed = np.nan_to_num(y, nan=-1), ~np.isnan(y).all(-1)
    earlier_alike = np.tril((codes[:, :, :, None] == codes[:, :, None]).all(-1)).sum(-1)
    return gammaln(surveyed.sum(-1) + 1) - (np.log(earlier_alike) * surveyed).sum(-1)
