"""Branch-free filtering: the lanes that pass a test are moved to the front of their vectors."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hmmflow.compiler import inlined, intrinsic
from hmmflow.md.kernels.simd import LANES, Vector, call, constant, lane_numbers, load, spread, store

_BITS = (LANES - 1).bit_length()


def _order(mask: int) -> int:
    lanes = sorted(range(LANES), key=lambda lane: not mask >> lane & 1)
    return sum(lane << _BITS * place for place, lane in enumerate(lanes))


@intrinsic
def packing(_: Any, mask: Any) -> Any:
    """Return an order of the lanes that puts the true ones first, and how many those are."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), cgutils.intp_t)
        orders = cgutils.create_constant_array(cgutils.int32_t, [*map(_order, range(2**LANES))])
        table = cgutils.global_constant(builder.module, "orders", orders)
        entry = builder.load(builder.gep(table, [cgutils.intp_t(0), bits]))
        order = builder.lshr(spread(builder, entry), constant(range(0, _BITS * LANES, _BITS)))
        order = builder.and_(order, constant([LANES - 1] * LANES))
        count = call(builder, f"llvm.ctpop.{bits.type}", bits.type, bits)
        return context.make_tuple(builder, signature.return_type, [order, count])

    return types.Tuple([Vector(types.int32), types.intp])(mask), emit


@intrinsic
def permuted(_: Any, vector: Any, order: Any) -> Any:
    """Return the vector's lanes in this order."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        result = values[0]
        for lane in map(cgutils.int32_t, range(LANES)):  # LLVM makes one instruction of this
            value = builder.extract_element(values[0], builder.extract_element(values[1], lane))
            result = builder.insert_element(result, value, lane)
        return result

    return vector(vector, order), emit


@inlined
def keep_set(source: Any, start: int, bits: Any, count: int, targets: Any, at: int) -> int:
    """Copy the entries whose `bits` are not 0, and return where the copies end.

    `count` entries are read from `source[start]` on. They go to the first of the `targets` and
    their bits to the second, from `at` on. All four arrays need a vector to spare at their ends.
    """
    for first in range(0, count, LANES):
        own = load(bits, first)
        order, found = packing((own > 0) & (lane_numbers() < count - first))
        store(targets[0], at, permuted(load(source, start + first), order))
        store(targets[1], at, permuted(own, order))
        at += found
    return at
