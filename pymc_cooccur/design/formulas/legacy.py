"""Formulas in files of format 1, whose draws belong to the design as it was computed then.

That design had four faults, which are kept only where they changed it: integers wrapped around,
a column named ``1`` was taken for the intercept, a column overwrote another with its label, and
names that differ only in punctuation shared what a transform had learned.
"""

import ast
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_cooccur.design.formulas.basis import Basis, Column
from pymc_cooccur.design.formulas.evaluation import Evaluator, Learned
from pymc_cooccur.design.formulas.expression import LEARNERS, Expression
from pymc_cooccur.exceptions import DataWarning, warn

_QUOTED = re.compile("`([^`]*)`")


class LegacyBasis(Basis):
    @staticmethod
    def key(expression: Expression) -> str:
        return "1" if expression.label == "1" else Basis.key(Expression.column(expression.label))

    def _column(self, name: str, names: Iterable[str]) -> Column:
        column = super()._column(name, names)
        return replace(column, code=column.label)

    def matrix(self, frame: pd.DataFrame, learned: Learned) -> np.ndarray:
        if self._spec is None:
            return self._learn(frame)
        if not self._typed:
            return self._encode(Evaluator(frame, self._learned))
        frame = frame[self.variables]
        numbers = dict.fromkeys(frame.select_dtypes("number"), float)
        whole = (frame[self._integers] % 1 == 0).all(axis=1).to_numpy()
        matrix = np.empty((len(frame), len(self.columns)))
        for rows, types in (whole, numbers | dict.fromkeys(self._integers, int)), (~whole, numbers):
            part = frame[rows].astype(types).reset_index(drop=True)
            if len(part):
                matrix[rows] = self._encode(Evaluator(part, self._learned, typed=True))
        return matrix

    def _learn(self, frame: pd.DataFrame) -> np.ndarray:
        self._integers = [name for name in self.variables if frame[name].dtype == np.int64]
        self._learned, self._typed = self._shared(frame), True
        matrix = self._encode(Evaluator(frame, self._learned, typed=True))
        with suppress(ValueError):
            exact = Basis(self._terms, self.expressions).matrix(frame, self._shared(frame))
            self._typed = exact.shape != matrix.shape or not np.allclose(exact, matrix, 1e-9)
        if len({id(state) for state in self._learned.values()}) < len(self._learned):
            warn(
                "This model was saved by a release in which names that differ only in punctuation "
                "shared one transform, learned from either of them. The file does not say which, "
                "so the first in the formula is assumed. Refit the model.",
                DataWarning,
            )
        return matrix

    def _shared(self, frame: pd.DataFrame) -> Learned:
        """Empty states, one for all the calls that were taken for the same."""

        def blur(match: re.Match[str]) -> str:
            return re.sub(r"^(?=\d)|\W", "_", match[1])

        learned: Learned = {}
        states: Learned = {}
        for expression in self.expressions.values():
            for node in ast.walk(expression.tree):
                if isinstance(node, ast.Call) and ast.unparse(node.func) in LEARNERS[1:]:
                    code = ast.unparse(node)
                    own = [*map(blur, _QUOTED.finditer(code))]
                    earlier = map(blur, _QUOTED.finditer(expression.code.partition(code)[0]))
                    # A blurred name that was taken got a random ending, and so its own state.
                    if len(set(own) - {*earlier, *frame}) == len(own):
                        learned[code] = states.setdefault(_QUOTED.sub(blur, code), {})
        return learned
