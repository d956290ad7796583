"""A numba number that holds one float for each of ``WIDTH`` sites.

Kernels written with it read like the equations for one site and run as SIMD over several. LLVM's
own vectorizer cannot do this for loops as short as ours, nor through ``exp`` and ``log``.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)
from numba.np.arrayobj import populate_array

from pymc_cooccur.likelihood.simd.jit import helper, inline, view

WIDTH = 8
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)

Lanes = Any  # for annotations: the value exists only inside compiled code
Arrays = tuple[np.ndarray, ...]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _instruction(emit: Callable[..., Any]) -> Any:
    """A function of lanes, or of numbers to repeat in every lane, from ``emit(builder, *args)``."""

    @intrinsic
    def function(typing: Any, *operands: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(cgutils.unpack_tuple(builder, args[0]), operands, strict=True)
            return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

        return _lanes(types.StarArgTuple.from_types(operands)), generate

    return function


def _define(operators: list[Any], instruction: str) -> None:
    """As bare instructions: an overload would be one more function to compile for each use."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y = (_widen(context, builder, *p) for p in zip(args, signature.args, strict=True))
        # "contract" fuses multiply and add. Other fast-math flags would break infinities.
        return getattr(builder, instruction)(x, y, flags=["contract"])

    for symbol in operators:
        type_callable(symbol)(lambda _: lambda x, y: _lanes if _lanes in (x, y) else None)
        for other in (_lanes, types.Number, types.Boolean):
            for pair in {(_lanes, other), (other, _lanes)}:
                lower_builtin(symbol, *pair)(generate)


_define([operator.add, operator.iadd], "fadd")
_define([operator.sub, operator.isub], "fsub")
_define([operator.mul, operator.imul], "fmul")
_define([operator.truediv, operator.itruediv], "fdiv")


def shift(direction: str) -> Any:
    """A function that shifts each float's bits by the length of its mantissa."""

    def emit(builder: Any, x: Any) -> Any:
        bits = getattr(builder, direction)(builder.bitcast(x, _BITS), _BITS(52))
        return builder.bitcast(bits, _FLOATS)

    return _instruction(emit)


def mask(keep: int, put: int) -> Any:
    """A function that keeps some of each float's bits, and sets others."""

    def emit(builder: Any, x: Any) -> Any:
        bits = builder.and_(builder.bitcast(x, _BITS), _BITS(keep))
        return builder.bitcast(builder.or_(bits, _BITS(put)), _FLOATS)

    return _instruction(emit)


repeat = _instruction(lambda b, x: x)
if_less = _instruction(
    lambda b, x, y, then, other: b.select(b.fcmp_ordered("<", x, y), then, other)
)
maximum = _instruction(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), y, x))
minimum = _instruction(lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x))
sqrt = _instruction(
    lambda b, x: b.call(
        cgutils.get_or_insert_function(
            b.module, ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.sqrt.v{WIDTH}f64"
        ),
        [x],
    )
)
absolute = mask(2**63 - 1, 0)


@intrinsic
def lane(typing: Any, x: Any, index: Any) -> Any:
    """The float in one lane."""
    return types.float64(x, index), lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def with_lane(typing: Any, x: Any, value: Any, index: Any) -> Any:
    """``x`` with another float in one lane."""
    return x(x, types.float64, index), lambda _, builder, __, args: builder.insert_element(*args)


@intrinsic
def same(typing: Any, x: Any, y: Any) -> Any:
    """Whether x equals y in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        differ = builder.bitcast(builder.fcmp_unordered("!=", *args), ir.IntType(WIDTH))
        return builder.icmp_unsigned("==", differ, differ.type(0))

    return types.boolean(x, y), generate


@intrinsic
def _view(typing: Any, array: Any, shape: Any, example: Any) -> Any:
    """The memory of a C-contiguous array with another shape and the type of ``example``."""
    if array.layout != "C":
        return None
    result = types.Array(example, len(shape), "C", aligned=example != _lanes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        view = context.make_array(result)(context, builder)
        lengths = cgutils.unpack_tuple(builder, args[1])
        strides = [context.get_constant(types.intp, 8 * WIDTH if example == _lanes else 8)]
        for length in lengths[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.bitcast(source.data, view.data.type)
        populate_array(view, data, lengths, strides, strides[-1], source.meminfo)
        if context.enable_nrt:
            context.nrt.incref(builder, result, view._getvalue())
        return view._getvalue()

    return result(array, shape, example), generate


@view
def as_lanes(array: np.ndarray) -> np.ndarray:
    """View floats ``(..., WIDTH)`` as lanes ``(...)``."""
    return _view(array, array.shape[:-1], repeat(0.0))


@view
def floats(array: np.ndarray) -> np.ndarray:
    """View lanes as floats ``(size, WIDTH)``."""
    return _view(array, (array.size, WIDTH), 0.0)


@view
def reshape(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """View lanes in another shape, with no checks."""
    return _view(array, shape, repeat(0.0))


@view
def rows(array: np.ndarray) -> np.ndarray:
    """Merge the first two of three axes."""
    return _view(array, (array.shape[0] * array.shape[1], array.shape[2]), repeat(0.0))


@helper
def empty(shape: tuple[int, ...]) -> np.ndarray:
    """An array of lanes to work in."""
    size = WIDTH
    for length in shape:
        size *= length
    return reshape(_aligned(size), shape)


@register_jitable
def _aligned(size: int) -> np.ndarray:
    """Room for floats that starts on a cache line, so that no load of lanes straddles two."""
    room = np.empty(size + WIDTH)
    start = WIDTH - np.int64(room.ctypes.data) // 8 % WIDTH
    return room[start : start + size]


@inline
def fill(array: np.ndarray, value: float) -> None:
    for index in range(array.size):
        array.flat[index] = repeat(value)


@inline
def largest(array: np.ndarray) -> Lanes:
    """The maximum over an array, lane by lane, made finite so that it can be subtracted."""
    result = repeat(-1e300)
    for index in range(array.size):
        result = maximum(result, array.flat[index])
    return result


@inline
def total(x: Lanes) -> float:
    """The sum over lanes."""
    result = 0.0
    for index in range(WIDTH):
        result += lane(x, index)
    return result


@helper
def totals(array: np.ndarray) -> np.ndarray:
    """The sum over lanes of each entry."""
    result = np.empty(array.shape)
    for index in range(array.size):
        result.flat[index] = total(array.flat[index])
    return result


def to_blocks(array: np.ndarray) -> np.ndarray:
    """Lay ``(site, ...)`` out as ``(block, ..., WIDTH)``. The last site fills the spare lanes."""
    n_blocks = -(-len(array) // WIDTH)
    padded = array[np.minimum(np.arange(n_blocks * WIDTH), len(array) - 1)]
    blocks = _aligned(padded.size).reshape(n_blocks, *array.shape[1:], WIDTH)
    blocks[:] = np.moveaxis(padded.reshape(n_blocks, WIDTH, *array.shape[1:]), 1, -1)
    return blocks


def from_blocks(blocks: np.ndarray, n_sites: int) -> np.ndarray:
    """Undo `to_blocks`."""
    sites = np.moveaxis(blocks, -1, 1)
    return sites.reshape(len(blocks) * WIDTH, *blocks.shape[1:-1])[:n_sites]
