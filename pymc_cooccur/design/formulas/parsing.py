"""Split a formula into its fixed terms, its offsets and its groups."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize

from pymc_cooccur.design.formulas.basis import KEY, Basis, unique
from pymc_cooccur.design.formulas.expression import Expression, Masked, unquote

_APART = "`apart`"  # holds the place of an offset or a group among the fixed terms
# Besides keys, formulaic is given only these, since it would execute anything like a call.
_SYMBOLS = re.compile(r"[-+*/:^~|]+|[0-9.]+|[][()]")


@dataclass(frozen=True)
class Formula:
    """``brackets`` pairs the variables of a grouping with its slopes.

    ``implied`` are the covariates that only ``.`` brought in.
    """

    fixed: Basis
    offsets: list[Basis]
    brackets: list[tuple[tuple[str, ...], Basis]]
    implied: list[str]

    @property
    def extras(self) -> list[Basis]:
        return [*self.offsets, *(slopes for _, slopes in self.brackets)]

    def slopes(self, grouping: tuple[str, ...]) -> list[Basis]:
        return [slopes for names, slopes in self.brackets if set(names) == set(grouping)]


def parse(text: Any, columns: list[str], process: str, basis: type[Basis] = Basis) -> Formula:
    """The formula, with ``.`` standing for ``columns``."""
    where = f"The formula {text!r} of {process}"
    if not isinstance(text, str):
        raise TypeError(f"{where} must be text, such as '~ 1'.")
    reader = _Reader(text, columns, basis)
    try:
        return reader.formula()
    except (FormulaicError, SyntaxError) as error:
        reason = reader.restore(str(error).splitlines()[0])
        advice = "Put a name with spaces or brackets in `backticks`."
        raise ValueError(f"{where} cannot be read: {reason} {advice}") from None
    except ValueError as error:
        raise ValueError(f"{where} {error}") from None


def reserved(text: Any) -> list[str]:
    """The names in a formula's groups and offsets, which ``.`` leaves out."""
    if isinstance(text, str) and ("|" in text or "offset" in text):
        with suppress(ValueError):  # its process reports that, by name
            formula = parse(text, [], "")
            groups = (name for names, _ in formula.brackets for name in names)
            return unique([*groups, *(name for o in formula.offsets for name in o.variables)])
    return []


class _Reader:
    """Swaps each factor for a key, and leaves the algebra of terms to formulaic."""

    def __init__(self, text: str, columns: list[str], basis: type[Basis]) -> None:
        self._masked, self._columns, self._basis = Masked(text), columns, basis
        self._expressions: dict[str, Expression] = {}
        self._offsets: dict[str, Basis] = {}
        self._brackets: list[tuple[tuple[str, ...], Basis]] = []

    def formula(self) -> Formula:
        words = [word for token in tokenize(self._masked.text) for word in self._words(token)]
        if words.count("~") > 1:
            raise ValueError(
                "cannot be read. Give each process its own formula: detection='~ a', "
                "occupancy='~ b'."
            )
        if "~" in words[1:]:
            raise ValueError("must be one-sided, like '~ x'.")
        written = set(words)
        fixed = self._sum(list(self._set_apart(words[words[:1] == ["~"] :])))
        implied = [e.label for key, e in fixed.expressions.items() if f"`{key}`" not in written]
        return Formula(fixed, list(self._offsets.values()), self._brackets, implied)

    def restore(self, message: str) -> str:
        return self._masked.restore(KEY.sub(lambda key: self._expressions[key[0]].label, message))

    def _words(self, token: Any) -> list[str]:
        text, kind = token.token, token.kind.value
        if kind == "python":
            return [f"`{self._key(Expression.read(text, self._masked))}`"]
        if (kind, text) == ("operator", "in"):
            return ["%in%"]
        if _SYMBOLS.fullmatch(text):
            return text.replace("~", " ~ ").replace("|", " | ").split()
        if kind != "name":
            raise ValueError(
                f"cannot be read at {self._masked.restore(text)!r}. Put a name with spaces or "
                "brackets in `backticks`."
            )
        name = self._masked.restore(text)
        if name[0] in "'\"":
            raise ValueError(f"cannot be read at {name}. Put a name in `backticks`, not quotes.")
        return [f"`{self._key(Expression.column(unquote(name)))}`"]

    def _key(self, expression: Expression) -> str:
        self._expressions.setdefault(key := self._basis.key(expression), expression)
        return key

    def _set_apart(self, words: list[str]) -> Iterator[str]:
        """The words, without the offsets and groups that are added at the top level."""
        start = depth = 0
        for end, word in enumerate(words, 1):
            depth += (word == "(") - (word == ")")
            if depth > 0 and end < len(words):
                continue
            part, before, after = words[start:end], words[:start][-1:], words[end:][:1]
            added = before in ([], ["+"]) and all(sign[0] in "+-" for sign in after)
            if added and self._is_offset(part[0]):
                self._add_offset(self._expressions[part[0][1:-1]])
                part = [_APART]
            elif added and (part[0], part[-1]) == ("(", ")") and "|" in part:
                self._add_group(part[1:-1])
                part = [_APART]
            yield from part
            start = end

    def _is_offset(self, word: str) -> bool:
        match getattr(self._expressions.get(word[1:-1]), "tree", None):
            case ast.Call(ast.Name("offset")):
                return True
        return False

    def _add_offset(self, call: Expression) -> None:
        match call.tree:
            case ast.Call(_, [value], []):
                offset = Expression(value, call.label)
                key = Basis.key(offset)
                self._offsets[key] = Basis(formulaic.Formula(f"0 + `{key}`"), {key: offset})
            case _:
                raise ValueError(f"holds {call.label}, but an offset is one value: offset(a + b).")

    def _add_group(self, words: list[str]) -> None:
        bar = words.index("|")
        left, right = words[:bar], words[bar + 1 + (words[bar + 1 : bar + 2] == ["|"]) :]
        groupings = [
            [self._expressions.get(factor.expr) for factor in term.factors]
            for term in self._terms(["0", "+", *right] if right else ["0"], [])
        ]
        if not left or not groupings or "." in right:
            raise ValueError("has an incomplete group. Write (1 | g) or (1 + x | g).")
        for grouping in groupings:
            if not all(e and isinstance(e.tree, ast.Name) for e in grouping):
                raise ValueError(
                    "needs plain names after '|', as in (1 | g), (1 | a:b) or (1 | a/b). Compute "
                    "any other grouping as a column of X."
                )
            names = tuple(e.variables[0] for e in grouping if e)
            self._brackets.append((names, self._sum(left)))

    def _sum(self, words: list[str]) -> Basis:
        return self._basis(self._terms(words, self._columns), self._expressions)

    def _terms(self, words: list[str], columns: list[str]) -> Any:
        if "|" in words or any(map(self._is_offset, words)):
            raise ValueError(
                "has a group or an offset that is not simply added. Each stands alone, as in "
                "'~ x + (1 | g) + offset(a)', and cannot be subtracted, nested or put in an "
                "interaction. For a negative offset, write offset(-a)."
            )
        keys = [self._key(Expression.column(name)) for name in columns if "." in words]
        text = " ".join(["~", *words, *(["-", _APART] if _APART in words else [])])
        terms = formulaic.Formula(text, _context={"__formulaic_variables_available__": keys})
        if not isinstance(terms, formulaic.SimpleFormula):
            raise ValueError("must be one-sided, like '~ x'.")
        return terms
