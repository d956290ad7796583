"""The log-linear model of MacKenzie, Lombardi and Tewes (2021), and of Rota et al. (2016)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pymc_cooccur.design.messages import check_count, check_option, listing
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import TOGETHER, Formulas, Kind, Vocabulary
from pymc_cooccur.estimators.cooccurrence import Cooccurrence
from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.families.equations import STAGES, Equations, Sum
from pymc_cooccur.families.markov import MarkovFamily
from pymc_cooccur.posterior.markov import predictions
from pymc_cooccur.posterior.summaries import Prediction

# log P(h | z) = sum m_A|B h_A z_B - log K(z), over the detections h that z allows
_DETECTION = [Sum(("detection", "detection_interactions"))]

# Every season: log P(z) = sum alpha_A z_A - log K
WITHOUT_LAG = Equations([Sum(("occupancy", "interactions"))], None, _DETECTION)

# After season 1: log P(z' | z) = sum alpha_A z'_A + sum gamma_A|B z'_A z_B - log K(z)
WITH_LAG = Equations(
    [Sum(("initial", "interactions"))], [Sum(("occupancy", "interactions", "lag"))], _DETECTION
)

_FIRST_SEASON = Kind(lambda t: not t.given, "species, alone or together: 'A' or 'A:B'")
_LAG = Kind(lambda t: t.given > 0 or TOGETHER.accepts(t), "terms such as 'A|A', 'A:B|A' or 'A|A:B'")
_SEEN = Kind(
    lambda t: _LAG.accepts(t) and not t.outcome & t.given,
    "'A|B' for the effect of B's presence, 'A:B' for detection in the same visit, or 'A:B|C'",
)


class LogLinearCooccurrence(Cooccurrence):
    """A log-linear model of which species occur together, in one season or many.

    With one season it is the model of Rota et al. (2016), as in unmarked's ``occuMulti``; with a
    lag, that of MacKenzie, Lombardi and Tewes (2021). It takes up to 16 species, or 10 with a lag.

    Parameters
    ----------
    occupancy, detection : formula, dict or None
        One formula for all species, or a dict from species to formula, in which a species left
        out gets ``"~ 1"``. ``"~ ."`` means every column of X.
    interactions : formula, dict or None
        Terms ``"A:B"``, ``"A:B:C"``, ..., shared by all seasons. A dict leaves others at zero.
    max_order : int
        The largest sets of species that a single ``interactions`` formula covers.
    lag : None, "self", "all" or dict
        How occupancy depends on last season: not at all, on the species itself (``"A|A"``), on
        every species, or by a dict of terms such as ``"A:B|A"`` and ``"A|A:B"``.
    initial : formula, dict or None
        The first season's own main effects. Used only with a lag.
    detection_interactions : formula, dict or None
        ``"A|B"`` is the effect on detecting A of B's presence, and a single formula covers these.
        ``"A:B"``, in a dict, is the effect of detecting both in the same visit.
    covariate_season : {"current", "previous"}, optional
        With a lag, whether a season's occupancy takes that season's covariates, as it does with no
        lag, or those of the season before. Left unset it is ``"previous"``, with a warning wherever
        the choice matters.
    shared : dict, optional
        Coefficients to hold equal across species or pairs, as for `DynamicCooccurrence`.
    false_positives, confirmation, n_factors, coordinates, n_basis
        As for `DynamicCooccurrence`.
    method, start, priors, draws, tune, chains, random_state, progressbar, sample_kwargs
        As for `DynamicCooccurrence`.

    Examples
    --------
    >>> import pymc_cooccur as co
    >>> X, y, truth = co.datasets.make_loglinear_cooccurrence(random_state=0)
    >>> co.LogLinearCooccurrence(lag="self", method="ml", random_state=0).fit(X, y).n_parameters_
    15
    """

    MAIN = ("initial", "occupancy", "detection")
    PRIOR_NAMES = tuple(dict.fromkeys(WITH_LAG.processes(*STAGES)))

    def __init__(
        self,
        *,
        occupancy: Formulas = "~ .",
        interactions: Formulas = "~ 1",
        max_order: int = 2,
        lag: Formulas = None,
        initial: Formulas = "~ .",
        detection: Formulas = "~ 1",
        detection_interactions: Formulas = None,
        covariate_season: str | None = None,
        false_positives: Formulas = None,
        confirmation: Formulas = "~ 1",
        shared: Mapping[str, Any] | None = None,
        n_factors: int = 0,
        coordinates: Sequence[str] | None = None,
        n_basis: int | None = None,
        method: str = "nuts",
        start: Mapping[tuple[str, str, str], float] | None = None,
        priors: Mapping[str, Any] | None = None,
        draws: int = 2000,
        tune: int = 200,
        chains: int = 4,
        random_state: Any = None,
        progressbar: bool = True,
        sample_kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        self._store(locals())

    def specify(self, survey: Survey) -> MarkovFamily:
        check_count("max_order", self.max_order, 1)
        lagged = self.lag is not None
        self._check_size(survey, has_transitions=lagged)
        seasons = (None, "current", "previous") if lagged else (None, "current")
        check_option(
            "covariate_season" + " with no lag" * (not lagged), self.covariate_season, seasons
        )
        into = lagged and self.covariate_season == "current"
        words, level = (
            Vocabulary(survey.species),
            "entry" if into else "step" if lagged else "season",
        )
        sets = words.together(*range(2, min(self.max_order, len(survey.species)) + 1))

        formulas: dict[str, Any] = {}
        if lagged:
            formulas["initial"] = "first", words.main("initial", self.initial, _FIRST_SEASON)
        formulas["occupancy"] = level, words.main("occupancy", self.occupancy)
        terms = words.interactions("interactions", self.interactions, sets, TOGETHER)
        formulas["interactions"] = "chain" if into else level, terms
        if isinstance(self.lag, str):
            check_option("lag", self.lag, (None, "self", "all"))
            terms = dict.fromkeys(words.effects(own=True, others=self.lag == "all"), "~ 1")
            formulas["lag"] = level, terms
        else:
            formulas["lag"] = level, words.interactions("lag", self.lag, [], _LAG)
        formulas["detection"] = "visit", words.main("detection", self.detection)
        name = "detection_interactions"
        terms = words.interactions(name, self.detection_interactions, words.effects(), _SEEN)
        formulas[name] = "visit", terms
        return self._family(
            survey, formulas, replace(WITH_LAG, into=into) if lagged else WITHOUT_LAG
        )

    def _checked(self, X: Any, y: Any) -> Any:
        family = super()._checked(X, y)
        steps = (p for p in family.spec.predictors.values() if p.level == "step")
        varying = [process.name for process in steps if process.training.shape[1] > 1]
        if varying and self.covariate_season is None:
            warn(
                f"With a lag, {listing(varying)} takes its season covariates from the season "
                "before. Pass covariate_season='current' for each season's own, as with no lag, or "
                "'previous' to keep this.",
                DataWarning,
            )
        return family

    def odds_ratios(self, X: Any = None, *, draws: bool = False) -> Prediction:
        """exp(alpha) of each term of ``interactions``, at each site.

        For a pair, it is the odds ratio of co-occurrence with the other species, and last season,
        held fixed. `predict_odds_ratio` is the marginal one. Ratios are skewed, so ``mean`` is the
        geometric mean, and ``sd`` is that times the SD of alpha.
        """
        return predictions.odds_ratios(self._fitted(X), X, draws)
