"""From the probabilities of community states to what users ask for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.likelihood.hmm.states import community_states

MAX_LISTED_SPECIES = 16
Given = Mapping[str, bool] | None


def read_given(given: Given, species: list[str]) -> np.ndarray:
    """1 or 0 for each species that ``given`` fixes, and NaN for the others."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"given must be a dict such as {{{species[0]!r}: True}}; got {given!r}.")
    fixed = np.full(len(species), np.nan)
    for name, present in (given or {}).items():
        check_option("species in given", name, species)
        if present not in (0, 1):
            raise ValueError(f"given[{name!r}] must be True or False; got {present!r}.")
        fixed[species.index(name)] = present
    return fixed


def state_labels(species: list[str]) -> list[str]:
    """``none``, ``A``, ``B``, ``A:B``, ..."""
    if len(species) > MAX_LISTED_SPECIES:
        raise ValueError(
            f"{len(species)} species have too many joint states to list; the limit is "
            f"{MAX_LISTED_SPECIES} species. Use by='species', with given= to condition."
        )
    names = np.array(species, object)
    return [":".join(names[state]) or "none" for state in community_states(len(species))]


def labels_by(by: str, species: list[str]) -> dict[str, Any]:
    check_option("by", by, ("species", "state"))
    return {by: species if by == "species" else state_labels(species)}


def view(probabilities: np.ndarray, by: str, fixed: np.ndarray) -> np.ndarray:
    """From independent groups' ``(..., group, state)`` to ``(..., species or joint state)``."""
    n_groups = probabilities.shape[-2]
    states = community_states(len(fixed) // n_groups)
    if not np.isnan(fixed).all():
        contradicts = (states == 1 - fixed.reshape(n_groups, 1, -1)).any(-1)
        probabilities = np.where(contradicts, 0, probabilities)
        with np.errstate(invalid="ignore"):  # NaN where the detections contradict `given`
            probabilities /= probabilities.sum(-1, keepdims=True)
    if by == "species":
        flat = states.T.astype(float) @ probabilities.reshape(-1, len(states)).T  # long rows
        return flat.clip(max=1, out=flat).T.reshape(*probabilities.shape[:-2], -1)
    joint = probabilities[..., 0, :]
    for group in range(1, n_groups):
        outer = probabilities[..., group, :, None] * joint[..., None, :]
        joint = outer.reshape(*joint.shape[:-1], -1)
    return joint


def weighted_view(probabilities: np.ndarray, by: str, fixed: np.ndarray) -> np.ndarray:
    """The `view` times the probability of ``fixed``, and then that probability.

    In this form it can be averaged over site effects, before `ratio` conditions it.
    """
    n_groups = probabilities.shape[-2]
    states = community_states(len(fixed) // n_groups)
    agrees = ~(states == 1 - fixed.reshape(n_groups, 1, -1)).any(-1)
    weight = (probabilities * agrees).sum(-1).prod(-1, keepdims=True)
    return np.concatenate([np.nan_to_num(view(probabilities, by, fixed)) * weight, weight], -1)


def ratio(weighted: np.ndarray) -> np.ndarray:
    """All but the last entry of the last axis, over that one."""
    with np.errstate(invalid="ignore"):
        return (weighted[..., :-1] / weighted[..., -1:]).clip(max=1)


def association(probabilities: np.ndarray, measure: str) -> np.ndarray:
    """``"log_odds_ratio"`` or ``"interaction_factor"``, as ``(..., species, other)``."""
    present = community_states(probabilities.shape[-1].bit_length() - 1)

    def both(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        pairs = (first[:, :, None] & second[:, None, :]).reshape(len(present), -1)
        return (probabilities @ pairs.astype(float)).reshape(*probabilities.shape[:-1], *shape)

    shape = (present.shape[1],) * 2
    together, alone = both(present, present), both(present, ~present)
    with np.errstate(divide="ignore", invalid="ignore"):
        if measure == "log_odds_ratio":
            result = np.log(together * both(~present, ~present) / (alone * alone.mT))
        else:
            result = together / ((together + alone) * (together + alone).mT)
    return np.where(np.eye(shape[0], dtype=bool), np.nan, result)
