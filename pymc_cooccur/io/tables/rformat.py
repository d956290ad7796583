"""R's serialization format, read for its data. Code and environments are stepped over.

The `rdata` package stops at parts of most saved fits and functions, and so at any workspace that
holds one.
"""

import codecs
import struct
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

NA_INTEGER = -(2**31)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_IS_LATIN1, _IS_UTF8 = 1 << 14, 1 << 15
_LONGEST_SEQUENCE = 50_000_000  # 1:n is stored as two numbers, whatever memory it would take


class Kind(IntEnum):
    SYMBOL = 1
    PAIRS = 2
    ENVIRONMENT = 4
    STRING = 9
    LOGICAL = 10
    INTEGER = 13
    REAL = 14
    COMPLEX = 15
    TEXT = 16
    LIST = 19
    EXPRESSIONS = 20
    BYTECODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    ALTREP = 238
    SEEN_CALL = 243
    SHARED_CALL = 244
    REFERENCE = 255


_LINKED = {Kind.PAIRS, 3, 5, 6, 17}  # also closures, promises, calls and dots
_BUILTINS = {7, 8}
_CALLS, _CALLS_WITH_ATTRIBUTES = {Kind.PAIRS, 6}, {239, 240}  # within bytecode
_NAMESPACES = {247, 248, 249}
_CONSTANTS = {241, 242, 250, 251, 252, 253, 254}  # NULL, and R's own environments and markers


class Node(NamedTuple):
    """An R object: an array, a list of objects, or None for S4."""

    value: Any
    attributes: dict[str, Any]


class Parser:
    """Reads a file's one item: a `Node`, pairs of name and item, or None for NULL and code."""

    def __init__(self, content: bytes, encoding: str | None) -> None:
        self.is_workspace = content.startswith(b"RD")
        self.guessed: str | None = None  # a text that had to be read as cp1252
        self._content, self._at = content, 0
        self._seen: list[str | None] = []
        if self.is_workspace:
            self._line()
        layout = self._line()
        self._is_ascii = layout == b"A"
        self._order = {b"X": ">", b"B": "<", b"A": ""}[layout]
        self._unpack = struct.Struct(f"{self._order}i").unpack_from
        version, _, _ = self._int(), self._int(), self._int()
        native = self._bytes(self._int()).decode() if version == 3 else "utf-8"
        try:
            self._encoding = codecs.lookup(encoding or native).name
        except LookupError:
            self._encoding = "utf-8"
        if self._encoding == "ascii":  # R in the C locale passes UTF-8 through unmarked
            self._encoding = "utf-8"

    def item(self, flags: int | None = None) -> Any:
        flags = self._int() if flags is None else flags
        kind = flags & 0xFF
        if kind == Kind.STRING:
            return self._string(flags)
        if kind in _CONSTANTS:
            return None
        if kind == Kind.REFERENCE:
            return self._seen[(flags >> 8 or self._int()) - 1]
        if kind == Kind.SYMBOL:
            self._seen.append(self.item())
            return self._seen[-1]
        if kind in _LINKED:
            pairs = self._pairs(flags)
            return pairs if kind == Kind.PAIRS else None
        if kind == Kind.ALTREP:
            return _expanded(self.item(), self.item(), self.item())
        if kind in _NAMESPACES:
            self._seen.append(None)
            self._int()
            self._items(self._int())
            return None
        if kind == Kind.ENVIRONMENT:
            self._seen.append(None)
            self._int()
            self._items(4)
            return None
        value = self._body(kind)
        attributes = dict(self.item() or ()) if flags & _HAS_ATTRIBUTES else {}
        return None if value is None and kind != Kind.S4 else Node(value, attributes)

    def _body(self, kind: int) -> Any:
        if kind in (Kind.LOGICAL, Kind.INTEGER):
            return self._numbers("i4", self._int())
        if kind == Kind.REAL:
            return self._numbers("f8", self._int())
        if kind == Kind.TEXT:
            return np.array([self._string(self._int()) for _ in range(self._int())], dtype=object)
        if kind == Kind.LIST:
            return self._items(self._int())
        if kind == Kind.EXPRESSIONS:
            self._items(self._int())
        elif kind == Kind.COMPLEX:
            self._numbers("f8", 2 * self._int())
        elif kind == Kind.RAW and self._is_ascii:
            for _ in range(self._int()):
                self._line()
        elif kind == Kind.RAW or kind in _BUILTINS:
            self._bytes(self._int())
        elif kind == Kind.BYTECODE:
            self._int()
            self._skip_bytecode()
        elif kind in (Kind.POINTER, Kind.WEAK_REFERENCE):
            self._seen.append(None)
            self._items(2 if kind == Kind.POINTER else 0)
        elif kind != Kind.S4:
            raise ValueError(f"unknown type {kind}")
        return None

    def _items(self, count: int) -> list[Any]:
        return [self.item() for _ in range(count)]

    def _pairs(self, flags: int) -> list[tuple[Any, Any]]:
        pairs = []
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            pairs.append((self.item() if flags & _HAS_TAG else None, self.item()))
            flags = self._int()
        self.item(flags)
        return pairs

    def _skip_bytecode(self) -> None:
        self.item()
        for _ in range(self._int()):
            if (kind := self._int()) == Kind.BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_call(kind)

    def _skip_call(self, kind: int) -> None:
        while kind != Kind.SEEN_CALL:
            if kind == Kind.SHARED_CALL:
                _, kind = self._int(), self._int()
            if kind not in _CALLS | _CALLS_WITH_ATTRIBUTES:
                self.item()
                return
            self._items(1 if kind in _CALLS else 2)
            self._skip_call(self._int())
            kind = self._int()
        self._int()

    def _string(self, flags: int) -> str | None:
        if (length := self._int()) == -1:
            return None
        raw = self._bytes(length)
        try:
            if flags & _IS_LATIN1:
                return raw.decode("cp1252", "replace")  # what R means by latin1
            return raw.decode("utf-8" if flags & _IS_UTF8 else self._encoding)
        except UnicodeDecodeError:
            self.guessed = raw.decode("cp1252", "replace")
            return self.guessed

    def _int(self) -> int:
        if self._is_ascii:
            return NA_INTEGER if (line := self._line()) == b"NA" else int(line)
        self._at += 4
        return self._unpack(self._content, self._at - 4)[0]

    def _numbers(self, dtype: str, count: int) -> np.ndarray:
        if not self._is_ascii:
            return np.frombuffer(self._bytes(count * int(dtype[1])), self._order + dtype).astype(
                dtype
            )
        if dtype == "i4":
            return np.array([self._int() for _ in range(count)], dtype)
        lines = (self._line().decode().replace("NA", "nan") for _ in range(count))
        return np.array([float.fromhex(line) if "x" in line else float(line) for line in lines])

    def _bytes(self, count: int) -> bytes:
        if self._is_ascii:
            return self._line().replace(rb"\?", b"?").decode("unicode_escape").encode("latin1")
        start, self._at = self._at, self._at + count
        if not start <= self._at <= len(self._content):
            raise ValueError("it ends early")
        return self._content[start : self._at]

    def _line(self) -> bytes:
        start, self._at = self._at, self._content.index(b"\n", self._at) + 1
        return self._content[start : self._at].rstrip(b"\r\n")


def _expanded(info: Any, state: Any, attributes: Any) -> Node | None:
    """A vector that R stored in a compact form."""
    form, value = info[0][1], None
    if form in ("compact_intseq", "compact_realseq") and state.value[0] <= _LONGEST_SEQUENCE:
        count, first, step = state.value
        value = first + step * np.arange(count)
    elif form.startswith("wrap_") and (inner := state[0][1]):
        value = inner.value
    elif form == "deferred_string":
        numbers = state[0][1].value.tolist()
        texts = [None if n != n or n == NA_INTEGER else f"{n:.15g}" for n in numbers]
        value = np.array(texts, dtype=object)
    return None if value is None else Node(value, dict(attributes or ()))
