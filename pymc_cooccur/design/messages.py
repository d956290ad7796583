"""Pieces of error messages."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np


def listing(items: Iterable[Any], limit: int = 8) -> str:
    """``'a', 'b' and 3 more``."""
    shown = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    rest = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest if shown else "none"


def options(name: Any, valid: Iterable[Any]) -> str:
    """What could have been meant by an unknown name."""
    valid = list(valid)
    lower = {str(option).lower(): option for option in valid}
    close = get_close_matches(str(name).lower(), lower, n=1)
    hint = f"Did you mean {lower[close[0]]!r}? " if close else ""
    return f"{hint}Choose from: {listing(valid, limit=20)}."


def check_option(argument: str, value: Any, valid: Iterable[Any]) -> None:
    valid = list(valid)
    if not isinstance(value, str | None) or value not in valid:
        raise ValueError(f"Unknown {argument} {value!r}. {options(value, valid)}")


def check_count(argument: str, value: Any, minimum: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < minimum:
        raise ValueError(f"{argument} must be a whole number, at least {minimum}; got {value!r}.")
