"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

SOURCE_HASH = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
).hexdigest()[:16]

_PRIVATE = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point: callable from Python, cached on disk, and run without the GIL."""
    compiled = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    # numba looks only at the function's own file, so an edited helper would run stale code.
    compiled._cache._cache_file._source_stamp = SOURCE_HASH
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return numba.njit(function, **_PRIVATE)


def step(function: Callable[..., Any]) -> Any:
    """A helper for hot loops. It cannot allocate, and so spends nothing on reference counts."""
    return numba.njit(function, _nrt=False, **_PRIVATE)


def inline(function: Callable[..., Any]) -> Any:
    """A step small enough to copy into its callers."""
    return numba.njit(function, _nrt=False, forceinline=True, **_PRIVATE)


def view(function: Callable[..., Any]) -> Any:
    """A function that returns a view of an array, counting references only if its caller does."""
    return numba.njit(function, inline="always")
