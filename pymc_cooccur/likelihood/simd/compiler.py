"""numba's compiler, made to say that it is at work, and to optimize each routine once.

Left alone, numba optimizes every function and turns it into machine code, and then does both again
inside each of its callers. Only the outermost copy ever runs.
"""

import gc
import sys
import time
from typing import Any

from numba.core import compiler
from numba.core.codegen import JITCodeLibrary

NOTICE = "pymc_cooccur is compiling. This takes some seconds, and the result is kept for next time."
_PAUSE = 10  # seconds; compilations that follow each other more closely share a notice


class Compiler(compiler.Compiler):
    """For functions that Python calls. numba runs it under a lock, and not if the cache is warm."""

    finished = float("-inf")

    def compile_extra(self, function: Any) -> Any:
        if time.monotonic() - Compiler.finished > _PAUSE:
            # A notebook would colour the error stream like a warning.
            print(NOTICE, file=sys.stdout if "ipykernel" in sys.modules else sys.stderr, flush=True)
        codegen, collecting = self.state.targetctx.codegen(), gc.isenabled()
        usual, codegen._library_class = codegen._library_class, _Library
        Compiler.finished = float("inf")
        gc.disable()  # it would search all of PyMC's objects, again and again
        try:
            return super().compile_extra(function)
        finally:
            codegen._library_class, Compiler.finished = usual, time.monotonic()
            if collecting:
                gc.enable()


class _Library(JITCodeLibrary):
    """A function's code, which stays as LLVM's text until someone asks for its address."""

    _waiting = _needs_python = False

    def add_ir_module(self, module: Any) -> None:
        self._needs_python |= any(_is_python(name) for name in module.globals)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                manager, builder = self._codegen._function_pass_manager()
                manager.run(function, builder)

    def finalize(self) -> None:
        if self._needs_python:
            return super().finalize()
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = self._waiting = True

    def _complete(self) -> None:
        self._ensure_finalized()
        if self._waiting:
            self._waiting, self._shared_module = False, None
            self._optimize_final_module()
            self._finalize_final_module()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        if any(function.name == name for function in self._final_module.functions):
            self._complete()
        return super().get_pointer_to_function(name)

    def serialize_using_object_code(self) -> Any:
        self._complete()
        return super().serialize_using_object_code()

    @property
    def has_dynamic_globals(self) -> bool:
        self._complete()
        return super().has_dynamic_globals

    @property
    def codegen(self) -> Any:
        """numba gives each function a Python environment, which one that waits has no use for."""
        return _NoEnvironment(self._codegen) if self._waiting else self._codegen


class _NoEnvironment:
    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


def _is_python(symbol: str) -> bool:
    return symbol.startswith(("Py", "_Py", "numba_gil"))
