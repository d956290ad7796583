"""The text of one cell."""

import datetime as dt
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", ".", "-", "--", "\u2013", "\u2014"}
_SEPARATORS = str.maketrans("", "", " _.-")


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def tidy(value: Any) -> str:
    """Text without the differences that no one can see."""
    text = cell_text(value)
    if text.isascii() and text.isprintable():
        return " ".join(text.split())
    text = unicodedata.normalize("NFC", text)
    return " ".join(re.sub("[\x00\u200b\ufeff]", "", text).split())


def name_key(name: Any) -> str:
    """What is left of a name when letter case, spaces and separators do not count."""
    return tidy(name).casefold().translate(_SEPARATORS)


def cell_text(value: Any) -> str:
    """A typed cell as a clean file would spell it."""
    if isinstance(value, str):
        return str(value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, dt.datetime):
        # Workbooks and data frames hold a plain date as a midnight.
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
