"""What the estimators with seasons share: how they are sampled, scored and simulated."""

from typing import Any, ClassVar

import numpy as np
import xarray as xr

from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators.markov_predictions import MarkovPredictions
from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.inference.density import Density, label
from pymc_cooccur.inference.frames import Frame, Whitened
from pymc_cooccur.inference.optimize import maximize
from pymc_cooccur.posterior import criteria
from pymc_cooccur.posterior.chains import Chains


class MarkovEstimator(MarkovPredictions):
    _SAMPLER: ClassVar[dict[str, Any]] = {"adaptation": "low_rank"}

    def _checked(self, X: Any, y: Any) -> Specification:
        spec = super()._checked(X, y)
        if spec.structure.transition is not None and spec.survey.surveyed.any((0, 2)).sum() < 2:
            warn(
                "Only one season was surveyed, so the data say nothing of how occupancy changes. "
                "Use LogLinearCooccurrence with no lag, or a JSDM.",
                DataWarning,
            )
        return spec

    def _frame(self, spec: Specification, density: Density, rng: np.random.Generator) -> Frame:
        """Sample where the Laplace approximation is a standard normal; warm-up has little to do."""
        # The mode under a user's hierarchical prior could lie in the neck of a funnel.
        if not self.priors or set(density.slices) == set(spec.processes):
            mode = maximize(density, density.start, self._whitening(spec, density), rng, 1)
            if mode.root.shape == mode.whitening.shape:
                return Whitened(mode.estimate, jitter=1.5, root=mode.root)
        return super()._frame(spec, density, rng)

    @staticmethod
    def _whitening(spec: Specification, density: Density) -> np.ndarray:
        """Whiten each process that is itself a free vector."""
        whitening = np.eye(len(density.start))
        for name in () if spec.by_species else spec.processes.keys() & density.untransformed:
            whitening[density.slices[name], density.slices[name]] = spec.processes[name].whitening()
        return whitening

    def _pointwise(self, survey: Survey) -> xr.Dataset:
        evaluate = self._markov_model(survey).bind(survey.y.values)
        loglik = np.empty((*self._sample_shape, len(survey.X)))
        for row, draw in zip(loglik.reshape(-1, len(survey.X)), self._coefficients(), strict=True):
            row[:] = evaluate(draw)[0]
        pointwise = xr.Dataset({"y": (("chain", "draw", "site"), loglik)})
        return label(pointwise, {}).assign_coords(site=survey.y["site"].variable)

    def _simulator(self, survey: Survey) -> Any:
        model, coefficients = self._markov_model(survey), self._coefficients()
        surveyed = ~np.isnan(survey.y.values)
        return lambda draw, rng: model.simulate(surveyed, rng, coefficients[draw])

    def _season_units(self, unit: str) -> xr.Dataset:
        survey, rng = self._spec.survey, np.random.default_rng(self.idata_.attrs["seed"])
        return self._over_chains(
            Chains.season_loglik if unit == "site_season" else lambda c: c.conditional_loglik(rng),
            survey,
            self._training_model(self._spec),
            {"season": survey.labels("season")},
            draws=False,
            reduce=criteria.statistics,
        )
