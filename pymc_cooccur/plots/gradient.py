"""Imagined sites that differ in one covariate, and curves along them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_cooccur.design.messages import check_option
from pymc_cooccur.design.places import ANYWHERE
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.plots.text import inches, name_ticks
from pymc_cooccur.posterior.summaries import Prediction

_POINTS = 50


class Gradient:
    """``covariate`` over its surveyed range, with the others that ``stage`` needs held still.

    ``stage`` is ``"transition"`` or ``"detection"``. ``X`` holds the sites, and ``x`` their places
    on the axis.
    """

    def __init__(
        self, models: Sequence[Estimator], covariate: str, stage: str, at: Mapping[str, Any] | None
    ) -> None:
        self._specs, self.name = [model.fit_.spec for model in models], covariate
        processes = [process for spec in self._specs for process in spec.processes.values()]
        known = dict.fromkeys(name for spec in self._specs for name in spec.survey.covariate_names)
        check_option("covariate", covariate, known)
        if not isinstance(at, Mapping | None):
            raise TypeError(f"at must be a dict from covariate to value; got {at!r}.")
        at = dict(at or {})
        for name, value in at.items():
            check_option("covariate in at", name, known)
            if name != covariate and np.ndim(value):
                raise ValueError(f"at[{name!r}] must be one value to hold it at; got {value!r}.")

        # A formula may also make categories of numbers, and then only those seen can be predicted.
        self._categories = {name for p in processes for name in p.covariates if _is_coded(p, name)}
        values = self._surveyed(covariate)
        self.discrete = self._is_discrete(covariate, values) or values.nunique() <= 2
        if covariate in at:
            points = pd.Series(np.ravel(at.pop(covariate)))
        elif self.discrete:
            points = values.drop_duplicates().sort_values()
        else:
            points = pd.Series(np.linspace(values.min(), values.max(), _POINTS))
        needed = [name for model in models for name in model.fit_.family.covariates(stage)]
        self.held = {n: at[n] if n in at else self._typical(n) for n in needed if n != covariate}
        self.X = pd.DataFrame({covariate: points.to_numpy(), **self.held})
        self.X.attrs[ANYWHERE] = True
        self.x = np.arange(len(points)) if self.discrete else points.to_numpy(float)

    def survey(self, name: str) -> Survey:
        """Training data with a covariate. A loaded fit holds only those that it uses."""
        having = [spec for spec in self._specs if name in spec.survey.covariate_names]
        return max(having, key=lambda spec: name in spec.variables).survey

    def _is_discrete(self, name: str, values: pd.Series) -> bool:
        return name in self._categories or not pd.api.types.is_numeric_dtype(values)

    def _surveyed(self, name: str) -> pd.Series:
        values, where = self.survey(name).covariate(name)
        surveyed = self.survey(name).surveyed
        return values.iloc[np.unique(np.broadcast_to(where, surveyed.shape)[surveyed])].dropna()

    def _typical(self, name: str) -> Any:
        """A value that occurs in the data, so that it suits a 0/1 covariate too."""
        values = self._surveyed(name)
        if self._is_discrete(name, values):
            return values.mode().iloc[0]
        return values.sort_values().iloc[(len(values) - 1) // 2]

    @property
    def note(self) -> str:
        held = (
            f"{name}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
            + (f"{value:.4g}" if isinstance(value, float | np.floating) else str(value))
            for name, value in self.held.items()
        )
        return "Held at " + ", ".join(held) if self.held else ""

    def draw(
        self, ax: Axes, curve: Prediction, colour: str, dashed: bool = False, shift: float = 0
    ) -> Any:
        """Draw a probability and return its legend key. ``shift`` moves categories apart."""
        mean, lower, upper = (curve[name].values for name in ("mean", "lower", "upper"))
        ax.set_ylim(-0.04, 1.04)
        if not self.discrete:
            band = ax.fill_between(self.x, lower, upper, color=colour, alpha=0.2, linewidth=0)
            (line,) = ax.plot(self.x, mean, color=colour, linestyle="--" if dashed else "-")
            return band, line
        ax.vlines(self.x + shift, lower, upper, color=colour)
        (line,) = ax.plot(self.x + shift, mean, "s" if dashed else "o", color=colour, markersize=5)
        levels = self.X[self.name]
        name_ticks(ax.xaxis, levels, most=15, rotation=90 * (len(levels) * inches(levels) > 1.8))
        ax.set_xlim(-0.5, len(levels) - 0.5)
        return line


def _is_coded(process: Any, name: str) -> bool:
    return any(column.startswith((f"C({name})", f"C({name},")) for column in process.columns)
