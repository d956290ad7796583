"""Where the sites are: two checked columns of X, on a plane."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.design.messages import listing, options
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.exceptions import DataWarning, warn

PLACES = "coordinates"  # their key among the designs
ANYWHERE = "anywhere"  # an attribute of an X whose imagined sites have no place
_DEGREES = re.compile(r"(decimal)?(lat|latitude|lon|long|lng|longitude)(dd|deg|degrees|wgs)?")
_PROJECT = (
    "A degree east is shorter than a degree north, so they are no plane. Project them first, for "
    "example to your UTM zone with pyproj.Transformer.from_crs(4326, <EPSG code>, always_xy=True)"
)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Two columns of X, the ``processes`` that depend on them, and the ``training`` places."""

    names: tuple[str, str]
    processes: Collection[str]
    training: np.ndarray

    @classmethod
    def of(cls, names: Any, processes: Collection[str], survey: Survey) -> "Coordinates | None":
        if names is None:
            return None
        return cls(check_names(names), processes, read_places(survey.X, names))

    def designs(self, survey: Survey, processes: Collection[str]) -> dict[str, np.ndarray]:
        """The places, shaped like a design, if these processes need them and X has them."""
        if not set(processes) & set(self.processes):
            return {}
        if survey.surveyed.any() or survey.X.columns.isin(self.names).any():
            return {PLACES: read_places(survey.X, self.names, known_plane=True)[:, None, None]}
        if not survey.X.attrs.get(ANYWHERE):
            warn(
                f"X lacks the coordinates {listing(self.names)}, so this is for a site that could "
                "be anywhere, averaged over the spatial fields. Add them to use the fields.",
                DataWarning,
            )
        return {}


def check_names(names: Any) -> tuple[str, str]:
    """The argument ``coordinates``, as a pair."""
    pair = list(names) if isinstance(names, list | tuple | pd.Index | np.ndarray) else []
    if len(pair) != 2 or not all(isinstance(name, str) for name in pair) or pair[0] == pair[1]:
        raise ValueError(
            f"coordinates must name two columns of X, such as ('east', 'north'); got {names!r}."
        )
    return str(pair[0]), str(pair[1])


def read_places(X: pd.DataFrame, names: Any, known_plane: bool = False) -> np.ndarray:
    """``(site, 2)``. Unless ``known_plane``, what looks like degrees is refused."""
    names = check_names(names)
    places = np.column_stack([_column(X, name) for name in names])
    if not known_plane:
        _refuse_degrees(places, names)
    return places


def _column(X: pd.DataFrame, name: str) -> np.ndarray:
    if name not in X.columns:
        raise ValueError(
            f"The coordinate {name!r} is not a column of X. {options(name, list(X.columns))}"
        )
    given = X[name] if X[name].dtype.kind in "iuf" else X[name].astype(object)
    mixed = given.dropna() if given.dtype == object else ()
    if wrong := [value for value in mixed if not isinstance(value, Real)][:3]:
        raise ValueError(
            f"The coordinate {name!r} must hold numbers, but has {listing(wrong)}. Convert it with "
            "pandas.to_numeric."
        )
    values = given.to_numpy(float, na_value=np.nan)
    if (missing := ~np.isfinite(values)).any():
        raise ValueError(
            f"The coordinate {name!r} is missing or infinite at {missing.sum()} of the sites: "
            f"{listing(X.index[missing])}. Fill it in, or drop those sites."
        )
    return values


def _refuse_degrees(places: np.ndarray, names: tuple[str, str]) -> None:
    smaller, larger = np.sort(np.abs(places).max(0))
    if smaller > 90 or larger > 360:
        return
    words = (word for name in names for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name))
    if any(_DEGREES.fullmatch(word.lower()) for word in words):
        raise ValueError(f"The coordinates {listing(names)} are in degrees. {_PROJECT}.")
    # A local grid of small numbers begins near its origin; a study area seldom lies at 0 N, 0 E.
    low, high = places.min(0), places.max(0)
    gap, span = np.maximum(low, -high).max(), (high - low).max()
    if gap > min(span, max(10, span / 4)):
        raise ValueError(
            f"The coordinates {listing(names)} look like degrees: they run from "
            f"({low[0]:g}, {low[1]:g}) to ({high[0]:g}, {high[1]:g}). {_PROJECT}. If they are "
            "projected already, subtract their means, or use smaller units such as metres."
        )
