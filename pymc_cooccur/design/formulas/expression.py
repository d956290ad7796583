"""One factor of a formula, such as ``elev`` or ``scale(log(elev))``, as a checked syntax tree."""

import ast
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from pymc_cooccur.design.messages import listing

_NUMPY = (
    "abs absolute arcsin arccos arctan ceil clip cos deg2rad exp expm1 floor log log10 log1p log2 "
    "maximum minimum pi power radians round sign sin sqrt square tan tanh where"
)
_CONTRASTS = "treatment sum helmert diff poly SAS"
_PATSY_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
# These learn from their first argument. The others are settings.
LEARNERS = ("C", "bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize")
FUNCTIONS: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in (*LEARNERS, *_PATSY_CONTRASTS)},
    **{name: TRANSFORMS[name] for name in ("I", "exp", "log", "log10", "log2")},
    **{f"np.{name}": getattr(np, name) for name in _NUMPY.split()},
    **{f"contr.{name}": getattr(TRANSFORMS["contr"], name) for name in _CONTRASTS.split()},
}
OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.keyword, ast.Load, *OPERATORS)
_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_AWKWARD = re.compile(rf"`(?:[^`]|``)*`|{_STRING}|(?<![\w.])[\w.]*[^\W\x00-\x7f][\w.]*", re.DOTALL)


class Masked:
    """Text with plain words in place of its strings, backticked names and names beyond ASCII.

    Neither formulaic's tokenizer nor Python's, which turns a micro sign into a mu, then sees them.
    """

    def __init__(self, text: str) -> None:
        self._prefix = "_" + "q" * (1 + max(map(len, re.findall("q+", text)), default=0))
        self.words: dict[str, str] = {}
        self.text = _AWKWARD.sub(self._mask, text)

    def _mask(self, match: re.Match[str]) -> str:
        word = f"{self._prefix}{len(self.words)}_"
        self.words[word] = match[0]
        return f" {word} "

    def restore(self, text: str) -> str:
        return re.sub(rf"{self._prefix}\d+_", lambda match: self.words[match[0]], text)


@dataclass(frozen=True)
class Expression:
    """Names in the tree keep their backticks, so no two expressions unparse alike."""

    tree: ast.expr
    label: str

    @classmethod
    def column(cls, name: str) -> "Expression":
        plain = name.isidentifier() and name != "Intercept"
        return cls(ast.Name(name if plain else f"`{name.replace('`', '``')}`"), name)

    @classmethod
    def read(cls, code: str, masked: Masked) -> "Expression":
        """From part of a masked formula. Errors complete the sentence "The formula ..."."""
        quoted = {unquote(old): old for word, old in masked.words.items() if word in code}

        class Restore(ast.NodeTransformer):
            def visit_Call(self, node: ast.Call) -> ast.Call:
                arguments: Any = [self.visit(child) for child in (*node.args, *node.keywords)]
                return ast.Call(node.func, arguments[: len(node.args)], arguments[len(node.args) :])

            def visit_Attribute(self, node: ast.Attribute) -> ast.Attribute:
                return node

            def visit_Name(self, node: ast.Name) -> ast.expr:
                text = masked.restore(node.id)
                if text[0] in "'\"":
                    return ast.Constant(ast.literal_eval(text))
                return ast.Name(quoted.get(text, text))

        try:
            tree = Restore().visit(ast.parse(code.strip(), mode="eval").body)
        except SyntaxError:
            raise ValueError(
                f"cannot be read at {masked.restore(code)!r}. Put an awkward name in `backticks`."
            ) from None
        label = masked.restore(ast.unparse(tree))
        if isinstance(tree, ast.Name):
            return cls(cls.column(unquote(tree.id)).tree, label)
        return cls(tree, label)

    @cached_property
    def code(self) -> str:
        return ast.unparse(self.tree)

    @cached_property
    def variables(self) -> list[str]:
        """The covariates that it names. Raises if it could do anything but arithmetic."""
        return list(dict.fromkeys(_variables(self.tree)))

    @property
    def degree(self) -> float:
        """As a polynomial in its variables, with other functions taken as linear."""
        return _degree(self.tree)


def unquote(name: str) -> str:
    return name[1:-1].replace("``", "`") if name.startswith("`") else name


def _variables(node: ast.AST, setting: bool = False) -> Iterator[str]:
    """A ``setting`` holds for all rows: it may have lists and contrasts, but no covariates."""
    if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) in FUNCTIONS:
        n_inputs = getattr(FUNCTIONS[name], "nin", None)
        if n_inputs and (node.keywords or len(node.args) != n_inputs):
            raise ValueError(f"holds {ast.unparse(node)!r}, but {name} takes {n_inputs} value(s).")
        for i, child in enumerate([*node.args, *node.keywords]):
            yield from _variables(child, setting or (i > 0 and name in LEARNERS))
    elif isinstance(node, ast.Name) and not setting:
        yield unquote(node.id)
    elif isinstance(node, ast.Name):
        if node.id not in _PATSY_CONTRASTS:
            raise ValueError(
                f"gives {node.id} to a transform as a setting, which must be the same for all "
                "rows. Write out its value, in quotes if it is text."
            )
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        raise ValueError("holds '^'. Write a power with '**', as in I(x**2).")
    elif isinstance(node, ast.Call) and name == "factor":
        raise ValueError("holds R's factor(). Write C(x) for a categorical x.")
    elif isinstance(node, ast.Call) and name == "offset":
        raise ValueError("has offset() inside a function. Add it on its own: '~ x + offset(a)'.")
    elif _is_arithmetic(node) or (setting and isinstance(node, ast.List | ast.Tuple)):
        for child in ast.iter_child_nodes(node):
            yield from _variables(child, setting)
    elif not (isinstance(node, ast.Attribute) and ast.unparse(node) in FUNCTIONS):
        raise ValueError(
            f"holds {ast.unparse(node)!r}. Formulas may use arithmetic, comparisons "
            f"and these functions: {listing(sorted(FUNCTIONS), limit=99)}. Compute anything "
            "else as a column of X, and put a name with dots or spaces in `backticks`."
        )


def _is_arithmetic(node: ast.AST) -> bool:
    operators = getattr(node, "ops", [getattr(node, "op", node)])
    return all(isinstance(part, _ARITHMETIC) for part in (node, *operators))


def _degree(node: ast.AST) -> float:
    match node:
        case ast.Name():
            return 1
        case (
            ast.BinOp(base, ast.Pow(), ast.Constant(int(power) | float(power)))
            | ast.BinOp(base, ast.Pow(), ast.UnaryOp(_, ast.Constant(int(power) | float(power))))
            | ast.Call(ast.Attribute(_, "power"), [base, ast.Constant(int(power) | float(power))])
        ):
            return power * _degree(base)
        case ast.Call(ast.Attribute(_, "square" | "sqrt" as name), [base]):
            return (2 if name == "square" else 0.5) * _degree(base)
        case ast.BinOp(left, ast.Mult() | ast.Div(), right):
            return _degree(left) + _degree(right)
        case ast.Call(_, arguments, keywords):
            return max(map(_degree, [*arguments, *keywords]), default=0)
        case ast.Attribute():
            return 0
    return max(map(_degree, ast.iter_child_nodes(node)), default=0)
