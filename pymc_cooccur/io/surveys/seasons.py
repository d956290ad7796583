"""The true order of seasons, including those in which nobody surveyed."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.dates import MONTHS
from pymc_cooccur.io.tables.labels import as_index
from pymc_cooccur.io.tables.options import some
from pymc_cooccur.io.tables.text import tidy

_LONGEST_GAP = 25  # years; a longer one is taken for a typing error
_MANY_SEASONS = 50
_QUARTERS = {
    word: quarter
    for quarter, words in enumerate(
        ["sp spr spring", "su sum summer", "fa fall au aut autumn", "wi win winter"]
    )
    for word in words.split()
}


def order_seasons(found: Sequence[str], where: str, given: Sequence[Any] | None) -> list[str]:
    """All seasons in time order, from those `found`, which come in order of first appearance."""
    if given is not None:
        order = [tidy(season) for season in given]
        if len(listed := set(order)) < len(order):
            raise ValueError(f"seasons= names a season twice: {some(order, 30)}.")
        if unlisted := [season for season in found if season not in listed]:
            raise ValueError(f"seasons= does not list {some(unlisted)}, found in {where}.")
        return order

    inferred = list(found) if len(found) == 1 else _infer(list(found), where)
    if inferred is None:
        raise ValueError(
            f"The order in time of the seasons in {where} is not certain from their names. "
            f"List them from first to last, as in seasons=[{some(found, 30)}]."
        )
    surveyed = set(found)
    if added := [season for season in inferred if season not in surveyed]:
        warn(
            f"No surveys for season {some(added)} in {where}: kept as unsurveyed, so that each "
            "step between seasons is equally long. Pass seasons= to list the seasons yourself.",
            DataWarning,
        )
    return inferred


def check_seasons_are_shared(
    seasons: pd.Categorical, sites: pd.Categorical, column: str, where: str
) -> None:
    """Refuse a row's or a visit's id as the season, before any time goes into ordering it."""
    n_seasons, n_sites = len(seasons.categories), len(sites.categories)
    if n_seasons >= _MANY_SEASONS and n_sites > 1:
        n_pairs = len(pd.unique(seasons.codes.astype(np.int64) * n_sites + sites.codes))
        if n_pairs < 1.1 * n_seasons:
            raise ValueError(
                f"Column {column!r} of {where} gives {n_seasons:,} seasons that the sites do not "
                f"share ({some(seasons.categories, 3)}), so it looks like an id. As the season, "
                "name a column such as the year, or none."
            )


def with_skipped_years(y: xr.DataArray, where: str) -> xr.DataArray:
    """Add the seasons that rising integer labels skip."""
    if "season" not in y.dims or y["season"].dtype.kind != "i":
        return y
    if not y.indexes["season"].is_monotonic_increasing:
        return y
    order = order_seasons([str(season) for season in y["season"].values], where, None)
    flags = {name: False for name, values in y.coords.items() if values.dtype == bool}
    return y.reindex(season=as_index(order, "season"), fill_value=flags)


def _infer(found: list[str], where: str) -> list[str] | None:
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d", season) for season in found):
        return sorted(found)
    return _counted(found, where) or _parts_of_years(found, where)


def _span(years: dict[str, int], where: str) -> range:
    for before, after in pairwise(sorted(years, key=years.__getitem__)):
        if years[after] - years[before] > _LONGEST_GAP:
            raise ValueError(
                f"The seasons in {where} jump from {before!r} to {after!r}. Correct the mistyped "
                "one, or list the seasons in order with seasons=."
            )
    return range(min(years.values()), max(years.values()) + 1)


def _respeller(season: str, year: re.Match[str]) -> Callable[[int], str]:
    """The function that names the same season in another year."""
    width = len(year[0]) if year[0].startswith("0") else 0
    return lambda other: f"{season[: year.start()]}{other:0{width}}{season[year.end() :]}"


def _counted(found: list[str], where: str) -> list[str] | None:
    """Seasons that differ in one number: 2010, "year 2", "2010/11"."""
    split = [re.fullmatch(r"(\d{4})([-/_\u2013])(\d\d|\d{4})", season) for season in found]
    if all(m and str(int(m[1]) + 1).endswith(m[3]) for m in split) and (one := split[0]):
        years = {season: int(season[:4]) for season in found}

        def spell(year: int) -> str:
            return f"{year}{one[2]}{str(year + 1)[-len(one[3]) :]}"

    else:
        numbers = {s: m for s in found if (m := re.search(r"\d+", s))}
        frames = {(s[: m.start()].casefold(), s[m.end() :].casefold()) for s, m in numbers.items()}
        if len(numbers) < len(found) or len(frames) > 1:
            return None
        years = {season: int(match[0]) for season, match in numbers.items()}
        first = min(found, key=years.__getitem__)
        spell = _respeller(first, numbers[first])  # type: ignore[assignment]
    named = {year: season for season, year in years.items()}
    if len(named) < len(found):
        return None
    return [named.get(year) or spell(year) for year in _span(years, where)]


def _parts_of_years(found: list[str], where: str) -> list[str] | None:
    """Seasons that name a year and a part of it: "SP10", "May 2010", "2010-Q2"."""
    years, parts, spellers = {}, {}, {}
    for season in found:
        year = re.search(r"(?<!\d)\d{4}(?!\d)", season) or re.search(
            r"^\d\d(?=\D+$)|(?<=\D)\d\d$", season
        )
        rest = season[: year.start()] + season[year.end() :] if year else season
        years[season], parts[season] = (
            int(year[0]) if year else 0,
            re.sub(r"[\W_]", "", rest).lower(),
        )
        if year:
            spellers[parts[season]] = _respeller(season, year)
    named = {(years[season], parts[season]): season for season in found}
    if len(named) < len(found):
        return None

    def timeline(cycle: list[str]) -> list[str]:
        slots = [(year, part) for year in _span(years, where) for part in cycle]
        used = [at for at, slot in enumerate(slots) if slot in named]
        return [
            named.get(slot) or spellers[slot[1]](slot[0]) for slot in slots[used[0] : used[-1] + 1]
        ]

    if spellers and 0 in years.values() and set(parts.values()) - set(spellers):
        return None
    usual, unusual = ([timeline(c) for c in cycles] for cycles in _cycles(set(parts.values())))

    def is_file_order(order: list[str]) -> bool:
        return [season for season in order if season in years] == found

    if as_filed := [order for order in usual if is_file_order(order)]:
        return min(as_filed, key=len)
    if not spellers or any(map(is_file_order, unusual)):
        return None
    distinct = {tuple(order) for order in usual}
    plausible = distinct if len(distinct) == 1 else {o for o in distinct if len(o) == len(found)}
    return list(plausible.pop()) if len(plausible) == 1 else None


def _cycles(parts: set[str]) -> tuple[list[list[str]], list[list[str]]]:
    """The usual orders of these parts within a year, and the unusual ones."""
    if parts <= _QUARTERS.keys() and len({_QUARTERS[part] for part in parts}) == len(parts):

        def starting_with(word: str) -> list[str]:
            return sorted(parts, key=lambda part: (_QUARTERS[part] - _QUARTERS[word]) % 4)

        # Winter 2011 can open or close 2011; south of the equator the year opens in summer.
        return [starting_with("winter"), starting_with("spring")], [starting_with("summer")]
    if parts <= MONTHS.keys():
        return [sorted(parts, key=MONTHS.__getitem__)], []
    if len({part.rstrip("0123456789") for part in parts}) == 1 and all(
        p[-1:].isdigit() for p in parts
    ):
        return [sorted(parts, key=lambda part: int(re.sub(r"\D", "", part)))], []
    return [], []
