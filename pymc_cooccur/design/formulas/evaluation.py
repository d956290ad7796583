"""Compute expressions by walking their trees. Formulas come from files too, so none is executed."""

import ast
import operator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from pymc_cooccur.design.formulas.expression import FUNCTIONS, LEARNERS, OPERATORS, unquote

# What each call of a transform has learned, by its code.
Learned = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Evaluator:
    """A transform learns the first time that it is met.

    Arithmetic is in floats. With ``typed`` it is NumPy's, in which integers wrap and True + True
    is True.
    """

    frame: pd.DataFrame
    learned: Learned
    typed: bool = False

    def factor(self, node: ast.expr) -> Any:
        """A value for each row, in a form that formulaic can encode."""
        values = self._number(node)
        if isinstance(values, FactorValues | pd.Series | dict):
            return values
        values = np.full(len(self.frame), float(values)) if np.ndim(values) == 0 else values
        if values.dtype.kind == "c":
            raise ValueError("it is complex")
        return FUNCTIONS["C"](values) if values.dtype.kind in "OU" else values

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name):
                column = self.frame[unquote(name)]
                return column if column.dtype == "category" else column.to_numpy()
            case ast.Attribute():
                return FUNCTIONS[ast.unparse(node)]
            case ast.List(items) | ast.Tuple(items):
                return [self.value(item) for item in items]
            case ast.UnaryOp(op, operand):
                return self._operate(op, operand)
            case ast.BinOp(left, op, right):
                return self._operate(op, left, right)
            case ast.Compare(left, ops, rights):
                tests = map(self._operate, ops, [left, *rights], rights)
                return reduce(operator.and_, map(np.asarray, tests))
        assert isinstance(node, ast.Call)
        return self._call(node)

    def _number(self, node: ast.expr) -> Any:
        values = self.value(node)
        if self.typed or isinstance(values, FactorValues):
            return values
        if isinstance(values, int):
            return np.float64(values)
        is_whole = isinstance(values, np.ndarray | np.generic) and values.dtype.kind in "biu"
        return np.asarray(values, float) if is_whole else values

    def _operate(self, op: ast.AST, *nodes: ast.expr) -> Any:
        operands = [self._number(node) for node in nodes]
        if isinstance(op, ast.BitAnd | ast.BitOr | ast.Invert) and not self.typed:
            kind = bool if isinstance(op, ast.Invert) else np.int64
            operands = [_cast(values, kind) for values in operands]
        return OPERATORS[type(op)](*operands)

    def _call(self, node: ast.Call) -> Any:
        name = ast.unparse(node.func)
        if name not in (*LEARNERS, "np.round"):
            keywords = {str(word.arg): self._number(word.value) for word in node.keywords}
            return FUNCTIONS[name](*map(self._number, node.args), **keywords)
        words = {str(word.arg): word.value for word in node.keywords}
        if not node.args and not words.keys() & {"data", "a"}:
            raise ValueError("it needs a covariate")
        first, *rest = node.args or [words.pop("a" if name == "np.round" else "data")]
        settings = [self._setting(setting) for setting in rest]
        keywords = {word: self._setting(setting) for word, setting in words.items()}
        if name == "np.round":
            return np.round(self._number(first), *settings, **keywords)
        state = self.learned.setdefault(ast.unparse(node), {})
        if name == "C":
            return FUNCTIONS[name](self._categories(first, state), *settings, **keywords)
        values = FUNCTIONS[name](self._number(first), *settings, **keywords, _state=state)
        # Columns that add up to 1 lose the first beside an intercept, as a category's do.
        if name in ("cc", "cr", "cs") and state.setdefault(
            "sums_to_one", np.allclose(sum(values.values()), 1)
        ):
            return FactorValues(values, spans_intercept=True, drop_field=1)
        return values

    def _setting(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return FUNCTIONS[node.id]
        return replace(self, typed=True).value(node)

    def _categories(self, node: ast.expr, state: dict[str, Any]) -> Any:
        """In the type that names them in training: 1, 1.0 or True."""
        values = self.value(node)
        if pd.isna(values).any():
            raise ValueError("it is NaN in places, which is no category")
        if not isinstance(values, np.ndarray) or values.dtype.kind not in "biuf":
            return values
        if "type" not in state:
            state["type"] = values.dtype
            with suppress(TypeError, ValueError):
                typed = replace(self, typed=True).value(node)
                state["type"] = typed.dtype if np.allclose(typed, values) else values.dtype
        cast = values.astype(state["type"])
        return cast if (cast == values).all() else values  # which holds an unknown category


def _cast(values: Any, kind: Any) -> np.ndarray:
    cast = np.asarray(values).astype(kind)
    if (cast != values).any():
        raise ValueError("'&', '|' and '~' need conditions, each in brackets: (a > 0) & (b > 0)")
    return cast
