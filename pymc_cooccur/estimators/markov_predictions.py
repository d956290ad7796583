"""A fitted Markov model's occupancy, richness and rates."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pymc_cooccur.design.inputs import DIMS
from pymc_cooccur.design.messages import check_count, check_option
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.families.equations import Equations
from pymc_cooccur.likelihood.markov.model import MarkovModel, distinct_rows
from pymc_cooccur.posterior.chains import Chains
from pymc_cooccur.posterior.occupancy import Given, labels_by, read_given, view
from pymc_cooccur.posterior.summaries import Prediction, over_sites, where_known

# For each rate: its distribution, the species' own state before, and the outcome that it counts.
_RATES = {
    "colonization": ("transition", 0, 1),
    "extinction": ("transition", 1, 0),
    "persistence": ("transition", 1, 1),
    "detection": ("detection", 1, 1),
}


class MarkovPredictions(Estimator):
    """Its specification's ``structure`` is an `Equations`."""

    @staticmethod
    def _training_model(spec: Specification) -> MarkovModel:
        return spec.structure.model(spec, spec.training_designs, len(spec.survey.X))

    @property
    def _equations(self) -> Equations:
        return self._spec.structure

    def _markov_model(self, survey: Survey) -> MarkovModel:
        return self._equations.model(self._spec, self._spec.designs(survey), len(survey.X))

    def _coefficients(self) -> np.ndarray:
        """``(draw, group, n)``, as the kernels take them."""
        joined = np.concatenate([self._draws[name] for name in self._spec.processes], axis=-1)
        return np.ascontiguousarray(joined if self._spec.by_species else joined[:, None])

    def _over_chains(
        self,
        function: Callable[[Chains], np.ndarray],
        survey: Survey,
        model: MarkovModel,
        labels: Mapping[str, Any],
        draws: bool,
        **options: Any,
    ) -> Any:
        """Summarize a function of the hidden chains at each site."""
        coefficients, y = self._coefficients(), survey.y.values

        def quantity(sites: slice, some: slice) -> np.ndarray:
            return function(Chains(model.at(sites), coefficients[some], y[sites]))

        labels = {"site": survey.labels("site"), **labels}
        cost = coefficients.shape[1] * model.cost(y.shape[1])
        return over_sites(quantity, labels, self._sample_shape, cost, draws, **options)

    def _held_constant(
        self,
        function: Callable[[Chains], np.ndarray],
        X: Any,
        stage: str,
        labels: Mapping[str, Any],
        draws: bool,
    ) -> Any:
        """Summarize a function of one of the three distributions, with covariates from X alone."""
        survey, equations = self._survey(X, None, by_season=False), self._equations
        stage = "initial" if getattr(equations, stage) is None else stage
        designs = self._spec.designs(survey, equations.processes(stage), complete=True)
        if draws:
            model = equations.model(self._spec, designs, len(survey.X))
            return self._over_chains(function, survey, model, labels, draws)
        # Sites with the same covariates, as on a map of categories, are summarized once.
        distinct, copies = distinct_rows([np.zeros(len(survey.X)), *designs.values()])
        designs = {name: design[distinct] for name, design in designs.items()}
        model = equations.model(self._spec, designs, len(distinct))
        few = self._survey(survey.X.iloc[distinct], None, by_season=False)
        result = self._over_chains(function, few, model, labels, draws)
        return result.isel(site=copies).assign_coords(site=survey.y["site"].variable)

    def _by_season(
        self,
        function: Callable[[Chains], np.ndarray],
        X: Any,
        y: Any,
        ahead: int,
        labels: Mapping[str, Any],
        draws: bool,
        skip: int = 0,
    ) -> Any:
        """Summarize a function with a value for each season but the first ``skip``."""
        check_count("ahead", ahead, 0)
        survey, equations = self._survey(X, y), self._equations
        if ahead:
            both = [name for name in survey.X if name in survey.y.coords and name not in DIMS]
            held = [] if y is None else [n for n in both if n not in self._spec.survey.X]
            survey = survey.extended(ahead, held)
        occupancy = equations.processes("initial", "transition")
        designs = self._spec.designs(survey, occupancy, complete=y is None or ahead > 0)
        if y is not None:
            designs |= self._spec.designs(survey, equations.processes("detection"))
        model = equations.model(self._spec, designs, len(survey.X))
        labels = {"season": survey.labels("season")[skip:], **labels}
        result = self._over_chains(function, survey, model, labels, draws)
        known = equations.known(designs, survey.y.shape[:2])[:, skip:]  # type: ignore[arg-type]
        return where_known(result, known)

    def predict_stationary(
        self, X: Any, by: str = "species", given: Given = None, *, draws: bool = False
    ) -> Prediction:
        """Occupancy in the long run, if each site's covariates stayed as they are.

        Parameters
        ----------
        X : DataFrame, array or None
            A column can stand in for a season covariate.
        by : {"species", "state"}
            Each species' occupancy, or the probability of each combination of species.
        given : dict from species to bool, optional
            Condition on these species' presence or absence.
        draws : bool
            Return the draws instead of ``mean, sd, lower, upper``.
        """
        labels, fixed = self._viewing(by, given)
        return self._held_constant(
            lambda chains: view(chains.stationary(), by, fixed), X, "transition", labels, draws
        )

    def predict_occupancy(
        self,
        X: Any,
        y: Any = None,
        by: str = "species",
        given: Given = None,
        ahead: int = 0,
        *,
        draws: bool = False,
    ) -> Prediction:
        """Occupancy in each season: projected from the first or, with ``y``, given all detections.

        ``ahead`` adds that many seasons as a forecast; in them, a column of X stands in for a
        season covariate. The result is NaN where the detections contradict ``given``, and where a
        covariate that the likelihood did not need is missing. See `predict_stationary` for the
        other arguments.
        """
        labels, fixed = self._viewing(by, given)
        return self._by_season(
            lambda chains: view(chains.smoothed().swapaxes(2, 3), by, fixed),
            X,
            y,
            ahead,
            labels,
            draws,
        )

    def predict_richness(
        self, X: Any, y: Any = None, ahead: int = 0, *, draws: bool = False
    ) -> Prediction:
        """The expected number of species at each site in each season; see `predict_occupancy`."""
        _, free = self._viewing("species", None)

        def richness(chains: Chains) -> np.ndarray:
            return view(chains.smoothed().swapaxes(2, 3), "species", free).sum(-1)

        return self._by_season(richness, X, y, ahead, {}, draws)

    def predict_rate(
        self, X: Any, process: str, given: Given = None, *, draws: bool = False
    ) -> Prediction:
        """Each species' probability of colonization, extinction, persistence or detection.

        ``given={"Coyote": True}`` puts coyotes at the site: last season for the first three, and
        now for detection. Other species not in ``given`` are absent. A column of X stands in for a
        season or visit covariate.
        """
        check_option("process", process, _RATES)
        labels, fixed = self._viewing("species", given)
        stage, before, outcome = _RATES[process]
        if getattr(self._equations, stage) is None:
            stage = "initial"  # with no lag, last season makes no difference
        own = 1 << np.arange(1 if self._spec.by_species else len(fixed))
        others = 0 if self._spec.by_species else int(own @ (fixed == 1))
        states = others & ~own | own * before

        def rate(chains: Chains) -> np.ndarray:
            rates = getattr(chains.model, stage).marginals(chains.coefficients, states, outcome)
            return rates.reshape(*rates.shape[:2], -1)

        return self._held_constant(rate, X, stage, labels, draws)

    def _viewing(self, by: str, given: Given) -> tuple[dict[str, Any], np.ndarray]:
        species = self._fitted_species
        return labels_by(by, species), read_given(given, species)

    def _marginal_occupancy(self, X: Any) -> np.ndarray:
        return self.predict_stationary(X)["mean"].values
