"""The objects in an R data file, as arrays, frames and dicts. Nothing in the file is evaluated."""

import struct
import zoneinfo
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.io.tables.rformat import NA_INTEGER, Node, Parser
from pymc_cooccur.io.tables.text import cell_text

R_STARTS = (
    *(f"RD{layout}{version}".encode() for layout in "XAB" for version in "23"),
    *(b"X\n\x00\x00\x00", b"A\n2\n", b"A\n3\n", b"B\n\x02\x00", b"B\n\x03\x00"),
)
ZONES = "R time zones"  # the key in a frame's attrs: each POSIXct column's zone, "" if unknown
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


class RList(dict[str, Any]):
    """A list's members or an S4 object's slots, without those that are NULL or code."""

    kind = ""  # its class in R
    is_named = True  # if not, the members are numbered from 1


def r_objects(stream: IO[bytes], name: str, encoding: str | None = None) -> RList:
    """The objects of an .rda file by name, or the one object of an .rds file."""
    if not (content := stream.read()).startswith(R_STARTS):
        raise ValueError(f"{name} is not an R data file. Write one with saveRDS() or save().")
    try:
        parser = Parser(content, encoding)
        top = parser.item()
        objects = _members(top or [] if parser.is_workspace else [(name.rsplit(".", 1)[0], top)])
    except RecursionError as error:
        raise ValueError(
            f"{name} holds an object that is nested too deeply, such as a formula of hundreds of "
            "terms. Save the data by themselves, with saveRDS()."
        ) from error
    except (*_MALFORMED, struct.error) as error:
        raise ValueError(f"{name} is damaged or cut short ({error}). Save it again.") from error
    if parser.guessed:
        warn(
            f"{name} holds text that is not UTF-8 and was read as cp1252, which gives "
            f"{parser.guessed[:60]!r}. Pass encoding='cp1252' to confirm that, or name another.",
            DataWarning,
        )
    return objects


def _members(pairs: Any) -> RList:
    members = RList()
    for name, node in pairs:
        if isinstance(node, Node):
            key = _unused(name, members)
            try:
                members[key] = _convert(node)
            except _MALFORMED:  # an odd object must not bar the way to those beside it
                members[key] = NotImplemented
    return members


def _unused(name: str, taken: Any) -> str:
    """R allows a name twice; its make.unique() numbers the repeats like this."""
    key, count = name, 0
    while key in taken:
        key = f"{name}.{(count := count + 1)}"
    return key


def _convert(node: Node) -> Any:
    classes = _attribute(node, "class")
    if "data.frame" in classes:
        return _frame(node)
    if isinstance(node.value, np.ndarray) or "POSIXlt" in classes:
        return _array(node)
    members = _members(node.attributes.items() if node.value is None else _named(node))
    members.kind = classes[0] if classes else ""
    members.is_named = node.value is None or "names" in node.attributes
    if node.value is None:
        members.pop("class", None)
    return members


def _attribute(node: Node, name: str) -> list[Any]:
    return list(node.attributes[name].value) if node.attributes.get(name) else []


def _named(node: Node) -> list[tuple[str, Any]]:
    names = _attribute(node, "names") or [""] * len(node.value)
    return [(name or str(at + 1), node.value[at]) for at, name in enumerate(names)]


def _array(node: Node) -> Any:
    """Floats or text with NaN for NA, a Categorical for a factor, or a DataArray with dimnames."""
    values, shape = _vector(node), _attribute(node, "dim")
    if len(shape) < 2:
        return values
    values = np.asarray(values).reshape([int(size) for size in shape], order="F")
    labels = enumerate(_attribute(node, "dimnames"))
    coords = {f"dim_{axis}": names.value for axis, names in labels if names}
    dims = [f"dim_{axis}" for axis in range(len(shape))]
    return xr.DataArray(values, dims=dims, coords=coords) if coords else values


def _vector(node: Node) -> Any:
    values, classes = node.value, _attribute(node, "class")
    if "POSIXlt" in classes:
        second, minute, hour, day, month, year = (_vector(part) for part in values[:6])
        parts = {"year": year + 1900, "month": month + 1, "day": day}
        dates = pd.to_datetime(pd.DataFrame(parts), errors="coerce")
        return _clock_text(pd.DatetimeIndex(dates + _spans(hour * 3600 + minute * 60 + second)))
    if values.dtype == object:
        return np.where(pd.isna(values), np.nan, values)
    if "integer64" in classes:  # too long for floats, and mostly ids
        integers = values.view(np.int64)
        return np.where(integers == -(2**63), np.nan, integers.astype(str).astype(object))
    # NA_real_ is a signalling NaN, for which np.nanmin and np.nanmax give wrong answers.
    values = np.where(np.isnan(values) | (values == NA_INTEGER), np.nan, values)
    if "factor" in classes:
        codes, levels = pd.factorize(np.array([None, *_attribute(node, "levels")], dtype=object))
        return pd.Categorical.from_codes(
            codes[np.nan_to_num(values).astype(int)], list(levels), "ordered" in classes
        )
    if "Date" in classes:
        return _clock_text(_moments(np.floor(values) * 86_400))
    if "POSIXct" in classes:
        moments = _moments(values).tz_localize("UTC")
        zone = _zone(node)
        return _clock_text(
            moments.tz_convert(zoneinfo.ZoneInfo(zone)).tz_localize(None) if zone else moments
        )
    if "hms" in classes or "ITime" in classes:
        return pd.Series(_moments(values).strftime("%H:%M:%S")).to_numpy(object, na_value=np.nan)
    return values


def _spans(seconds: np.ndarray) -> np.ndarray:
    known = np.isfinite(seconds)
    spans = np.floor(np.where(known, seconds, 0)).astype(np.int64).astype("m8[s]")
    return np.where(known, spans, np.timedelta64("NaT", "s"))


def _moments(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.datetime64(0, "s") + _spans(seconds))


def _clock_text(moments: pd.DatetimeIndex) -> np.ndarray:
    """As R prints them: dates alone if all are midnights. Those of no known zone end in Z."""
    stamps = pa.array(moments.as_unit("s"))
    if moments.tz is None and (moments.dropna() == moments.dropna().normalize()).all():
        stamps = stamps.cast(pa.date32())
    return np.where(moments.isna(), np.nan, stamps.cast(pa.string()).to_numpy(False))


def _zone(node: Node) -> str:
    """Without a zone R shows times in that of the computer, which the file does not record."""
    (zone, *_) = _attribute(node, "tzone") or [""]
    try:
        zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        return ""
    return "UTC" if zone.removeprefix("Etc/") in ("UTC", "GMT") else zone


def _frame(node: Node) -> pd.DataFrame:
    rows = node.attributes["row.names"].value
    if len(rows) == 2 and rows[0] == NA_INTEGER:
        rows = np.arange(1, abs(rows[1]) + 1)
    columns: dict[str, Any] = {}
    zones = {}
    for name, column, values in _columns(node):
        columns[key := _unused(name, columns)] = values
        if column and "POSIXct" in _attribute(column, "class"):
            zones[key] = _zone(column)
    frame = pd.DataFrame(columns, index=rows if rows.dtype == object else rows.astype(np.int64))
    frame.attrs[ZONES] = zones
    return frame


def _columns(frame: Node, prefix: str = "") -> Iterator[tuple[str, Node | None, Any]]:
    """A frame's columns, with those that are matrices or frames spread out, as in write.csv."""
    for name, node in _named(frame):
        name = prefix + name
        if node is None:
            yield name, None, "<not data>"
        elif "data.frame" in _attribute(node, "class"):
            yield from _columns(node, f"{name}.")
        elif isinstance(values := _convert(node), RList):
            cells = [_cell(item) for item in node.value]
            yield name, None, np.array(cells, dtype=object)
        elif values.ndim == 1:
            yield name, node, values
        else:
            matrix = np.asarray(values).reshape(len(values), -1)
            titles = getattr(values, "indexes", {}).get("dim_1", range(1, matrix.shape[1] + 1))
            for title, column in zip(titles, matrix.T, strict=True):
                yield name if matrix.shape[1] == 1 else f"{name}.{title}", None, column


def _cell(item: Any) -> str:
    """An element of a list column, such as a point of sf, in words."""
    if not isinstance(item, Node):
        return ""
    is_vector = isinstance(item.value, np.ndarray)
    return "; ".join(map(cell_text, _vector(item))) if is_vector else "<list>"
