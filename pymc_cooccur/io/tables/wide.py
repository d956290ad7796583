"""Finding the header and the site names in a table of detection histories."""

import re
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.labels import unique_labels
from pymc_cooccur.io.tables.options import Options, some
from pymc_cooccur.io.tables.sheets import HEAD_ROWS, FrameSheet, Sheet
from pymc_cooccur.io.tables.table import Table, find_column, text_frame
from pymc_cooccur.io.tables.text import is_missing, name_key, tidy
from pymc_cooccur.io.tables.values import is_count

_SITE_HEADING = re.compile(
    r"(site|station|plot|point|unit|location|camera|transect)(id|name|no)?|id|name"
)

Row = tuple[int, list[str]]  # the row's number in the file, and its cells


@dataclass
class Wide:
    table: Table  # its columns are keyed by position
    columns: dict[str, str]  # the heading of each column but the sites'; "" without a header
    site_column: str | None
    sites: pd.Categorical | None

    def is_remark(self, key: str) -> bool:
        """Whether a column is text under a heading unlike any other, and so is no visit."""
        stems = [stem(heading) for heading in self.columns.values()]
        if len(set(stems)) in (1, len(stems)) or stems.count(stem(self.columns[key])) > 1:
            return False
        written = [text for text in self.table.cells[key] if not is_missing(text)]
        return all(_is_name(text, self.table.options) for text in written)


def read_wide(sheet: Sheet, site: str | int | None, header: bool | None, options: Options) -> Wide:
    rows = [
        (n, [tidy(cell) for cell in row]) for n, row in enumerate(sheet.rows(), sheet.first_row)
    ]
    if isinstance(sheet, FrameSheet):
        header = any(not name.isdigit() and name for name in rows[0][1]) or isinstance(site, str)
        rows = rows if header else rows[1:]
        rows = [(n, [cell or "NA" for cell in row] if n >= 0 else row) for n, row in rows]
    rows = _trimmed(rows, sheet.name)
    at = None if header is False else _header_row(rows, site, header, sheet.name, options)
    if at is None:
        names, body = [""] * len(rows[0][1]), _without_title(rows, options)
    else:
        names, body = _headings(rows, at), rows[at + 1 :]
    if not body:
        raise ValueError(f"{sheet.name} has a header but no rows.")

    columns = {str(j): [row[j] for _, row in body] for j in range(len(names))}
    headings = {str(j): name or str(j + 1) for j, name in enumerate(names)}
    cells = text_frame(columns, [number for number, _ in body])
    sample = {cell for _, row in body[:HEAD_ROWS] for cell in row}
    table = Table(sheet.name, cells, options, sheet.delimiter, headings, sample)
    position = _site_column(site, names, columns["0"], at is not None, table)
    kept = {
        str(j): name
        for j, name in enumerate(names)
        if j != position and (name or at is None or any(columns[str(j)]))
    }
    for key, name in kept.items():
        if at is not None and not name:
            stray = (cells[key] != "").to_numpy(bool)
            raise ValueError(
                f"No heading is above {table.place(key, stray)}. Add one, or clear the cell."
            )
    if position is not None:
        return Wide(table, kept, str(position), unique_labels(table, str(position)))
    if gaps := [a + 1 for (a, _), (b, _) in pairwise(body) if b > a + 1]:
        warn(
            f"Row {some(gaps)} of {sheet.name} is empty and does not count as a site. Fill it with "
            "NA if it is a site that was never surveyed.",
            DataWarning,
        )
    return Wide(table, kept, None, None)


def _trimmed(rows: list[Row], name: str) -> list[Row]:
    """The rows that are not empty, cut and padded to the columns in use."""
    rows = [(number, row) for number, row in rows if any(row)]
    if not rows:
        raise ValueError(f"{name} is empty.")
    used = {j for _, row in rows for j, cell in enumerate(row) if cell}
    return [(n, (row + [""] * max(used))[min(used) : max(used) + 1]) for n, row in rows]


def _header_row(
    rows: list[Row], site: str | int | None, header: bool | None, name: str, options: Options
) -> int | None:
    """The position of the header, or of its lower row; None if there is none."""
    head = [row for _, row in rows[:HEAD_ROWS]]
    filled = [sum(map(bool, row)) for row in head]
    # Titles are short. The header may lack the heading of the site names.
    full = [i for i, n in enumerate(filled) if n >= max(max(filled) - 1, min(max(filled), 2))]
    at = next((i for i in full if filled[i] == max(filled) and _heads_sites(head[i][0])), full[0])
    first, cells = head[at][0], head[at][1:] or head[at]
    has_groups = (
        at > 0 and rows[at - 1][0] + 1 == rows[at][0] and _is_wordy(head[at - 1][1:], options)
    )

    if isinstance(site, str):
        named = (
            i
            for i, row in enumerate(head)
            if filled[i] > 1 and name_key(site) in map(name_key, row)
        )
        if (found := next(named, None)) is None:
            raise ValueError(
                f"{name} has no column {site!r}. Its columns are {some(head[at], 30)}."
            )
        return at if found == at - 1 and not first else found
    if _is_wordy(head[at] if is_count(first, options) else cells, options) or _heads_sites(first):
        return at
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    counts_up = len(numbers) == len(cells) > 1 and numbers[-1] > 1
    counts_up = counts_up and all(a < b or b == numbers[0] < a for a, b in pairwise(numbers))
    if has_groups and not counts_up:
        return at - 1
    if header or (counts_up and not first):
        return at
    if counts_up and min(numbers) > 0:
        raise ValueError(
            f"Row {rows[at][0]} of {name} ({some(head[at])}) could number the visits or hold "
            "counts. Pass header=True or header=False."
        )
    return None


def _heads_sites(text: str) -> bool:
    return bool(_SITE_HEADING.fullmatch(name_key(text)))


def _is_name(text: str, options: Options) -> bool:
    return not is_count(text, options) and not is_history(text)


def _is_wordy(cells: list[str], options: Options) -> bool:
    return 2 * sum(_is_name(cell, options) for cell in cells) > sum(map(bool, cells))


def is_history(text: str) -> bool:
    """Whether the text is a whole history in one cell, such as 01-0."""
    return bool(re.fullmatch(r"[01.\-]{2,}", text)) and text not in ("0.0", "1.0")


def _without_title(rows: list[Row], options: Options) -> list[Row]:
    """Skip lone texts at the top, unless they could be the names of sites never surveyed."""
    lone = 0
    for _, row in rows[:-1]:
        if any(row[1:]) or not _is_name(row[0], options):
            break
        lone += 1
    set_apart = lone and rows[lone][0] > rows[lone - 1][0] + 1
    return rows[lone:] if set_apart or is_count(rows[lone][1][0], options) else rows


def _headings(rows: list[Row], at: int) -> list[str]:
    """The header; where its names repeat, joined to the group names in the row above."""
    names = rows[at][1]
    named = [name for name in names[1:] if name]
    if 2 * len(named) < len(names):  # merged cells, each over the visits of one species
        return [next(filter(None, names[j::-1]), "") for j in range(len(names))]
    if not at or rows[at - 1][0] + 1 != rows[at][0] or not any(rows[at - 1][1][1:]):
        return names
    above = rows[at - 1][1]
    if len(set(named)) == len(named):
        return [name or group for group, name in zip(above, names, strict=True)]
    joined, group = [], ""
    for over, name in zip(above, names, strict=True):
        group = over or group
        joined.append(f"{group} {name}".strip() if named.count(name) > 1 else name or over)
    return joined


def _site_column(
    site: str | int | None, names: list[str], first: list[str], has_header: bool, table: Table
) -> int | None:
    if site is False:
        return None
    if isinstance(site, str):
        return find_column(names, site, table.name)
    if site is not None:
        if site is True or not 0 <= site < len(names):
            raise ValueError(f"site= must be a heading, or a position from 0 to {len(names) - 1}.")
        return site
    if len(names) == 1:
        return None
    options = table.options
    headed = [j for j, name in enumerate(names) if _heads_sites(name)]
    if len(headed) == 1:
        return headed[0]
    if _is_wordy(first, options) or (has_header and (not names[0] or 0 in headed)):
        return 0
    like_the_next = has_header and stem(names[0]) == stem(names[1])
    all_differ = len(set(first)) == len(first) and all(map(str.isdecimal, first))
    if all_differ and not like_the_next and max(map(int, first)) > 1:
        raise ValueError(
            f"The first column of {table.name} ({some(first)}) could hold site names or counts. "
            "Pass site=0 for names, or site=False for counts."
        )
    return None


def stem(heading: str) -> str:
    """A heading without its numbers: what coyote_1 and Coyote.2 have in common."""
    return re.sub(r"[\W\d_]", "", heading.casefold())
