"""Models in which a hidden community state moves from season to season."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.messages import listing
from pymc_cooccur.design.seasons import warn_if_uneven
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import Vocabulary
from pymc_cooccur.families import false_positives
from pymc_cooccur.families.community import community_rows
from pymc_cooccur.families.effects import Effects
from pymc_cooccur.families.equations import Equations
from pymc_cooccur.families.false_positives import CONFIRMATION, Ordering, WithConfirmations
from pymc_cooccur.families.family import Family, Rows, Sampling, Simulator
from pymc_cooccur.families.placement import Draws, Placement
from pymc_cooccur.families.predictors import Predictors
from pymc_cooccur.families.priors import Priors
from pymc_cooccur.likelihood.distributions import Likelihood
from pymc_cooccur.likelihood.markov.model import MarkovModel

_LOW_RANK = Sampling({"adaptation": "low_rank"})
CERTAIN = "~ 0 + offset(750)"  # the formula of perfect detection: a miss underflows to zero


@dataclass(frozen=True)
class MarkovFamily:
    """A `Family` whose likelihood is stated by its ``equations``."""

    spec: Specification
    equations: Equations
    priors: Priors
    effects: Effects
    plain_sampling: Sampling = _LOW_RANK

    @property
    def sampling(self) -> Sampling:
        plain = self.plain_sampling
        if not self.effects.blocks:
            return plain
        # Among hundreds of effects, a low-rank mass matrix learns mostly noise.
        options = {**plain.options, "adaptation": "diag"}
        if self.effects.per_site > 1:
            # They turn back long before the SDs and loadings that share them out have gone far.
            options["mindepth"] = 5
        return replace(plain, options=options, scout=True)

    @property
    def coords(self) -> dict[str, Any]:
        return self.spec.coords | self.effects.coords

    def model(self, predictors: Predictors, n_sites: int) -> MarkovModel:
        return self.equations.model(self.spec, predictors, n_sites)

    @property
    def training_model(self) -> MarkovModel:
        return self.model(self.effects.training, len(self.spec.survey.X))

    def build(self) -> tuple[Likelihood, list[Any]]:
        variables = self.priors.coefficients() | self.effects.create(self.priors)
        model, vectors = self.training_model, self.effects.training.tensor(variables)
        if model.confirmation is None:
            return model, [vectors]
        Ordering.of(self.spec, self.effects.training).observe(vectors)
        return WithConfirmations(model, false_positives.records(self.spec)), [vectors]

    def objective(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """What maximum likelihood climbs, and its gradient, as a function of the vectors."""
        evaluate = self.training_model.bind(false_positives.records(self.spec))
        ordering = Ordering.of(self.spec, self.effects.training)
        ordered = ordering.chosen.any()

        def objective(vectors: np.ndarray) -> tuple[float, np.ndarray]:
            by_site, gradient = evaluate(vectors)
            value, slope = ordering(vectors) if ordered else (0.0, 0.0)
            return by_site.sum() + value, gradient + slope

        return objective

    def extras(self, posterior: Any) -> Rows:
        return community_rows(self.spec, posterior) | self.effects.factor_rows(posterior)

    def point(self, values: pd.Series) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        return self.effects.point(values)

    def check_seasons(self, survey: Survey) -> None:
        if self.equations.transition is not None and survey.surveyed.any():
            warn_if_uneven(survey.labels("season"))

    def adapt(self, survey: Survey) -> Survey:
        self.check_seasons(survey)
        false_positives.check_confirmable(self.spec, survey)
        process = self.spec.predictors.get("detection")
        certain = [] if process is None else process.terms_with(CERTAIN)
        return survey.collapsed(np.isin(survey.species, [term.label for term in certain]))

    def covariates(self, stage: str) -> list[str]:
        return self.spec.covariates(self.equations.processes(self.equations.resolve(stage)))

    def simulator(self, survey: Survey, draws: Draws) -> Simulator:
        record = self.recorder(survey, draws)
        return lambda draw, rng: record(draw, rng).clip(max=1)

    def recorder(self, survey: Survey, draws: Draws) -> Simulator:
        """Like `simulator`, with `Survey.records` for ones if there are false positives."""
        designs, surveyed = self.spec.designs(survey), ~np.isnan(survey.y.values)
        placed = Placement.of(self.effects, designs, draws, by_site=True, new_is_local=False)
        model = self.model(placed.predictors, len(survey.X))
        return lambda draw, rng: model.simulate(surveyed, rng, placed.drawn(draw, rng))


def simulated(
    family: Family, survey: Survey, draws: Draws, draw: int, rng: np.random.Generator
) -> xr.DataArray:
    """A new y like the survey's, with ``confirmed`` if the model confirms records."""
    if (
        isinstance(family, MarkovFamily)
        and false_positives.happens(family.spec, CONFIRMATION).any()
    ):
        return survey.with_records(family.recorder(survey, draws)(draw, rng), rng)
    y = survey.y.copy(data=family.simulator(survey, draws)(draw, rng))
    stale = "confirmed" in y.coords and "confirmed" not in family.spec.variables
    return y.drop_vars("confirmed") if stale else y


def with_detection(survey: Survey, formulas: dict[str, Any]) -> tuple[Survey, dict[str, Any]]:
    """Make detection perfect, and collapse the visits, for each species that has no formula."""
    given, words = formulas["detection"][1], Vocabulary(survey.species)
    certain = {term: CERTAIN for term in words.together(1) if term not in given}
    if survey.version == 1 or not certain:  # it once meant a probability of a half
        return survey, formulas
    if "false_positives" in formulas:
        raise ValueError(
            f"With detection=None the visits of {listing([t.label for t in certain])} are "
            "collapsed, and false_positives needs them. Give detection a formula."
        )
    _, interactions = formulas.get("detection_interactions", (None, {}))
    if wrong := [t.label for t in interactions if any(t.outcome & s.outcome for s in certain)]:
        raise ValueError(
            f"detection_interactions has {listing(wrong)}, but with detection=None that species is "
            "always detected. Give detection a formula, or drop these terms."
        )
    survey = survey.collapsed(np.array([term in certain for term in words.together(1)]))
    return survey, formulas | {
        "detection": ("visit", {t: (given | certain)[t] for t in words.together(1)})
    }
