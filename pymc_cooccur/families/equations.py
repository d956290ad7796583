"""The language in which an estimator states a Markov model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pymc_cooccur.design.specification import Specification
from pymc_cooccur.likelihood.markov.conditional import Conditional, Effect
from pymc_cooccur.likelihood.markov.model import MarkovModel
from pymc_cooccur.likelihood.markov.two_state import TwoStateModel


@dataclass(frozen=True)
class Sum:
    """The terms of some processes, added to the log probability of an outcome.

    A term ``A|B`` counts for outcomes that hold A, given a state that holds B. With ``when``, it
    counts only if A itself is present, or absent, in the given state.
    """

    processes: tuple[str, ...]
    when: Literal["present", "absent", None] = None
    sign: int = 1


@dataclass(frozen=True)
class Equations:
    """The three distributions of a `MarkovModel`, each up to its normalizing constant."""

    initial: Sequence[Sum]
    transition: Sequence[Sum] | None
    detection: Sequence[Sum]
    lead: int = 0

    def processes(self, *stages: str) -> list[str]:
        sums = (part for stage in stages for part in getattr(self, stage) or ())
        return [name for part in sums for name in part.processes]

    def resolve(self, stage: str) -> str:
        """With no transition, the first season's distribution stands in for it."""
        return "initial" if getattr(self, stage) is None else stage

    def model(
        self, spec: Specification, designs: Mapping[str, np.ndarray], n_sites: int
    ) -> MarkovModel:
        """The model at some sites. A process with no design is left out."""

        def conditional(sums: Sequence[Sum], seasons: slice, nested: bool = False) -> Conditional:
            effects, columns = [], [np.zeros((n_sites, 1, 1, 0))]
            for part in sums:
                for name in (name for name in part.processes if name in designs):
                    effects += _effects(spec, name, part, sum(x.shape[-1] for x in columns))
                    x = designs[name]
                    columns.append(x if x.shape[1] == 1 else x[:, seasons])
            shape = np.broadcast_shapes(*(x.shape[:3] for x in columns))
            design = np.concatenate([np.broadcast_to(x, (*shape, x.shape[3])) for x in columns], 3)
            if design.shape[1] > 1:
                design = np.pad(design, [(0, 0), (self.lead, 0), (0, 0), (0, 0)])
            n_species = 1 if spec.by_species else len(spec.survey.species)
            # The NaNs are where nothing was surveyed, and there any number gives the same result.
            return Conditional(n_species, effects, np.nan_to_num(design, copy=False), nested)

        every, first, all_but_last = slice(None), slice(1), slice(-1)
        return (TwoStateModel if spec.by_species else MarkovModel)(
            conditional(self.initial, every if self.transition is None else first),
            None if self.transition is None else conditional(self.transition, all_but_last),
            conditional(self.detection, every, nested=True),
            self.lead,
        )

    def known(self, designs: Mapping[str, np.ndarray], shape: tuple[int, int]) -> np.ndarray:
        """The ``(site, season)`` whose occupancy no missing covariate stands in the way of."""

        def complete(stage: str) -> np.ndarray:
            gaps = (np.isnan(designs[n]).any((2, 3)) for n in self.processes(stage) if n in designs)
            return sum(gaps, np.zeros(shape)) == 0

        if self.transition is None:
            return complete("initial")
        arrives = np.hstack([complete("initial")[:, :1], complete("transition")[:, :-1]])
        return np.logical_and.accumulate(arrives, axis=1)


def _effects(spec: Specification, name: str, part: Sum, first_column: int) -> list[Effect]:
    """Coefficients are numbered process by process; with ``by_species``, within one species."""
    process = spec.processes[name]
    before = list(spec.processes.values())[: list(spec.processes).index(name)]
    if spec.by_species:
        first = sum(len(other.columns) for other in before)
        cells = [(1, 0, column) for column in range(len(process.columns))]
    else:
        first = sum(other.size for other in before)
        used = np.argwhere(process.used)
        cells = [(process.terms[t].outcome, process.terms[t].given, c) for t, c in used]
    return [
        Effect(
            coefficient=first + i,
            column=first_column + column,
            outcome=outcome,
            present=given | (outcome if part.when == "present" else 0),
            absent=outcome if part.when == "absent" else 0,
            sign=part.sign,
        )
        for i, (outcome, given, column) in enumerate(cells)
    ]
