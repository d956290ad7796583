"""Finding the header and the site names in a table of detection histories."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from pymc_cooccur.io.tables.labels import labels, natural_key, unique_labels
from pymc_cooccur.io.tables.options import Options, some
from pymc_cooccur.io.tables.sheets import HEAD_ROWS, FrameSheet, Sheet
from pymc_cooccur.io.tables.table import Table, column_types, find_column, text_frame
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

    @cached_property
    def sites(self) -> pd.Categorical | None:
        return unique_labels(self.table, self.site_column) if self.site_column else None

    @cached_property
    def _stems(self) -> Counter[str]:
        return Counter(map(stem, self.columns.values()))

    def is_remark(self, key: str) -> bool:
        """Whether a column is text under a heading unlike any other, and so is no visit."""
        if len(self._stems) in (1, len(self.columns)) or self._stems[stem(self.columns[key])] > 1:
            return False
        written = [text for text in self.table.cells[key] if not is_missing(text)]
        return all(_is_name(text, self.table.options) for text in written)

    def numbered(self, keys: list[str]) -> list[str]:
        """Columns whose headings count from 1 go in that order, even if sorted as y1, y10, y2."""
        numbers = {key: natural_key(self.columns[key])[1::2] for key in keys}
        counts_up = sorted(numbers.values()) == [[n + 1] for n in range(len(keys))]
        return sorted(keys, key=numbers.__getitem__) if counts_up else keys

    def stacked(self, name: str, keys: list[str]) -> Table:
        """Columns as one, row by row, so that they agree on whether they hold numbers."""
        cells = self.table.cells[keys]
        texts = text_frame(
            {name: list(cells.to_numpy(object).ravel())}, cells.index.repeat(len(keys))
        )
        dtypes = [self.table.factors.get(key) for key in keys]
        factors = {}
        if None not in dtypes:
            found = (level for dtype in dtypes if dtype for level in dtype.categories)
            factors[name] = pd.CategoricalDtype(list(dict.fromkeys(found)))
        return replace(self.table, cells=texts, factors=factors)


def read_wide(sheet: Sheet, site: str | int | None, header: bool | None, options: Options) -> Wide:
    rows = [
        (n, [tidy(cell) for cell in row]) for n, row in enumerate(sheet.rows(), sheet.first_row)
    ]
    if isinstance(sheet, FrameSheet):
        header = any(not name.isdigit() and name for name in rows[0][1]) or isinstance(site, str)
        rows = rows if header else rows[1:]
        rows = [(n, [c or "NA" for c in row] if n > sheet.first_row else row) for n, row in rows]
    rows, left = _trimmed(rows, sheet.name)
    at = None if header is False else _header_row(rows, site, header, sheet.name, options)
    if at is None:
        names, body = [""] * len(rows[0][1]), _without_title(rows, options)
    else:
        names, body = _headings(rows, at, site), rows[at + 1 :]
    if not body:
        raise ValueError(f"{sheet.name} has a header but no rows.")

    columns = {str(j): [row[j] for _, row in body] for j in range(len(names))}
    headings = {str(j): name or str(j + 1) for j, name in enumerate(names)}
    cells = text_frame(columns, [number for number, _ in body])
    sample = {cell for _, row in body[:HEAD_ROWS] for cell in row}
    types = column_types(sheet, {key: int(key) + left for key in columns})
    table = Table(sheet.name, cells, options, sheet.delimiter, headings, sample, names, **types)
    position = _site_column(site, names, columns["0"], at is not None, table)
    own = names if at is None else rows[at][1]  # the headings as written, not spread
    repeats = [] if position is None else _site_repeats(columns, names, own, position, options)
    for repeat, following in pairwise([*repeats, len(names)]):
        table = _paired_by_site(table, position, repeat, following)
    spacers = set() if at is None else _spacers(columns, names, own, repeats)
    kept = {
        str(j): name
        for j, name in enumerate(names)
        if j not in (position, *repeats, *spacers) and (name or at is None or any(columns[str(j)]))
    }
    for key, name in kept.items():
        if at is not None and not name:
            stray = (cells[key] != "").to_numpy(bool)
            raise ValueError(
                f"No heading is above {table.place(key, stray)}. Add one, or clear the cell."
            )
    return Wide(table, kept, None if position is None else str(position))


def _site_repeats(
    columns: dict[str, list[str]], names: list[str], own: list[str], site: int, options: Options
) -> list[int]:
    """The columns that give the site names again, as sheets do before each block of visits."""
    sites = columns[str(site)]
    known, are_words = set(sites), _is_wordy(sites, options)

    def is_repeat(j: int) -> bool:
        cells = columns[str(j)]
        if heads_sites(own[site]) and re.sub(r"\.+\d+$", "", own[j]) == own[site]:
            return True  # R and pandas number a repeated heading
        if own[j] and names.count(names[j]) == 1 and stem(own[j]) != stem(own[site]):
            return False
        share = len(known.intersection(cells)) / len(sites)
        if are_words:
            return share >= 0.5
        # Counts can equal a few small site numbers by chance.
        return share > 0.8 if len(sites) > 9 else cells == sites and len("".join(sites)) > 2

    return [j for j in range(site + 1, len(names)) if is_repeat(j)]


def _paired_by_site(table: Table, site: int | None, repeat: int, end: int) -> Table:
    """With the block that follows a repeat of the site names in the order of the first."""
    ours, theirs = (
        pd.Index(np.asarray(labels(table, str(j), required=False))) for j in (site, repeat)
    )
    if ((ours == theirs) | theirs.isna()).all():
        return table
    if (stray := ~theirs.isin(ours) | theirs.duplicated()).any():
        raise ValueError(
            f"Column {repeat + 1} of {table.name} repeats the site names, but has "
            f"{theirs[stray.argmax()]!r} in {table.row(stray.argmax())} beside "
            f"{ours[stray.argmax()]!r}. List the same sites in each block."
        )
    rows = theirs.get_indexer(ours)
    block = {str(j): table.cells[str(j)].array[rows] for j in range(repeat, end)}
    return replace(table, cells=table.cells.assign(**block))


def _spacers(
    columns: dict[str, list[str]], names: list[str], own: list[str], repeats: list[int]
) -> set[int]:
    """Empty columns between merged headings, beyond the width of the widest block in use."""
    blocks = [
        [j for j in block if j not in repeats]
        for _, block in groupby(range(len(names)), names.__getitem__)
    ]
    used = [n + 1 for b in blocks for n, j in enumerate(b) if own[j] or any(columns[str(j)])]
    return {j for block in blocks for j in block[max(used) :]}


def _trimmed(rows: list[Row], name: str) -> tuple[list[Row], int]:
    """The rows that are not empty, cut and padded to the columns in use; and the first of those."""
    rows = [(number, row) for number, row in rows if any(row)]
    if not rows:
        raise ValueError(f"{name} is empty.")
    used = {j for _, row in rows for j, cell in enumerate(row) if cell}
    return [(n, (row + [""] * max(used))[min(used) : max(used) + 1]) for n, row in rows], min(used)


def _header_row(
    rows: list[Row], site: str | int | None, header: bool | None, name: str, options: Options
) -> int | None:
    """The position of the header, or of its lower row; None if there is none."""
    head = [row for _, row in rows[:HEAD_ROWS]]
    filled = [sum(map(bool, row)) for row in head]
    # Titles are short. The header may lack the heading of the site names.
    full = [i for i, n in enumerate(filled) if n >= max(max(filled) - 1, min(max(filled), 2))]
    at = next((i for i in full if filled[i] == max(filled) and heads_sites(head[i][0])), full[0])
    first, cells = head[at][0], head[at][1:] or head[at]
    is_below = at > 0 and rows[at - 1][0] + 1 == rows[at][0]
    has_groups = is_below and _heads_blocks(head[at - 1], options)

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
        return at if found < at and not first else found
    if _is_wordy(head[at] if is_count(first, options) else cells, options) or heads_sites(first):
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


def _heads_blocks(row: list[str], options: Options) -> bool:
    titles = [cell for cell in row[1:] if cell]
    are_years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in titles)
    is_header = heads_sites(row[0]) or (are_years and len(titles) > 1)
    return _is_wordy(titles, options) or (bool(titles) and is_header)


def heads_sites(text: str) -> bool:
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


def _headings(rows: list[Row], at: int, site: str | int | None) -> list[str]:
    """The header; where its names repeat, joined to the group names in the rows above."""
    names = rows[at][1]
    filled = [any(row[j] for _, row in rows[at + 1 :]) for j in range(len(names))]
    stems, spread = Counter(map(stem, names)), _spread(names)
    # Two headless columns are no accident, unless they follow the last of y1, y2, y3.
    covered = [spread[j] for j in range(2, len(names)) if filled[j] and not names[j]]
    is_merged = len(set(covered)) > 1 or (len(covered) > 1 and stems[stem(covered[0])] == 1)
    if is_merged or 2 * sum(map(bool, names[1:])) < len(names):
        names = spread
    while at and rows[at - 1][0] + 1 == rows[at][0] and any(rows[at - 1][1][1:]):
        above, tally = rows[(at := at - 1)][1], Counter(filter(None, names[1:]))
        is_site = [heads_sites(name) or name == site for name in names]
        if all(tally[name] <= 1 or one for name, one in zip(names, is_site, strict=True)):
            return [name or group for group, name in zip(above, names, strict=True)]
        names = [
            f"{group} {name}".strip() if tally[name] > 1 and not one else name or over
            for over, group, name, one in zip(above, _spread(above), names, is_site, strict=True)
        ]
    return names


def _spread(names: list[str]) -> list[str]:
    return list(pd.Series(names, dtype=object).where(lambda s: s != "").ffill().fillna(""))


def _site_column(
    site: str | int | None, names: list[str], first: list[str], has_header: bool, table: Table
) -> int | None:
    if site is False:
        return None
    if isinstance(site, str):
        return names.index(site) if site in names else find_column(names, site, table.name)
    if site is not None:
        if site is True or not 0 <= site < len(names):
            raise ValueError(f"site= must be a heading, or a position from 0 to {len(names) - 1}.")
        return site
    if len(names) == 1:
        return None
    options = table.options
    headed = [j for j, name in enumerate(names) if heads_sites(name)]
    if len({names[j] for j in headed}) == 1:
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
