"""The names of sites, species, seasons and visits."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.options import Options, some
from pymc_cooccur.io.tables.table import Table
from pymc_cooccur.io.tables.text import is_missing, tidy

_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}
_ACCENTS = re.compile("[\u0300-\u036f]")
_SEPARATORS = re.compile(r"[\s_./\-\u2010-\u2015]")
_NUMBER = re.compile(r"0*(\d+)")


class LookalikeError(ValueError):
    """Names are so alike that they may be one."""


def labels(table: Table, column: str, *, required: bool = True) -> pd.Categorical:
    """A column of names, with aliases applied and categories in order of first appearance."""
    codes, texts, names = _names(table, column)
    aliases = _aliases(table.options)
    for code, (text, name) in enumerate(zip(texts, names, strict=True)):
        if name is None and required:
            hint = f", or pass aliases={{{text!r}: {text!r}}} if {text!r} is a name" if text else ""
            raise ValueError(
                f"No value in {table.place(column, codes == code)}. Fill it in or delete the "
                f"row{hint}."
            )
    if len(texts) > 1 and (last := texts[codes[-1]]).casefold().rstrip(":") in _TOTALS - {*aliases}:
        raise ValueError(
            f"{last!r} in {table.place(column, codes == codes[-1])} looks like a row of totals. "
            f"Delete it, or pass aliases={{{last!r}: {last!r}}} if it is a name."
        )
    result = _categorical(codes, names)
    check_lookalikes([(table, column, result)])
    return result


def _names(table: Table, column: str) -> tuple[np.ndarray, list[str], list[str | None]]:
    codes, texts = table.distinct(column)
    if all(re.fullmatch(r"\d+\.0", text) or is_missing(text) for text in texts):
        texts = [text.removesuffix(".0") for text in texts]  # whole numbers saved as floats
    aliases = _aliases(table.options)
    return codes, texts, [aliases.get(text, None if is_missing(text) else text) for text in texts]


def _categorical(codes: np.ndarray, names: list[str | None]) -> pd.Categorical:
    merged, categories = pd.factorize(np.array(names, dtype=object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(categories, dtype=object))


def check_lookalikes(*groups: Iterable[tuple[Table, str, pd.Categorical]]) -> None:
    """Refuse names such as TB01 and tb-1 within a group of columns, unless `aliases` settles it."""
    pairs = {name: rest for group in groups for name, *rest in _lookalikes(list(group))}
    if pairs:
        same = {name: first for name, (first, _) in pairs.items()}
        raise LookalikeError(
            "\n".join(sentence for _, sentence in pairs.values())
            + f" Pass aliases={same!r} if they are the same, or "
            f"aliases={ {name: name for name in pairs}!r} if they differ."
        )


def _lookalikes(columns: list[tuple[Table, str, pd.Categorical]]) -> Iterator[tuple[str, str, str]]:
    """Each name that is like an earlier one, that one, and a sentence that says where both are."""
    seen: dict[str, tuple[str, int]] = {}
    first_rows: dict[int, dict[str, int]] = {}

    def cell(name: str, at: int) -> str:
        table, column, names = columns[at]
        if at not in first_rows:
            first_rows[at] = {n: row for row, n in pd.Series(names).drop_duplicates().items()}
        return f"{name!r} in {table.place(column, first_rows[at][name])}"

    for at, (table, _, names) in enumerate(columns):
        settled = {key for key, name in _aliases(table.options).items() if key == name}
        for name in names.categories:
            if (
                name not in settled
                and (first := seen.setdefault(skeleton(name), (name, at)))[0] != name
            ):
                yield name, first[0], f"{cell(name, at)} looks like {cell(*first)}."


@contextmanager
def all_lookalikes(*groups: Sequence[tuple[Table, str]]) -> Iterator[None]:
    """Widen a refusal of look-alike names to those of all these groups, so one run finds all."""
    try:
        yield
    except LookalikeError:
        try:
            check_lookalikes(
                *([(t, c, _categorical(*_names(t, c)[::2])) for t, c in group] for group in groups)
            )
        except LookalikeError as complete:
            raise complete from None
        raise


def unique_labels(table: Table, column: str) -> pd.Categorical:
    """As `labels`, for a column that names each thing once."""
    names = labels(table, column)
    repeated = pd.Index(names).duplicated()
    if repeated.any():
        name = names[repeated.argmax()]
        raise ValueError(
            f"{name!r} in {table.place(column, repeated)} is there more than once (rows "
            f"{table.numbers(names == name)}). Keep one row for each."
        )
    bare = (table.cells.drop(columns=column) == "").all(axis=1).to_numpy(bool)
    set_apart = len(bare) > 1 and table.cells.index[-1] > table.cells.index[-2] + 1
    if bare[-1] and not bare[0] and (set_apart or (bare.sum() == 1 and table.cells.shape[1] > 2)):
        warn(
            f"{names[-1]!r} in {table.place(column, names == names[-1])} is alone in the last row, "
            "and is read as a name. Delete it if it is a note, or fill its row with NA.",
            DataWarning,
        )
    return names


def numbered_sites(table: Table) -> pd.Index:
    """Sites without names count from 1, so an empty row shifts all those below it."""
    rows = table.cells.index.to_numpy()
    if len(gaps := rows[:-1][np.diff(rows) > 1] + 1):
        warn(
            f"Row {some(gaps)} of {table.name} is empty and does not count as a site. Fill it with "
            "NA if it is a site.",
            DataWarning,
        )
    return pd.Index(np.arange(1, len(table) + 1), name="site")


def as_index(names: Iterable[Any], name: str) -> pd.Index:
    """Integers if nothing is lost by that, as in 1, 2, 10; else text, as in 007."""
    texts = [str(text) for text in names]
    is_integer = all(re.fullmatch(r"0|[1-9][0-9]{0,17}", text) for text in texts)
    return pd.Index([int(text) for text in texts] if is_integer else texts, name=name)


def natural_key(text: str) -> list[Any]:
    """A sort key under which week 2 comes before week 10."""
    parts = re.split(r"(\d+)", text.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def _aliases(options: Options) -> dict[str, str | None]:
    aliases = (options.get("aliases") or {}).items()
    return {tidy(old): None if new is None else tidy(new) for old, new in aliases}


def skeleton(name: str) -> str:
    """A name without case, accents, separators and leading zeros; 1-11 and 11-1 stay apart."""
    plain = _ACCENTS.sub("", unicodedata.normalize("NFKD", name.casefold()))
    return _SEPARATORS.sub("", "\0".join(_NUMBER.split(plain)))
