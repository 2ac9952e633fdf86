"""Vectors of 4 × 4 lanes, for all pairs between two clusters of four particles.

Lane 4 i + j is the pair of particle i of the first cluster and particle j of the second. A tile
fills a 512-bit register; on other processors LLVM splits it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hmmflow.compiler import intrinsic
from hmmflow.md.kernels.simd import Vector, address, call, constant, joined, read, spread, write

CLUSTER = 4
TILE = CLUSTER**2
_BITS = ir.IntType(TILE)


def _loader(count: int, picks: Iterable[int]) -> Any:
    order = list(picks)

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.VectorType(context.get_value_type(array.dtype), count)
            some = read(builder, address(context, builder, signature.args, values), kind)
            return builder.shuffle_vector(some, some, constant(order))

        return Vector(array.dtype, TILE)(array, index), emit

    return load


# Each takes an array and an index.
load_tile = _loader(TILE, range(TILE))
as_first = _loader(CLUSTER, (lane // CLUSTER for lane in range(TILE)))
"""Four numbers, as those of the first cluster's particles."""
as_second = _loader(CLUSTER, (lane % CLUSTER for lane in range(TILE)))


def _shuffler(pick: Callable[[int, int], int]) -> Any:
    order = [pick(*divmod(lane, CLUSTER)) for lane in range(TILE)]

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.shuffle_vector(values[0], values[0], constant(order))

    return intrinsic(lambda _, tile: (tile(tile), emit))


swapped = _shuffler(lambda i, j: CLUSTER * j + i)
"""With the two clusters' roles exchanged."""


@intrinsic
def blank(_: Any) -> Any:
    """A tile of single-precision zeros."""
    return Vector(types.float32, TILE)(), lambda *_: ir.Constant(
        ir.VectorType(ir.FloatType(), TILE), None
    )


@intrinsic
def mask_of(_: Any, bits: Any) -> Any:
    """The lanes whose bits are set in a 16-bit integer."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    return Vector(types.boolean, TILE)(types.uint16), emit


@intrinsic
def bits_of(_: Any, mask: Any) -> Any:
    return types.uint16(mask), lambda _, builder, __, values: builder.bitcast(values[0], _BITS)


@intrinsic
def looked_up(_: Any, table: Any, index: Any) -> Any:
    """In lane 4 i + j, the table's lane 4 i + (the index's own lane, modulo 4)."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if "+avx512f" in context.codegen().magic_tuple()[2]:
            return call(builder, "llvm.x86.avx512.vpermilvar.ps.512", values[0].type, *values)
        picks = builder.and_(values[1], spread(builder, cgutils.int32_t(CLUSTER - 1), TILE))
        rows = []
        for first in range(0, TILE, CLUSTER):  # LLVM makes one instruction of each row
            lanes = constant(range(first, first + CLUSTER))
            row, own = (builder.shuffle_vector(each, each, lanes) for each in (values[0], picks))
            rows.append(row)
            for lane in map(cgutils.int32_t, range(CLUSTER)):
                value = builder.extract_element(row, builder.extract_element(own, lane))
                rows[-1] = builder.insert_element(rows[-1], value, lane)
        return joined(builder, rows)

    return table(table, index), emit


@intrinsic
def copy_rows(_: Any, spots: Any, spot: Any, rows: Any, four: Any) -> Any:
    """Set u, v and w of the cluster at `spot`, from the rows with these four names."""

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

    return types.none(spots, spot, rows, four), emit


@intrinsic
def store_totals(_: Any, rows: Any, start: Any, triple: Any) -> Any:
    """Set four rows to the sums of (x, y, z) for each particle of the second cluster."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        totals = []
        for tile in cgutils.unpack_tuple(builder, values[2]):
            for width in (TILE // 2, CLUSTER):
                halves = (constant(range(first, first + width)) for first in (0, width))
                tile = builder.add(*(builder.shuffle_vector(tile, tile, half) for half in halves))
            totals.append(tile)
        axes = joined(builder, [*totals, constant([0] * CLUSTER)])
        order = constant(CLUSTER * (lane % CLUSTER) + lane // CLUSTER for lane in range(TILE))
        pointer = address(context, builder, signature.args, values)
        write(builder, pointer, builder.shuffle_vector(axes, axes, order))

    return types.none(rows, start, triple), emit
