"""How kernels are compiled and cached."""

import ast
import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba

from pymc_cooccur.likelihood.simd.compiler import Compiler

_ROOT = Path(__file__).parents[3]
_PRIVATE = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def source_hash(module: str) -> str:
    """It changes with a module's code, and with all that it imports from ``likelihood``."""
    found, waiting = set(), {module}
    while waiting:
        found |= waiting
        waiting = {name for known in waiting for name in _read(known)[1]} - found
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(found))).hexdigest()[:16]


@cache
def _read(module: str) -> tuple[bytes, set[str]]:
    """The source, and the names that it imports. Those that are no modules have neither."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.exists() else b""
    imports = (node for node in ast.parse(source).body if isinstance(node, ast.ImportFrom))
    return source, {
        name
        for node in imports
        if node.module and node.module.startswith("pymc_cooccur.likelihood")
        for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    }


def entry_point(function: Callable[..., Any], **options: Any) -> Any:
    """A function that is called from outside numba, and runs without the GIL."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True} | options
    return numba.njit(function, pipeline_class=Compiler, **options)


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point for Python, cached on disk."""
    return interruptible(cached(entry_point(function)))


def callback(function: Callable[..., Any]) -> Any:
    """An entry point for C, cached on disk."""
    return cached(entry_point(function, no_cpython_wrapper=True, no_cfunc_wrapper=False))


def cached(compiled: Any) -> Any:
    """Keep an entry point's machine code on disk."""
    with suppress(RuntimeError):  # with no folder to write to, every process compiles
        compiled.enable_caching()
        # numba looks only at the function's own file, so an edited helper would run stale code.
        compiled._cache._cache_file._source_stamp = source_hash(compiled.__module__)
    return compiled


def interruptible(compiled: Any) -> Any:
    """Let Ctrl-C through a numba function, which stays at hand as ``__wrapped__``.

    Python handles the signal while numba converts the results. If there are several, numba carries
    on regardless, and the exception ends up as the cause of a chain of `SystemError`.
    """

    @wraps(compiled, updated=())
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            raise cause from None

    return call


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return numba.njit(function, **_PRIVATE)


def step(function: Callable[..., Any]) -> Any:
    """A helper for hot loops. It cannot allocate, and so spends nothing on reference counts."""
    return numba.njit(function, _nrt=False, **_PRIVATE)


def summing(function: Callable[..., Any]) -> Any:
    """A step whose sums may be taken in any order, so that LLVM can vectorize them."""
    return numba.njit(function, _nrt=False, fastmath={"reassoc", "contract"}, **_PRIVATE)


def inline(function: Callable[..., Any]) -> Any:
    """A step small enough to copy into its callers."""
    return numba.njit(function, _nrt=False, forceinline=True, **_PRIVATE)


def view(function: Callable[..., Any]) -> Any:
    """A function that returns a view of an array, counting references only if its caller does."""
    return numba.njit(function, inline="always")
