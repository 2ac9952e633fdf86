"""Vectors for the pairs between two clusters of four particles, at any vector width.

A *tile* has all 16 pairs: lane 4 i + j is the pair of particle i of the first cluster and particle
j of the second. A *strip* is as many whole rows of a tile as fill one register: all four with
512 bits, two with 256 and one with 128. Lists are searched by tiles, and forces found by strips.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hmmflow.compiler import intrinsic
from hmmflow.md.kernels.simd import Vector, address, call, constant, joined, read, spread, write
from hmmflow.vector_unit import VECTOR_UNIT

CLUSTER = 4
TILE = CLUSTER**2
STRIP = VECTOR_UNIT.bits // 32
STRIPS = TILE // STRIP
"""The strips in a tile."""
ROWS = STRIP // CLUSTER
"""The rows in a strip."""

_IS_NATIVE = VECTOR_UNIT.bits == VECTOR_UNIT.register_bits
_PERMUTE = {
    "AVX-512": "llvm.x86.avx512.vpermilvar.ps.512",
    "AVX2": "llvm.x86.avx.vpermilvar.ps.256",
}


def _loader(lanes: int, pick: Callable[[int], int]) -> Any:
    order = [pick(lane) for lane in range(lanes)]

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.VectorType(context.get_value_type(array.dtype), max(order) + 1)
            some = read(builder, address(context, builder, signature.args, values), kind)
            return builder.shuffle_vector(some, some, constant(order))

        return Vector(array.dtype, lanes)(array, index), emit

    return load


# Each takes an array and an index. The numbers from there on are those of the lanes, of the first
# cluster's particles, or of the second's.
load_tile, load_strip = (_loader(lanes, int) for lanes in (TILE, STRIP))
tile_first, strip_first = (_loader(lanes, lambda at: at // CLUSTER) for lanes in (TILE, STRIP))
tile_second, strip_second = (_loader(lanes, lambda at: at % CLUSTER) for lanes in (TILE, STRIP))
load_row = _loader(CLUSTER, int)


@intrinsic
def filled(_: Any, value: Any) -> Any:
    """Return a strip with this value in every lane, in single precision."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return spread(builder, context.cast(builder, values[0], value, types.float32), STRIP)

    return Vector(types.float32, STRIP)(value), emit


@intrinsic
def where_set(_: Any, bits: Any, strip: Any) -> Any:
    """Return the strip, with zero in the lanes whose bits are not set.

    AVX-512 takes such bits as they are. Elsewhere it is quickest to load the mask from a table.
    """

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind, words = values[1].type, ir.VectorType(cgutils.int32_t, STRIP)
        if STRIP == TILE:
            low = builder.trunc(values[0], ir.IntType(STRIP))
            mask = builder.bitcast(low, ir.VectorType(cgutils.bool_t, STRIP))
            return builder.select(mask, values[1], ir.Constant(kind, None))
        rows = [constant(-(n >> lane & 1) for lane in range(STRIP)) for n in range(2**STRIP)]
        table = cgutils.global_constant(builder.module, "masks", ir.Constant.literal_array(rows))
        row = builder.gep(table, [cgutils.intp_t(0), builder.zext(values[0], cgutils.intp_t)])
        masked = builder.and_(builder.bitcast(values[1], words), builder.load(row))
        return builder.bitcast(masked, kind)

    return strip(types.int32, strip), emit


@intrinsic
def bits_of(_: Any, mask: Any) -> Any:
    """Return the truth values of a tile or a strip as the bits of an integer."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.lanes)), ir.IntType(TILE))

    return types.uint16(mask), emit


def _looked_up(builder: Any, table: Any, index: Any) -> Any:
    """Emit: in lane 4 i + j, the table's lane 4 i + (the index's own lane, modulo 4)."""
    if _IS_NATIVE and (name := _PERMUTE.get(VECTOR_UNIT.instructions)):
        return call(builder, name, table.type, table, index)
    picks = builder.and_(index, spread(builder, cgutils.int32_t(CLUSTER - 1), STRIP))
    rows = []
    for first in range(0, STRIP, CLUSTER):
        lanes = constant(range(first, first + CLUSTER))
        row, own = (builder.shuffle_vector(each, each, lanes) for each in (table, picks))
        rows.append(row)
        for lane in map(cgutils.int32_t, range(CLUSTER)):
            value = builder.extract_element(row, builder.extract_element(own, lane))
            rows[-1] = builder.insert_element(rows[-1], value, lane)
    return joined(builder, rows)


def _for_each(emit_one: Callable[..., Any]) -> Any:
    """Make an intrinsic of (model, *others) that returns a strip for each item of the model."""

    @intrinsic
    def each(_: Any, model: Any, *others: Any) -> Any:
        result = types.UniTuple(Vector(types.float32, STRIP), len(model))

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            items, given = (cgutils.unpack_tuple(builder, value) for value in values)
            strips = [
                emit_one(context, builder, others, given, number, item)
                for number, item in enumerate(items)
            ]
            return context.make_tuple(builder, result, strips)

        return result(model, types.StarArgTuple.from_types(others)), emit

    return each


def _table_strip(context: Any, builder: Any, kinds: Any, values: Any, number: int, _: Any) -> Any:
    start = builder.gep(address(context, builder, kinds, values), [cgutils.intp_t(number * STRIP)])
    return read(builder, start, ir.VectorType(ir.FloatType(), STRIP))


load_strips = _for_each(_table_strip)
"""(model, array, index): returns the consecutive strips from `array[index]` on."""
looked_up = _for_each(
    lambda _, builder, __, given, ___, table: _looked_up(builder, table, given[0])
)
"""(tables, types): returns each table's entries. Row i has particle i's, for four types."""


def _either(_: Any, builder: Any, __: Any, given: Any, number: int, first: Any) -> Any:
    return builder.select(given[0], first, builder.extract_value(given[1], number))


each_either = _for_each(_either)
"""(strips, mask, others): picks from `strips` where the mask is true, and else from `others`."""


@intrinsic
def copy_rows(_: Any, coords: Any, offset: Any, rows: Any, four: Any) -> Any:
    """Set u, v and w of the cluster at `offset`, from the rows that start at these four indices."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kinds, row = (rows, four.dtype), ir.VectorType(cgutils.int32_t, CLUSTER)
        names = cgutils.unpack_tuple(builder, values[3])
        pointers = (address(context, builder, kinds, (values[2], name)) for name in names)
        tile = joined(builder, [read(builder, pointer, row) for pointer in pointers])
        order = constant(
            CLUSTER * (lane % CLUSTER) + lane // CLUSTER for lane in range(3 * CLUSTER)
        )
        pointer = address(context, builder, signature.args, values)
        write(builder, pointer, builder.shuffle_vector(tile, tile, order))

    return types.none(coords, offset, rows, four), emit


def _pairwise_sums(builder: Any, two: Any, low: tuple[int, ...], high: tuple[int, ...]) -> Any:
    """Emit the sum of two shuffles within each row. Picks 4 to 7 are from the second strip."""
    rows = range(0, STRIP, CLUSTER)
    orders = (
        [row + pick % CLUSTER + STRIP * (pick // CLUSTER) for row in rows for pick in picks]
        for picks in (low, high)
    )
    return builder.add(*(builder.shuffle_vector(*two, constant(order)) for order in orders))


@intrinsic
def first_totals(_: Any, triple: Any) -> Any:
    """Sum integer strips of x, y and z into a row (x, y, z, 0) for each first particle."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        x, y, z = cgutils.unpack_tuple(builder, values[0])
        pairs = (x, y), (z, constant([0] * STRIP))
        halves = [_pairwise_sums(builder, two, (0, 4, 1, 5), (2, 6, 3, 7)) for two in pairs]
        return _pairwise_sums(builder, halves, (0, 1, 4, 5), (2, 3, 6, 7))

    return triple.dtype(triple), emit


@intrinsic
def second_totals(_: Any, triple: Any) -> Any:
    """Sum such strips into a row for each second particle. The four rows make a tile."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        totals = []
        for strip in cgutils.unpack_tuple(builder, values[0]):
            while (width := strip.type.count // 2) >= CLUSTER:
                halves = [constant(range(first, first + width)) for first in (0, width)]
                strip = builder.add(*(builder.shuffle_vector(strip, strip, h) for h in halves))
            totals.append(strip)
        axes = joined(builder, [*totals, constant([0] * CLUSTER)])
        order = constant(CLUSTER * (lane % CLUSTER) + lane // CLUSTER for lane in range(TILE))
        return builder.shuffle_vector(axes, axes, order)

    return Vector(types.int32, TILE)(triple), emit
