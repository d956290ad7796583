"""The free variables behind group effects and site factors.

Each is an effect's distance, in SDs, from where it would lie if its likelihood were normal. So it
is near a standard normal whatever the SDs and loadings are, and NUTS can change those without
having to move every effect to match. This changes the geometry, and never the prior.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt

FACTORS = "site_factors"


class Evidence(NamedTuple):
    """A guess that the log-likelihood of each effect u is ``pull * u - information * u**2 / 2``."""

    information: Any
    pull: Any

    def beyond(self, known: Any) -> "Evidence":
        """For what is added to a ``known`` part of u."""
        return Evidence(self.information, self.pull - self.information * known)

    def despite(self, sd: Any) -> "Evidence":
        """For a part of u, when the rest is Normal(0, sd)."""
        share = 1 / (1 + self.information * sd**2)
        return Evidence(self.information * share, self.pull * share)


def normal(name: str, dims: tuple[str, ...], sd: Any, evidence: Evidence) -> Any:
    """Effects that are Normal(0, sd)."""
    spread = pt.sqrt(1 + evidence.information * sd**2)
    standard = _standard(name, dims, evidence.pull * sd / spread, spread)
    return pm.Deterministic(name, sd * standard, dims=dims)


def site_factors(
    shape: tuple[int, int],
    parts: Sequence[tuple[Evidence, Any, Any]],
    prior: tuple[Any, Any] | None = None,
) -> Any:
    """Normals ``(factor, site)``: standard, or with a ``prior`` mean and an SD for each factor.

    A part is the evidence ``(cell, level)`` on their share of some effects, those cells' loadings,
    and the site of each level.
    """
    information, pull, dims = pt.zeros(shape), pt.zeros(shape), ("factor", "site")
    for evidence, loadings, sites in parts:
        each = loadings[:, :, None]
        information = information[:, sites].inc((each**2 * evidence.information[:, None]).sum(0))
        pull = pull[:, sites].inc((each * evidence.pull[:, None]).sum(0))
    if prior:
        field, sd = prior[0], prior[1][:, None]
        information, pull = information * sd**2, (pull - information * field) * sd
    spread = pt.sqrt(1 + information)
    # Over all factors' information, or those with like loadings would each explain the same data.
    mean = pull / (1 + information.sum(0))
    standard = _standard(FACTORS, dims, mean * spread, spread)
    return pm.Deterministic(FACTORS, field + sd * standard if prior else standard, dims=dims)


def _standard(name: str, dims: tuple[str, ...], shift: Any, spread: Any) -> Any:
    return (pm.Normal(f"{name}_raw", -shift, spread, dims=dims) + shift) / spread
