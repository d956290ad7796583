"""A table of text cells, found by the names in its header."""

import difflib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.options import Options, some
from pymc_cooccur.io.tables.sheets import Sheet, open_sheets
from pymc_cooccur.io.tables.source import Source
from pymc_cooccur.io.tables.text import name_key, tidy


@dataclass
class Table:
    name: str
    cells: pd.DataFrame  # trimmed text, never null; the index is the row number in the file
    options: Options
    delimiter: str = ""
    headings: dict[str, str] = field(default_factory=dict)  # of columns that were renamed
    sample: Collection[str] = ()  # cells from the top of the file, of all its columns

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

    def place(self, column: str, rows: np.ndarray) -> str:
        """The first cell that the mask `rows` marks, in words."""
        row = self.cells.index[np.argmax(rows)]
        return f"column {self.headings.get(column, column)!r}, row {row} of {self.name}"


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


def read_table(
    source: Source,
    required: Sequence[str],
    options: Options,
    *,
    optional: Sequence[str] = (),
    others: bool = False,
    allow_empty: bool = False,
) -> Table:
    """Read the named columns under those names and, with `others`, the rest under their own."""
    with open_sheets(source, options, required) as sheets:
        sheet, skip, header = _find_header(sheets, required)
        positions = {name: find_column(header, name, sheet.name) for name in (*required, *optional)}
        found = {name: at for name, at in positions.items() if at is not None}
        rest = [at for at in range(len(header)) if others and at not in found.values()]
        arrays = sheet.columns(skip, len(header), [*found.values(), *rest])
        sample = {cell for row in sheet.head()[skip:] for cell in row}

    columns = dict(zip(found, arrays, strict=False))
    for at, cells in zip(rest, arrays[len(found) :], strict=True):
        if header[at] in columns:
            raise ValueError(f"{sheet.name} has two columns {header[at]!r}. Rename one.")
        if header[at]:
            columns[header[at]] = cells
        elif pc.any(pc.not_equal(pc.utf8_trim_whitespace(cells), "")).as_py():
            warn(f"Column {at + 1} of {sheet.name} has no name and is left out.", DataWarning)

    first = skip + sheet.first_row
    cells = text_frame(columns, pd.RangeIndex(first, first + len(arrays[0])))
    headings = {name: header[at] for name, at in found.items()}
    table = Table(sheet.name, cells, options, sheet.delimiter, headings, sample)
    table = table.subset(_data_rows(table, required))
    if not (len(table) or allow_empty):
        raise ValueError(f"{sheet.name} has a header but no rows.")
    return table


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


def _find_header(sheets: list[Sheet], required: Sequence[str]) -> tuple[Sheet, int, list[str]]:
    """The sheet whose header has all the names, the rows down to that header, and the header."""
    keys = {name_key(name) for name in required}

    def merit(row: list[str]) -> tuple[int, bool]:
        # A title can be the very word that heads the first column, but stands alone in its row.
        return len(keys & {name_key(cell) for cell in row}), sum(map(bool, row)) > 1

    best = []
    for sheet in sheets:
        if any(map(any, head := sheet.head())):
            header = max(head, key=merit)
            best.append((sheet, head.index(header) + 1, [tidy(cell) for cell in header]))
    if not best:
        raise ValueError(f"{sheets[0].name} is empty.")
    complete = [entry for entry in best if merit(entry[2])[0] == len(keys)]
    if len(complete) > 1:
        raise ValueError(
            f"The columns {some(required)} are in {complete[0][0].name} and also in "
            f"{some(entry[0].title for entry in complete[1:])}. Choose one with sheet=."
        )
    if complete:
        return complete[0]

    sheet, _, header = max(best, key=lambda entry: merit(entry[2]))
    present = {name_key(text): text for text in header if text}
    absent = [name for name in dict.fromkeys(required) if name_key(name) not in present]
    close = difflib.get_close_matches(name_key(absent[0]), present, n=1)
    raise ValueError(
        f"{sheet.name} has no column {some(absent)}."
        + (f" Did you mean {present[close[0]]!r}?" if close else "")
        + f" Its columns are {some(present.values(), 30)}."
    )
