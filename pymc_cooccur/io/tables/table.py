"""A table of text cells, found by the names in its header."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.options import Options, some
from pymc_cooccur.io.tables.rfile import ZONES
from pymc_cooccur.io.tables.sheets import FrameSheet, Sheet, open_sheets
from pymc_cooccur.io.tables.source import Source
from pymc_cooccur.io.tables.text import name_key, tidy

_NUMBER = re.compile(r"[-+]?[\d.,]+")
_PART = 1 << 32  # the index of a joined table is this times the part, plus the row within it

Spellings = Mapping[str, Sequence[str]]  # other headings for a column, the best first


@dataclass
class Table:
    name: str
    cells: pd.DataFrame  # trimmed text, never null; the index is the row number in the file
    options: Options
    delimiter: str = ""
    headings: dict[str, str] = field(default_factory=dict)  # of columns that were renamed
    sample: Collection[str] = ()  # cells from the top of the file, of all its columns
    header: Sequence[str] = ()  # the file's, in full
    factors: dict[str, pd.CategoricalDtype] = field(default_factory=dict)  # of typed tables
    zones: dict[str, str] = field(default_factory=dict)  # of R's date-times; "" if it has none
    parts: Sequence[str] = ()  # the files that were joined

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.cells)

    def subset(self, rows: np.ndarray) -> Self:
        return self if rows.all() else replace(self, cells=self.cells[rows])

    def distinct(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Each row's index into the column's distinct texts, which are far fewer to interpret."""
        codes, texts = pd.factorize(self.cells[column])
        return codes, [tidy(text) for text in texts]

    def row(self, position: int | np.integer) -> str:
        """Where a row is in its file, in words."""
        number = self.cells.index[position]
        if self.parts:
            return f"row {number % _PART} of {self.parts[number // _PART]}"
        return f"row {number} of {self.name}"

    def numbers(self, rows: Any) -> str:
        """The numbers of some rows in their files."""
        return some(self.cells.index[rows] % _PART)

    def place(self, column: str, rows: np.ndarray | int) -> str:
        """The cell at a position, or the first that a mask marks, in words."""
        position = int(np.argmax(rows) if isinstance(rows, np.ndarray) else rows)
        return f"column {self.headings.get(column, column)!r}, {self.row(position)}"

    def with_column(self, column: str, texts: Sequence[str], codes: np.ndarray) -> Self:
        """With a column made from distinct texts and each row's index into them."""
        cells = pd.arrays.ArrowExtensionArray(pa.array(texts, pa.string()).take(codes))
        return replace(self, cells=self.cells.assign(**{column: cells}))

    def combinations(self, columns: Sequence[str]) -> tuple[np.ndarray, list[tuple[str, ...]]]:
        """As `distinct`, for several columns at once."""
        codes = np.zeros(len(self), dtype=np.int64)
        combined: list[tuple[str, ...]] = [()]
        for mine, texts in map(self.distinct, columns):
            codes, pairs = pd.factorize(codes * len(texts) + mine)
            combined = [(*combined[p // len(texts)], texts[p % len(texts)]) for p in pairs.tolist()]
        return codes, combined


def joined(tables: Sequence[Table], name: str) -> Table:
    """The tables one below the other. Messages still name each row's own file."""
    if len(tables) == 1:
        return tables[0]
    columns = {
        column: pa.chunked_array(
            [chunk for t in tables for chunk in _chunks(t, column)], pa.string()
        )
        for column in dict.fromkeys(column for table in tables for column in table.cells)
    }
    rows = [table.cells.index.to_numpy() + at * _PART for at, table in enumerate(tables)]
    cells = text_frame(columns, np.concatenate(rows))
    return replace(tables[0], name=name, cells=cells, parts=[table.name for table in tables])


def _chunks(table: Table, column: str) -> list[Any]:
    cells = pa.array(table.cells[column] if column in table else [""] * len(table), pa.string())
    return getattr(cells, "chunks", [cells])


def column_types(sheet: Sheet, positions: Mapping[str, int]) -> dict[str, Any]:
    """What a typed table knows beyond its text: the `factors` and `zones` of a `Table`."""
    if not isinstance(sheet, FrameSheet):
        return {}
    frame, zones = sheet.frame, sheet.frame.attrs.get(ZONES, {})
    dtypes = {key: frame.dtypes.iloc[at] for key, at in positions.items()}
    names = {key: frame.columns[at] for key, at in positions.items()}
    return {
        "factors": {key: d for key, d in dtypes.items() if isinstance(d, pd.CategoricalDtype)},
        "zones": {key: zones[name] for key, name in names.items() if name in zones},
    }


def text_frame(columns: dict[str, Any], index: Any) -> pd.DataFrame:
    """The cells of a `Table`, from Arrow arrays or lists of text."""
    arrays = {
        name: pa.array(cells, pa.string()) if isinstance(cells, list) else cells
        for name, cells in columns.items()
    }
    return pd.DataFrame(
        {n: pd.arrays.ArrowExtensionArray(pc.utf8_trim_whitespace(a)) for n, a in arrays.items()},
        index=index,
    )


def read_table(source: Source, required: Sequence[str], options: Options, **choices: Any) -> Table:
    """As `sheet_table`, from a file or a DataFrame."""
    spellings = choices.get("spellings", {})
    wanted = [text for name in required for text in spellings.get(name, [name])]
    with open_sheets(source, options, wanted) as sheets:
        return sheet_table(sheets, required, options, **choices)


def sheet_table(
    sheets: list[Sheet],
    required: Sequence[str],
    options: Options,
    *,
    optional: Sequence[str] = (),
    others: bool | re.Pattern[str] = False,
    spellings: Spellings | None = None,
    headless: Sequence[str] = (),
    allow_empty: bool = False,
) -> Table:
    """Read the named columns under those names, and `others` under their own.

    `others` is all the rest, or those whose heading matches. `headless` is the header of a text
    file that turns out to have none.
    """
    spellings = {name: (spellings or {}).get(name, [name]) for name in (*required, *optional)}
    if headless and _lacks_header(sheets[0], headless):
        sheet, skip, header = sheets[0], 0, list(headless)
    else:
        sheet, skip, header = _find_header(sheets, {name: spellings[name] for name in required})
    found = {
        name: at
        for name, texts in spellings.items()
        if (at := _first_column(header, texts, sheet.name)) is not None
    }
    rest = [
        at
        for at, text in enumerate(header)
        if at not in found.values()
        and (others is True or (others and others.search(text) and header.count(text) == 1))
    ]
    arrays = sheet.columns(skip, len(header), [*found.values(), *rest])
    sample = {cell for row in sheet.head()[skip:] for cell in row}

    columns, positions = dict(zip(found, arrays, strict=False)), dict(found)
    for at, cells in zip(rest, arrays[len(found) :], strict=True):
        if header[at] in columns:
            raise ValueError(f"{sheet.name} has two columns {header[at]!r}. Rename one.")
        if header[at]:
            columns[header[at]], positions[header[at]] = cells, at
        elif pc.any(pc.not_equal(pc.utf8_trim_whitespace(cells), "")).as_py():
            warn(f"Column {at + 1} of {sheet.name} has no name and is left out.", DataWarning)

    first = skip + sheet.first_row
    cells = text_frame(columns, pd.RangeIndex(first, first + len(arrays[0])))
    headings = {name: header[at] for name, at in found.items()}
    types = column_types(sheet, positions)
    table = Table(sheet.name, cells, options, sheet.delimiter, headings, sample, header, **types)
    if required or not isinstance(sheet, FrameSheet):  # else its rows go by position
        table = table.subset(_data_rows(table, required))
    if not (len(table) or allow_empty):
        raise ValueError(f"{sheet.name} has a header but no rows.")
    return table


def _lacks_header(sheet: Sheet, header: Sequence[str]) -> bool:
    rows, keys = [row for row in sheet.head() if any(row)], {*map(name_key, header)} - {""}
    named = any(len(keys.intersection(map(name_key, row))) > 1 for row in rows)
    return not named and all(len(row) == len(header) for row in rows)


def _first_column(header: Sequence[str], names: Sequence[str], where: str) -> int | None:
    return next((at for n in names if (at := find_column(header, n, where)) is not None), None)


def _data_rows(table: Table, required: Sequence[str]) -> np.ndarray:
    """Neither empty rows nor repeats of the header, as left by joining files."""
    cells = table.cells
    filled = np.any([(cells[name] != "").to_numpy(bool) for name in cells], axis=0)
    repeats = [(cells[name] == table.headings[name]).to_numpy(bool) for name in table.headings]
    return filled & ~np.all(repeats, axis=0) if len(required) > 1 else filled


def find_column(header: Sequence[str], name: str, where: str) -> int | None:
    """The position of a column: by its exact name if possible, else by a loose match."""
    for spelling in (tidy, name_key):
        matches = [at for at, text in enumerate(header) if spelling(text) == spelling(name)]
        if len(matches) > 1 and name:
            raise ValueError(
                f"{where} has several columns that match {name!r} (numbers "
                f"{some(at + 1 for at in matches)}). Rename all but one."
            )
        if matches:
            return matches[0]
    return None


def _likely_header(sheet: Sheet, head: list[list[str]]) -> list[str]:
    """With no name to look for: the first full row, unless that is data under fewer headings."""
    if isinstance(sheet, FrameSheet):
        return head[0]
    filled = [sum(map(bool, row)) for row in head]
    at = filled.index(max(filled))
    while at and 2 * filled[at - 1] >= max(filled) and any(map(_NUMBER.fullmatch, head[at])):
        at -= 1
    return head[at]


def _find_header(sheets: list[Sheet], required: Spellings) -> tuple[Sheet, int, list[str]]:
    """The sheet whose header has all the names, the rows down to that header, and the header."""
    keys = {name: {*map(name_key, texts)} for name, texts in required.items()}

    def merit(row: list[str]) -> tuple[int, bool]:
        # A title can be the very word that heads the first column, but stands alone in its row.
        present, filled = {*map(name_key, row)}, sum(map(bool, row))
        n_found = sum(not present.isdisjoint(spelt) for spelt in keys.values())
        return n_found, filled > 1

    best = []
    for sheet in sheets:
        if any(map(any, head := sheet.head())):
            header = max(head, key=merit) if keys else _likely_header(sheet, head)
            best.append((sheet, head.index(header) + 1, [tidy(cell) for cell in header]))
    if not best:
        raise ValueError(f"{sheets[0].name} is empty.")
    complete = [entry for entry in best if merit(entry[2])[0] == len(keys)]
    if len(complete) > 1:
        raise ValueError(
            f"The columns {some(required) or 'to read'} are in {complete[0][0].name} and also in "
            f"{some(entry[0].title for entry in complete[1:])}. Choose one with sheet=."
        )
    if complete:
        return complete[0]

    sheet, _, header = max(best, key=lambda entry: merit(entry[2]))
    present = {name_key(text): text for text in header if text}
    absent = [required[name][0] for name in keys if keys[name].isdisjoint(present)]
    close = difflib.get_close_matches(name_key(absent[0]), present, n=1)
    raise ValueError(
        f"{sheet.name} has no column {some(absent)}."
        + (f" Did you mean {present[close[0]]!r}?" if close else "")
        + f" Its columns are {some(present.values(), 30)}."
    )
