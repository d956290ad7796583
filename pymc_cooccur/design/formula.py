"""Parse a formula, and make sure that evaluating it can do nothing but arithmetic.

formulaic runs the Python in a formula, and formulas also come from saved files.
"""

import ast
import re
from typing import Any

import formulaic
from formulaic.errors import FormulaicError

from pymc_cooccur.design.messages import listing

_NUMPY = (
    "abs absolute arcsin arccos arctan ceil clip cos deg2rad exp expm1 floor log log10 log1p log2 "
    "maximum minimum pi power radians round sign sin sqrt square tan tanh where"
)
_CONTRASTS = "treatment sum helmert diff poly SAS"
_TRANSFORMS = "C I bs cc center cr cs exp log log10 log2 poly scale standardize"
_PATSY_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
FUNCTIONS = {
    *_TRANSFORMS.split(),
    *_PATSY_CONTRASTS,
    *(f"np.{name}" for name in _NUMPY.split()),
    *(f"contr.{name}" for name in _CONTRASTS.split()),
}
_ARITHMETIC = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.expr_context, ast.keyword),
)


def parse(text: Any, columns: list[str], process: str) -> tuple[Any, list[str]]:
    """The formula, with ``.`` standing for ``columns``, and the covariates that it names."""
    where = f"The formula {text!r} of {process}"
    if not isinstance(text, str):
        raise TypeError(f"{where} must be text, such as '~ 1'.")
    try:
        formula = formulaic.Formula(text, _context={"__formulaic_variables_available__": columns})
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"{where} cannot be read: {reason}{_advice(text)}") from None
    if not isinstance(formula, formulaic.SimpleFormula):
        raise ValueError(f"{where} must be one-sided, like '~ x', with no '|' (random effects).")
    names = []
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            names += _names_in(factor.expr, where)
    return formula, list(dict.fromkeys(names))


def _advice(text: str) -> str:
    """For habits from R, and for names that are not words."""
    if "|" in text:
        return " Formulas have no random effects; see OccupancyHMM to build them."
    if text.count("~") > 1:
        return " Give each process its own formula: detection='~ a', occupancy='~ b'."
    return " Put a name with spaces or brackets in `backticks`."


def _names_in(code: str, where: str) -> list[str]:
    quoted: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        quoted[f"_quoted_{len(quoted)}"] = match[1]
        return f" _quoted_{len(quoted) - 1} "

    def visit(node: ast.AST) -> list[str]:
        if isinstance(node, ast.Call) and ast.unparse(node.func) in FUNCTIONS:
            children: Any = [*node.args, *node.keywords]
        elif isinstance(node, ast.Attribute) and ast.unparse(node) in FUNCTIONS:
            return []
        elif isinstance(node, ast.Name):
            return [] if node.id in _PATSY_CONTRASTS else [quoted.get(node.id, node.id)]
        elif isinstance(node, ast.BitXor):  # Python would accept it for whole numbers
            raise ValueError(f"{where} holds '^'. Write a power with '**', as in I(x**2).")
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "factor":
            raise ValueError(f"{where} holds R's factor(). Write C(x) for a categorical x.")
        elif isinstance(node, _ARITHMETIC):
            children = ast.iter_child_nodes(node)
        else:
            raise ValueError(
                f"{where} holds {ast.unparse(node)!r}. Formulas may use arithmetic, comparisons "
                f"and these functions: {listing(sorted(FUNCTIONS), limit=99)}. Compute anything "
                "else as a column of X, and put a name with dots or spaces in `backticks`."
            )
        return [name for child in children for name in visit(child)]

    # Quotes, escapes and comments could make formulaic pair the backticks differently than we do.
    if "`" in code and (re.search(r"[\\#]", code) or re.search(r"['\"].*`", code, re.DOTALL)):
        raise ValueError(f"{where} mixes backticks with quotes. Rename the column.")
    try:
        tree = ast.parse(re.sub("`([^`]*)`", alias, code).strip(), mode="eval")
    except SyntaxError:
        raise ValueError(f"{where} cannot be read at {code!r}.") from None
    return visit(tree)
