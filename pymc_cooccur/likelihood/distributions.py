"""Detection histories as observed PyMC variables, which have a density and can simulate."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Constant

from pymc_cooccur.design.inputs import DIMS
from pymc_cooccur.likelihood.hmm.loglik import hmm_loglik
from pymc_cooccur.likelihood.hmm.states import community_states, hmm_sample_states
from pymc_cooccur.likelihood.in_python import InPython, drawn_in_python
from pymc_cooccur.likelihood.op import Loglik


class Likelihood(Protocol):
    """A model of ``y[site, season, visit, species]`` with a fused kernel."""

    @property
    def op(self) -> Loglik: ...

    def pack(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """The kernel's data."""

    def simulate(self, surveyed: np.ndarray, rng: np.random.Generator, *parameters: Any) -> Any:
        """Draw ``y``, with NaN where not surveyed."""


def observe(name: str, likelihood: Likelihood, parameters: Sequence[Any], y: np.ndarray) -> Any:
    """Add ``y`` to the current model, with one log-likelihood for each site."""

    def logp(value: Any, *parameters: Any) -> Any:
        if isinstance(value, Constant):
            # Shared, not constant: the compiled graph then serves any data.
            arrays = enumerate(likelihood.pack(value.data))
            data = [
                pytensor.shared(array, f"{name}_packed_{i}", borrow=True) for i, array in arrays
            ]
        else:
            data = InPython(likelihood.pack, likelihood.pack(y))(value)
        return likelihood.op(*parameters, *data)[0]

    return _histories(name, parameters, logp, likelihood.simulate, y, DIMS)


def OccupancyHMM(
    name: str,
    log_initial: Any,
    log_transition: Any,
    logit_detection: Any,
    *,
    observed: Any,
    dims: Sequence[str] | None = None,
) -> Any:
    """Detection histories of a community whose hidden states follow a Markov chain.

    Call it inside a ``pm.Model``, like any distribution. The 2^S states, in the order of
    `community_states`, are summed out by `hmm_loglik`. It gives one log-likelihood for each site,
    and predictive sampling simulates the visits that were surveyed.

    Parameters
    ----------
    name : str
    log_initial : tensor_like, broadcast to (site, state)
    log_transition : tensor_like, broadcast to (site, season - 1 or 1, from, to), or None
        None is for a single season.
    logit_detection : tensor_like, broadcast to (site, season, visit, species)
        The logit of detecting a species that is present.
    observed : array_like of shape (site, season, visit, species)
        0, 1, or NaN for not surveyed. A ``DataArray`` is read by its dimension names.
    dims : sequence of str, optional
    """
    if set(getattr(observed, "dims", ())) == set(DIMS):
        observed = observed.transpose(*DIMS)
    y = np.asarray(observed, dtype=float)
    if y.ndim != 4 or not np.isin(y[~np.isnan(y)], (0, 1)).all():
        raise ValueError(f"observed must hold 0, 1 or NaN, with the axes {DIMS}; got {y.shape}.")
    n_sites, n_seasons, _, n_species = y.shape
    if log_transition is None and n_seasons > 1:
        raise ValueError(f"observed has {n_seasons} seasons, so log_transition is needed.")
    if n_species > 10:
        raise ValueError(f"{n_species} species have too many joint states; the limit is 10.")
    states = community_states(n_species)
    if log_transition is None:
        log_transition = np.zeros((1, len(states), len(states)))

    def logp(value: Any, initial: Any, transition: Any, logit: Any) -> Any:
        seen, missed = pt.eq(value, 1), pt.eq(value, 0)
        each = pt.switch(seen, pt.softplus(-logit), pt.switch(missed, pt.softplus(logit), 0))
        ruled_out = pt.dot(seen.sum(2), (~states).T.astype(float)) > 0
        emission = pt.switch(ruled_out, -np.inf, -pt.dot(each.sum(2), states.T.astype(float)))
        return hmm_loglik(initial, transition, emission)

    def simulate(surveyed: Any, rng: Any, initial: Any, transition: Any, logit: Any) -> Any:
        no_data = np.zeros((n_sites, n_seasons, len(states)))
        z = states[hmm_sample_states(initial, transition, no_data, random_state=rng)]
        return np.where(surveyed, z[:, :, None] & (rng.logistic(size=y.shape) < logit), np.nan)

    parameters = (log_initial, pt.atleast_Nd(log_transition, n=3), logit_detection)
    return _histories(name, parameters, logp, simulate, y, dims)


def _histories(
    name: str,
    parameters: Sequence[Any],
    logp: Callable[..., Any],
    simulate: Callable[..., np.ndarray],
    y: np.ndarray,
    dims: Sequence[str] | None,
) -> Any:
    surveyed = ~np.isnan(y)
    parameters = [pt.as_tensor_variable(parameter) for parameter in parameters]

    def dist(*arguments: Any) -> Any:  # the last is the size, which the data fix
        return drawn_in_python(partial(simulate, surveyed), arguments[:-1], y)

    return pm.CustomDist(
        name,
        *parameters,
        dist=dist,
        logp=logp,
        ndim_supp=3,
        ndims_params=[parameter.ndim for parameter in parameters],
        observed=pt.constant(y),  # as a tensor, or PyMC would impute the NaNs
        dims=dims,
        class_name="DetectionHistories",
    )
