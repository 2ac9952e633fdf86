"""Moves between memory, where a particle is a row (x, y, z, unused), and vectors of x, y and z.

Rows are 32-bit integers in a flat array, and are addressed by the index of their first element. One
load fetches a whole particle, which is faster than a processor's gather instructions.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hmmflow.compiler import inlined, intrinsic
from hmmflow.md.kernels.simd import LANES, Vector, address, constant, joined, read, store, write
from hmmflow.md.kernels.tiles import load_row

ROW = 4

_TRIPLE = types.UniTuple(Vector(types.int32), 3)
_ONE_ROW = ir.VectorType(cgutils.int32_t, ROW)
_ALL_ROWS = ir.VectorType(cgutils.int32_t, ROW * LANES)


def _in_rows(builder: Any, two: Any, picks: tuple[int, ...]) -> Any:
    """Emit one shuffle in both halves of two vectors. Picks 4 to 7 are from the second."""
    lanes = (half + pick % ROW + LANES * (pick // ROW) for half in (0, ROW) for pick in picks)
    return builder.shuffle_vector(*two, constant(lanes))


def _transposed(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    """Emit the transposes of the two 4 × 4 matrices in the halves of four vectors."""
    low, high = (
        [_in_rows(builder, two, picks) for two in ((a, b), (c, d))]
        for picks in ((0, 4, 1, 5), (2, 6, 3, 7))
    )
    return [
        _in_rows(builder, two, picks)
        for two in (low, high)
        for picks in ((0, 1, 4, 5), (2, 3, 6, 7))
    ]


def _to_triple(context: Any, builder: Any, rows: Any) -> Any:
    picks = (constant(range(axis, ROW * LANES, ROW)) for axis in range(3))
    return context.make_tuple(
        builder, _TRIPLE, [builder.shuffle_vector(rows, rows, pick) for pick in picks]
    )


def _to_rows(builder: Any, triple: Any) -> Any:
    axes = joined(builder, [*cgutils.unpack_tuple(builder, triple), constant([0] * LANES)])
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
    """Return vectors of x, y and z from the consecutive rows from `start` on."""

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
    """Return the first row minus the second, for the columns of `pairs` from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ends = [_pair_rows(context, builder, signature, values, lane) for lane in range(LANES)]
        loaded = [[read(builder, pointer, _ONE_ROW) for pointer in two] for two in ends]
        halves = [
            builder.sub(
                *(joined(builder, [loaded[k][side], loaded[k + ROW][side]]) for side in (0, 1))
            )
            for k in range(ROW)
        ]
        return context.make_tuple(builder, _TRIPLE, _transposed(builder, *halves)[:3])

    return _TRIPLE(rows, pairs, types.intp), emit


@intrinsic
def store_rows(_: Any, rows: Any, start: Any, triple: Any) -> Any:
    """Set the consecutive rows from `start` on to (x, y, z)."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = address(context, builder, signature.args, values)
        write(builder, pointer, _to_rows(builder, values[2]))

    return types.none(rows, start, _TRIPLE), emit


@inlined
def transfer(rows: Any, pair: Any, amounts: Any, start: Any) -> None:
    """Add the row at `amounts[start]` to the pair's first row, and subtract it from the second."""
    amount = load_row(amounts, start)
    store(rows, pair[0], load_row(rows, pair[0]) + amount)
    store(rows, pair[1], load_row(rows, pair[1]) - amount)


@inlined
def add_row(rows: Any, row: Any, amounts: Any, start: Any) -> None:
    """Add the row at `amounts[start]` to the one at `rows[row]`."""
    store(rows, row, load_row(rows, row) + load_row(amounts, start))
