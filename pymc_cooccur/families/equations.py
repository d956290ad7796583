"""The language in which an estimator states a Markov model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from pymc_cooccur.design.process import Process
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.families.predictors import Predictors
from pymc_cooccur.likelihood.markov.conditional import Conditional, Effect, joined_columns
from pymc_cooccur.likelihood.markov.model import MarkovModel
from pymc_cooccur.likelihood.markov.two_state import TwoStateModel

OBSERVATION = ("detection", "false_positives", "confirmation")  # the stages of a visit
STAGES = ("initial", "transition", *OBSERVATION)


@dataclass(frozen=True)
class Sum:
    """The terms of some processes, added to the log probability of an outcome.

    A term ``A|B`` counts for outcomes that hold A, given a state that holds B. With ``when``, it
    counts only if A itself is present, or absent, in the given state. If ``replacing``, it counts
    only for outcomes that lack B.
    """

    processes: tuple[str, ...]
    when: Literal["present", "absent", None] = None
    sign: int = 1
    replacing: bool = False


@dataclass(frozen=True)
class Equations:
    """The three distributions of a `MarkovModel`, each up to its normalizing constant.

    A step between seasons takes the covariates of the one it leaves or, with ``into``, enters.
    """

    initial: Sequence[Sum]
    transition: Sequence[Sum] | None
    detection: Sequence[Sum]
    lead: int = 0
    into: bool = False

    # Two more stages, alike in all models, for a specification that has their processes.
    false_positives: ClassVar = (Sum(("false_positives",), when="absent"),)
    confirmation: ClassVar = (Sum(("confirmation",)),)

    def processes(self, *stages: str) -> list[str]:
        sums = (part for stage in stages for part in getattr(self, stage) or ())
        return [name for part in sums for name in part.processes]

    def resolve(self, stage: str) -> str:
        """With no transition, the first season's distribution stands in for it."""
        return "initial" if getattr(self, stage) is None else stage

    @property
    def _steps(self) -> slice:
        return slice(1, None) if self.into else slice(-1)

    def model(self, spec: Specification, predictors: Predictors, n_sites: int) -> MarkovModel:
        """The model at some sites. A process with no design is left out."""
        designs = predictors.designs

        def conditional(sums: Sequence[Sum], seasons: slice, nested: bool = False) -> Conditional:
            effects: list[Effect] = []
            columns = [np.zeros((n_sites, 1, 1, 0))]
            for part in sums:
                for name in (name for name in part.processes if name in designs):
                    first = sum(x.shape[-1] for x in columns)
                    effects += _effects(spec.predictors[name], predictors, part, first)
                    x = designs[name]
                    columns.append(x if x.shape[1] == 1 else x[:, seasons])
            design = joined_columns(columns)
            if design.shape[1] > 1:
                design = np.pad(design, [(0, 0), (self.lead, 0), (0, 0), (0, 0)])
            n_species = 1 if spec.by_species else len(spec.survey.species)
            # The NaNs are where nothing was surveyed, and there any number gives the same result.
            return Conditional(n_species, effects, np.nan_to_num(design, copy=False), nested)

        every, first = slice(None), slice(1)
        chain = (
            conditional(self.initial, every if self.transition is None else first),
            None if self.transition is None else conditional(self.transition, self._steps),
        )
        if "false_positives" not in spec.predictors:
            kind = TwoStateModel if spec.by_species else MarkovModel
            return kind(*chain, conditional(self.detection, every, nested=True), self.lead)
        true = [replace(part, when="present") for part in self.detection]
        recorded = conditional([*true, *self.false_positives], every)
        return MarkovModel(*chain, recorded, self.lead, conditional(self.confirmation, every, True))

    def known(self, designs: Mapping[str, np.ndarray], shape: tuple[int, int]) -> np.ndarray:
        """The ``(site, season)`` whose occupancy no missing covariate stands in the way of."""

        def complete(stage: str) -> np.ndarray:
            gaps = (np.isnan(designs[n]).any((2, 3)) for n in self.processes(stage) if n in designs)
            return sum(gaps, np.zeros(shape)) == 0

        if self.transition is None:
            return complete("initial")
        arrives = np.hstack([complete("initial")[:, :1], complete("transition")[:, self._steps]])
        return np.logical_and.accumulate(arrives, axis=1)


def _effects(process: Process, predictors: Predictors, part: Sum, first: int) -> Iterator[Effect]:
    """``first`` is where the process's design begins among those of its distribution."""
    for t, position, column, level in predictors.products(process.name):
        outcome, given = process.terms[t].outcome, process.terms[t].given
        effect = Effect(
            coefficient=position,
            column=first + column,
            outcome=outcome,
            present=given | (outcome if part.when == "present" else 0),
            absent=outcome if part.when == "absent" else 0,
            sign=part.sign,
            level=first + level if level >= 0 else -1,
        )
        yield effect
        if part.replacing:  # z'_A (1 - z'_B), multiplied out
            yield effect._replace(outcome=outcome | given, sign=-part.sign)
