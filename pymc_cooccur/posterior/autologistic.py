"""A community's autologistic effects: what last season's presence adds to a species' logit."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.design.messages import listing
from pymc_cooccur.design.specification import Key
from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.families.community import AUTOLOGISTIC

_GROUP_SD = re.compile(r"sd\(.+ \| .+\)")


def autologistic_rows(index: Iterable[Key], values: np.ndarray) -> dict[Key, Any]:
    """Persistence minus colonization, from coefficients ``(..., n)``. One that is lacking is 0."""
    signs, rows = {"colonization": -1, "persistence": 1}, dict[Key, Any]()
    for i, (process, species, covariate) in enumerate(index):
        if process in signs and not _GROUP_SD.fullmatch(covariate):
            key = AUTOLOGISTIC, species, covariate
            rows[key] = rows.get(key, 0) + signs[process] * values[..., i]
    order = {name: n for n, name in enumerate(dict.fromkeys(key[1] for key in rows))}
    return {key: rows[key] for key in sorted(rows, key=lambda key: order[key[1]])}


def without_autologistic(truth: pd.Series) -> pd.Series:
    """These rows follow from the others, so a changed one would have no effect."""
    derived = truth.index.get_level_values(0) == AUTOLOGISTIC
    if not derived.any():
        return truth
    implied = autologistic_rows(truth.index, truth.to_numpy())
    stated = truth[derived].items()
    if wrong := [key for key, value in stated if not np.isclose(value, implied.get(key, np.nan))]:
        warn(
            f"In truth, {listing(wrong, 2)} should be persistence minus colonization. Only those "
            "two are used. To change an autologistic effect, change persistence; to silence this, "
            "pass truth.drop('autologistic', level=0).",
            DataWarning,
        )
    return truth[~derived]
