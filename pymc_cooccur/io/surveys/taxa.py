"""Which labels of records are species."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.options import as_list, some
from pymc_cooccur.io.tables.text import tidy

_UNREVIEWED = re.compile(
    r"no cv result|(un|not |not yet )(classified|reviewed|tagged|processed|label+ed|checked|sorted)"
    r"|pending( review)?|(needs?|to) review|tbd"
)
_NOT_WILDLIFE = re.compile(
    r"blank|empty|none|nothing|no (animal|species|cv result)s?|false trigger|misfire"
    r"|humans?( .*)?|homo sapiens|person|people|camera trapper|set ?up|calibration|time ?lapse"
    r"|(.* )?vehicles?|car|truck|atv|bicycle|motorcycle"
    r"|unknown|unidentified|unidentifiable|no ?id|unid"
)


def _words(label: str) -> str:
    return re.sub(r"[\W_]+", " ", label.casefold()).strip()


def is_unreviewed(label: str) -> bool:
    return bool(_UNREVIEWED.fullmatch(_words(label)))


def is_wildlife(label: str) -> bool:
    is_code = label == "CAR"  # caracal, caribou
    return is_code or not (_NOT_WILDLIFE.fullmatch(_words(label)) or is_unreviewed(label))


def choose_species(
    found: pd.Categorical,
    keep: Sequence[str] | None,
    higher_taxa: Collection[str] = (),
    noise: Collection[str] = (),
) -> list[str]:
    """The species asked for, or else all recorded ones in alphabetical order."""
    names = sorted(found.categories, key=str.casefold)
    recorded = some(names, 40) or "no names"
    if keep is None:
        unwanted = {*higher_taxa, *noise}
        chosen = [name for name in names if is_wildlife(name) and name not in unwanted]
    else:
        chosen = [tidy(name) for name in as_list(keep)]
        if absent := [name for name in chosen if name not in names]:
            raise ValueError(f"keep= names {some(absent)}, but the records have {recorded}.")
    if not chosen:
        raise ValueError(f"No species to read; the records have {recorded}. Choose with keep=.")
    if keep is None:
        vague = [name for name in names if is_wildlife(name) and name in higher_taxa]
        report_left_out(found, vague, "are not identified to species")
        others = [
            name
            for name in names
            if name in noise or not (is_wildlife(name) or is_unreviewed(name))
        ]
        report_left_out(found, others, "are not of wildlife", unlabelled=True)
    return chosen


def report_left_out(
    found: pd.Categorical, names: Sequence[str], reason: str, unlabelled: bool = False
) -> None:
    """Name every label, however many, so that no species can vanish among them."""
    listed = [*map(repr, names), *["no label"] * bool(unlabelled and (found.codes < 0).any())]
    if listed:
        count = np.count_nonzero(found.isin([*names, *[np.nan] * unlabelled]))
        warn(
            f"Records of {', '.join(listed)} {reason} and are left out ({count:,} in all). Choose "
            "the taxa yourself with keep=.",
            DataWarning,
        )
