"""Say, before a fit, which effects the data cannot tell apart."""

import numpy as np

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.families.effects import Effects


def check_effects(effects: Effects) -> None:
    survey = effects.spec.survey
    for block in effects.groups:
        if np.bincount(block.informed_levels(survey)).max() < 2:
            process = block.process
            raise ValueError(
                f"The data cannot identify the effects of {block.group.name!r} on {process.name}: "
                "each level has a single yes or no there, so they would only flatten the other "
                "coefficients. Drop the term, or use a group whose levels are seen repeatedly, "
                "such as a region, or (1 | site) on a process that acts in many seasons or visits."
            )
    if not effects.factors:
        return
    terms = (t for p in effects.spec.processes.values() if p.level != "visit" for t in p.terms)
    if (
        any(term.outcome.bit_count() > 1 for term in terms)
        and survey.surveyed.any((0, 2)).sum() < 2
    ):
        warn(
            "In one season, factors and interactions explain the same pattern, so the data cannot "
            "tell them apart. Use n_factors=0, or no interactions.",
            DataWarning,
        )
    if not any(block.group.within_sites for block in effects.groups):
        warn(
            "n_factors has no (1 | site) beside it. The factors must then also stand for each "
            "species' own differences among sites, which can give far-apart modes and false "
            "interactions. Add (1 | site) to detection and to the rates of change.",
            DataWarning,
        )
