"""Text files, workbooks and data frames, all seen as sheets of text cells."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from pymc_cooccur.io.tables.options import Options, as_list, check_options, some
from pymc_cooccur.io.tables.rfile import R_STARTS, RList, r_objects
from pymc_cooccur.io.tables.source import (
    Source,
    find_encoding,
    open_bytes,
    open_text,
    peek,
    source_name,
)
from pymc_cooccur.io.tables.text import cell_text, name_key

HEAD_ROWS = 100  # how far down a header is looked for
_DELIMITERS = "\t;,| "  # in order of preference, since commas and spaces also occur inside cells
_BATCH_ROWS = 500  # few enough to stay in the cache and out of the garbage collector's way


@dataclass
class Sheet:
    """Rows of text. Subclasses supply `rows`, and `columns` if they know a faster way."""

    name: str  # for messages
    title: str  # the sheet's own name, or the file's stem

    delimiter = ""
    first_row = 1  # the number that the user sees beside the first row

    def rows(self) -> Iterator[list[str]]:
        raise NotImplementedError

    def head(self) -> list[list[str]]:
        return [[cell.strip() for cell in row] for row in islice(self.rows(), HEAD_ROWS)]

    def columns(self, skip: int, width: int, keep: Sequence[int]) -> list[Any]:
        """Arrow arrays of the columns `keep`, below the first `skip` rows."""
        batches: list[list[Any]] = [[] for _ in keep]
        rows = enumerate(islice(self.rows(), skip, None), skip + self.first_row)
        while batch := [self._fit(row, width, number) for number, row in islice(rows, _BATCH_ROWS)]:
            for arrays, position in zip(batches, keep, strict=True):
                arrays.append(pa.array([row[position] for row in batch], pa.string()))
        return [pa.chunked_array(arrays, pa.string()) for arrays in batches]

    def _fit(self, row: list[str], width: int, number: int) -> list[str]:
        # In a text file, a cell too many means that the cells before it may have shifted.
        if len(row) > width and self.delimiter and "".join(row[width:]).strip():
            raise ValueError(
                f"Row {number} of {self.name} has {len(row)} cells but the header has {width}. "
                f"Name every column, and put quotes around text that holds {self.delimiter!r}."
            )
        return row if len(row) >= width else row + [""] * (width - len(row))


@dataclass
class TextSheet(Sheet):
    stream: IO[bytes]
    encoding: str
    wanted: Sequence[str]  # headings that the right delimiter brings to light

    def __post_init__(self) -> None:
        with open_text(self.stream, self.encoding) as text:
            self._lines = list(islice(text, HEAD_ROWS))
        self.delimiter = max(_DELIMITERS, key=self._merit)

    def _merit(self, delimiter: str) -> tuple[int, int]:
        """How many wanted headings one row then has, and how many rows are equally wide."""
        try:
            rows = [row for row in self._split(self._lines, delimiter) if row]
        except csv.Error:
            return 0, 0
        keys = set(map(name_key, self.wanted))
        headings = max((len(keys.intersection(map(name_key, row))) for row in rows), default=0)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        agreeing = max(widths.values(), default=0)
        return headings, 0 if delimiter == " " and agreeing < len(rows) else agreeing

    @staticmethod
    def _split(lines: Any, delimiter: str) -> Any:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def rows(self) -> Iterator[list[str]]:
        with open_text(self.stream, self.encoding) as text:
            reader = self._split(text, self.delimiter)
            try:
                for row in reader:
                    if row and "\n" in row[-1]:
                        self._check_closed(row[-1], reader.line_num)
                    yield row
            except csv.Error as error:
                raise ValueError(
                    f"Line {reader.line_num} of {self.name} cannot be read ({error}). "
                    "Look for a quote that is never closed."
                ) from error

    def _check_closed(self, cell: str, line: int) -> None:
        """An unclosed quote swallows the rest of the file into one cell."""
        lines = cell.splitlines()
        if len(lines) > 1 and cell.endswith("\n") and self.delimiter in lines[-1]:
            raise ValueError(
                f"Line {line - len(lines) + 1} of {self.name} opens a quote that is never closed."
            )

    def columns(self, skip: int, width: int, keep: Sequence[int]) -> list[Any]:
        # Arrow is several times faster, but does not know spaces before quotes.
        if len(self._lines) == HEAD_ROWS and self.delimiter != " ":
            try:
                return self._arrow_columns(skip, width, keep)
            except pa.ArrowInvalid:
                pass
        return super().columns(skip, width, keep)

    def _arrow_columns(self, skip: int, width: int, keep: Sequence[int]) -> list[Any]:
        above = self._split(self._lines, self.delimiter)
        list(islice(above, skip))
        names = [str(position) for position in range(width)]
        wanted = list(dict.fromkeys(names[position] for position in [*keep, width - 1]))
        ragged: dict[int, str] = {}

        def set_aside(row: Any) -> str:
            ragged[row.number - above.line_num - 1] = row.text
            return "skip" if len(ragged) <= _BATCH_ROWS and not row.text.count('"') % 2 else "error"

        self.stream.seek(0)
        table = pyarrow.csv.read_csv(
            _Borrowed(self.stream),
            pyarrow.csv.ReadOptions(
                column_names=names,
                skip_rows=above.line_num,
                encoding=self.encoding,
                use_threads=False,  # threads read ahead, and so hold the whole file in memory
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
            ),
        )
        stray_quotes = any(pc.any(pc.starts_with(cells, ' "')).as_py() for cells in table.columns)
        if stray_quotes or not len(table) or table[names[-1]][-1].as_py().endswith("\n"):
            raise pa.ArrowInvalid("quotes that need the careful reader")
        columns = [table[names[position]].chunks for position in keep]
        if not ragged:
            return [pa.chunked_array(chunks) for chunks in columns]
        rows = [
            self._fit(next(self._split([text], self.delimiter), []), width, at + skip + 1)
            for at, text in ragged.items()
        ]
        before = np.array(list(ragged)) - np.arange(len(rows))
        order = np.insert(np.arange(len(table)), before, len(table) + np.arange(len(rows)))
        return [
            pa.chunked_array([*chunks, pa.array([row[position] for row in rows])]).take(order)
            for chunks, position in zip(columns, keep, strict=True)
        ]


class _Borrowed(io.RawIOBase):
    """A stream that Arrow may close without closing the one behind it."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._stream.read(size)


@dataclass
class ExcelSheet(Sheet):
    sheet: Any

    def rows(self) -> Iterator[list[str]]:
        self.sheet.reset_dimensions()  # some programs write wrong ones
        for row in self.sheet.iter_rows():
            yield [self._shown(cell) for cell in row]

    @staticmethod
    def _shown(cell: Any) -> str:
        text = cell_text(cell.value)
        if text.isdigit() and re.fullmatch("00+", cell.number_format or ""):
            return text.zfill(len(cell.number_format))  # 7 displayed as 007
        return text


@dataclass
class FrameSheet(Sheet):
    frame: pd.DataFrame
    counts_from: int = 0  # the number of the first row below the header

    def __post_init__(self) -> None:
        self.first_row = self.counts_from - 1
        index = self.frame.index
        named = [name for name in index.names if name is not None and name not in self.frame]
        if named or not pd.api.types.is_numeric_dtype(index):
            self.frame = self.frame.reset_index(named or None, names=None if named else [""])

    def rows(self) -> Iterator[list[str]]:
        yield [cell_text(name) for name in self.frame.columns]
        for row in self.frame.itertuples(index=False):
            yield [cell_text(value) for value in row]

    def columns(self, skip: int, width: int, keep: Sequence[int]) -> list[Any]:
        return [_column_text(self.frame.iloc[skip - 1 :, position]) for position in keep]


def _column_text(column: pd.Series) -> Any:
    if pd.api.types.is_datetime64_any_dtype(column):
        text = pa.array(column.dt.as_unit("s")).cast(pa.string())
        return pc.replace_substring_regex(text, " 00:00:00$", "").fill_null("")
    if pd.api.types.infer_dtype(column) == "string":
        return pa.array(column, pa.string(), from_pandas=True).fill_null("")
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return pa.array([cell_text(value) for value in values], pa.string()).take(codes)


@contextmanager
def open_sheets(
    source: Source, options: Options, wanted: Sequence[str] = ()
) -> Iterator[list[Sheet]]:
    """The sheets of a workbook, the data frames of an R file, or the one table of anything else."""
    check_options(options)
    name = source_name(source)
    if isinstance(source, pd.DataFrame):
        yield [FrameSheet(name, "species", source)]
        return
    with open_bytes(source) as stream:
        start = peek(stream)
        if start.startswith(b"PK\x03\x04"):
            with closing(_workbook(stream, name)) as book:
                sheets = [
                    ExcelSheet(f"sheet {s.title!r} of {name}", s.title, s) for s in book.worksheets
                ]
                yield _chosen(sheets, name, options)
        elif start.startswith(R_STARTS):
            objects = r_objects(stream, name, options.get("encoding"))
            yield _chosen(_r_frames(objects, name, as_list(options.get("sheet"))), name, options)
        elif start.startswith(b"PAR1\x15"):
            yield [FrameSheet(name, name.split(".")[0], _parquet(stream, name), 1)]
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError(f"{name} is an .xls or locked workbook. Save it as .xlsx or CSV.")
        else:
            is_text = isinstance(source, io.TextIOBase)
            encoding = find_encoding(stream, name, "utf-8" if is_text else options.get("encoding"))
            stem = name.split(".")[0] if name != "the file" else "species"
            yield [TextSheet(name, stem, stream, encoding, wanted)]


def _r_frames(objects: RList, name: str, wanted: list[str]) -> list[FrameSheet]:
    """The data frames of an R file; those inside lists if they are asked for or are all it has."""
    frames = {key: value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    has_own = bool(frames)
    for outer, members in objects.items():
        if isinstance(members, RList):
            inner = {k: v for k, v in members.items() if isinstance(v, pd.DataFrame)}
            for key, frame in inner.items():
                path = f"{outer}${key}"
                if {key, path} & {*wanted} or (not has_own and len(inner) == len(members)):
                    frames[path if path in wanted or key in frames else key] = frame
    if not frames:
        raise ValueError(f"{name} holds no data frame. For a list, use read_r_data.")
    return [FrameSheet(f"{key!r} in {name}", key, frame, 1) for key, frame in frames.items()]


def _parquet(stream: IO[bytes], name: str) -> pd.DataFrame:
    try:
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(stream.read())).read()
        return table.to_pandas(integer_object_nulls=True)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{name} is damaged or cut short ({error}). Export it again.") from error


def _workbook(stream: IO[bytes], name: str) -> Any:
    import openpyxl  # a tenth of a second, which only workbooks need

    try:
        return openpyxl.load_workbook(stream, read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError) as error:
        raise ValueError(
            f"{name} is a zip archive but not a readable .xlsx workbook. Unpack it, or save the "
            "table as .xlsx or CSV."
        ) from error


def _chosen(sheets: Sequence[Sheet], name: str, options: Options) -> list[Sheet]:
    wanted = as_list(options.get("sheet"))
    chosen = [sheet for sheet in sheets if not wanted or sheet.title in wanted]
    if not chosen:
        titles = some((sheet.title for sheet in sheets), 20)
        raise ValueError(f"{name} has no sheet {some(wanted)}. Pass sheet= one of {titles}.")
    return chosen
