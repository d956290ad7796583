"""From text cells to clock times, in whole seconds since 1970."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pymc_cooccur.io.tables.table import Table
from pymc_cooccur.io.tables.text import is_missing

DAY = 86_400
MONTHS = {"sept": 9} | {
    name[:length]: number
    for number, name in enumerate(
        re.findall(
            r"\w+",
            "january february march april may june july august september october november december",
        ),
        start=1,
    )
    for length in (3, None)
}
_YEARS = range(1900, 2200)
_EPOCH = dt.date(1970, 1, 1).toordinal()
_HOUR = re.compile(r"(.+?)(?:T|,? +)(\d\d?)")
_CLOCK = re.compile(
    r"([0-5]\d)(?::([0-5]\d))? ?([ap]m)? ?(z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?", re.IGNORECASE
)


class Times(NamedTuple):
    clock: np.ndarray  # as written, whatever the zone; NaN where the cell is empty
    offset: np.ndarray  # seconds ahead of UTC; NaN where none is written
    is_date: np.ndarray  # whether the cell has no time of day
    zone: str | None = None  # of an R date-time; "" if it has none


def read_times(table: Table, columns: Sequence[str]) -> list[Times]:
    """Read several columns together, since a 14/05 in one tells what 02/04 means in another."""
    parts = [_Column(table, column) for column in columns]
    order = _day_order(parts, table.options.get("dayfirst"))
    return [part.times(order) for part in parts]


def with_clock(table: Table, columns: str | Sequence[str]) -> tuple[Table, str]:
    """The table and its column of times, which may come as a date's column and a clock's."""
    column, *clock = [columns] if isinstance(columns, str) else columns
    if len(clock) > 1:
        raise ValueError(f"A time takes one column or two (date and clock), not {columns!r}.")
    if clock:
        hours = table.cells[clock[0]].replace(["NA", "-"], "")
        cells = table.cells.assign(**{column: (table.cells[column] + " " + hours).str.strip()})
        zones = {name: zone for name, zone in table.zones.items() if name != column}
        table = replace(table, cells=cells, zones=zones)
    return table, column


def looks_like_date(text: str) -> bool:
    date = re.split(r"(?:T|,? +)\d\d?:", text)[0]
    return any(_days(date, order) is not None for order in ("dmy", "mdy"))


def is_date_label(text: str) -> bool:
    return len(text) > 5 and looks_like_date(text)  # 1.2.3 is more likely a code


def shown(seconds: np.ndarray) -> np.ndarray:
    """As `show`, for an array; NaN stays."""
    codes, moments = pd.factorize(seconds.ravel())
    texts = pa.array(moments.astype(np.int64).astype("M8[s]")).cast(pa.string())
    texts = pc.replace_substring(texts, " 00:00:00", "").to_numpy(zero_copy_only=False)
    return np.append(texts, np.nan)[codes].reshape(seconds.shape)


def show(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(" 00:00:00")


class _Column:
    """Cells cut at the first colon. Each half has few distinct values, however many the rows."""

    def __init__(self, table: Table, column: str) -> None:
        self.table, self.column = table, column
        text = pa.array(table.cells[column])
        # Scanning every cell for the rare forms is slow, so the top and then the halves tell.
        heads = self._cut(_plain(text, text[:100]))
        if any(re.fullmatch(r"\d{4}", h) for h in heads) or re.search("[.,]", "".join(self.tails)):
            heads = self._cut(_plain(text, text))
        matches = [_HOUR.fullmatch(head) for head in heads]
        self.dates = [
            m[1] if m else "" if h == " 0" else "?" for m, h in zip(matches, heads, strict=True)
        ]
        self.hours = np.array([int(m[2]) if m else 0 for m in matches], dtype=np.int32)

    def _cut(self, text: Any) -> list[str]:
        self.is_date = ~np.asarray(pc.match_substring(text, ":"), dtype=bool)
        if self.is_date.any():
            text = pc.if_else(self.is_date, pc.binary_join_element_wise(text, "0:00", " "), text)
        halves = pc.split_pattern(text, ":", max_splits=1)
        self.head_codes, heads = _distinct(pc.list_element(halves, 0))
        self.tail_codes, self.tails = _distinct(pc.list_element(halves, 1))
        return heads

    def cell(self, rows: np.ndarray) -> str:
        text = self.table.cells[self.column].iloc[int(rows.argmax())]
        return f"{text!r} in {self.table.place(self.column, rows)}"

    def date_cell(self, date: str) -> str:
        return self.cell(self.head_codes == self.dates.index(date))

    def times(self, order: str) -> Times:
        by_date = {date: np.nan if _is_blank(date) else _days(date, order) for date in self.dates}
        for date, parsed in by_date.items():
            if parsed is None:
                raise ValueError(
                    f"{self.date_cell(date)} is not a date between the years {_YEARS[0]} and "
                    f"{_YEARS[-1]}. Correct it or dayfirst=; 2024-05-31 18:30 is always understood."
                )
        days = np.array([by_date[date] for date in self.dates], dtype=float)
        tails = np.array([_clock(tail) for tail in self.tails], dtype=float).reshape(-1, 3)
        hours, noon = self.hours[self.head_codes], tails[:, 1].astype(np.int8)[self.tail_codes]
        clock = tails[self.tail_codes, 0]
        wrong = (
            np.isnan(clock) | (hours > np.where(noon < 0, 24, 12)) | ((hours == 24) & (clock > 0))
        )
        if wrong.any():
            raise ValueError(f"{self.cell(wrong)} has no valid time. Write it like 18:30:00+02:00.")
        clock += np.where(noon < 0, hours, hours % 12 + noon) * 3600
        clock += days[self.head_codes] * DAY
        offset, zone = tails[self.tail_codes, 2], self.table.zones.get(self.column)
        if zone and (timed := ~self.is_date & ~np.isnan(clock)).any():
            local = pd.DatetimeIndex(clock[timed].astype(np.int64).astype("M8[s]"))
            moments = local.tz_localize(zoneinfo.ZoneInfo(zone), ambiguous=True)
            offset[timed] = clock[timed] - moments.as_unit("s").asi8
        return Times(clock, offset, self.is_date, zone)


def _plain(text: Any, sample: Any) -> Any:
    for pattern, plain in [
        (r"^(\d{4}):(\d\d):(\d\d)", r"\1-\2-\3"),  # as cameras write it
        (r"(:\d\d:\d\d)[.,]\d+", r"\1"),  # fractions of a second
    ]:
        if pc.any(pc.match_substring_regex(sample, pattern)).as_py():
            text = pc.replace_substring_regex(text, pattern, plain)
    return text


def _distinct(text: Any) -> tuple[np.ndarray, list[str]]:
    values = pc.unique(text)
    return np.asarray(pc.index_in(text, values)), values.to_pylist()


def _is_blank(date: str) -> bool:
    return is_missing(date) or date.casefold() in ("none", "nat")


def _clock(tail: str) -> tuple[float, float, float]:
    """What follows the hour: seconds; 0 for AM, 12 for PM, else -1; and the UTC offset."""
    if not (match := _CLOCK.fullmatch(" ".join(tail.split()))):
        return np.nan, -1, np.nan
    minute, second, half, utc, sign, hours, minutes = match.groups("")
    offset = 0.0 if utc else np.nan
    if sign:
        offset = int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60)
    return int(minute) * 60 + int(second or 0), {"am": 0, "pm": 12}.get(half.lower(), -1), offset


def _days(date: str, order: str) -> int | None:
    """Days since 1970, or None. `order` matters only if neither year nor month is evident."""
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", date)
    fields = list(compact.groups()) if compact else re.findall(r"\d+|[^\W\d_]+", date.lower())
    if len(fields) != 3:
        return None
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif fields[0] in MONTHS or fields[1] in MONTHS:
        order = "mdy" if fields[0] in MONTHS else "dmy"
    try:
        year, month, day = (fields[order.index(letter)] for letter in "ymd")
        # Two-digit years follow the rule of POSIX: 69 is 1969, and 68 is 2068.
        number = (int(year) + 31) % 100 + 1969 if len(year) == 2 else int(year)
        parsed = dt.date(number, MONTHS.get(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return parsed.toordinal() - _EPOCH if parsed.year in _YEARS else None


def _day_order(columns: list[_Column], dayfirst: bool | None) -> str:
    if dayfirst is not None:
        return "dmy" if dayfirst else "mdy"
    proof: dict[str, tuple[_Column, str]] = {}
    unclear = None
    for column in columns:
        for date in dict.fromkeys(column.dates):
            readings = {o: days for o in ("dmy", "mdy") if (days := _days(date, o)) is not None}
            if len(readings) == 1:
                proof.setdefault(next(iter(readings)), (column, date))
            elif len(set(readings.values())) == 2:
                unclear = unclear or (column, date)
    if len(proof) == 2:
        day_first, month_first = (_Column.date_cell(*proof[order]) for order in ("dmy", "mdy"))
        raise ValueError(
            f"{day_first} has the day first, but {month_first} has the month first. Write all "
            "dates the same way."
        )
    if unclear and not proof:
        raise ValueError(
            f"{_Column.date_cell(*unclear)} could have the day or the month first. Pass "
            "dayfirst=True or dayfirst=False."
        )
    (order,) = proof or ["dmy"]
    _check_year_is_last(columns, order)
    return order


def _check_year_is_last(columns: list[_Column], order: str) -> None:
    """21/04/09 may be in 2009 or in 2021."""
    dates = [(column, date) for column in columns for date in column.dates if not _is_blank(date)]
    if dates and all(
        re.fullmatch(r"\d\d\D\d\d\D\d\d", date) and _days(date, "ymd") is not None
        for _, date in dates
    ):
        raise ValueError(
            f"{_Column.date_cell(*dates[0])} could have the year first or last. Pass "
            f"dayfirst={order == 'dmy'} if it is last; otherwise write the years in full."
        )
