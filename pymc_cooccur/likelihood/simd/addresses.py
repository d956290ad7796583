"""Hand arrays and functions to compiled code as bare addresses, as C callers must."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

VECTOR = types.float64[::1]


class Table:
    """Some arrays, laid out at ``address`` as numba lays out a tuple of them. Keep it while in use.

    They have no owner there, so threads that share them do not contend for a reference count.
    """

    def __init__(self, arrays: Iterable[np.ndarray]) -> None:
        self.arrays = [np.require(array, requirements=("C", "A", "W")) for array in arrays]
        fields = (
            (0, 0, a.size, a.itemsize, a.ctypes.data, *a.shape, *a.strides) for a in self.arrays
        )
        self.words = np.array([word for words in fields for word in words], np.intp)
        self.address = self.words.ctypes.data


def reader(*kinds: Any) -> Any:
    """A compiled function from the address of a `Table`, of arrays of these types, to its tuple."""
    result = types.Tuple(kinds)

    @intrinsic
    def read(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return builder.load(
                builder.inttoptr(args[0], context.get_value_type(result).as_pointer())
            )

        return result(types.intp), generate

    return read


@intrinsic
def vector_at(typing: Any, address: Any, length: Any) -> Any:
    """The floats in memory that belongs to someone else."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector, eight = context.make_array(VECTOR)(context, builder), cgutils.intp_t(8)
        data = builder.inttoptr(args[0], vector.data.type)
        populate_array(vector, data, [args[1]], [eight], eight, None)
        return vector._getvalue()

    return VECTOR(types.intp, types.intp), generate


def caller(signature: Any) -> Any:
    """A compiled ``call(address, arguments) -> (whether it raised, result)`` for numba functions.

    The result is all zeros if it raised.
    """
    returned = types.Tuple([types.boolean, signature.return_type])

    @intrinsic
    def call(typing: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            kinds, values = (signature.return_type, signature.args), args[1]
            pointer = context.call_conv.get_function_type(*kinds).as_pointer()
            status, result = context.call_conv.call_function(
                builder,
                builder.inttoptr(args[0], pointer),
                *kinds,
                cgutils.unpack_tuple(builder, values),
            )
            return context.make_tuple(builder, returned, [status.is_error, result])

        return returned(types.intp, types.Tuple(signature.args)), generate

    return call


def address_of(function: Any, signature: Any, from_c: bool = False) -> int:
    """Where the machine code of a numba function starts. It is compiled if need be."""
    function.compile(signature)
    compiled = function.overloads[getattr(signature, "args", signature)]
    name = compiled.fndesc.llvm_cfunc_wrapper_name if from_c else compiled.fndesc.llvm_func_name
    return compiled.library.get_pointer_to_function(name)
