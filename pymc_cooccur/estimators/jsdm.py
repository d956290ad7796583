"""What the two joint species distribution models share.

Species s is present at site k if x_k beta_s + e_sk > 0, with e_k ~ MVN(0, R). They differ only in R,
so once it is drawn they score and predict alike.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import expit, ndtr, ndtri, softmax
from sklearn.utils.validation import check_is_fitted

from pymc_cooccur.design import naive
from pymc_cooccur.design.messages import check_option
from pymc_cooccur.design.specification import Specification
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.design.terms import Formulas, Vocabulary
from pymc_cooccur.estimators import hierarchy
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.exceptions import ReliabilityWarning, _warn
from pymc_cooccur.inference import priors
from pymc_cooccur.likelihood.distributions import Likelihood
from pymc_cooccur.likelihood.histories import ABSENT, PRESENT
from pymc_cooccur.likelihood.op import Loglik
from pymc_cooccur.likelihood.orthants import Integral, integrate
from pymc_cooccur.likelihood.probit import ProbitModel
from pymc_cooccur.likelihood.states import community_states
from pymc_cooccur.posterior.occupancy import Given, labels_by, read_given
from pymc_cooccur.posterior.summaries import Prediction, over_sites, summarize

Residuals = tuple[Likelihood, list[Any]]
PAIRS = ("species", "other")
_MAX_LISTED_SPECIES = 8  # each joint state is an integral of its own


class JSDM(Estimator):
    """Its specification's ``structure`` says whether detection is imperfect."""

    occupancy: Formulas
    detection: Formulas

    _OP: ClassVar[Loglik]
    _MAX_R_HAT = 1.05

    @abstractmethod
    def _residuals(
        self, spec: Specification, model: ProbitModel, beta: Any, alpha: Any
    ) -> Residuals:
        """Create the variable ``correlation``; return the likelihood and its parameters."""

    def _specify(self, survey: Survey) -> Specification:
        words = Vocabulary(survey.species)
        formulas: Any = {
            "occupancy": ("first", words.main("occupancy", self.occupancy)),
            "detection": ("visit", words.main("detection", self.detection)),
        }
        imperfect = self.detection is not None
        spec = Specification.of(self._one_season(survey, imperfect), formulas, imperfect, True)
        if "occupancy" not in spec.processes or imperfect != ("detection" in spec.processes):
            raise ValueError("occupancy and detection each need at least one column, as in '~ 1'.")
        return spec

    def _one_season(self, survey: Survey, imperfect: bool) -> Survey:
        if (n := survey.y.sizes["season"]) > 1:
            raise ValueError(
                f"{type(self).__name__} models one season, but y has {n}. Choose one with "
                "y.sel(season=...), or use DynamicCommunity."
            )
        if imperfect or survey.y.sizes["visit"] == 1:
            return survey
        by_visit = [name for name, values in survey.y.coords.items() if "visit" in values.dims]
        y = survey.y.drop_vars(by_visit).isel(visit=[0]).assign_coords(visit=[0])
        return replace(survey, y=y.copy(data=naive.collapse(survey.y.values)[:, :, None]))

    def _survey(self, X: Any, y: Any, by_season: bool = True) -> Survey:
        return self._one_season(super()._survey(X, y, by_season), self._spec.structure)

    def _probit_model(self, designs: Mapping[str, np.ndarray]) -> ProbitModel:
        # The NaNs are where nothing was surveyed, and there any number gives the same result.
        v = np.nan_to_num(designs["detection"][:, 0]) if "detection" in designs else None
        return ProbitModel(self._OP, np.nan_to_num(designs["occupancy"][:, 0, 0]), v)

    # Fitting

    def _information(self, spec: Specification) -> dict[str, np.ndarray]:
        y = spec.survey.y.values
        counts = {
            "occupancy": naive.occupancy_counts(naive.collapse(y)),
            "detection": naive.detection_counts(y),
        }
        return {
            name: hierarchy.information(p, counts[name], 2 if name == "occupancy" else 0.5)
            for name, p in spec.processes.items()
        }

    def _coords(self, spec: Specification) -> dict[str, Any]:
        return spec.coords | {"other": spec.survey.species}

    def _build(self, spec: Specification) -> tuple[Likelihood, list[Any]]:
        variables = {"detection": pt.zeros((len(spec.survey.species), 0))}
        for name, precision in self._information(spec).items():
            mean, sd = partial(pm.Normal, sigma=1.5), partial(pm.HalfNormal, sigma=1.0)
            default = partial(priors.across_species, information=precision, mean=mean, sd=sd)
            variable = self._prior(name, spec.dims(name), default)
            variables[name] = hierarchy.masked(variable, spec.processes[name])
        model = self._probit_model(spec.training_designs)
        return self._residuals(spec, model, variables["occupancy"], variables["detection"])

    def _start(self, spec: Specification) -> dict[str, np.ndarray]:
        """From anywhere else, a rare species can settle as widespread but never detected."""
        y = spec.survey.y.values
        intercepts = {
            "occupancy": ndtri(
                expit(naive.logit_share(*naive.occupancy_counts(naive.collapse(y))))
            ),
            "detection": naive.logit_share(*naive.detection_counts(y)),
        }
        start = {}
        for name, precision in self._information(spec).items():
            if name not in (self.priors or {}):
                start |= hierarchy.start(name, spec.processes[name], intercepts[name], precision)
        return start

    def _extras(self) -> tuple[list[tuple[str, str, str]], list[np.ndarray]]:
        posterior, species = self.idata_["posterior"], self.species_
        columns = {name: process.columns for name, process in self._spec.processes.items()}
        rows, draws = hierarchy.community_rows(posterior, columns)
        first, second = np.triu_indices(len(species), 1)
        rows += [
            ("correlation", f"{species[a]}:{species[b]}", "")
            for a, b in zip(first, second, strict=True)
        ]
        return rows, [*draws, posterior["correlation"].values[..., first, second]]

    def _point(self, spec: Specification, values: Any) -> dict[str, xr.Dataset]:
        species, R = spec.survey.species, np.eye(len(spec.survey.species))
        for a, b in zip(*np.triu_indices(len(species), 1), strict=True):
            keys = (("correlation", f"{species[i]}:{species[j]}", "") for i, j in ((a, b), (b, a)))
            R[a, b] = R[b, a] = next((values[key] for key in keys if key in values.index), 0.0)
        if np.linalg.eigvalsh(R)[0] <= 0:
            raise ValueError("These correlations are impossible: R is not positive definite.")
        posterior = super()._point(spec, values)["posterior"].assign_coords(other=species)
        return {
            "posterior": posterior.assign(correlation=(("chain", "draw", *PAIRS), R[None, None]))
        }

    # Integrating the residuals out

    def _parameters(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draws of beta, alpha and R."""
        beta = self._draws["occupancy"]
        return beta, self._draws.get("detection", beta[..., :0]), self._draws["correlation"]

    def _over_integrals(
        self,
        function: Callable[[Callable[..., Integral], np.ndarray], np.ndarray],
        survey: Survey,
        designs: Mapping[str, np.ndarray],
        labels: Mapping[str, Any],
        draws: bool,
        fewest_particles: int,
    ) -> Any:
        """Summarize ``function(integral, status)``; ``integral(status)`` is the costly part."""
        # Small problems get all the draws and many particles; large ones a few seconds' worth.
        affordable = 10**8 // self._spec.survey.y[:, 0, 0].size
        fit = self.thin(max(400, affordable // 64))
        (beta, alpha, R), model, y = fit._parameters(), self._probit_model(designs), survey.y.values
        n_particles = 2 ** int(np.log2(np.clip(affordable / len(beta), fewest_particles, 128)))
        n_particles = max(n_particles, 2 ** int(np.log2(8192 / len(beta)).clip(1)))
        rng = np.random.default_rng(self.idata_.attrs.get("seed", 0))

        def quantity(sites: slice, some: slice) -> np.ndarray:
            part = model.at(sites)
            mean = np.einsum("kc,dsc->kds", part.x, beta[some], optimize=True)
            log_q = part.log_histories(alpha[some], y[sites])

            def integral(status: np.ndarray, with_occupancy: bool = False) -> Integral:
                return integrate(mean, R[some], log_q, status, n_particles, rng, with_occupancy)

            return function(integral, part.status(y[sites]))

        labels, n = {"site": survey.labels("site"), **labels}, len(self.species_)
        cost = max(n // 2, n**2 // len(beta), 1)
        return over_sites(quantity, labels, fit._sample_shape, cost, draws)

    def _pointwise(self, survey: Survey) -> xr.Dataset:
        both = self._over_integrals(
            lambda integral, status: np.stack(integral(status)[:2], axis=-1),
            survey,
            self._spec.designs(survey),
            {"part": ["loglik", "variance"]},
            draws=True,
            fewest_particles=16,
        )
        loglik, variance = (both.sel(part=part, drop=True) for part in both["part"].values)
        by_site, n_draws = variance.mean(("chain", "draw")).values, loglik[..., 0].size
        # Noise in a log-likelihood biases CPO, WAIC and LOO by its variance; its scatter averages out.
        error = by_site.sum() + np.sqrt(by_site.sum() / n_draws)
        if by_site.mean() > 0.02:
            _warn(
                f"Integrating the residuals out leaves a Monte Carlo error of {error:.1f} in the "
                "summed log-likelihood. Ignore differences in criteria that are smaller.",
                ReliabilityWarning,
            )
        attrs = {"mc_error": float(error), "site_mc_error": np.sqrt(by_site / n_draws).tolist()}
        return xr.Dataset({"y": loglik}, attrs=attrs)

    def score_samples(self, X: Any, y: Any, *, return_mc_error: bool = False) -> Any:
        """The log predictive density of each site's detections, with its residuals integrated out.

        With ``return_mc_error``, also the integration's standard error for each site.
        """
        pointwise = self._pointwise(self._observed(X, y))
        scores = self._scores(pointwise)
        return (scores, np.array(pointwise.attrs["site_mc_error"])) if return_mc_error else scores

    def loo(self) -> Any:
        """ArviZ's leave-one-site-out estimate, with the integration's error as ``mc_error``."""
        result = super().loo()
        object.__setattr__(result, "mc_error", self._mc_error)
        return result

    def _simulator(self, survey: Survey) -> Any:
        model, (beta, alpha, R) = self._probit_model(self._spec.designs(survey)), self._parameters()
        surveyed = ~np.isnan(survey.y.values)

        def simulate(draw: int, rng: np.random.Generator) -> np.ndarray:
            residuals = (
                rng.standard_normal((len(model.x), len(R[draw]))) @ np.linalg.cholesky(R[draw]).T
            )
            return model.detect(surveyed, rng, model.x @ beta[draw].T + residuals > 0, alpha[draw])

        return simulate

    # Predictions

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
        """Occupancy at each site; given its detections of all species if ``y`` is passed.

        Parameters
        ----------
        by : {"species", "state"}
            Each species' occupancy or, for up to eight, the probability of each combination.
        given : dict from species to bool, optional
            Condition on these species. The result is NaN where the detections contradict it.
        ahead : int
            Must be 0: the model has one season.
        draws : bool
            Return the draws instead of ``mean, sd, lower, upper``.
        """
        survey = self._survey(X, y)
        labels, fixed = labels_by(by, self.species_), read_given(given, self.species_)
        if ahead:
            raise ValueError(f"{type(self).__name__} has one season, so it cannot forecast.")
        if by == "state" and len(fixed) > _MAX_LISTED_SPECIES:
            raise ValueError(
                f"by='state' takes up to {_MAX_LISTED_SPECIES} species in a JSDM. Use by='species', "
                "with given= to condition."
            )
        designs = self._spec.designs(survey, ["occupancy"], complete=y is None)
        if y is None and by == "species" and not given:
            return self._linear(ndtr, "occupancy", survey, designs, draws)
        if y is not None:
            designs |= self._spec.designs(survey, ["detection"])
        else:
            designs["detection"] = np.zeros((len(survey.X), 1, 1, self._parameters()[1].shape[-1]))
        asked = np.nan_to_num(2 * fixed - 1)

        def occupancy(integral: Callable[..., Integral], status: np.ndarray) -> np.ndarray:
            possible = (status * asked >= 0).all(1)
            status = np.sign(status + asked)
            if by == "species":
                result = integral(status, with_occupancy=True).occupancy.clip(0, 1)
                result = np.where(status[:, None] == 0, result, status[:, None] == PRESENT)
            else:
                states = np.where(community_states(len(asked)), PRESENT, ABSENT)
                logs = [integral(state + 0 * status).loglik for state in states]
                allowed = (status[:, None, None] * states >= 0).all(-1)
                result = softmax(np.where(allowed, np.stack(logs, -1), -np.inf), axis=-1)
            return np.where(possible[:, None, None], result, np.nan)

        result = self._over_integrals(occupancy, survey, designs, labels, draws, 32)
        known = ~np.isnan(designs["occupancy"]).any((1, 2, 3))
        return result if known.all() else result.where(xr.DataArray(known, dims="site"))

    def predict_richness(self, X: Any, y: Any = None, *, draws: bool = False) -> Prediction:
        """The expected number of species at each site, given its detections if ``y`` is passed."""
        survey = self._survey(X, y)
        if y is None:
            designs = self._spec.designs(survey, ["occupancy"], complete=True)
            return self._linear(ndtr, "occupancy", survey, designs, draws, summed=True)
        designs = self._spec.designs(survey) | self._spec.designs(survey, ["occupancy"], True)
        return self._over_integrals(
            lambda integral, status: integral(status, True).occupancy.sum(-1),
            survey,
            designs,
            {},
            draws,
            32,
        )

    def predict_rate(
        self, X: Any, process: str = "detection", given: Given = None, *, draws: bool = False
    ) -> Prediction:
        """Each species' probability of detection in a visit. A column of X holds a visit covariate.

        ``given`` changes nothing, as detection does not depend on other species here.
        """
        survey = self._survey(X, None)
        check_option("process", process, ["detection"])
        read_given(given, self.species_)
        if not self._spec.structure:
            raise ValueError("With detection=None the model takes detection to be certain.")
        return self._linear(
            expit, process, survey, self._spec.designs(survey, [process], True), draws
        )

    def _linear(
        self,
        link: Callable[[np.ndarray], np.ndarray],
        name: str,
        survey: Survey,
        designs: Mapping[str, np.ndarray],
        draws: bool,
        summed: bool = False,
    ) -> Prediction:
        x, coefficients, n = designs[name][:, 0, 0], self._draws[name], len(self.species_)

        def quantity(sites: slice, some: slice) -> np.ndarray:
            values = link(np.tensordot(x[sites], coefficients[some], (1, 2)))
            return values.sum(-1) if summed else values

        labels = {"site": survey.labels("site")} | ({} if summed else {"species": self.species_})
        return over_sites(quantity, labels, self._sample_shape, n, draws)

    def _marginal_occupancy(self, X: Any) -> np.ndarray:
        return self.predict_occupancy(X)["mean"].values

    def correlation(self, *, draws: bool = False) -> Prediction:
        """The residual correlation of each ``species`` and ``other``."""
        check_is_fitted(self)
        return summarize(self.idata_["posterior"]["correlation"], draws)

    def environmental_correlation(self, *, draws: bool = False) -> Prediction:
        """The correlation of two species' linear predictors across the surveyed sites."""
        template = self.correlation(draws=True)
        x = self._spec.processes["occupancy"].matrix[self._spec.survey.informed("first")]
        if not np.ptp(x, axis=0).any():
            raise ValueError("occupancy has no covariates, so there is no environment to share.")
        beta = self.idata_["posterior"]["occupancy"].values
        covariance = beta @ np.atleast_2d(np.cov(x.T)) @ beta.mT
        sd = np.sqrt(np.diagonal(covariance, 0, -2, -1))
        with np.errstate(invalid="ignore"):  # NaN for a species with no covariates
            return summarize(
                template.copy(data=covariance / sd[..., None] / sd[..., None, :]), draws
            )
