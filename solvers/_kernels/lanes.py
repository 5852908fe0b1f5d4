"""Short vectors of floats that live in registers, and other machine operations Numba lacks.

These are portable LLVM vector types: LLVM maps them on whatever SIMD unit the CPU has. Writing
the lanes out fixes the order of every sum, and gives vector maxima without assuming away NaN.
"""

import operator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from solvers._kernels.compilation import INLINED
from solvers._types import Floats

_DOUBLE, _SINGLE = ir.DoubleType(), ir.FloatType()
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


def lane_zeros(count: int, kind: type = np.float64, multiple: int = 8) -> Any:
    """An array of zeros, padded to a `multiple` and aligned so no load spans two cache lines."""
    size = -(-count // multiple) * multiple
    spare: Any = np.zeros(size + 15, kind)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + size]


def aligned_zeros(count: int) -> Floats:
    return lane_zeros(count)[:count]


class Lanes(types.Type):
    def __init__(self, width: int, element: Any = _DOUBLE) -> None:
        self.width, self.vector = width, ir.VectorType(element, width)
        super().__init__(name=f"Lanes({width}, {element})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of flat entry `arguments[1]` of the contiguous array `arguments[0]`."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, order)


def _spread(builder: Any, value: Any, lanes: Lanes) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    element = lanes.vector.element
    value = builder.fptrunc(value, element)
    one = builder.insert_element(ir.Constant(ir.VectorType(element, 1), None), value, _INT32(0))
    return _shuffle(builder, one, [0] * lanes.width)


def _load_and_zeros(lanes: Lanes) -> tuple[Any, Any]:
    @intrinsic
    def load(typing: Any, array: Any, start: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            stored = ir.VectorType(context.get_data_type(array.dtype), lanes.width)
            address = _address(context, builder, signature, arguments)
            vector = builder.load(builder.bitcast(address, stored.as_pointer()), align=1)
            if isinstance(array.dtype, types.Float):
                widen = builder.fpext
            else:
                widen = builder.sitofp if getattr(array.dtype, "signed", False) else builder.uitofp
            return vector if stored == lanes.vector else widen(vector, lanes.vector)

        return lanes(array, start), emit

    @intrinsic
    def zeros(typing: Any) -> Any:
        return lanes(), lambda *_: ir.Constant(lanes.vector, None)

    return load, zeros


load2, zeros2 = _load_and_zeros(Lanes(2))
load4, zeros4 = _load_and_zeros(Lanes(4))
load8, zeros8 = _load_and_zeros(Lanes(8))
load16, zeros16 = _load_and_zeros(Lanes(16))
load_singles, zero_singles = _load_and_zeros(Lanes(8, _SINGLE))


def _store(typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        vector = arguments[2]
        builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=1)

    return types.none(array, start, lanes), emit


def _add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=["contract"])


def _subtract(builder: Any, left: Any, right: Any) -> Any:
    return builder.fsub(left, right, flags=["contract"])


def _multiply(builder: Any, left: Any, right: Any) -> Any:
    return builder.fmul(left, right, flags=["contract"])


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _zero_below(builder: Any, lanes: Any, threshold: Any) -> Any:
    reaches = builder.fcmp_ordered(">=", lanes, threshold)
    return builder.select(reaches, lanes, ir.Constant(lanes.type, None))


def _lanewise(combine: Any) -> Any:
    """Make a lane-wise operation, whose second operand may be a single float for all lanes."""

    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return combine(builder, arguments[0], _spread(builder, arguments[1], left))

        return left(left, right if isinstance(right, Lanes) else types.float64), emit

    return operation


def _of_each(change: Any) -> Any:
    """Make a lane-wise operation with one operand."""

    @intrinsic
    def operation(typing: Any, lanes: Any) -> Any:
        return lanes(lanes), lambda context, builder, signature, given: change(builder, given[0])

    return operation


def _llvm_function(name: str, builder: Any, lanes: Any) -> Any:
    kind, full_name = (
        ir.FunctionType(lanes.type, [lanes.type]),
        f"llvm.{name}.v{lanes.type.count}f64",
    )
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [lanes])


def _power_of_two(builder: Any, whole: Any) -> Any:
    # Adding 2⁵² puts a whole number into the last bits, from where it is shifted into the exponent.
    count = whole.type.count
    biased = builder.fadd(whole, ir.Constant(whole.type, [2.0**52 + 1023] * count))
    words = ir.VectorType(_INT64, count)
    shifted = builder.shl(builder.bitcast(biased, words), ir.Constant(words, [52] * count))
    return builder.bitcast(shifted, whole.type)


def _reduction(combine: Any, width: int) -> Any:
    """Make a reduction that combines halves until `width` lanes are left. Width 1 gives a float."""

    @intrinsic
    def operation(typing: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector = arguments[0]
            while (half := vector.type.count // 2) >= width:
                low = _shuffle(builder, vector, list(range(half)))
                high = _shuffle(builder, vector, list(range(half, 2 * half)))
                vector = combine(builder, low, high)
            if width > 1:
                return vector
            return builder.fpext(builder.extract_element(vector, _INT32(0)), _DOUBLE)

        return (Lanes(width) if width > 1 else types.float64)(lanes), emit

    return operation


def _at_least(typing: Any, lanes: Any, threshold: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_ordered(">=", arguments[0], _spread(builder, arguments[1], lanes))
        return builder.zext(builder.bitcast(flags, ir.IntType(lanes.width)), _INT64)

    return types.int64(lanes, types.float64), emit


def _prefetcher(locality: int) -> Any:
    @intrinsic
    def fetch(typing: Any, array: Any, start: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            address = builder.bitcast(
                _address(context, builder, signature, arguments), kind.args[0]
            )
            builder.call(function, [address, _INT32(0), _INT32(locality), _INT32(1)])

        return types.none(array, start), emit

    return fetch


def _high_product(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), _INT64)

    return types.int64(types.uint64, types.int64), emit


def _trailing_zeros(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


def _either(typing: Any, condition: Any, chosen: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = [builder.bitcast(value, _INT64) for value in arguments[1:]]
        word = builder.select(arguments[0], *words)
        word.set_metadata("unpredictable", builder.module.add_metadata([]))
        return builder.bitcast(word, arguments[1].type)

    return chosen(types.boolean, chosen, chosen), emit


either: Any = intrinsic(_either)
"""either(condition, a, b) is `a if condition else b` without a branch to mispredict."""
store: Any = intrinsic(_store)
"""store(array, start, lanes) writes the lanes to an array of their type."""
at_least: Any = intrinsic(_at_least)
"""at_least(lanes, threshold) has bit j set if lane j reaches the threshold."""
prefetch = _prefetcher(3)
"""prefetch(array, start) asks for an entry's cache line. Any `start` is safe."""
prefetch_far = _prefetcher(2)
"""Like `prefetch`, but into the second-level cache, which can wait for more lines at once."""
high_product: Any = intrinsic(_high_product)
"""high_product(a, b) is ⌊ab / 2⁶⁴⌋."""
trailing_zeros: Any = intrinsic(_trailing_zeros)
larger = _lanewise(_larger)
"""larger(new, old) is the lane-wise maximum. It keeps `old` where `new` is NaN."""
zero_below = _lanewise(_zero_below)
absolute, root, rounded = (_of_each(partial(_llvm_function, f)) for f in ("fabs", "sqrt", "rint"))
power_of_two = _of_each(_power_of_two)
"""power_of_two(k) is 2ᵏ for whole numbers k from −1022 to 1023, and 0 for −1023."""
total = _reduction(_add, 1)
fold4 = _reduction(_add, 4)
largest = _reduction(_larger, 1)


def _define(symbol: Any, operation: Any) -> None:
    @overload(symbol, jit_options=INLINED)
    def _(left: Any, right: Any) -> Any:
        def code(left: Any, right: Any) -> Any:
            return operation(left, right)

        return code if isinstance(left, Lanes) else None


_define(operator.add, _lanewise(_add))
_define(operator.sub, _lanewise(_subtract))
_define(operator.mul, _lanewise(_multiply))
