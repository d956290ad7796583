"""What a fit knows of a covariate, and a layer's values in those terms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.messages import listing
from pymc_cooccur.design.process import Process
from pymc_cooccur.design.survey import Survey

_SPLINE = re.compile(r"bs\((?!.*(extrapolation|_bound))")  # one that ends where its data do


@dataclass(frozen=True)
class Surveyed:
    """The distinct values that a covariate took where the likelihood saw it.

    ``is_limit`` says that the model has no answer beyond them.
    """

    values: pd.Series
    is_category: bool
    is_limit: bool

    @classmethod
    def of(cls, name: str, survey: Survey, processes: list[Process]) -> "Surveyed":
        users = [process for process in processes if name in process.covariates]
        values, where = survey.covariate(name)
        pairs = (np.broadcast_arrays(where, survey.informed(p.level)) for p in users)
        rows = np.unique(np.concatenate([at[informed] for at, informed in pairs]))
        uses = [text for process in users for text in _uses(name, process)]
        is_category = users[0].categories[name] is not None or any(
            text.startswith((f"C({name})", f"C({name},")) for text in uses
        )
        is_spline = any(_SPLINE.match(text) for text in uses)
        return cls(
            values.iloc[rows].dropna().drop_duplicates(), is_category, is_category or is_spline
        )

    def lacks(self, values: pd.Series) -> np.ndarray:
        if self.is_category:
            return ~values.astype(object).isin(self.values.astype(object)).to_numpy()
        low, high = float(self.values.min()), float(self.values.max())
        # Rasters are often in single precision.
        slack = 0 if self.is_limit else 1e-6 * max(abs(low), abs(high))
        return ~values.astype(float).between(low - slack, high + slack).to_numpy()

    def __str__(self) -> str:
        if self.is_category:
            return listing(self.values)
        return f"{float(self.values.min()):g} to {float(self.values.max()):g}"


def _uses(name: str, process: Process) -> list[str]:
    """The factors that are functions of it alone, such as ``C(cover)``."""
    bases = (basis for f in process.formulas.values() for basis in (f.fixed, *f.extras))
    labels = (e.label for b in bases for e in b.expressions.values() if e.variables == [name])
    return [label.replace("`", "") for label in labels]


@dataclass(frozen=True)
class Decoder:
    """From a layer's raw values to a column of X, with NaN for no data."""

    name: str
    no_data: list[Any]
    labels: Mapping[Any, Any] | None

    @classmethod
    def of(cls, name: str, layer: xr.DataArray, labels: Mapping[Any, Any] | None) -> "Decoder":
        if not isinstance(labels, Mapping | None):
            raise TypeError(f"categories[{name!r}] must be a dict such as {{1: 'oak', 2: 'elm'}}.")
        if layer.attrs.get("scale_factor", 1) != 1 or layer.attrs.get("add_offset", 0) != 0:
            raise ValueError(
                f"The layer {name!r} is packed, with a scale_factor or add_offset. Open it with "
                "mask_and_scale=True, or pass the file's path."
            )
        keys = {"_FillValue", "missing_value", "nodata"} & layer.attrs.keys()
        marks = np.ravel([layer.attrs[key] for key in keys if layer.attrs[key] is not None])
        if layer.dtype.kind == "f":
            return cls(name, [*marks.astype(layer.dtype), np.inf, -np.inf], labels)
        return cls(name, [*marks, ""] if layer.dtype.kind in "OUT" else list(marks), labels)

    def __call__(self, raw: np.ndarray) -> pd.Series:
        values = pd.Series(raw.ravel())
        values = values.mask(values.isin(self.no_data))
        if self.labels is None:
            return values.astype(float) if values.dtype.kind == "f" else values
        if unknown := [code for code in values.dropna().unique() if code not in self.labels]:
            raise ValueError(
                f"The layer {self.name!r} has the code {listing(unknown)}, which categories= "
                "lacks. Add its label, or None to leave those cells empty."
            )
        return values.map(self.labels.get)


def check_kind(name: str, values: pd.Series, surveyed: pd.Series) -> None:
    """Codes in place of labels would pass for new categories, or for new levels of a group."""
    now, then = (isinstance(v.dropna().iloc[0], str) for v in (values, surveyed))
    if then and not now:
        raise ValueError(
            f"{name!r} was fitted as text ({listing(surveyed.dropna().unique(), 4)}), but now "
            f"holds numbers. Say what they stand for: categories={{{name!r}: {{1: ..., 2: ...}}}}."
        )
    if now and not then:
        raise ValueError(
            f"{name!r} was not fitted as text, but now holds {listing(values[:1])}. Convert "
            "the layer, or translate it with categories=."
        )
