"""From a path or file object to bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath
from typing import IO, Any

import charset_normalizer
import pandas as pd
import pyarrow as pa

from pymc_cooccur.exceptions import DataWarning, warn

Source = str | os.PathLike[str] | IO[Any] | zipfile.Path | pd.DataFrame

_CHUNK = 1 << 22
_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda s: io.BytesIO(
        pa.input_stream(pa.py_buffer(s.read()), "zstd").read()
    ),
}
_TABLE_SUFFIX = re.compile(r"\.(csv|tsv|tab|txt|dat|xlsx?|parquet|rds|rda|rdata|gz|bz2|xz)$", re.I)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins like the mark of UTF-16, so comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def source_name(source: Any) -> str:
    """What messages call the source."""
    if isinstance(source, pd.DataFrame):
        return "the DataFrame"
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return PurePath(name).name if isinstance(name, str | os.PathLike) else "the file"


def is_source(value: Any) -> bool:
    """Whether an argument gives a table, where it could also name columns or a method."""
    if isinstance(value, str):
        return bool(_TABLE_SUFFIX.search(value)) or ("/" in value and os.path.isfile(value))
    return isinstance(value, os.PathLike | zipfile.Path | pd.DataFrame) or hasattr(value, "read")


@contextmanager
def open_bytes(source: Any) -> Iterator[IO[bytes]]:
    """The source as a decompressed stream that can be rewound."""
    with ExitStack() as stack:
        stream: IO[bytes]
        if isinstance(source, str | os.PathLike):
            if "://" in str(source):
                raise ValueError(f"{source} is a web address. Download the file and pass its path.")
            stream = stack.enter_context(Path(source).expanduser().open("rb"))
        elif isinstance(source, zipfile.Path):
            stream = stack.enter_context(source.open("rb"))
        elif hasattr(source, "read"):
            if getattr(source, "seekable", bool)():
                # Left where it was, as one workbook can be the source of two tables.
                stack.callback(source.seek, source.tell())
            content = source.read()
            stream = io.BytesIO(content.encode() if isinstance(content, str) else content)
        else:
            raise TypeError(
                f"Expected a path, a file object or a DataFrame, not {type(source).__name__}."
            )
        start = peek(stream)
        for magic, unpack in _UNPACKERS.items():
            if start.startswith(magic):
                stream = stack.enter_context(unpack(stream))
        try:
            yield stream
        except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"{source_name(source)} is damaged or cut short ({error}).") from error


def peek(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    start = stream.read(64)
    stream.seek(0)
    return start


@contextmanager
def open_text(stream: IO[bytes], encoding: str) -> Iterator[IO[str]]:
    """The stream as text from its start; the stream stays open afterwards."""
    stream.seek(0)
    text = io.TextIOWrapper(stream, "utf-8-sig" if encoding == "utf-8" else encoding, newline="")
    try:
        yield text
    finally:
        text.detach()


def find_encoding(stream: IO[bytes], name: str, declared: str | None) -> str:
    """The encoding that the file marks, else the one declared, else UTF-8, else cp1252."""
    start = peek(stream)
    marked = next((codec for mark, codec in _MARKS.items() if start.startswith(mark)), None)
    if start.startswith(codecs.BOM_UTF8):
        marked = "utf-8"
    elif not marked and start.count(0) > len(start) / 3:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    encoding = codecs.lookup(marked or declared or "utf-8").name
    error = _decoding_error(stream, encoding)
    if error is None:
        return encoding

    before, after = error.object[: error.start], error.object[error.start :]
    near = before[-25:].split(b"\n")[-1] + after[:25].split(b"\n")[0].rstrip()
    if not (marked or declared) and _is_western(stream, error.object):
        warn(
            f"{name} is not UTF-8 and was read as cp1252, which gives {near.decode('cp1252')!r}. "
            "Pass encoding='cp1252' to confirm that, or name another encoding.",
            DataWarning,
        )
        return "cp1252"
    guess = charset_normalizer.from_bytes(error.object).best()
    raise ValueError(
        f"{name} is not {encoding} text near {near.decode(encoding, 'replace')!r}. Save it as "
        "UTF-8, or pass encoding=" + (f" (perhaps {guess.encoding!r})." if guess else ".")
    )


def _decoding_error(stream: IO[bytes], encoding: str) -> UnicodeDecodeError | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    stream.seek(0)
    try:
        while chunk := stream.read(_CHUNK):
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return error
    return None


def _is_western(stream: IO[bytes], sample: bytes) -> bool:
    """Western text has its accents among plain letters; other scripts and UTF-8 come in runs."""
    foreign = re.search(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]", sample)
    return not foreign and _decoding_error(stream, "cp1252") is None
