"""From text cells to counts and covariates."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.options import Options
from pymc_cooccur.io.tables.table import Table
from pymc_cooccur.io.tables.text import is_missing, tidy

_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_INITIALS = {"t": 1.0, "y": 1.0, "f": 0.0, "n": 0.0}  # only in counts: "F" is also a sex
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[+-]?\d+)?",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}


def _number(text: str, mark: str) -> float | None:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if not _NUMBER[mark].fullmatch(text):
        return None
    return float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))


def _known_words(options: Options) -> dict[str, float]:
    codes = (options.get("codes") or {}).items()
    return _TRUTH | {tidy(k).casefold(): math.nan if v is None else float(v) for k, v in codes}


def is_count(text: str, options: Options) -> bool:
    """Whether the text could be a cell of a detection history."""
    word = text.casefold()
    if is_missing(text) or word in _INITIALS or word in _known_words(options):
        return True
    return any(_number(text, mark) is not None for mark in ".,")


def _marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some text proves, by being a number under that mark alone."""
    fits = ([mark for mark in ".," if _number(text, mark) is not None] for text in texts)
    return {marks[0] for marks in fits if len(marks) == 1}


def _decimal_mark(table: Table, column: str, codes: np.ndarray, texts: list[str]) -> str:
    shown = _marks_shown(texts)
    if len(shown) == 1:
        return shown.pop()
    unclear = next((t for t in texts if _number(t, ".") != _number(t, ",")), None)
    if shown or unclear is None:
        return table.options.get("decimal") or "."
    if not table.delimiter and "." in unclear:  # a typed cell, written out by this package
        return "."
    if mark := table.options.get("decimal"):
        return mark
    # The mark is taken for a decimal one if the file supports that; never, unasked, for thousands.
    mark, usual = "." if "." in unclear else ",", "," if table.delimiter == ";" else "."
    elsewhere = _marks_shown(table.sample)
    if elsewhere == {mark} or (mark == usual and (not elsewhere or table.delimiter == ",")):
        return mark
    raise ValueError(
        f"{unclear!r} in {table.place(column, codes == texts.index(unclear))} could be "
        f"{_number(unclear, '.'):g} or {_number(unclear, ','):g}. Pass decimal='.' or decimal=','."
    )


def _numbers(
    table: Table, column: str, words: dict[str, float]
) -> tuple[np.ndarray, list[str], list[float | None]]:
    """As `Table.distinct`, and the number that each text stands for: None if it is not one."""
    codes, texts = table.distinct(column)
    mark = _decimal_mark(table, column, codes, texts)
    numbers = [
        words.get(text.casefold(), math.nan if is_missing(text) else _number(text, mark))
        for text in texts
    ]
    return codes, texts, numbers


def counts(table: Table, column: str) -> np.ndarray:
    """A column of whole numbers from 0 up, or NaN where there was no survey."""
    codes, texts, numbers = _numbers(table, column, _INITIALS | _known_words(table.options))
    for code, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        if number is None or not (math.isnan(number) or (number >= 0 and number.is_integer())):
            raise ValueError(
                f"{text!r} in {table.place(column, codes == code)} is not a count. Correct it, or "
                f"say what it means: codes={{{text!r}: 1}} for a detection, 0 for none, or None "
                "for not surveyed."
            )
    return np.array(numbers, dtype=float)[codes]


def verdicts(table: Table, column: str) -> np.ndarray:
    """A column that says of each record if it is confirmed: 1, 0, or NaN if nobody checked."""
    codes, texts, numbers = _numbers(table, column, _INITIALS | _known_words(table.options))
    for code, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        if number is None or not (math.isnan(number) or number in (0, 1)):
            raise ValueError(
                f"{text!r} in {table.place(column, codes == code)} is neither yes nor no. Correct "
                f"it, or say what it means: codes={{{text!r}: 1}} for confirmed, 0 for not "
                "confirmed, or None for not checked."
            )
    return np.array(numbers, dtype=float)[codes]


def measures(table: Table, column: str) -> np.ndarray:
    """A column that must hold numbers, or NaN where missing."""
    cells = pa.array(table.cells[column])
    # Scores all differ, so interpreting each distinct text would take long.
    plain = pc.match_substring_regex(
        cells, r"^-?(\d+|(0|\d{4,})\.\d+|\d+\.(\d\d?|\d{4,}))([eE]-?\d+)?$"
    )
    is_plain = np.asarray(plain, dtype=bool) & (not table.options.get("codes"))
    values = np.full(len(table), np.nan)
    values[is_plain] = np.asarray(cells.filter(is_plain).cast(pa.float64()))
    rest = table.subset(~is_plain)
    codes, texts, numbers = _numbers(rest, column, _known_words(table.options))
    if None in numbers:
        code = numbers.index(None)
        raise ValueError(
            f"{texts[code]!r} in {rest.place(column, codes == code)} is not a number. Correct it, "
            f"or pass codes={{{texts[code]!r}: <a number>}}."
        )
    values[~is_plain] = np.array(numbers, dtype=float)[codes]
    return values


def levels(table: Table, column: str) -> list[str] | None:
    """A factor's levels in order, unless `codes` turns some of them into numbers."""
    if column not in table.factors:
        return None
    codes = {tidy(key).casefold(): n for key, n in (table.options.get("codes") or {}).items()}
    texts = dict.fromkeys(tidy(level) for level in table.factors[column].categories)
    if any(codes.get(text.casefold()) is not None for text in texts):
        return None
    return [text for text in texts if not is_missing(text) and text.casefold() not in codes]


def site_covariate(table: Table, column: str) -> np.ndarray | pd.Categorical:
    """As `covariate`, but a factor stays one, as its first level is a model's baseline."""
    values = covariate(table, column)
    if (order := levels(table, column)) is None:
        return values
    return pd.Categorical(values, order, table.factors[column].ordered)


def covariate(table: Table, column: str) -> np.ndarray:
    """A column as floats if it holds numbers or yes and no, else as text; NaN where missing."""
    if (order := levels(table, column)) is not None:
        (codes, texts), known = table.distinct(column), set(order)
        return np.array([text if text in known else np.nan for text in texts], dtype=object)[codes]
    words = _known_words(table.options)
    codes, texts, numbers = _numbers(table, column, words)
    is_code = any(re.fullmatch(r"0\d+", text) for text in texts)
    if None not in numbers and not is_code:
        return np.array(numbers, dtype=float)[codes]

    is_text = np.array([number is None for number in numbers])[codes]
    is_number = np.array(
        [_number(t, ".") is not None or _number(t, ",") is not None for t in texts]
    )
    has_units = all(re.fullmatch(r"\W?[\d.,]+ ?\D{1,4}", t) for t in texts if not is_missing(t))
    if not is_code and (has_units or is_number[codes].sum() >= is_text.sum()):
        text = texts[codes[is_text.argmax()]]
        warn(
            f"{text!r} in {table.place(column, is_text)} is not a number, so the whole column is "
            f"kept as text. Correct it, or pass codes={{{text!r}: <a number, or None>}}.",
            DataWarning,
        )
    kept = [
        np.nan if n is not None and math.isnan(n) else t
        for t, n in zip(texts, numbers, strict=True)
    ]
    return np.array(kept, dtype=object)[codes]
