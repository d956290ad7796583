"""One prediction from several fits' draws."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pymc_cooccur.design.survey import Survey
from pymc_cooccur.likelihood.hmm.states import community_states
from pymc_cooccur.posterior.fit import Fit, is_array
from pymc_cooccur.posterior.occupancy import state_labels
from pymc_cooccur.posterior.summaries import Prediction, from_logs, summarize

_CHUNK = 2**23  # draws held at once: 64 MB
_SAMPLE = ("chain", "draw")
_RATIOS = ("predict_odds_ratio",)  # summarized on the scale of logarithms

OfModel = Callable[[Any], xr.DataArray]


@dataclass(frozen=True)
class Mixture:
    """Fitted estimators and their weights. ``first`` reads the data, and orders the species."""

    fits: Mapping[Any, Any]
    weights: np.ndarray
    first: Fit

    def paired(self, X: Any, y: Any) -> tuple[Any, Any]:
        """With y labelled and in the order of X, so that all fits, and all chunks, read alike."""
        if y is None:
            return X, y
        survey = self.first.as_given(X, y)
        sites = survey.X.set_axis(survey.labels("site").rename("site"))
        return X if X is None or is_array(X) else sites, survey.y

    def predict(self, method: str, arguments: dict[str, Any]) -> Prediction:
        """What a method of the fits gives, for its ``arguments`` by name."""

        def call(**changes: Any) -> OfModel:
            return lambda fit: getattr(fit, method)(**arguments | changes)

        X, y = self.paired(arguments.get("X"), arguments.get("y"))
        data = {name: value for name, value in (("X", X), ("y", y)) if name in arguments}
        ratio, some_fit = method in _RATIOS, next(iter(self.fits.values()))
        if "draws" not in inspect.signature(getattr(some_fit, method)).parameters:
            return self._weighted(self._each(call(**data)))  # a posterior probability
        if arguments.get("draws"):
            return self.draws(call(**data))
        if X is None and y is None:
            return self.summary(call(draws=True), ratio)

        survey, parts, start, step = self.first.as_given(X, y), [], 0, 8
        n_draws = sum(np.prod(fit.fit_.sample_shape) for fit in self.fits.values())
        while start < len(survey.X):
            rows = _rows(survey, slice(start, start + step), X)
            chunk = {name: rows[name] for name, value in data.items() if value is not None}
            part = self.summary(call(draws=True, **chunk), ratio)
            parts.append(part.drop_vars("site"))
            start, step = start + step, max(_CHUNK // (n_draws * part["mean"][0].size), 1)
        return xr.concat(parts, "site").assign_coords(site=survey.y["site"].variable)

    def summary(self, function: OfModel, ratio: bool = False) -> xr.Dataset:
        """``function`` gives a fit's draws. A ``ratio`` is summarized on the scale of logs."""

        def scaled(fit: Any) -> xr.DataArray:
            with np.errstate(divide="ignore"):
                return np.log(function(fit)) if ratio else function(fit)  # type: ignore[return-value]

        each = centres = self._each(scaled)
        if self.first.method == "ml":  # whose mean, as each fit reports it, is at the estimate
            centres = self._each(lambda fit: scaled(fit.at_estimate()))
        mean = self._weighted([draws.mean(_SAMPLE, skipna=False) for draws in centres])
        result = summarize(self._mixed(each), draws=False).assign(mean=mean).where(mean.notnull())
        return from_logs(result) if ratio else result

    def draws(self, function: OfModel) -> xr.DataArray:
        return self._mixed(self._each(function))

    def _each(self, function: OfModel) -> list[xr.DataArray]:
        """Each fit's result, with the same labels."""
        results = {}
        for name, fit in self.fits.items():
            try:
                results[name] = _in_order(function(fit), fit.species_, self.first.species)
            except ValueError as error:
                raise ValueError(f"Model {name!r}: {error}") from error
        if not all("season" in result.dims for result in results.values()):  # a JSDM has only one
            one = [name for name, result in results.items() if result.sizes.get("season") == 1]
            results |= {name: results[name].squeeze("season", drop=True) for name in one}
        (first, wanted), *others = results.items()
        for name, result in others:
            dims = [dim for dim in wanted.dims if dim not in _SAMPLE]
            if result.dims != wanted.dims or any(result.sizes[d] != wanted.sizes[d] for d in dims):
                raise ValueError(
                    f"{first!r} and {name!r} give different things, of sizes {dict(wanted.sizes)} "
                    f"and {dict(result.sizes)}, which cannot be averaged. Ask each of the fits."
                )
        return list(results.values())

    def _weighted(self, each: list[Any]) -> Any:
        return each[0].copy(data=np.tensordot(self.weights, [x.values for x in each], 1))

    def _mixed(self, each: list[xr.DataArray]) -> xr.DataArray:
        """Evenly spaced draws of each fit, in one chain. None is taken twice."""
        sizes = np.array([draws.sizes["chain"] * draws.sizes["draw"] for draws in each])
        total = int(min(sizes.max(), *(sizes / self.weights)))
        counts = np.diff(np.floor(np.r_[0, self.weights.cumsum()] * total + 0.5)).astype(int)
        rest = each[0].isel(chain=0, draw=0, drop=True)
        values = np.concatenate(
            [
                draws.values.reshape(size, *rest.shape)[np.arange(n) * size // max(n, 1)]
                for draws, size, n in zip(each, sizes, counts, strict=True)
            ]
        )
        # Shuffled, so that any stretch of the chain is itself a mixture.
        values = values[np.random.default_rng(0).permutation(total)]
        return rest.expand_dims(chain=[0], draw=np.arange(total)).copy(data=values[None])


def _rows(survey: Survey, some: slice, X: Any) -> dict[str, Any]:
    """X and y at some sites. An array stays one, since each fit names its columns for itself."""
    rows, y = survey.X.iloc[some], survey.y.isel(site=some)
    return {"X": rows.to_numpy(), "y": y.drop_vars("site")} if is_array(X) else {"X": rows, "y": y}


def _in_order(result: xr.DataArray, own: list[str], wanted: list[str]) -> xr.DataArray:
    """With the species, and the states that they make, in another order."""
    if own == wanted:
        return result
    order = np.array([own.index(name) for name in wanted])
    for dim in map(str, result.dims):
        if dim in ("species", "other") and list(result[dim].values) == own:
            result = result.isel({dim: order})
        elif dim.endswith("state") and result.sizes[dim] == 1 << len(own):
            states = community_states(len(own)) @ (1 << order)
            result = result.isel({dim: states}).assign_coords({dim: state_labels(wanted)})
    return result
