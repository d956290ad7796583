"""Labels and covariates of the types that netCDF and JSON lack, written so that they come back."""

import datetime as dt
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn


def encode(variable: xr.Variable) -> tuple[np.ndarray, dict[str, str]]:
    """Numbers or text, and the attributes with which `decode` undoes that."""
    attrs: dict[str, str] = {}
    if isinstance(variable.dtype, np.dtype):
        values = variable.values
    else:
        values = variable.to_index().to_numpy(object)
        attrs = describe_dtype(variable.dtype)
    if values.dtype.kind in "mM":  # netCDF would choose its own unit and calendar
        return values.astype(np.int64), {"time_unit": values.dtype.name}
    if values.dtype.kind == "O" and not all(isinstance(value, str) for value in values.flat):
        codes, levels = pd.factorize(values.ravel())
        attrs["levels"] = json.dumps([_tag(level) for level in levels])
        values = codes.reshape(values.shape)
    return values, attrs


def decode(values: np.ndarray, attrs: Mapping[str, str]) -> Any:
    if "time_unit" in attrs:
        return values.astype(attrs["time_unit"])
    if "levels" in attrs:
        levels = [*map(_untag, json.loads(attrs["levels"])), np.nan]
        values = np.fromiter(levels, object)[values.ravel()].reshape(values.shape)
    typed = with_dtype(values, attrs)
    return typed if isinstance(typed, np.ndarray) else pd.Index(typed)  # xarray keeps its type


def describe_dtype(dtype: Any) -> dict[str, str]:
    """One of pandas' own types, as attributes for `with_dtype`."""
    if isinstance(dtype, pd.CategoricalDtype):
        categories = [_tag(category) for category in dtype.categories]
        return {"categories": json.dumps([categories, bool(dtype.ordered)])}
    return {"pandas_type": str(dtype)}


def with_dtype(values: np.ndarray, attrs: Mapping[str, str]) -> Any:
    if "categories" in attrs:
        tags, ordered = json.loads(attrs["categories"])
        categories = pd.Index([_untag(tag) for tag in tags], tupleize_cols=False)
        return pd.Categorical(values, categories, ordered)
    if "pandas_type" in attrs:
        with suppress(
            TypeError, ImportError
        ):  # a type that this pandas lacks; the values are whole
            return pd.array(values, attrs["pandas_type"])
    return values


def _zone(moment: Any) -> list[str]:
    """The name of its time zone, if that is more than the offset in its ISO text."""
    name = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    return [name] if name else []


def _in_zone(moment: Any, zone: str | None) -> Any:
    with suppress(ZoneInfoNotFoundError):
        return moment.astimezone(ZoneInfo(zone)) if zone else moment
    return moment


# For each name in a file: the type, how to take one apart, and how to put it together. A subclass
# comes before its base.
_KINDS: dict[str, tuple[type, Callable[[Any], Any], Callable[..., Any]]] = {
    "timestamp": (
        pd.Timestamp,
        lambda x: [x.isoformat(), *_zone(x)],
        lambda text, zone=None: _in_zone(pd.Timestamp(text), zone),
    ),
    "datetime": (
        dt.datetime,
        lambda x: [x.isoformat(), *_zone(x)],
        lambda text, zone=None: _in_zone(dt.datetime.fromisoformat(text), zone),
    ),
    "date": (dt.date, lambda x: [x.isoformat()], dt.date.fromisoformat),
    "time": (dt.time, lambda x: [x.isoformat()], dt.time.fromisoformat),
    "pandas_timedelta": (pd.Timedelta, lambda x: [x.to_timedelta64()], pd.Timedelta),
    "timedelta": (dt.timedelta, lambda x: [x.days, x.seconds, x.microseconds], dt.timedelta),
    "period": (pd.Period, lambda x: [str(x), x.freqstr], pd.Period),
    "interval": (pd.Interval, lambda x: [x.left, x.right, x.closed], pd.Interval),
    "numpy": (
        np.generic,
        lambda x: [x.astype(np.int64).item() if x.dtype.kind in "mM" else x.item(), x.dtype.str],
        lambda value, dtype: np.array(value, dtype)[()],
    ),
    "decimal": (Decimal, lambda x: [str(x)], Decimal),
    "fraction": (Fraction, lambda x: [str(x)], Fraction),
    "uuid": (UUID, lambda x: [str(x)], UUID),
    "bytes": (bytes, lambda x: [x.hex()], bytes.fromhex),
    "tuple": (tuple, list, lambda *parts: parts),
}


def _tag(label: Any) -> Any:
    """What JSON lacks, as a one-item dict."""
    for name, (kind, take_apart, _) in _KINDS.items():
        if isinstance(label, kind):
            return {name: [_tag(part) for part in take_apart(label)]}
    if isinstance(label, str | int | float | None):
        return label
    warn(
        f"A saved file cannot hold a {type(label).__name__}, so labels of that type will load as "
        "text. Convert them to text or numbers before the fit.",
        DataWarning,
    )
    return str(label)


def _untag(tag: Any) -> Any:
    if isinstance(tag, list):  # version 1 left a tuple within a tuple untagged
        return tuple(map(_untag, tag))
    if not isinstance(tag, dict):
        return tag
    [(name, parts)] = tag.items()
    return _KINDS[name][2](*map(_untag, parts))
