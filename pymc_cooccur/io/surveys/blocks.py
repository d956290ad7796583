"""Which columns of a wide table are the visits of which species and season."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.surveys.arrays import Seasons
from pymc_cooccur.io.tables.dates import MONTHS
from pymc_cooccur.io.tables.labels import natural_key
from pymc_cooccur.io.tables.options import Options, as_list, some
from pymc_cooccur.io.tables.table import find_column
from pymc_cooccur.io.tables.text import is_missing, name_key, tidy
from pymc_cooccur.io.tables.values import is_count
from pymc_cooccur.io.tables.wide import Wide, is_history, stem

Columns = str | Sequence[str]
Blocks = dict[str, tuple[Wide, list[str]]]  # each species' table and columns

_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")


def select_columns(wide: Wide, columns: Columns) -> list[str]:
    """The keys of the listed columns or blocks, or of those whose headings share one word."""
    keys, headings = list(wide.columns), list(wide.columns.values())
    if isinstance(columns, str):
        block = _block(wide, columns) if re.search(r"\d", columns) else []
        shared = [key for key in keys if stem(wide.columns[key]) == stem(columns)]
        found = {columns: wide.numbered(block if len(block) > 1 else shared)}
    else:
        found = {}
        for name in columns:
            is_merged = sum(tidy(name) == heading for heading in headings) > 1
            at = None if is_merged else find_column(headings, name, wide.table.name)
            found[name] = _block(wide, name) if at is None else [keys[at]]
    if absent := [name for name, block in found.items() if not block]:
        raise ValueError(
            f"{wide.table.name} has no columns {some(absent)}, only "
            f"{some(dict.fromkeys(headings), 30)}."
        )
    return [key for block in found.values() for key in block]


def _block(wide: Wide, title: str) -> list[str]:
    """The columns under a merged heading, with or without headings of their own below it."""
    return [
        key
        for key, heading in wide.columns.items()
        if name_key(title)
        in (name_key(heading), name_key(re.sub(r"[ _.][^ _.]*\s?\d+$|[ _.]\d+$", "", heading)))
        or heading.casefold().startswith(f"{tidy(title).casefold()} ")
    ]


def _name_pattern(species: str) -> re.Pattern[str]:
    """The name as a word: in fox2, Fox.wk2 or 2_fox, but not in foxglove."""
    words = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", species)))
    end = r"(?!\d)" if species[-1:].isdigit() else r"(?![^\W\d_])"
    return re.compile(rf"(?<![^\W\d_]){words}{end}", re.IGNORECASE)


def species_columns(
    wide: Wide, keys: list[str], species: list[str], chosen: bool
) -> dict[str, list[str]]:
    """The columns of each species."""
    blocks: dict[str, list[str]] = {name: [] for name in species}
    patterns = {name: _name_pattern(name) for name in species}
    for key in keys:
        if mentioned := [name for name in species if patterns[name].search(wide.columns[key])]:
            blocks[max(mentioned, key=len)].append(key)  # "gray fox 1" is not a visit of "fox"
    where, headings = wide.table.name, [wide.columns[key] for key in keys]
    if all(blocks.values()):
        return _paired(wide, {n: b if chosen else _own(wide, n, b) for n, b in blocks.items()})
    if any(blocks.values()):
        absent = [name for name, block in blocks.items() if not block]
        raise ValueError(f"No heading of {where} names {some(absent)}: {some(headings, 30)}.")

    stems = [word for word in map(stem, headings) if word not in MONTHS]
    if not chosen and 1 < len(set(stems)) < len(stems):
        raise ValueError(
            f"The headings of {where} are of several kinds: {some(dict.fromkeys(stems), 10)}. Name "
            "the species in species=, the history's columns in visits=, or the site names in site=."
        )
    if not keys or len(keys) % len(species):
        raise ValueError(
            f"The {len(keys)} columns of {where} do not divide among {len(species)} species. "
            "Check site= and visits=."
        )
    width = len(keys) // len(species)
    return {name: keys[at * width : (at + 1) * width] for at, name in enumerate(species)}


def _own(wide: Wide, species: str, keys: list[str]) -> list[str]:
    """Without "gray fox 1" beside "fox 1", even if the gray fox was not asked for."""
    stems = Counter(stem(wide.columns[key]) for key in keys)
    shortest = min(stems, key=len)
    longer = {s for s, n in stems.items() if n == stems[shortest] and s != shortest}
    longer = {
        s for s in longer if s.endswith(shortest) or shortest == stem(species) == s[: len(shortest)]
    }
    return [key for key in keys if stem(wide.columns[key]) not in longer]


def _rest(wide: Wide, species: str, keys: list[str]) -> list[str]:
    """The headings without the species' name."""
    return [_name_pattern(species).sub("", wide.columns[key]).strip(" _.-") for key in keys]


def _paired(wide: Wide, blocks: dict[str, list[str]]) -> dict[str, list[str]]:
    """Put each species' columns in the order of the first's, where words or numbers say how."""
    paired, (first, *_) = dict(blocks), blocks
    for mark in (lambda text: str(natural_key(text)[1::2]), name_key):
        order = [mark(text) for text in _rest(wide, first, blocks[first])]
        is_in_runs = len(list(groupby(order))) == len(set(order))
        for name, keys in paired.items():
            marks = dict(zip(keys, map(mark, _rest(wide, name, keys)), strict=True))
            if is_in_runs and Counter(marks.values()) == Counter(order):
                paired[name] = sorted(keys, key=lambda key: order.index(marks[key]))
    return paired


def _season_runs(headings: list[str]) -> list[tuple[str, int]]:
    """Each season that the headings show, by a year or a title over its visits, with its length."""
    years = [_YEAR.findall(text) if len(re.findall(r"\d+", text)) < 3 else [] for text in headings]
    numbers = [re.findall(r"\d+$", text) for text in headings]
    if all(len(found) == 1 for found in years):
        titles = [found[0] for found in years]
    elif len(set(headings)) < len(headings):
        titles = headings
    elif all(numbers) and numbers.count(["1"]) > 1:
        titles = [text.rstrip("0123456789") for text in headings]
    else:
        return []
    return [(title, len(list(run))) for title, run in groupby(titles)]


def season_blocks(blocks: Blocks, seasons: Seasons, n_columns: int) -> Seasons:
    """`seasons` with each one's number of visits, if the headings show as many seasons."""
    runs = {
        name: _season_runs(_rest(wide, name, keys)) if len(keys) == n_columns else []
        for name, (wide, keys) in blocks.items()
    }
    if not all(runs.values()):
        return seasons
    (name, first), where = next(iter(runs.items())), next(iter(blocks.values()))[0].table.name
    are_years = all(_YEAR.fullmatch(title) for run in runs.values() for title, _ in run)
    lengths = [length for _, length in first]
    for other, run in runs.items():
        if run != first if are_years else len(run) == len(first) and [n for _, n in run] != lengths:
            raise ValueError(
                f"In {where} the seasons and their numbers of visits are {dict(first)} for "
                f"{name!r} but {dict(run)} for {other!r}. Give both the same, padded with NA."
            )
    if seasons is None and are_years and 1 < len(first) < n_columns:
        warn(
            f"The headings of {where} name several years, which are read as one season. Pass "
            f"seasons={[int(year) for year, _ in first]} to keep them apart, or seasons=1.",
            DataWarning,
        )
    if seasons is None or isinstance(seasons, Mapping):
        return seasons
    names = (
        list(range(1, seasons + 1)) if isinstance(seasons, int | np.integer) else as_list(seasons)
    )
    if not len(names) == len(set(names)) == len(first):
        return seasons
    titles = [name_key(title) for title, _ in first]
    if sorted(map(name_key, names)) == sorted(titles) and list(map(name_key, names)) != titles:
        raise ValueError(
            f"seasons= lists {some(names, 20)}, but the columns of {where} run "
            f"{some((title for title, _ in first), 20)}. List them so, and reorder with y.sel."
        )
    return dict(zip(names, lengths, strict=True))


def other_visits(wide: Wide, rest: list[str], used: dict[str, list[str]]) -> set[str]:
    """The columns among `rest` that hold other species' histories, and so are no covariates."""
    species, own = next(iter(used.items()))
    # What is left of fox_May without the species also ends the headings of the others.
    frames = [_name_pattern(species).split(wide.columns[key], maxsplit=1) for key in own]
    ends = [map(re.escape, frame) for frame in frames if frame[1:] and any(frame)]
    pattern = re.compile("|".join("(.+)".join(pair) for pair in ends) or "(?!)", re.IGNORECASE)
    families: dict[str, list[str]] = {}
    for key in rest:
        match = pattern.fullmatch(wide.columns[key])
        name = "".join(match.groups("")) if match else wide.columns[key]
        families.setdefault(stem(name), []).append(key)

    def last_numbers(keys: list[str]) -> set[str]:
        return {number for key in keys for number in re.findall(r"\d+", wide.columns[key])[-1:]}

    histories, doubtful = [], []
    for keys in families.values():
        headings, written = [wide.columns[key] for key in keys], _written(wide, keys)
        are_visits = len(keys) > 1 and bool(
            len(set(headings)) < len(keys)
            or last_numbers(keys) & (last_numbers(own) or {"1"})
            or sum(bool(pattern.fullmatch(heading)) for heading in headings) > 1
        )
        are_detections = _could_be_detections(written, wide.table.options)
        if (_are_packed(written) and _are_packed(_written(wide, own))) or (
            are_visits and are_detections
        ):
            histories += keys
        elif are_visits or (are_detections and (len(keys) > 1 or len(own) == 1)):
            doubtful += keys
    for keys, fate in [
        (histories, "look like visits, of other species or of a covariate, and are left out of X"),
        (doubtful, "may be visits, but are kept in X as site covariates"),
    ]:
        if keys:
            warn(
                f"Columns {some(dict.fromkeys(wide.columns[key] for key in keys), 30)} of "
                f"{wide.table.name} {fate}. Name them in species= or covariates=, or choose the "
                "columns of X with site_covariates=.",
                DataWarning,
            )
    return set(histories)


def _written(wide: Wide, keys: list[str]) -> set[str]:
    cells = set(wide.table.cells[keys].to_numpy(object).ravel())
    return {text for text in cells if not is_missing(text)}


def _are_packed(written: set[str]) -> bool:
    return bool(written) and all(map(is_history, written))


def _could_be_detections(written: set[str], options: Options) -> bool:
    """Whole numbers, not all of them above 1."""
    is_whole = all(is_count(t, options) and not re.search(r"[.,]\d*[1-9]|^-", t) for t in written)
    return is_whole and not (written and all(re.match(r"[2-9]|1\d", t) for t in written))
