"""Short vectors for numba, as generic LLVM vectors that every processor can run.

Vectors take arithmetic and comparison operators lane by lane. A scalar operand is converted to
the vector's element type, so a Python constant never widens single precision.

In an intrinsic the first parameter is numba's typing context, which callers do not pass.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from hmmflow.compiler import intrinsic

LANES = 8


class Vector(types.Type):
    """Numbers or truth values of one type."""

    def __init__(self, element: Any, lanes: int = LANES) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(name=f"Vector({element}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def constant(numbers: Any) -> Any:
    """Return an LLVM vector of these 32-bit integers."""
    values = list(numbers)
    return ir.Constant(ir.VectorType(cgutils.int32_t, len(values)), values)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call to one of LLVM's own functions."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _lane_by_lane(builder: Any, name: str, *vectors: Any) -> Any:
    """Emit one of LLVM's mathematical functions, for real vectors of one type."""
    kind = vectors[0].type
    return call(builder, f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}", kind, *vectors)


def address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Emit the address of `array[index]`, from their types and values. No bounds are checked."""
    array_kind, index_kind = kinds[:2]
    array = context.make_array(array_kind)(context, builder, values[0])
    parts = cgutils.unpack_tuple(builder, values[1]) if array_kind.ndim > 1 else [values[1]]
    part_kinds = index_kind if array_kind.ndim > 1 else [index_kind]
    index = [
        context.cast(builder, part, kind, types.intp)
        for part, kind in zip(parts, part_kinds, strict=True)
    ]
    return cgutils.get_item_pointer(context, builder, array_kind, array, index)


def read(builder: Any, pointer: Any, kind: Any) -> Any:
    """Emit an unaligned load."""
    return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=1)


def write(builder: Any, pointer: Any, value: Any) -> None:
    """Emit an unaligned store."""
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=1)


def spread(builder: Any, scalar: Any, lanes: int = LANES) -> Any:
    """Emit a vector with this value in every lane."""
    blank = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(blank, scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, blank, constant([0] * lanes))


def joined(builder: Any, parts: list[Any]) -> Any:
    """Emit the concatenation of equally long vectors, whose number is a power of two."""
    while len(parts) > 1:
        both = constant(range(2 * parts[0].type.count))
        halves = zip(parts[::2], parts[1::2], strict=True)
        parts = [builder.shuffle_vector(low, high, both) for low, high in halves]
    return parts[0]


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    return spread(builder, context.cast(builder, value, kind, vector.element), vector.lanes)


def _define(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    """Let a function of two numbers take vectors. `emit` gets (builder, is_real, left, right).

    `result` is the type of the result's elements, if it differs from the operands'.
    """

    @type_callable(function)
    def _typing(_: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            vectors = {kind for kind in (left, right) if isinstance(kind, Vector)}
            if len(vectors) != 1:
                return None
            vector = vectors.pop()
            return Vector(result or vector.element, vector.lanes)

        return typer

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = next(kind for kind in signature.args if isinstance(kind, Vector))
        operands = zip(values, signature.args, strict=True)
        left, right = (_as_vector(context, builder, *operand, vector) for operand in operands)
        return emit(builder, isinstance(vector.element, types.Float), left, right)

    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, is_real: bool, left: Any, right: Any) -> Any:
        if is_real:  # fused multiply-add is the only liberty: sums keep their order
            return getattr(builder, f"f{name}")(left, right, flags=("contract",))
        return getattr(builder, name)(left, right)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, is_real: bool, left: Any, right: Any) -> Any:
        return (builder.fcmp_ordered if is_real else builder.icmp_signed)(symbol, left, right)

    return emit


def _extreme(symbol: str) -> Callable[..., Any]:
    compare = _comparison(symbol)
    return lambda builder, is_real, a, b: builder.select(compare(builder, is_real, a, b), a, b)


def minimum(left: Any, right: Any) -> Any:
    """Return the smaller number in each lane. Only compiled code can call this."""
    raise NotImplementedError


def maximum(left: Any, right: Any) -> Any:
    """Return the larger number in each lane. Only compiled code can call this."""
    raise NotImplementedError


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), _arithmetic(_name))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_name))
_define(operator.truediv, _arithmetic("div"))
_define(operator.pow, lambda builder, _, *both: _lane_by_lane(builder, "pow", *both))
_define(operator.and_, lambda builder, _, left, right: builder.and_(left, right))
_define(operator.xor, lambda builder, _, left, right: builder.xor(left, right))
_define(operator.rshift, lambda builder, _, left, right: builder.lshr(left, right))
_define(operator.lt, _comparison("<"), types.boolean)
_define(operator.gt, _comparison(">"), types.boolean)
_define(minimum, _extreme("<"))
_define(maximum, _extreme(">"))
type_callable(operator.neg)(lambda _: lambda value: value if isinstance(value, Vector) else None)
lower_builtin(operator.neg, Vector)(lambda _, builder, __, values: builder.fneg(*values))


def _conversion(element: Any) -> Any:
    @intrinsic
    def convert(_: Any, value: Any) -> Any:
        target = Vector(element, getattr(value, "lanes", LANES))

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            if not isinstance(value, Vector) or value == target:
                return _as_vector(context, builder, values[0], value, target)
            if element == types.int32:
                cast = builder.fptosi
            elif value.element == types.int32:
                cast = builder.sitofp
            else:
                cast = builder.fpext if element == types.float64 else builder.fptrunc
            return cast(values[0], context.get_value_type(target))

        return target(value), emit

    return convert


# Each converts a vector, or fills one with a scalar. `integers` rounds towards zero.
singles = _conversion(types.float32)
doubles = _conversion(types.float64)
integers = _conversion(types.int32)


def _reduction(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
            value, width = values[0], vector.lanes
            while width := width // 2:
                low = builder.shuffle_vector(value, value, constant(range(width)))
                high = builder.shuffle_vector(value, value, constant(range(width, 2 * width)))
                value = combine(builder, True, low, high)
            return builder.extract_element(value, cgutils.int32_t(0))

        return vector.element(vector), emit

    return reduce


# Each turns a real vector into a scalar.
total = _reduction(_arithmetic("add"))
product = _reduction(_arithmetic("mul"))
largest = _reduction(_extreme(">"))


@intrinsic
def rounded(_: Any, vector: Any) -> Any:
    """Round a real vector to the nearest integers."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        nearest = _lane_by_lane(builder, "rint", *values)
        return builder.fptosi(nearest, ir.VectorType(cgutils.int32_t, LANES))

    return Vector(types.int32)(vector), emit


@intrinsic
def root(_: Any, vector: Any) -> Any:
    """Return the square root of each lane."""
    return vector(vector), lambda _, builder, __, values: _lane_by_lane(builder, "sqrt", *values)


@intrinsic
def fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a b + c, with the product a b left unrounded if the processor can do that."""
    return a(a, b, c), lambda _, builder, __, values: _lane_by_lane(builder, "fmuladd", *values)


@intrinsic
def either(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Pick from one of two vectors, lane by lane."""
    return if_true(mask, if_true, if_false), lambda _, builder, __, values: builder.select(*values)


@intrinsic
def only(_: Any, mask: Any, vector: Any) -> Any:
    """Return the vector, with zero in the lanes where the mask is false."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.select(*values, ir.Constant(values[1].type, None))

    return vector(mask, vector), emit


@intrinsic
def lane_numbers(_: Any) -> Any:
    """Return the vector 0, 1, 2 and so on."""
    return Vector(types.int32)(), lambda *_: constant(range(LANES))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return a vector of the elements from `array[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = address(context, builder, signature.args, values)
        return read(builder, pointer, context.get_value_type(signature.return_type))

    return Vector(array.dtype)(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Set the elements from `array[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        write(builder, address(context, builder, signature.args, values), values[2])

    return types.none(array, index, Vector(array.dtype, vector.lanes)), emit


def scratch(element: Any, *shape: int) -> Any:
    """Make a function that gives its caller an uninitialised array on the stack."""
    kind = types.Array(element, len(shape), "C")
    size = element.bitwidth // 8
    strides = [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        room = cgutils.alloca_once(builder, context.get_data_type(element), size=math.prod(shape))
        room.align = 64
        array = context.make_array(kind)(context, builder)
        lengths, steps = ([*map(cgutils.intp_t, numbers)] for numbers in (shape, strides))
        context.populate_array(
            array, data=room, shape=lengths, strides=steps, itemsize=size, meminfo=None
        )
        return array._getvalue()

    return intrinsic(lambda _: (kind(), emit))
