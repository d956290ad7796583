"""Which labels of camera records are species."""

import re
from collections.abc import Collection, Sequence

import pandas as pd

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.options import as_list, some
from pymc_cooccur.io.tables.text import tidy

_NOT_WILDLIFE = re.compile(
    r"blank|empty|none|nothing|no (animal|species|cv result)s?|false trigger|misfire"
    r"|humans?( .*)?|homo sapiens|person|people|camera trapper|set ?up|calibration|time ?lapse"
    r"|(.* )?vehicles?|car|truck|atv|bicycle|motorcycle"
    r"|unknown|unidentified|unidentifiable|unclassified|no ?id|unid"
)


def is_wildlife(label: str) -> bool:
    return not _NOT_WILDLIFE.fullmatch(re.sub(r"[\W_]+", " ", label.casefold()).strip())


def choose_species(
    found: Sequence[pd.Categorical], keep: Sequence[str] | None, higher_taxa: Collection[str] = ()
) -> list[str]:
    """The species asked for, or else all recorded ones in alphabetical order."""
    names = sorted({name for part in found for name in part.categories}, key=str.casefold)
    recorded = some(names, 40) or "no names"
    if keep is not None:
        chosen = [tidy(name) for name in as_list(keep)]
        if absent := [name for name in chosen if name not in names]:
            raise ValueError(f"keep= names {some(absent)}, but the records have {recorded}.")
    else:
        chosen = [name for name in names if is_wildlife(name) and name not in higher_taxa]
        if vague := [name for name in names if is_wildlife(name) and name in higher_taxa]:
            warn(
                f"Records of {some(vague, 10)} are not identified to species and are left out. "
                "Choose the taxa yourself with keep=.",
                DataWarning,
            )
    if not chosen:
        raise ValueError(f"No species to read; the records have {recorded}.")
    return chosen
