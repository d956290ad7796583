"""A process: its terms, their formulas, and the design matrix that these share."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from scipy.linalg import block_diag

from pymc_cooccur.design.formula import parse
from pymc_cooccur.design.inputs import place
from pymc_cooccur.design.messages import listing, options
from pymc_cooccur.design.survey import Level, Survey
from pymc_cooccur.design.terms import Term
from pymc_cooccur.exceptions import DataWarning, warn


class Process:
    """Learns transforms and category levels from the survey that it is made with.

    Attributes
    ----------
    columns : the columns of the design, over all terms.
    used : booleans ``(term, column)``; each true cell is a coefficient, in row order.
    matrix : the design of the training data; see `design`.
    """

    def __init__(self, name: str, level: Level, formulas: dict[Term, str], survey: Survey) -> None:
        self.name, self.level, self.terms = name, level, list(formulas)
        texts = {repr(text): text for text in formulas.values()}.values()
        parsed = {text: parse(text, list(survey.X.columns), name) for text in texts}
        self.covariates = list(dict.fromkeys(n for _, names in parsed.values() for n in names))
        self._levels: dict[str, pd.Index] = {}
        self._specs = {text: formula for text, (formula, _) in parsed.items()}

        frame, rows = self._gather(survey, survey.informed(level), learn=True)
        matrices = self._evaluate(frame, rows, survey)
        for text, matrix in matrices.items():
            _check_rank(matrix, f"{name} ({text!r})")
        self._specs = {text: matrix.model_spec for text, matrix in matrices.items()}
        own = {text: list(spec.column_names) for text, spec in self._specs.items()}
        self.columns = list(dict.fromkeys(column for names in own.values() for column in names))
        self.used = np.array([np.isin(self.columns, own[text]) for text in formulas.values()], bool)
        self.used = self.used.reshape(len(self.terms), len(self.columns))
        self._rows = rows
        self.matrix = self._spread(matrices, rows)

    @property
    def size(self) -> int:
        return int(self.used.sum())

    @property
    def coefficients(self) -> list[tuple[str, str]]:
        """The term and covariate of each coefficient."""
        return [(self.terms[t].label, self.columns[c]) for t, c in np.argwhere(self.used)]

    def design(
        self, survey: Survey, needed: np.ndarray, wanted: np.ndarray | None = None
    ) -> np.ndarray:
        """The design ``(site, season, visit, column)``; axes it does not vary along have length 1.

        Rows that are ``needed`` must have their covariates, and those merely ``wanted`` are filled
        in where they do. All other rows are NaN, unless the process has no covariates.
        """
        frame, rows = self._gather(survey, needed, wanted)
        return self._spread(self._evaluate(frame, rows, survey), rows)

    def whitening(self) -> np.ndarray:
        """The matrix that maps coefficients of orthonormal columns to those of the real ones."""
        x = self.matrix[self._rows]
        blocks = {
            used.tobytes(): np.linalg.inv(np.linalg.qr(x[:, used], mode="r")) * np.sqrt(len(x))
            for used in np.unique(self.used, axis=0)
        }
        return block_diag(np.empty((0, 0)), *(blocks[used.tobytes()] for used in self.used))

    def _gather(
        self, survey: Survey, needed: np.ndarray, wanted: Any = None, learn: bool = False
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """A table of covariates, and the mask of the rows that it holds."""
        found = {name: self._look_up(name, survey, learn) for name in self.covariates}
        shape = np.broadcast_shapes((len(survey.X), 1, 1), *(at.shape for _, at in found.values()))
        constant = tuple(axis for axis in (1, 2) if shape[axis] == 1)
        needed = np.asarray(needed.any(constant, keepdims=True) | (not found))
        rows = needed if wanted is None else needed | wanted.any(constant, keepdims=True)
        for name, (values, at) in found.items():
            missing = values.isna().to_numpy()[at]
            if (missing & needed).any():
                raise ValueError(self._missing(name, missing & needed, survey))
            if learn and not pd.api.types.is_numeric_dtype(values):
                present = values.iloc[np.broadcast_to(at, shape)[rows]].astype("category")
                self._levels[name] = present.cat.remove_unused_categories().cat.categories
                _warn_about_dates(name, values, self._levels[name])
            rows = rows & ~missing & ~self._unseen(name, values, at, needed)
        columns = {}
        for name, (values, at) in found.items():
            chosen = values.iloc[np.broadcast_to(at, shape)[rows]]
            columns[name] = (
                pd.Categorical(chosen.to_numpy(object), categories=self._levels[name])
                if name in self._levels
                else chosen.to_numpy(np.int64 if chosen.dtype.kind in "iu" else float)
            )
        return pd.DataFrame(columns, index=range(rows.sum())), rows

    def _look_up(self, name: str, survey: Survey, learn: bool) -> tuple[pd.Series, np.ndarray]:
        if name not in survey.covariate_names:
            raise ValueError(
                f"Unknown covariate {name!r} in {self.name}: it is neither a column of X nor a "
                f"coordinate of y. {options(name, survey.covariate_names)}"
                if learn
                else f"{self.name} depends on {name!r}, which X lacks. Add it as a column; for a "
                "season or visit covariate, give the value to hold it at."
            )
        values, at = survey.covariate(name)
        if at.shape[2] > 1 and self.level != "visit":
            raise ValueError(
                f"{name!r} differs among visits, but {self.name} is constant within a season. "
                "Use it for detection, or average it over the visits."
            )
        if values.dtype.kind in "mMc":
            kind = "Complex data" if values.dtype.kind == "c" else "Dates and times"
            raise ValueError(f"{kind} not supported: turn {name!r} into plain numbers.")
        return values, at

    def _unseen(self, name: str, values: pd.Series, at: np.ndarray, needed: np.ndarray) -> Any:
        """Where a covariate has a category that the training data did not."""
        if name not in self._levels:
            if not pd.api.types.is_numeric_dtype(values) and values.notna().any():
                raise ValueError(
                    f"{name!r} held numbers in the fit, but now holds text such as "
                    f"{listing(values.dropna()[:1])}. Convert it with pandas.to_numeric."
                )
            return np.False_
        unseen = ~values.isin(self._levels[name]).to_numpy()[at]
        if (wrong := unseen & needed).any():
            new = values.iloc[np.broadcast_to(at, wrong.shape)[wrong]].unique()
            raise ValueError(
                f"{name!r} has the category {listing(new)}, which {self.name} was not fitted to. "
                f"Use one of {listing(self._levels[name])}, or refit with it in the data."
            )
        return unseen

    def _missing(self, name: str, wrong: np.ndarray, survey: Survey) -> str:
        advice = {
            "visit": "Fill it in, or set y to NaN at those visits.",
            "step": "States keep moving through unsurveyed seasons, so it is needed there too. "
            "Fill it in or drop those sites; for a forecast, add it as a column of X.",
        }.get(self.level, "Fill it in, or drop those sites.")
        return (
            f"{name!r} is missing (NaN) at {_first(wrong, survey)} ({wrong.sum()} such places in "
            f"all), where {self.name} needs it. {advice}"
        )

    def _evaluate(self, frame: pd.DataFrame, rows: np.ndarray, survey: Survey) -> dict[str, Any]:
        matrices = {}
        for text, spec in self._specs.items():
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                try:
                    matrix = spec.get_model_matrix(frame, {}, output="numpy", na_action="ignore")
                except DataMismatchWarning as unseen:
                    raise ValueError(
                        f"{self.name} ({text!r}) meets a category that it was not fitted to. Use a "
                        f"known one, or refit with it. {str(unseen).split('. They')[0]}."
                    ) from None
                except FormulaicError as error:
                    raise ValueError(f"{self.name} ({text!r}) failed: {error}") from None
            wrong = ~np.isfinite(np.asarray(matrix, float))
            if wrong.any():
                where = np.zeros(rows.shape, bool)
                where[rows] = wrong.any(1)
                column = matrix.model_spec.column_names[np.argwhere(wrong)[0, 1]]
                raise ValueError(
                    f"{column!r} in {self.name} is inf or NaN at {_first(where, survey)}. Mend "
                    "the value or the transform."
                )
            matrices[text] = matrix
        return matrices

    def _spread(self, matrices: dict[str, Any], rows: np.ndarray) -> np.ndarray:
        design = np.full((*rows.shape, len(self.columns)), np.nan)
        for matrix in matrices.values():
            for name, values in zip(
                matrix.model_spec.column_names, np.asarray(matrix).T, strict=True
            ):
                design[rows, self.columns.index(name)] = values
        return design


def _warn_about_dates(name: str, values: pd.Series, levels: pd.Index) -> None:
    chosen = isinstance(values.dtype, pd.CategoricalDtype)
    if not chosen and levels.astype(str).str.match(r"\d{4}-\d\d-\d\d").all():
        warn(
            f"{name!r} holds dates as text, so each of the {len(levels)} gets a coefficient of its "
            "own. For a trend, use a number such as the day of the year.",
            DataWarning,
        )


def _first(wrong: np.ndarray, survey: Survey) -> str:
    rank = 3 if wrong.shape[2] > 1 else 2 if wrong.shape[1] > 1 else 1
    return place(survey.y, tuple(np.argwhere(wrong)[0][:rank]))


def _check_rank(matrix: Any, where: str) -> None:
    names, x = np.array(matrix.model_spec.column_names), np.asarray(matrix, float)
    if not len(names):
        return
    if len(x) < len(names):
        raise ValueError(
            f"{where} has {len(names)} columns but only {len(x)} sample(s), so they are "
            "collinear. Use fewer covariates; one with a category for every site is an id."
        )
    lengths = np.linalg.norm(x, axis=0)
    _, singular, directions = np.linalg.svd(x / np.where(lengths, lengths, 1), full_matrices=False)
    tangled = (np.abs(directions[singular < 1e-9]) > 1e-6).any(0)
    if tangled.any():
        raise ValueError(
            f"In {where}, the columns {listing(names[tangled])} are collinear (or constant) "
            "where there were surveys, so their effects cannot be told apart. Drop one of them."
        )
