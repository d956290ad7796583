"""The groups of ``(1 + x | g)``: their levels, and a code for the level at each place."""

import datetime
from dataclasses import dataclass
from hashlib import blake2b
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.design.formulas.covariates import collapse, first_place
from pymc_cooccur.design.inputs import DIMS
from pymc_cooccur.design.messages import listing, options
from pymc_cooccur.design.survey import Level, Survey

NOT_GIVEN = -1


@dataclass(frozen=True, eq=False)
class Group:
    """All of a process's brackets that have one grouping.

    Attributes
    ----------
    columns, labels : the slopes, "Intercept" first, and the names of their SDs.
    used : booleans ``(term, column)``.
    levels : those that the likelihood of the training data sees.
    within_sites : whether each of them occurs at one site only.
    first : where its slopes begin in the design. The level codes follow them.
    scales : the SD of each slope column, or 1 if it is near unit scale.
    """

    name: str
    columns: list[str]
    used: np.ndarray
    labels: list[str]
    levels: pd.Index
    within_sites: bool
    first: int
    scales: np.ndarray


class Grouping:
    """Learns the levels at the places that are ``needed``; ``training`` holds their codes."""

    def __init__(
        self, names: tuple[str, ...], process: str, level: Level, survey: Survey, needed: np.ndarray
    ) -> None:
        self.names, self.name, self._level = names, ":".join(names), level
        self.where = f"The group {self.name!r} of {process}"
        self._by_row = "site" in names and "site" not in survey.X.columns
        self.variables = [name for name in names if not (name == "site" and self._by_row)]
        for name in self.variables:
            if name not in survey.covariate_names:
                raise ValueError(
                    f"{self.where} is unknown: {name!r} is neither a column of X nor a coordinate "
                    f"of y. {options(name, ['site', *survey.covariate_names])}"
                )
        rows, codes, parts = self._combinations(list(names), survey, needed, None)
        for name, labels in zip(names, parts, strict=True):
            if labels.dtype.kind == "f" and name not in DIMS and (labels != labels.round()).any():
                raise ValueError(
                    f"{self.where} looks continuous: {name!r} holds {listing(labels, 3)}. Use it "
                    "as a covariate, or if these are labels, convert it with .astype('category')."
                )
        self.training = _fill(rows, codes)
        sites = np.nonzero(rows)[0]
        home = np.zeros(len(parts[0]), int)
        home[codes] = sites
        self.within_sites = bool((home[codes] == sites).all())
        # A row of new data is never one of the training sites, whatever it is called.
        self._known = {} if self._by_row else {key: i for i, key in enumerate(_keys(parts))}
        if self._by_row:
            parts[names.index("site")] = survey.labels("site")[home]
        texts = (":".join(map(str, labels)) for labels in zip(*parts, strict=True))
        self.levels = (pd.Index(texts) if len(parts) > 1 else parts[0]).rename(self.name)

    def codes(self, survey: Survey, needed: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        """``(site, season, visit)``: a position in ``levels``, a hash below -1, or `NOT_GIVEN`."""
        given = {*survey.covariate_names} - {*survey.nameless} | {*survey.X.columns}
        if absent := [name for name in self.variables if name not in given]:
            if survey.surveyed.any():
                raise ValueError(
                    f"{self.where} needs {listing(absent)} to explain detections. Add it as a "
                    "column of X or a coordinate of y."
                )
            return np.full((len(survey.X), 1, 1), float(NOT_GIVEN))
        if not self.variables:
            return np.full((len(survey.X), 1, 1), float(_hash(())))
        rows, codes, parts = self._combinations(self.variables, survey, needed, wanted)
        keys = _keys(parts)
        if new := [key for key in keys if key not in self._known]:
            self._check_types(new)
        numbers = [self._known[key] if key in self._known else _hash(key) for key in keys]
        return _fill(rows, np.array(numbers, float)[codes])

    def _check_types(self, new: list[tuple[Any, ...]]) -> None:
        """Read from another file, the level 7 may have become "7", and would pass as new."""
        known = {tuple(map(str, key)) for key in self._known}
        if twins := [":".join(text) for key in new if (text := tuple(map(str, key))) in known]:
            raise ValueError(
                f"{self.where} has {listing(twins)} as text in one of the fit and the new data, "
                "but not in the other. Convert it to the type that it had in the fit."
            )

    def _combinations(
        self, names: list[str], survey: Survey, needed: np.ndarray, wanted: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, list[pd.Index]]:
        """A mask of places, the level at each, and for each variable its label in each level."""
        found = [self._look_up(name, survey) for name in names]
        shape = np.broadcast_shapes((len(survey.X), 1, 1), *(codes.shape for codes, _ in found))
        needed = collapse(needed, shape)
        rows = needed if wanted is None else needed | collapse(wanted, shape)
        for name, (codes, _) in zip(names, found, strict=True):
            if (wrong := (codes < 0) & needed).any():
                raise ValueError(
                    f"{self.where} has no level at {first_place(wrong, survey)} ({wrong.sum()} "
                    f"such places in all): {name!r} is missing (NaN). Fill it in, with a label of "
                    "its own if it is unknown, or leave those surveys out."
                )
            rows = rows & (codes >= 0)
        each = [np.broadcast_to(codes, shape)[rows] for codes, _ in found]
        joint = np.zeros(rows.sum(), np.int64)
        for codes, (_, labels) in zip(each, found, strict=True):
            joint = pd.factorize(joint * len(labels) + codes, sort=True)[0]
        example = np.zeros(joint.max(initial=-1) + 1, int)
        example[joint] = np.arange(len(joint))
        return rows, joint, [f[1][codes[example]] for codes, f in zip(each, found, strict=True)]

    def _look_up(self, name: str, survey: Survey) -> tuple[np.ndarray, pd.Index]:
        if name not in self.variables:
            return np.arange(len(survey.X)).reshape(-1, 1, 1), pd.RangeIndex(len(survey.X))
        values, at = survey.covariate(name)
        if at.shape[2] > 1 and self._level != "visit":
            raise ValueError(
                f"{self.where} differs among visits, but that process is constant within a "
                "season. Use the group for detection."
            )
        codes, labels = pd.factorize(values, sort=True)
        return codes[at], pd.Index(labels)


def _fill(rows: np.ndarray, codes: np.ndarray) -> np.ndarray:
    filled = np.full(rows.shape, np.nan)
    filled[rows] = codes
    return filled


def _keys(parts: list[pd.Index]) -> list[tuple[Any, ...]]:
    return list(zip(*(map(_plain, labels.tolist()) for labels in parts), strict=True))


def _plain(label: Any) -> Any:
    """One form, with one repr, for the labels that mean the same."""
    if isinstance(label, str):
        return str(label)
    if isinstance(label, datetime.date | np.datetime64):
        return pd.Timestamp(label).isoformat().removesuffix("T00:00:00")
    if isinstance(label, Number | np.bool_):
        number: Any = label
        return int(number) if number % 1 == 0 else float(number)
    return tuple(map(_plain, label)) if isinstance(label, tuple) else str(label)


def _hash(key: tuple[Any, ...]) -> int:
    digest = blake2b(ascii(key).encode(), digest_size=6).digest()
    return min(-int.from_bytes(digest), NOT_GIVEN - 1)
