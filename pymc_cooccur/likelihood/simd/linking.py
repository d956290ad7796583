"""Call a compiled kernel from a PyTensor graph by its address.

numba would copy the kernel into every function on the way up to the whole graph and optimize it
again each time, which makes each new model wait several times as long for its compilation.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from pymc_cooccur.likelihood.simd.jit import source_hash


def link(kernel: Any, weights: Any, inputs: Sequence[Any]) -> tuple[Any, str]:
    """``kernel(weights, inputs)`` for arrays like these variables, and a cache key."""
    weights, *inputs = (np.empty((2,) * v.ndim, v.dtype) for v in (weights, *inputs))
    wanted = numba.typeof(weights), numba.typeof(tuple(inputs))
    kernel.__wrapped__.compile(wanted)
    compiled = kernel.__wrapped__.overloads[wanted]
    returned = compiled.fndesc.restype
    source = source_hash(kernel.__module__) + source_hash("pymc_cooccur.likelihood.op")
    key = hashlib.sha256(f"{source}{kernel.__name__}{wanted}".encode()).hexdigest()
    symbol = f"pymc_cooccur_{key}"
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    @intrinsic
    def call(typing: Any, weights: Any, inputs: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            values = [args[0], *cgutils.unpack_tuple(builder, args[1])]
            copies = []
            for i, given in enumerate([weights, *inputs]):
                if given.layout != "C":
                    copy = given.copy(layout="C", readonly=False)
                    values[i] = context.compile_internal(builder, _copy, copy(given), [values[i]])
                    copies.append((copy, values[i]))
            convention = context.call_conv
            function_type = convention.get_function_type(returned, wanted)
            function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
            packed = [values[0], context.make_tuple(builder, wanted[1], values[1:])]
            status, result = convention.call_function(builder, function, returned, wanted, packed)
            for copy, value in copies:
                context.nrt.decref(builder, copy, value)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return result

        return returned(weights, inputs), generate

    return call, key


def _copy(array: np.ndarray) -> np.ndarray:
    return array.copy()
