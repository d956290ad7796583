"""The prior that the many-species estimators share, with its traits, kinship and unseen species."""

from pymc_cooccur.families.community.prior import (
    AUTOLOGISTIC,
    MEMBERSHIP,
    Community,
    across_species,
    blend,
    community_priors,
    community_rows,
)

__all__ = [
    "AUTOLOGISTIC",
    "MEMBERSHIP",
    "Community",
    "across_species",
    "blend",
    "community_priors",
    "community_rows",
]
