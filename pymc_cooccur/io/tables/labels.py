"""The names of sites, species, seasons and visits."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.options import Options, some
from pymc_cooccur.io.tables.table import Table
from pymc_cooccur.io.tables.text import is_missing, tidy

_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}


def labels(table: Table, column: str, *, required: bool = True) -> pd.Categorical:
    """A column of names, with aliases applied and categories in order of first appearance."""
    codes, texts = table.distinct(column)
    if all(re.fullmatch(r"\d+\.0", text) or is_missing(text) for text in texts):
        texts = [text.removesuffix(".0") for text in texts]  # whole numbers saved as floats
    aliases = _aliases(table.options)
    names = [aliases.get(text, None if is_missing(text) else text) for text in texts]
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
    merged, categories = pd.factorize(np.array(names, dtype=object))
    result = pd.Categorical.from_codes(merged[codes], pd.Index(categories, dtype=object))
    check_lookalikes([(table, column, result)])
    return result


def check_lookalikes(columns: Iterable[tuple[Table, str, pd.Categorical]]) -> None:
    """Refuse names such as TB01 and tb-1 side by side, unless `aliases` has settled it."""
    seen: dict[str, tuple[str, Table, str, pd.Categorical]] = {}
    for table, column, names in columns:
        settled = {key for key, name in _aliases(table.options).items() if key == name}
        for name in names.categories:
            if name in settled:
                continue
            origin = seen.setdefault(skeleton(name), (name, table, column, names))
            first, first_table, first_column, first_names = origin
            if first != name:
                raise ValueError(
                    f"{name!r} in {table.place(column, names == name)} looks like {first!r} in "
                    f"{first_table.place(first_column, first_names == first)}. Pass "
                    f"aliases={{{name!r}: {first!r}}} if they are the same, or "
                    f"aliases={{{name!r}: {name!r}}} if they differ."
                )


def unique_labels(table: Table, column: str) -> pd.Categorical:
    """As `labels`, for a column that names each thing once."""
    names = labels(table, column)
    repeated = pd.Index(names).duplicated()
    if repeated.any():
        name = names[repeated.argmax()]
        raise ValueError(
            f"{name!r} in {table.place(column, repeated)} is there more than once (rows "
            f"{some(table.cells.index[names == name])}). Keep one row for each."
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
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name.casefold()))
    numbered = re.sub(r"0*(\d+)", r"(\1)", plain)
    return re.sub(r"[\s_./\-\u2010-\u2015]", "", numbered)
