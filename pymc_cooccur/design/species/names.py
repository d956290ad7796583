"""Find the species of y among the names of a table or a tree."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

from pymc_cooccur.design.messages import listing

_SHOWN = 8


def positions(species: Sequence[str], names: Iterable[Any], where: str, advice: str) -> list[int]:
    """Where each species is among ``names``. Spaces and underscores count as the same."""
    names, found = list(map(str, names)), defaultdict(list)
    for i, name in enumerate(names):
        found[_key(name)].append(i)
    keys = list(map(_key, species))
    if twins := [name for name, key in zip(species, keys, strict=True) if keys.count(key) > 1]:
        raise ValueError(f"y has the species {listing(twins)}, whose names are one. Merge them.")
    if absent := [name for name in species if _key(name) not in found]:
        spare = {key.lower(): names[at[0]] for key, at in found.items() if key not in keys}
        shown = ", ".join(_with_hint(name, spare) for name in absent[:_SHOWN])
        rest = f" and {len(absent) - _SHOWN} more" if len(absent) > _SHOWN else ""
        raise ValueError(f"{where} lacks the species {shown}{rest}. {advice}")
    if repeated := [name for name in species if len(found[_key(name)]) > 1]:
        raise ValueError(f"{where} has the species {listing(repeated)} more than once. Keep one.")
    return [found[key][0] for key in keys]


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip()


def _with_hint(name: str, spare: dict[str, str]) -> str:
    close = get_close_matches(_key(name).lower(), spare, n=2)
    hint = " or ".join(repr(spare[key]) for key in close)
    return f"{name!r} (did you mean {hint}?)" if close else repr(name)
