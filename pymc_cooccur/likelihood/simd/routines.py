"""Parts of kernels that are compiled apart, when they are first called.

numba compiles every branch of a kernel, and optimizes a helper again inside each of its callers. A
routine is called by its address, which the first call asks Python for. So a branch that a model
never takes costs nothing, and kernels share one copy on disk.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic

from pymc_cooccur.likelihood.simd.jit import cached, entry_point
from pymc_cooccur.likelihood.simd.lanes import repeat

_compiled: dict[str, Any] = {}


def routine(function: Any, allocates: bool = False) -> Any:
    """For a function annotated to return None or lanes. A constant argument gets its own copy."""
    function = getattr(function, "py_func", function)
    name = f"{function.__module__}.{function.__name__}"
    _compiled[name] = cached(entry_point(function, _nrt=allocates, no_cpython_wrapper=True))

    @intrinsic(prefer_literal=True)
    def call(typing: Any, *given: Any) -> Any:
        returned = numba.none
        if function.__annotations__["return"] is not None:
            kind = typing.resolve_value_type(repeat)
            returned = typing.resolve_function_type(kind, (numba.float64,), {}).return_type

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            convention, values = context.call_conv, cgutils.unpack_tuple(builder, args[0])
            address = _remembered(context, builder, partial(_address, name, given, returned))
            kind = convention.get_function_type(returned, given).as_pointer()
            target = builder.inttoptr(address, kind)
            status, result = convention.call_function(builder, target, returned, given, values)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return result

        return returned(numba.types.StarArgTuple(given)), generate

    return call


allocating_routine = partial(routine, allocates=True)


def _address(name: str, given: tuple[Any, ...], returned: Any) -> int:
    _compiled[name].compile(returned(*given))
    result = _compiled[name].overloads[given]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def _remembered(context: Any, builder: Any, ask: Callable[[], int]) -> Any:
    """Code that calls ``ask`` in Python the first time it runs, and keeps the answer."""
    slot = cgutils.add_global_variable(builder.module, cgutils.intp_t, "routine")
    slot.linkage, slot.initializer = "internal", cgutils.intp_t(0)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        function = python.unserialize(python.serialize_object(ask))
        with builder.if_then(cgutils.is_not_null(builder, function)):
            answer = python.call_function_objargs(function, ())
            with builder.if_then(cgutils.is_not_null(builder, answer)):
                builder.store(python.number_as_ssize_t(answer), slot)
            python.decref(answer)
        python.decref(function)
        python.gil_release(lock)
        with builder.if_then(cgutils.is_null(builder, builder.load(slot))):
            context.call_conv.return_exc(builder)  # Python's, such as Ctrl-C while compiling
    return builder.load(slot)
