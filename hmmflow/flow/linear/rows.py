"""What the kernels do with contiguous rows of one size, written with LLVM's vectors.

LLVM would unroll such short loops into scalar code. It would also pad one long vector to a power
of two and spill it, so a row is cut into pieces that each fill a register, or a part of one.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hmmflow.compiler import intrinsic

REGISTER_BITS = 512
_LIBERTIES = ("reassoc", "contract", "nsz")
_LANE = ir.IntType(32)


class RowOperations(NamedTuple):
    multiply: Any
    """multiply(a, factor, rows, b): a += factor × rows @ b"""
    add: Any
    """add(a, factor, b): a += factor × b"""
    combine: Any
    """combine(a, factor, weights, rows): a += factor × weights @ rows"""


class _Rows:
    """Emits the instructions of one call."""

    def __init__(self, size: int, context: Any, builder: Any, signature: Any, given: Any) -> None:
        self._size, self._builder, kind = size, builder, signature.args[0].dtype
        self._number, self._bits = context.get_value_type(kind), kind.bitwidth
        self.given = [
            context.make_array(each)(context, builder, value)
            if isinstance(each, types.Array)
            else value
            for each, value in zip(signature.args, given, strict=True)
        ]
        widest = REGISTER_BITS // self._bits
        rest = [1 << bit for bit in reversed(range(widest)) if size % widest >> bit & 1]
        self._widths = [widest] * (size // widest) + rest

    def multiply(self, a: Any, factor: Any, rows: Any, b: Any) -> None:
        builder, values = self._builder, self._load(b.data)
        with cgutils.for_range(builder, a.nitems) as loop:
            total = self._dot(self._load(self._row(rows, loop.index)), values)
            place = builder.gep(a.data, [loop.index])
            builder.store(self._plus_product(builder.load(place), factor, total), place)

    def add(self, a: Any, factor: Any, b: Any) -> None:
        self._store(self._added(self._load(a.data), factor, b.data), a.data)

    def combine(self, a: Any, factor: Any, weights: Any, rows: Any) -> None:
        builder = self._builder
        sums = [cgutils.alloca_once_value(builder, x.type(None)) for x in self._load(a.data)]
        with cgutils.for_range(builder, weights.nitems) as loop:
            weight = builder.load(builder.gep(weights.data, [loop.index]))
            row = self._row(rows, loop.index)
            added = self._added([builder.load(each) for each in sums], weight, row)
            for value, each in zip(added, sums, strict=True):
                builder.store(value, each)
        pairs = zip(self._load(a.data), map(builder.load, sums), strict=True)
        self._store([self._plus_product(x, self._spread(factor, y), y) for x, y in pairs], a.data)

    def _row(self, rows: Any, index: Any) -> Any:
        return self._builder.gep(rows.data, [self._builder.mul(index, index.type(self._size))])

    def _dot(self, first: list[Any], second: list[Any]) -> Any:
        builder, total = self._builder, self._number(0)
        sums: dict[int, Any] = {}
        for x, y in zip(first, second, strict=True):
            sums[x.type.count] = self._plus_product(sums.get(x.type.count, x.type(None)), x, y)
        for width, part in sums.items():
            kind = ir.FunctionType(self._number, [self._number, part.type])
            name = f"llvm.vector.reduce.fadd.v{width}f{self._bits}"
            reduce = cgutils.get_or_insert_function(builder.module, kind, name)
            total = builder.call(reduce, [total, part], fastmath=_LIBERTIES)
        return total

    def _added(self, pieces: list[Any], factor: Any, row: Any) -> list[Any]:
        pairs = zip(pieces, self._load(row), strict=True)
        return [self._plus_product(x, self._spread(factor, y), y) for x, y in pairs]

    def _plus_product(self, total: Any, x: Any, y: Any) -> Any:
        product = self._builder.fmul(x, y, flags=_LIBERTIES)
        return self._builder.fadd(total, product, flags=_LIBERTIES)

    def _spread(self, number: Any, like: Any) -> Any:
        first = self._builder.insert_element(like, number, _LANE(0))
        everywhere = ir.VectorType(_LANE, like.type.count)(None)
        return self._builder.shuffle_vector(first, first, everywhere)

    def _places(self, row: Any) -> list[Any]:
        return [
            self._builder.bitcast(
                self._builder.gep(row, [_LANE(sum(self._widths[:index]))]),
                ir.VectorType(row.type.pointee, width).as_pointer(),
            )
            for index, width in enumerate(self._widths)
        ]

    def _load(self, row: Any) -> list[Any]:
        pieces = [self._builder.load(each, align=4) for each in self._places(row)]
        if row.type.pointee == self._number:
            return pieces
        return [self._builder.fpext(x, ir.VectorType(self._number, x.type.count)) for x in pieces]

    def _store(self, pieces: list[Any], row: Any) -> None:
        for piece, place in zip(pieces, self._places(row), strict=True):
            self._builder.store(piece, place, align=4)


@cache
def row_operations(size: int) -> RowOperations:
    """All arrays are contiguous. `b` and `rows` may have less precision than `a`."""

    def emitter(method: Any) -> Any:
        def emit(*call: Any) -> Any:
            rows = _Rows(size, *call)
            return method(rows, *rows.given)

        return emit

    multiply, add, combine = map(emitter, (_Rows.multiply, _Rows.add, _Rows.combine))
    return RowOperations(
        intrinsic(lambda _, a, factor, rows, b: (types.void(a, a.dtype, rows, b), multiply)),
        intrinsic(lambda _, a, factor, b: (types.void(a, a.dtype, b), add)),
        intrinsic(lambda _, a, factor, w, rows: (types.void(a, a.dtype, w, rows), combine)),
    )
