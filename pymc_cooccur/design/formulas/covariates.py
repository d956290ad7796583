"""Find a process's covariates in a survey, and put them in a table of plain types."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_numeric_dtype

from pymc_cooccur.design.inputs import place
from pymc_cooccur.design.messages import listing, options
from pymc_cooccur.design.survey import Level, Survey
from pymc_cooccur.exceptions import DataWarning, warn

_NUMBERS = ("integer", "integer-na", "floating", "mixed-integer-float", "decimal")
_ID = re.compile(
    r"(.* )?(id|uid|fid|objectid)|id .*|unnamed \d+|index"
    r"|(site|station|plot|point|camera|transect|location|row) ?(id|no|nr|num|number|code)?"
)


class Covariates:
    """``levels`` has the categories of each covariate met so far, or None for numbers."""

    def __init__(self, process: str, level: Level, levels: dict[str, pd.Index | None]) -> None:
        self.process, self.level, self.levels = process, level, levels

    def gather(
        self, names: list[str], survey: Survey, needed: np.ndarray, wanted: np.ndarray | None
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """A table of covariates, and the mask of the rows that it holds."""
        found = {name: self._look_up(name, survey) for name in names}
        shape = np.broadcast_shapes((len(survey.X), 1, 1), *(at.shape for _, at in found.values()))
        needed = collapse(needed, shape) | (not found)
        rows = needed if wanted is None else needed | collapse(wanted, shape)
        for name, (values, at) in found.items():
            missing = values.isna().to_numpy()[at]
            if (missing & needed).any():
                raise ValueError(self._missing(name, missing & needed, survey))
            if name not in self.levels:
                self.levels[name] = _categories(name, values, np.broadcast_to(at, shape)[rows])
            found[name] = self._convert(name, values, at, needed), at
            rows = rows & found[name][0].notna().to_numpy()[at]
        columns = {n: v.array[np.broadcast_to(at, shape)[rows]] for n, (v, at) in found.items()}
        return pd.DataFrame({n: _plain(v) for n, v in columns.items()}, range(rows.sum())), rows

    def _look_up(self, name: str, survey: Survey) -> tuple[pd.Series, np.ndarray]:
        if name not in survey.covariate_names:
            raise ValueError(
                f"Unknown covariate {name!r} in {self.process}: it is neither a column of X nor a "
                f"coordinate of y. {options(name, survey.covariate_names)}"
                if name not in self.levels
                else f"{self.process} depends on {name!r}, which X lacks. Add it as a column; for "
                "a season or visit covariate, give the value to hold it at."
            )
        values, at = survey.covariate(name)
        if at.shape[2] > 1 and self.level != "visit":
            raise ValueError(
                f"{name!r} differs among visits, but {self.process} is constant within a season. "
                "Use it for detection, or average it over the visits."
            )
        if values.dtype.kind in "mMc":
            kind = "Complex data" if values.dtype.kind == "c" else "Dates and times"
            raise ValueError(f"{kind} not supported: turn {name!r} into plain numbers.")
        return values, at

    def _convert(
        self, name: str, values: pd.Series, at: np.ndarray, needed: np.ndarray
    ) -> pd.Series:
        """As the kind that it was in training. A new category that is not needed becomes NaN."""
        if (levels := self.levels[name]) is None:
            if is_numeric_dtype(values):
                return values
            given = values.dropna().astype(object)
            if len(given) and infer_dtype(given) not in (*_NUMBERS, "boolean"):
                raise ValueError(
                    f"{name!r} held numbers in the fit, but now holds text such as "
                    f"{listing(given[:1])}. Convert it with pandas.to_numeric."
                )
            return values.astype(object).where(values.notna(), np.nan).astype(float)
        # Matched as Python does, to which 1, 1.0 and True are one, whatever holds them.
        known = {level: i for i, level in enumerate(levels)}
        codes, labels = pd.factorize(values)
        codes = np.array([*(known.get(label, -1) for label in labels), -1])[codes]
        if (wrong := (codes < 0)[at] & needed).any():
            new = values.iloc[np.broadcast_to(at, wrong.shape)[wrong]].unique()
            raise ValueError(
                f"{name!r} has the category {listing(new)}, which {self.process} was not fitted "
                f"to. Use one of {listing(levels)}, or refit with it in the data."
            )
        return pd.Series(pd.Categorical.from_codes(codes, levels))

    def _missing(self, name: str, wrong: np.ndarray, survey: Survey) -> str:
        advice = {
            "visit": "Fill it in, or set y to NaN at those visits.",
            "step": "States keep moving through unsurveyed seasons, so it is needed there too. "
            "Fill it in or drop those sites; for a forecast, add it as a column of X.",
        }.get(self.level, "Fill it in, or drop those sites.")
        return (
            f"{name!r} is missing (NaN) at {first_place(wrong, survey)} ({wrong.sum()} such places "
            f"in all), where {self.process} needs it. {advice}"
        )


def collapse(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Whether any is true, along the seasons and visits of which ``shape`` has one."""
    return np.asarray(mask.any(tuple(i for i in (1, 2) if shape[i] == 1), keepdims=True))


def first_place(wrong: np.ndarray, survey: Survey) -> str:
    rank = 3 if wrong.shape[2] > 1 else 2 if wrong.shape[1] > 1 else 1
    return place(survey.y, tuple(np.argwhere(wrong)[0][:rank]))


def _plain(values: Any) -> Any:
    if isinstance(values, pd.Categorical):
        return values
    is_whole = values.dtype.kind in "iu" and (not len(values) or values.max() < 2**63)
    return values.to_numpy(np.int64 if is_whole else float)


def _categories(name: str, values: pd.Series, rows: np.ndarray) -> pd.Index | None:
    if is_numeric_dtype(values) or infer_dtype(values) in _NUMBERS:
        return None
    levels = values.iloc[rows].astype("category").cat.remove_unused_categories().cat.categories
    text = levels.astype(str)
    if text.has_duplicates:
        raise ValueError(
            f"{name!r} holds {listing(text[text.duplicated()])} both as text and as a number. "
            "Convert it with .astype(str) or pandas.to_numeric."
        )
    if values.dtype != "category" and text.str.match(r"\d{4}-\d\d-\d\d").all():
        warn(
            f"{name!r} holds dates as text, so each of the {len(levels)} gets a coefficient of its "
            "own. For a trend, use a number such as the day of the year.",
            DataWarning,
        )
    return levels


def warn_about_ids(X: pd.DataFrame, names: list[str]) -> None:
    """The text names no process, so that Python shows it once for a whole model."""
    if ids := [name for name in X.columns if name in names and _is_id(name, X[name].dropna())]:
        warn(
            f"'~ .' takes in every column of X, and so {listing(ids)}, which looks like an id. "
            "Move it to the index with X.set_index(...), or name the covariates in the formula.",
            DataWarning,
        )


def _is_id(name: str, values: pd.Series) -> bool:
    if not is_numeric_dtype(values):
        return values.nunique() > max(len(values) / 2, 9)
    numbers = values.to_numpy(float)
    if (numbers != numbers.round()).any():
        return False
    distinct = np.unique(numbers)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).lower().strip()
    # Measurements repeat, or leave wide gaps. Serial numbers do neither.
    serial = len(distinct) == len(numbers) >= 10 and np.median(np.diff(distinct)) == 1
    named = _ID.fullmatch(words) or values.tolist() == values.index.tolist()
    return bool(serial or (named and len(distinct) > 3))
