"""Finding the header and the site names in a table of detection histories."""

import re
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from pymc_cooccur.exceptions import DataWarning, _warn
from pymc_cooccur.io._labels import unique_labels
from pymc_cooccur.io._options import Options, some
from pymc_cooccur.io._sheets import HEAD_ROWS, FrameSheet, Sheet
from pymc_cooccur.io._table import Table, find_column, is_missing, name_key, text_frame, tidy
from pymc_cooccur.io._values import is_count

_SITE_HEADING = re.compile(r"(site|station|plot|point|unit|location|camera|transect)?(id|name|no)?")

Row = tuple[int, list[str]]  # the row's number in the file, and its cells


@dataclass
class Wide:
    table: Table  # its columns are keyed by position
    columns: dict[str, str]  # the heading of each column but the sites'; "" without a header
    site_column: str | None
    sites: pd.Categorical | None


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
    table = Table(sheet.name, cells, options, sheet.delimiter, headings)
    position = _site_column(site, names, columns["0"], at is not None, table)
    kept = {
        str(j): name
        for j, name in enumerate(names)
        if j != position and (name or at is None or any(columns[str(j)]))
    }
    if position is not None:
        return Wide(table, kept, str(position), unique_labels(table, str(position)))
    if gaps := [a + 1 for (a, _), (b, _) in pairwise(body) if b > a + 1]:
        _warn(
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
    head = [row for _, row in rows[:HEAD_ROWS]]
    fullest = max(sum(map(bool, row)) for row in head)
    full = [
        at
        for at, row in enumerate(head)
        if sum(map(bool, row)) >= max(fullest - 1, min(fullest, 2))
    ]
    if isinstance(site, str):
        for at, row in enumerate(head):
            if name_key(site) in map(name_key, row) and sum(map(bool, row)) > 1:
                return at if at in full or at + 1 not in full else at + 1
        raise ValueError(
            f"{name} has no column {site!r}. Its columns are {some(head[full[0]], 30)}."
        )

    number, row = rows[full[0]]
    cells = row[1:] or row
    is_wordy = 2 * sum(
        not is_count(cell, options) and not is_history(cell) for cell in cells
    ) > len(cells)
    if (
        header
        or is_wordy
        or (row[0] and _SITE_HEADING.fullmatch(name_key(row[0])) and not is_count(row[0], options))
    ):
        return full[0]
    if (
        len(cells) > 1
        and all(map(str.isdigit, cells))
        and all(int(a) < int(b) for a, b in pairwise(cells))
        and int(cells[-1]) > 1
    ):
        raise ValueError(
            f"Row {number} of {name} ({some(row)}) could number the visits or hold counts. Pass "
            "header=True or header=False."
        )
    return None


def is_history(text: str) -> bool:
    """Whether the text is a whole history in one cell, such as 01-0."""
    return bool(re.fullmatch(r"[01.\-]{2,}", text)) and text not in ("0.0", "1.0")


def _without_title(rows: list[Row], options: Options) -> list[Row]:
    """Skip lone texts at the top, unless they could be the names of sites never surveyed."""
    lone = 0
    while (
        lone < len(rows) - 1
        and not any(rows[lone][1][1:])
        and not is_count(rows[lone][1][0], options)
        and not is_history(rows[lone][1][0])
    ):
        lone += 1
    set_apart = lone and rows[lone][0] > rows[lone - 1][0] + 1
    return rows[lone:] if set_apart or is_count(rows[lone][1][0], options) else rows


def _headings(rows: list[Row], at: int) -> list[str]:
    """The header; where its names repeat, joined to the group names in the row above."""
    names = rows[at][1]
    named = [name for name in names[1:] if name]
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
    wordy = sum(not is_count(text, table.options) and not is_history(text) for text in first)
    if 2 * wordy > len(first) or (has_header and _SITE_HEADING.fullmatch(name_key(names[0]))):
        return 0
    like_the_next = has_header and stem(names[0]) == stem(names[1])
    all_differ = len(set(first)) == len(first) and not any(map(is_missing, first))
    if all_differ and not like_the_next and not set(first) <= {"0", "1"} and not wordy:
        raise ValueError(
            f"The first column of {table.name} ({some(first)}) could hold site names or counts. "
            "Pass site=0 for names, or site=False for counts."
        )
    return None


def stem(heading: str) -> str:
    """A heading without its numbers: what coyote_1 and Coyote.2 have in common."""
    return re.sub(r"[\W\d_]", "", heading.casefold())
