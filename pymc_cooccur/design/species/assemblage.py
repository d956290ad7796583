"""The arguments that the many-species estimators share, read against the data."""

from dataclasses import dataclass
from typing import Any

from pymc_cooccur.design.messages import check_count
from pymc_cooccur.design.species.phylogeny import Phylogeny
from pymc_cooccur.design.species.traits import Traits
from pymc_cooccur.design.survey import Survey


@dataclass(frozen=True)
class Assemblage:
    """The species' traits and kinship, and how many more there may be."""

    traits: Traits | None = None
    phylogeny: Phylogeny | None = None
    max_unseen: int = 0

    @classmethod
    def of(cls, survey: Survey, traits: Any, phylogeny: Any, max_unseen: Any = 0) -> "Assemblage":
        check_count("max_unseen", max_unseen, 0)
        if max_unseen and not (traits is None and phylogeny is None):
            raise ValueError(
                f"max_unseen cannot be combined with {'phylogeny' if traits is None else 'traits'}"
                ": species that were never seen have no known traits and no place in the tree. "
                "Fit one model for the total richness, and another for traits and phylogeny."
            )
        return cls(
            None if traits is None else Traits.of(traits, survey),
            None if phylogeny is None else Phylogeny.of(phylogeny, survey.species),
            int(max_unseen),
        )

    @property
    def arguments(self) -> list[str]:
        """The names of those in use."""
        return [name for name, value in vars(self).items() if value]
