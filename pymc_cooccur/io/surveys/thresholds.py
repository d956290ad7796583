"""From a classifier's scores to detections."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.io.tables.options import some
from pymc_cooccur.io.tables.table import Table
from pymc_cooccur.io.tables.text import tidy

Threshold = float | Mapping[str, float] | pd.Series


def own_thresholds(threshold: Any) -> dict[str, float] | None:
    """Each species' threshold, or None if there is one for all."""
    is_each = isinstance(threshold, Mapping | pd.Series)
    each = {tidy(name): value for name, value in threshold.items()} if is_each else None
    for value in [threshold] if each is None else each.values():
        if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
            raise ValueError(
                f"threshold= must be a number, or a dict from species to number; not {value!r:.60}."
            )
    return each


def reaches(
    scores: np.ndarray, which: np.ndarray, species: Sequence[str], threshold: Any, table: Table
) -> np.ndarray:
    """1 where a score is at or above the threshold of its species, 0 below it, else NaN."""
    each = own_thresholds(threshold)
    each = dict.fromkeys(species, threshold) if each is None else each
    if lacking := [name for name in species if name not in each]:
        raise ValueError(f"threshold= has no value for {some(lacking, 20)}. Add one for each.")
    limits = np.array([each[name] for name in species], dtype=float)
    if limits.max() > 1 and len(scores) and not (np.abs(scores) > 1).any():
        raise ValueError(
            f"threshold= is {limits.max():g}, but no score in {table.name} is above 1. Give it on "
            "the scale of the scores."
        )
    return np.where(np.isnan(scores), np.nan, scores >= limits[which])
