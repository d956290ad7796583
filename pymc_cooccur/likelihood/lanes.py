"""A numba number that holds one float for each of ``WIDTH`` sites.

Kernels written with it read like the equations for one site and run as SIMD over several. LLVM's
own vectorizer cannot do this for loops as short as ours, nor through ``exp`` and ``log``.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numba.np.arrayobj import populate_array
from numpy.polynomial import Chebyshev, Polynomial

from pymc_cooccur.likelihood.jit import helper, inline, view

WIDTH = 8
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)

Lanes = Any  # for annotations: the value exists only inside compiled code


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _instruction(emit: Callable[..., Any]) -> Any:
    """A function of lanes, or of numbers to repeat in every lane, from ``emit(builder, *args)``."""

    def widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
        if kind == _lanes:
            return value
        number = context.cast(builder, value, kind, types.float64)
        first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    @intrinsic
    def function(typing: Any, *operands: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(cgutils.unpack_tuple(builder, args[0]), operands, strict=True)
            return emit(builder, *(widen(context, builder, *pair) for pair in pairs))

        return _lanes(types.StarArgTuple.from_types(operands)), generate

    return function


def _define(operators: list[Any], instruction: str) -> None:
    # "contract" fuses multiply and add. Other fast-math flags would break infinities.
    function = _instruction(lambda b, x, y: getattr(b, instruction)(x, y, flags=["contract"]))
    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True})(
            lambda x, y: (lambda x, y: function(x, y)) if _lanes in (x, y) else None
        )


_define([operator.add, operator.iadd], "fadd")
_define([operator.sub, operator.isub], "fsub")
_define([operator.mul, operator.imul], "fmul")
_define([operator.truediv, operator.itruediv], "fdiv")


def _shift(direction: str) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        bits = getattr(builder, direction)(builder.bitcast(x, _BITS), _BITS(52))
        return builder.bitcast(bits, _FLOATS)

    return _instruction(emit)


def _mask(keep: int, put: int) -> Any:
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
absolute = _mask(2**63 - 1, 0)
_into_exponent, _out_of_exponent = _shift("shl"), _shift("lshr")
_mantissa, _plus_two_to_52 = _mask(2**52 - 1, 1023 << 52), _mask(2**52 - 1, 1075 << 52)


@intrinsic
def lane(typing: Any, x: Any, index: Any) -> Any:
    """The float in one lane."""
    return types.float64(x, index), lambda _, builder, __, args: builder.extract_element(*args)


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
    return as_lanes(np.empty((*shape, WIDTH)))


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


@inline
def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Horner's rule, highest power first, in two interleaved halves to hide latency."""
    square, even, odd = x * x, repeat(coefficients[1]), repeat(coefficients[0])
    for index in range(2, len(coefficients), 2):  # needs an even number of coefficients
        odd = odd * square + coefficients[index]
        even = even * square + coefficients[index + 1]
    return odd * x + even


def _economized(series: list[float], high: float, low: int, n: int) -> tuple[float, ...]:
    """The n coefficients, highest first, that match a series from ``low * high`` to ``high``."""
    short = Polynomial(series).convert(domain=[low * high, high], kind=Chebyshev).truncate(n)
    return (*short.convert(kind=Polynomial).coef[:0:-1].tolist(), series[0])


_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the first times n is exact
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a rounded, biased exponent in the low bits
_EXP_SERIES = _economized([1 / math.factorial(k) for k in range(20)], math.log(2) / 2, -1, 12)
_ATANH_SERIES = _economized([2 / k for k in range(1, 30, 2)], 0.0295, 0, 8)


@inline
def exp(x: Lanes) -> Lanes:
    """``exp`` to rounding error for x up to 709; zero below -708."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    n = shifted - _ROUNDER
    remainder = x - n * _LOG2_HIGH - n * _LOG2_LOW
    return if_less(x, -708.0, 0.0, polynomial(remainder, _EXP_SERIES) * _into_exponent(shifted))


@inline
def logistic(x: Lanes) -> tuple[Lanes, Lanes]:
    """The probabilities of yes and no for a logit, each exact however small."""
    odds = exp(0.0 - absolute(x))
    likelier = 1.0 / (1.0 + odds)
    return if_less(x, 0.0, odds, 1.0) * likelier, if_less(x, 0.0, 1.0, odds) * likelier


@inline
def dot(x: np.ndarray, slopes: np.ndarray) -> Lanes:
    """A linear predictor: lanes times numbers, summed."""
    result = repeat(0.0)
    for c in range(len(x)):
        result += x[c] * slopes[c]
    return result


@inline
def frexp(x: Lanes) -> tuple[Lanes, Lanes]:
    """A positive x as m * 2^n, with m from 1 to 2."""
    return _mantissa(x), _plus_two_to_52(_out_of_exponent(x)) - (2.0**52 + 1023)


@inline
def log(x: Lanes) -> Lanes:
    """``log`` to rounding error for finite x from 1e-307; minus infinity below that."""
    m, n = frexp(x)
    n, m = if_less(m, math.sqrt(2), n, n + 1.0), if_less(m, math.sqrt(2), m, m * 0.5)
    s = (m - 1.0) / (m + 1.0)
    nan_if_nan = x - x
    result = n * math.log(2) + s * polynomial(s * s, _ATANH_SERIES) + nan_if_nan
    return if_less(x, 1e-307, -np.inf, result)


@inline
def logsumexp(array: np.ndarray) -> Lanes:
    shift, result = largest(array), repeat(0.0)
    for index in range(len(array)):
        result += exp(array[index] - shift)
    return shift + log(result)


def to_blocks(array: np.ndarray) -> np.ndarray:
    """Lay ``(site, ...)`` out as ``(block, ..., WIDTH)``. The last site fills the spare lanes."""
    n_blocks = -(-len(array) // WIDTH)
    padded = array[np.minimum(np.arange(n_blocks * WIDTH), len(array) - 1)]
    blocks = padded.reshape(n_blocks, WIDTH, *array.shape[1:])
    return np.ascontiguousarray(np.moveaxis(blocks, 1, -1), dtype=float)


def from_blocks(blocks: np.ndarray, n_sites: int) -> np.ndarray:
    """Undo `to_blocks`."""
    sites = np.moveaxis(blocks, -1, 1)
    return sites.reshape(len(blocks) * WIDTH, *blocks.shape[1:-1])[:n_sites]
