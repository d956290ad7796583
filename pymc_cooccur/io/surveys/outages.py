"""When cameras were out of order: from columns of the deployments, or from a table of outages."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.labels import labels
from pymc_cooccur.io.tables.options import Options, some
from pymc_cooccur.io.tables.sheets import open_sheets
from pymc_cooccur.io.tables.source import Source
from pymc_cooccur.io.tables.table import Table, sheet_table
from pymc_cooccur.io.tables.text import is_missing, name_key

_CAMERA = re.compile(
    r"(cam(era)?|deployment|device|unit|recorder|aru)(id|name|no|number)?|serial.*"
)
_REMARK = re.compile(r"problem|outage|failure|issue|reason|cause|note|comment|remark")
_NOUNS = ("", "outage", "problem", "problem1", "failure", "gap", "down", "date", "time")
_FROM, _TO = (
    [name for noun in _NOUNS for word in words for name in (noun + word, word + noun)]
    for words in [("from", "start", "begin"), ("to", "end", "until", "stop")]
)

Pairs = Sequence[tuple[str, str]]


class Outages(NamedTuple):
    """Pairs of columns in a table, and the deployments to which each of its rows applies."""

    table: Table
    columns: Pairs
    rows: np.ndarray
    deployments: np.ndarray  # as long as `rows`


def problem_columns(table: Table) -> list[tuple[str, str]]:
    """camtrapR's outage columns: Problem1_from, Problem1_to, Problem2_from and so on."""
    pairs: dict[str, dict[str, str]] = {}
    for column in table.cells:
        if match := re.fullmatch(r"problem(\d*)(from|to)", name_key(column)):
            pairs.setdefault(match[1], {})[match[2]] = column
    if lone := [column for pair in pairs.values() if len(pair) == 1 for column in pair.values()]:
        raise ValueError(f"{table.name} has {some(lone)}, but an outage needs a _from and a _to.")
    return [(pair["from"], pair["to"]) for pair in pairs.values()]


def read_outages(
    source: Source, site: str, key: str, options: Options, sites: Sequence[str] = ()
) -> Table:
    """A table with the columns "from" and "to", and with `site` or `key` under those names.

    `sites` are further headings for the sites.
    """
    spellings = {"from": _FROM, "to": _TO, key: [key, "deployment", "deployment id"]}
    spellings[site] = [site, *sites, "site", "station", "location", "site id"]
    with open_sheets(source, options | {"sheet": None}, [*_FROM, *_TO]) as sheets:
        named = [sheet for sheet in sheets if _REMARK.search(name_key(sheet.title))]
        return sheet_table(
            named or sheets,
            ["from", "to"],
            options,
            optional=[site, key],
            others=True,
            spellings=spellings,
            allow_empty=True,
        )


def listed_outages(outages: Table, deployments: Table, names: Sequence[str]) -> Outages:
    """An outage applies to the deployments that agree with it in all of `names` that it fills."""
    cameras = {name_key(c): c for c in deployments.cells if _CAMERA.fullmatch(name_key(c))}
    shared = {name: name for name in names if name in outages and name in deployments}
    shared |= {c: cameras[name_key(c)] for c in outages.cells if name_key(c) in cameras}
    if not shared:
        raise ValueError(
            f"{outages.name} has no column {' or '.join(map(repr, dict.fromkeys(names)))} to tell "
            f"whose outages it lists. Its columns are {some(outages.header, 30)}."
        )
    ours = pd.DataFrame({c: _names(outages, c) for c in shared})
    theirs = pd.DataFrame({c: _names(deployments, shared[c]) for c in shared})
    links = [np.empty((0, 2), dtype=int)]
    for filled in ours.notna().drop_duplicates().to_numpy():
        if on := list(ours.columns[filled]):
            part = ours[(ours.notna() == filled).all(axis=1)].reset_index(names=0)
            links.append(part.merge(theirs[on].reset_index(names=1), on=on)[[0, 1]].to_numpy())
    rows, matched = np.concatenate(links).T
    if (stray := ~np.isin(np.arange(len(outages)), rows)).any():
        raise ValueError(
            f"The outage in {outages.row(stray.argmax())} "
            f"({some(ours.iloc[stray.argmax()].dropna()) or 'no name'}) matches no deployment in "
            f"{deployments.name}; {stray.sum():,} in all do not. Correct the name, or pass "
            "aliases=."
        )
    return Outages(outages, [("from", "to"), *problem_columns(outages)], rows, matched)


def _names(table: Table, column: str) -> pd.Series:
    return pd.Series(np.asarray(labels(table, column, required=False)), dtype=object)


def own_outages(table: Table, columns: Pairs, identity: Sequence[str], has_ids: bool) -> Outages:
    """Outages in the deployments' own columns, where a row may be repeated for each outage.

    Rows that agree in `identity` are one camera, unless another column tells them apart.
    """
    dates = [column for pair in columns for column in pair]
    down = np.any(
        [~table.cells[first].map(is_missing).to_numpy(bool) for first, _ in columns], axis=0
    )
    others = [c for c in table.cells if c not in dates and not _REMARK.search(name_key(c))]
    cameras = [column for column in others if _CAMERA.fullmatch(name_key(column))]
    unit = table.combinations([*identity, *cameras])[0]
    if not has_ids and not cameras:
        unclear = (np.bincount(unit)[unit] > 1) & (np.bincount(unit, down)[unit] > 0)
        unit = table.combinations([*identity, *others])[0]
        # With an outage in one row only, there was no need to repeat the row.
        is_repeat = np.bincount(unit, down)[unit] > 1
        unit = np.where(is_repeat, unit, len(table) + np.arange(len(table)))
        for rows, reading in [
            (unclear & is_repeat, "one camera with all their outages"),
            (unclear & ~is_repeat, "separate cameras, each of which covers the others' outages"),
        ]:
            if rows.any():
                warn(
                    f"Rows {table.numbers(rows)} of {table.name} repeat a site and its dates, and "
                    f"are read as {reading}. To settle it, add a column 'Camera' that names each.",
                    DataWarning,
                )
    units = pd.DataFrame({"unit": unit})
    links = units.reset_index(names=0).merge(units.reset_index(names=1), on="unit")
    return Outages(table, columns, links[0].to_numpy(), links[1].to_numpy())
