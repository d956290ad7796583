"""A sum of terms, turned into columns."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from pymc_cooccur.design.formulas.evaluation import Evaluator, Learned
from pymc_cooccur.design.formulas.expression import Expression

KEY = re.compile("\0[0-9a-f]*\0")


@dataclass(frozen=True)
class Column:
    """``code`` tells it from every other column, which ``label`` need not."""

    code: str
    label: str
    variables: frozenset[str]
    degree: float


class Basis:
    """formulaic multiplies the factors and codes their categories, knowing each only by a key.

    The first call of `matrix` learns the categories and sets ``columns``.
    """

    def __init__(self, terms: Any, expressions: dict[str, Expression]) -> None:
        keys = (f.expr for term in terms for f in term.factors if f.eval_method.value == "lookup")
        self.expressions = {key: expressions[key] for key in keys}
        self.variables = unique(name for e in self.expressions.values() for name in e.variables)
        self.columns: list[Column] = []
        self._terms, self._spec = terms, None

    @staticmethod
    def key(expression: Expression) -> str:
        return f"\0{expression.code.encode(errors='surrogatepass').hex()}\0"

    def matrix(self, frame: pd.DataFrame, learned: Learned) -> np.ndarray:
        """``(row, column)``. Errors complete a sentence that begins with the process."""
        return self._encode(Evaluator(frame, learned))

    def _encode(self, evaluator: Evaluator) -> np.ndarray:
        rows = pd.DataFrame(index=evaluator.frame.index)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            factors = {key: _factor(e, evaluator) for key, e in self.expressions.items()}
            spec = self._terms if self._spec is None else self._spec
            try:
                matrix = spec.get_model_matrix(rows, factors, output="numpy", na_action="ignore")
            except DataMismatchWarning as unseen:
                raise ValueError(
                    "meets a category that it was not fitted to. Use a known one, or refit with "
                    f"it. {str(unseen).split('. They')[0]}."
                ) from None
            except (FormulaicError, TypeError, ValueError) as error:
                raise ValueError(f"failed: {self._spell(str(error), 'label')}") from None
        if self._spec is None:
            self._spec, names = matrix.model_spec, matrix.model_spec.column_names
            self.columns = [self._column(name, names) for name in names]
        return np.asarray(matrix, float)

    def _spell(self, name: str, form: str) -> str:
        return KEY.sub(lambda key: getattr(self.expressions[key[0]], form), name)

    def _column(self, name: str, names: Iterable[str]) -> Column:
        variables, degree = set(), 0.0
        for key, field in re.findall(rf"({KEY.pattern})(?:\[(\d+)\])?", name):
            expression, power = self.expressions[key], 1
            if field and expression.code.startswith("poly("):  # raw powers are numbered from 0
                power = int(field) + any(f"{key}[0]" in other for other in names)
            variables.update(expression.variables)
            degree += power * expression.degree
        code, label = self._spell(name, "code"), self._spell(name, "label")
        return Column(code, label, frozenset(variables), degree)


def _factor(expression: Expression, evaluator: Evaluator) -> Any:
    try:
        return evaluator.factor(expression.tree)
    except Exception as error:  # whatever a transform makes of the wrong arguments
        raise ValueError(f"failed: cannot compute {expression.label}: {error}") from None


def unique(items: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(items))


class Columns:
    """The columns of several bases, each once, with labels that differ."""

    def __init__(self, bases: Iterable[Basis]) -> None:
        self.bases = list(bases)
        by_code = {column.code: column for basis in self.bases for column in basis.columns}
        self.items = list(by_code.values())
        self._positions = {code: i for i, code in enumerate(by_code)}
        taken = pd.Index(["Intercept", *(c.label for c in self.items)]).duplicated(keep=False)
        self.labels = [c.code if t else c.label for c, t in zip(self.items, taken[1:], strict=True)]

    def used(self, bases_by_term: list[list[Basis]]) -> np.ndarray:
        """Booleans ``(term, column)``."""
        used = np.zeros((len(bases_by_term), len(self.items)), bool)
        for row, bases in zip(used, bases_by_term, strict=True):
            row[[self._positions[c.code] for basis in bases for c in basis.columns]] = True
        return used

    def spread(self, matrices: dict[Basis, np.ndarray], rows: np.ndarray) -> np.ndarray:
        """``(site, season, visit, column)``, NaN outside the mask ``rows``."""
        design = np.full((*rows.shape, len(self.items)), np.nan)
        for basis in self.bases:
            for column, values in zip(basis.columns, matrices[basis].T, strict=True):
                design[rows, self._positions[column.code]] = values
        return design
