"""Notice seasons whose labels say that they are not one equal step after another."""

import datetime as dt
import re
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from pymc_cooccur.design.messages import listing
from pymc_cooccur.exceptions import DataWarning, warn

_LEEWAY = 1.15  # calendar months differ by 11%, and a yearly survey starts on about the same day
_ISO: dict[str, Any] = {
    r"\d{4}-\d\d(-\d\d([T ].+)?)?": pd.Timestamp,
    r"\d{4}-?Q[1-4]": pd.Period,
    r"\d{4}-W\d\d": dt.date.fromisoformat,
}
_PACKED = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)?")  # 202005 or 20200517


def warn_if_uneven(seasons: pd.Index) -> None:
    """Labels that are neither numbers nor dates say nothing, and pass."""
    try:
        times = np.array([_time(label) for label in seasons])
    except ValueError:
        return
    gaps = np.diff(times)
    if len(gaps) == 0 or not np.isfinite(gaps).all():
        return

    def step(i: np.intp) -> str:
        first, second = (str(label).removesuffix(" 00:00:00") for label in seasons[i : i + 2])
        return f"from {listing([first])} to {listing([second])}"

    if gaps.min() <= 0:
        warn(
            f"The seasons are out of order: the model steps {step(gaps.argmin())}. Put them in "
            "time order, as y.sortby('season') does for numbers and dates.",
            DataWarning,
        )
    elif gaps.max() > gaps.min() * (1 if times.dtype.kind == "i" else _LEEWAY):
        warn(
            f"The seasons are unevenly spaced: the step {step(gaps.argmax())} is "
            f"{gaps.max() / gaps.min():.3g} times that {step(gaps.argmin())}, but the model takes "
            "all steps as equal. Add each skipped season as all NaN with y.reindex(season=...), or "
            "number the seasons 1, 2, ... if the steps are alike.",
            DataWarning,
        )


def _time(label: Any) -> float:
    """An int if it is exact. A ValueError if the label is no time."""
    if isinstance(label, pd.Interval):
        return _time(label.left)
    if isinstance(label, pd.Period):
        return _time(label.start_time)
    if isinstance(label, dt.timedelta | np.timedelta64):
        return pd.Timedelta(label).total_seconds()
    if isinstance(label, dt.date | np.datetime64):
        return pd.Timestamp(label).timestamp()
    if not isinstance(label, str | Number):
        raise ValueError(label)
    text = str(label).strip()
    if packed := _PACKED.fullmatch(text):
        text = "-".join(filter(None, packed.groups()))
    for pattern, parse in _ISO.items():
        if re.fullmatch(pattern, text):
            return _time(parse(text))
    return int(text) if text.isdigit() else float(text)
