"""Moves between memory, where a particle is a row (x, y, z, unused), and vectors of x, y and z.

Rows are 32-bit integers in a flat array, and are named by the index of their first element.
One load fetches a whole particle, which is faster than a processor's gather instructions.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hmmflow.md.kernels.simd import LANES, Vector, address, call, constant, read, write

ROW = 4

_TRIPLE = types.UniTuple(Vector(types.int32), 3)
_ONE_ROW = ir.VectorType(cgutils.int32_t, ROW)
_ALL_ROWS = ir.VectorType(cgutils.int32_t, ROW * LANES)


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = constant(range(2 * parts[0].type.count))
        halves = zip(parts[::2], parts[1::2], strict=True)
        parts = [builder.shuffle_vector(low, high, both) for low, high in halves]
    return parts[0]


def _to_triple(context: Any, builder: Any, rows: Any) -> Any:
    picks = (constant(range(axis, ROW * LANES, ROW)) for axis in range(3))
    return context.make_tuple(
        builder, _TRIPLE, [builder.shuffle_vector(rows, rows, pick) for pick in picks]
    )


def _to_rows(builder: Any, triple: Any) -> Any:
    axes = _joined(builder, [*cgutils.unpack_tuple(builder, triple), constant([0] * LANES)])
    order = constant(axis * LANES + lane for lane in range(LANES) for axis in range(ROW))
    return builder.shuffle_vector(axes, axes, order)


def _pair_rows(context: Any, builder: Any, signature: Any, values: Any, lane: int) -> list[Any]:
    """Emit the addresses of the rows `pairs[:, start + lane]`, for (rows, pairs, start, ...)."""
    rows, pairs = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:2], values, strict=False)
    )
    column = builder.add(values[2], cgutils.intp_t(lane))
    names = (
        cgutils.get_item_pointer(context, builder, signature.args[1], pairs, [side, column])
        for side in (cgutils.intp_t(0), cgutils.intp_t(1))
    )
    return [
        builder.gep(rows.data, [builder.sext(builder.load(name), cgutils.intp_t)]) for name in names
    ]


@intrinsic
def load_rows(_: Any, rows: Any, start: Any) -> Any:
    """x, y and z of the consecutive rows from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = address(context, builder, signature.args, values)
        return _to_triple(context, builder, read(builder, pointer, _ALL_ROWS))

    return _TRIPLE(rows, start), emit


@intrinsic
def add_to_rows(_: Any, rows: Any, start: Any, triple: Any) -> Any:
    """Add (x, y, z) to the consecutive rows from `start` on. Sums wrap around."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = address(context, builder, signature.args, values)
        before = read(builder, pointer, _ALL_ROWS)
        write(builder, pointer, builder.add(before, _to_rows(builder, values[2])))

    return types.none(rows, start, _TRIPLE), emit


@intrinsic
def pair_differences(_: Any, rows: Any, pairs: Any, start: Any) -> Any:
    """First row minus second row, for the columns of `pairs` from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ends = [_pair_rows(context, builder, signature, values, lane) for lane in range(LANES)]
        first, second = (
            _joined(builder, [read(builder, pointer, _ONE_ROW) for pointer in side])
            for side in zip(*ends, strict=True)
        )
        return _to_triple(context, builder, builder.sub(first, second))

    return _TRIPLE(rows, pairs, types.intp), emit


@intrinsic
def add_to_pairs(_: Any, rows: Any, pairs: Any, start: Any, triple: Any) -> Any:
    """Add (x, y, z) to each pair's first row, and take it from the second."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        changes = _to_rows(builder, values[3])
        for lane in range(LANES):
            pick = constant(range(ROW * lane, ROW * (lane + 1)))
            change = builder.shuffle_vector(changes, changes, pick)
            ends = _pair_rows(context, builder, signature, values, lane)
            for pointer, combine in zip(ends, (builder.add, builder.sub), strict=True):
                write(builder, pointer, combine(read(builder, pointer, _ONE_ROW), change))

    return types.none(rows, pairs, types.intp, _TRIPLE), emit


@intrinsic
def packed(_: Any, mask: Any, vector: Any) -> Any:
    """The integers where the mask is true, moved to the front, and how many they are."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), cgutils.int32_t)
        entry = builder.gep(_packing_table(builder.module), [cgutils.int32_t(0), bits])
        order = read(builder, entry, values[1].type)
        result = ir.Constant(values[1].type, ir.Undefined)
        for lane in map(cgutils.int32_t, range(LANES)):  # LLVM makes one permutation of this
            value = builder.extract_element(values[1], builder.extract_element(order, lane))
            result = builder.insert_element(result, value, lane)
        count = builder.zext(call(builder, "llvm.ctpop.i32", bits.type, bits), cgutils.intp_t)
        return context.make_tuple(builder, signature.return_type, [result, count])

    return types.Tuple([vector, types.intp])(mask, vector), emit


def _packing_table(module: Any) -> Any:
    """For each mask, the lanes with the true ones first."""
    orders = [
        constant(sorted(range(LANES), key=lambda lane: not mask >> lane & 1))
        for mask in range(2**LANES)
    ]
    table = ir.Constant(ir.ArrayType(orders[0].type, len(orders)), orders)
    return cgutils.global_constant(module, "packing_table", table)
