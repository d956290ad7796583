"""What a map asks of a model, through its public predictions."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.messages import check_count, check_option, listing
from pymc_cooccur.design.process import Process
from pymc_cooccur.design.survey import continued
from pymc_cooccur.families.markov import MarkovFamily
from pymc_cooccur.posterior.fit import Fit
from pymc_cooccur.posterior.occupancy import Given, read_given
from pymc_cooccur.posterior.summaries import summarize

STATISTICS = ("mean", "sd", "lower", "upper")
_DRAWN = 2**22  # numbers, where a summary has to be made here from draws


class Question:
    """``fits`` are those behind the model. ``labels`` are the dimensions of one cell's answer."""

    def __init__(
        self,
        model: Any,
        fits: list[Fit],
        quantity: str,
        given: Given,
        species: Any,
        season: Any,
        ahead: int,
    ) -> None:
        check_option("quantity", quantity, ("occupancy", "richness"))
        check_count("ahead", ahead, 0)
        read_given(given, model.species_)
        self._model, self._quantity, self._given, self._ahead = model, quantity, given, ahead
        self._fits = fits
        self._has_seasons = hasattr(model, "predict_stationary")
        self.by_season = season is not None
        self.labels: dict[str, Any] = {}
        if quantity == "occupancy":
            self.labels["species"] = _chosen("species", species, pd.Index(model.species_))
        elif given or species is not None:
            raise ValueError("Richness counts all the species, so it takes no given= or species=.")
        if self.by_season and not self._has_seasons:
            raise ValueError(f"{type(model).__name__} has one season. Leave out season=.")
        if ahead and not self.by_season:
            raise ValueError("ahead= adds seasons to choose from. Name the ones to map in season=.")
        if self.by_season:
            seasons = continued(fits[0].spec.survey.labels("season"), ahead)
            self.labels = {"season": _chosen("season", season, seasons), **self.labels}
        self.single = ["season"] if self.by_season and not _is_several(season) else []

    @property
    def title(self) -> str:
        conditions = (f"{k} {'present' if v else 'absent'}" for k, v in (self._given or {}).items())
        given = f" given {', '.join(conditions)}" if self._given else ""
        families = (fit.family for fit in self._fits)
        moves = any(isinstance(f, MarkovFamily) and f.equations.transition for f in families)
        return f"{'stationary ' * (moves and not self.by_season)}{self._quantity}{given}"

    def processes(self, fit: Fit) -> list[Process]:
        """Those that the answer depends on."""
        names = ["occupancy"]
        if isinstance(fit.family, MarkovFamily):
            equations = fit.family.equations
            stages = ["initial"] * self.by_season + [equations.resolve("transition")]
            names = equations.processes(*stages)
        return [process for name, process in fit.spec.predictors.items() if name in names]

    def __call__(self, X: Any) -> np.ndarray:
        """``(statistic, *labels, cell)``, and any dimension of length 1."""
        answer = self._ask(X).sel(self.labels).transpose(*self.labels, "site", ...)
        return np.stack([answer[name].values for name in STATISTICS])

    def _ask(self, X: Any) -> xr.Dataset:
        model, forecast = self._model, {"ahead": self._ahead} if self._ahead else {}
        if self._has_seasons and not self.by_season:
            if self._quantity == "richness":
                return self._stationary_richness(X)
            return model.predict_stationary(X, given=self._given)
        if self._quantity == "richness":
            return model.predict_richness(X, **forecast)
        return model.predict_occupancy(X, given=self._given, **forecast)

    def _stationary_richness(self, X: Any) -> xr.Dataset:
        model, n_draws = self._model, sum(int(np.prod(fit.sample_shape)) for fit in self._fits)
        step = max(_DRAWN // (n_draws * len(model.species_)), 1)
        draws = (
            model.predict_stationary(X[start : start + step], draws=True).sum("species")
            for start in range(0, len(X), step)
        )
        result = xr.concat([summarize(part, draws=False) for part in draws], "site")
        if len(self._fits) > 1 or self._fits[0].method == "ml":  # then it is not the draws' mean
            return result.assign(mean=("site", model.predict_proba(X).sum(1)))
        return result


def _is_several(names: Any) -> bool:
    return np.iterable(names) and not isinstance(names, str)


def _chosen(argument: str, names: Any, valid: pd.Index) -> pd.Index:
    wanted = valid if names is None else list(names) if _is_several(names) else [names]
    positions = valid.get_indexer(wanted)
    if not len(positions) or (positions < 0).any():
        raise ValueError(f"Unknown {argument} {names!r}. Choose from: {listing(valid, 20)}.")
    return valid[pd.unique(positions)].rename(argument)
