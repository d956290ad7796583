"""The dynamic co-occurrence model of Fidino, Simonis and Magle (2019)."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import EFFECT, REPLACEMENT, TOGETHER, Formulas, Vocabulary
from pymc_cooccur.estimators.cooccurrence import Cooccurrence
from pymc_cooccur.families.equations import STAGES, Equations, Sum
from pymc_cooccur.families.markov import MarkovFamily
from pymc_cooccur.posterior.markov import predictions
from pymc_cooccur.posterior.summaries import Prediction

EQUATIONS = Equations(
    # log P(z) = sum a_s z_s + sum a_sr z_s z_r - log K
    initial=[Sum(("initial", "initial_interactions"))],
    transition=[
        # absent s arrives with logit b_s + sum g_s|r z_r
        Sum(("colonization", "colonization_interactions"), when="absent"),
        # present s leaves with logit d_s + sum h_s|r z_r, so it stays with minus that
        Sum(("extinction", "extinction_interactions"), when="present", sign=-1),
        # t_s|r is added to the log probability that absent s arrives as present r leaves
        Sum(("turnover",), when="absent", replacing=True),
    ],
    # present s is detected with logit l_s + sum m_s|r z_r
    detection=[Sum(("detection", "detection_interactions"))],
)


class DynamicCooccurrence(Cooccurrence):
    """Colonization, extinction and detection that depend on which other species are present.

    For one to ten species over several seasons (Fidino, Simonis and Magle 2019).

    Parameters
    ----------
    initial, colonization, extinction, detection : formula, dict or None
        One formula for all species, or a dict from species to formula, in which a species left
        out gets ``"~ 1"``. ``"~ ."`` means every column of X. A formula may hold group effects,
        such as ``(1 | site)``, and ``offset(...)``. ``detection=None`` is perfect detection.
    initial_interactions : formula, dict or None
        Terms ``"A:B"``: co-occurrence in the first season. One formula covers all pairs; in a
        dict, a term left out is zero, and higher orders such as ``"A:B:C"`` are allowed.
    colonization_interactions, extinction_interactions, detection_interactions : the same
        Terms ``"A|B"``: the effect on A of B's presence; ``"A|B:C"`` is the further effect of both.
    turnover : the same
        Terms ``"A|B"``: the log odds ratio of A's arrival and B's departure in one step, from a
        state that holds B and not A. At zero, the two are independent.
    false_positives, confirmation : formula, dict or None
        The logits of recording a species that is absent, and of confirming a true record. y's
        boolean coordinate ``confirmed`` marks the certain records, and is NaN for those that could
        not be checked. By default every record is true. A species set to None in a dict never has
        false positives, or confirmations.
    shared : dict, optional
        From process to True, for one set of coefficients across all its terms, or to a list of the
        covariates to hold equal, as in ``{"detection": True, "colonization": ["URB"]}``. In
        ``summary()`` such a coefficient has the term ``"shared"``.
    n_factors : int
        Lasting site factors, on which each species has a loading in every main process. Use them
        with ``(1 | site)``, to tell interactions from differences among sites.
    coordinates : pair of str, optional
        Two columns of X, in projected units such as metres. The factors become fields over space,
        with a ``"range"`` and a ``"spatial_share"`` each; see :doc:`/space`.
    n_basis : int, optional
        About how many basis functions make a field. By default, 3 for each place, from 400 to 1600.
    method : {"nuts", "ml", "map"}
        The last two draw from the normal approximation at the maximum.
    start : dict or Series, optional
        For ``"ml"`` and ``"map"``: climb once from these values, keyed like ``summary()``, instead
        of searching from several starts. A coefficient left out starts at zero.
    priors : dict, optional
        From process to a function ``(name, dims) -> variable``, or an object with
        ``create_variable``. The default is Logistic(0, 1) on every coefficient, once a column
        that is far from unit scale has been standardized.
    draws, tune, chains : int
        Draws kept from each chain, warm-up draws, and chains. With group effects or factors, one
        more chain of 200 iterations runs first, to tune the sampler, and is not kept.
    random_state : int, Generator or None
    progressbar : bool
    sample_kwargs : dict, optional
        For ``nutpie.sample``, such as ``{"target_accept": 0.95}``. With another ``"nuts_sampler"``
        they go to ``pymc.sample``.

    Attributes
    ----------
    idata_ : DataTree
        The draws, the pointwise log-likelihood and the data.
    species_ : list of str

    Examples
    --------
    >>> import pymc_cooccur as co
    >>> X, y, truth = co.datasets.make_dynamic_cooccurrence(random_state=0)
    >>> model = co.DynamicCooccurrence(method="ml", random_state=0).fit(X, y)
    >>> model.predict_stationary(X, by="state")["mean"].shape
    (103, 8)
    """

    MAIN = ("initial", "colonization", "extinction", "detection")
    PRIOR_NAMES = tuple(EQUATIONS.processes(*STAGES))

    def __init__(
        self,
        *,
        initial: Formulas = "~ .",
        colonization: Formulas = "~ .",
        extinction: Formulas = "~ .",
        detection: Formulas = "~ 1",
        initial_interactions: Formulas = None,
        colonization_interactions: Formulas = "~ 1",
        extinction_interactions: Formulas = "~ 1",
        detection_interactions: Formulas = None,
        turnover: Formulas = None,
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
        self._check_size(survey, has_transitions=True)
        words = Vocabulary(survey.species)
        formulas: dict[str, Any] = {}
        levels = {
            "initial": "first",
            "colonization": "step",
            "extinction": "step",
            "detection": "visit",
        }
        for name, level in levels.items():
            formulas[name] = level, words.main(name, getattr(self, name))
        for name, level in levels.items():
            pairs = (
                (words.together(2), TOGETHER) if name == "initial" else (words.effects(), EFFECT)
            )
            name = f"{name}_interactions"
            formulas[name] = level, words.interactions(name, getattr(self, name), *pairs)
        pairs = words.effects(), REPLACEMENT
        formulas["turnover"] = "step", words.interactions("turnover", self.turnover, *pairs)
        return self._family(survey, formulas, EQUATIONS)

    def priority_effects(self, X: Any) -> xr.DataArray:
        """The posterior probability that ``other`` hinders the arrival of ``species``.

        This is P(gamma_s > gamma_s|r): colonization of an empty site against one that holds r
        alone, whether r then stays or leaves. It is 0 for a pair with neither a colonization nor a
        turnover term, and NaN for a species with itself.
        """
        return predictions.priority_effects(self._fitted(X), X)

    def predict_turnover(self, X: Any, *, draws: bool = False) -> Prediction:
        """The probability that, where ``other`` is alone, it leaves and ``species`` arrives."""
        return predictions.pair_turnover(self._fitted(X), X, draws)
