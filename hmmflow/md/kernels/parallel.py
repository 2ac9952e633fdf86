"""Several threads in one kernel. Each runs the same loop on its part, with barriers between phases.

Work is cut into groups whose number depends on the system alone. Each group has its own sums, which
are added in order, and forces are integers. So the bits do not depend on the number of threads.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import types
from numpy.typing import NDArray

from hmmflow.compiler import inlined, intrinsic
from hmmflow.md.kernels.simd import address

T = TypeVar("T")

_SPINS = 20_000
"""How often a waiting thread polls before it yields its core: about ten microseconds' worth."""
_CACHE_LINE = 16
"""Counters are this many integers apart, so that no two share a cache line."""
_yield_core = types.ExternalFunction(
    "SwitchToThread" if os.name == "nt" else "sched_yield", types.intc()
)


class Thread(NamedTuple):
    """One of the `total` threads that run a kernel together."""

    rank: int
    total: int
    barrier_counts: NDArray[np.int64]
    """(total, a cache line): how many barriers each thread has reached."""


@intrinsic
def _publish(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = address(context, builder, signature.args, values)
        builder.store_atomic(values[2], pointer, "release", 8)

    return types.none(array, index, types.int64), emit


@intrinsic
def _published(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(address(context, builder, signature.args, values), "acquire", 8)

    return types.int64(array, index), emit


@inlined
def barrier(thread: Thread) -> None:
    """Wait until every thread has arrived here. All that they have written is then visible."""
    if thread.total > 1:
        barrier_count = thread.barrier_counts[thread.rank, 0] + 1
        _publish(thread.barrier_counts, (thread.rank, 0), barrier_count)
        for other in range(thread.total):
            spins = 0
            while _published(thread.barrier_counts, (other, 0)) < barrier_count:
                spins += 1
                if spins > _SPINS:
                    _yield_core()


@inlined
def partition(count: int, number: int, parts: int) -> Any:
    """Cut `count` items into equal parts, and return the start and the end of part `number`."""
    if parts == 1:
        return 0, count
    return count * number // parts, count * (number + 1) // parts


def run_in_threads(size: int, work: Callable[[Thread], T]) -> T:
    """Call `work` on this many threads at once, and return the first thread's result."""
    barrier_counts, start = np.zeros((size, _CACHE_LINE), np.int64), threading.Barrier(size)
    if size == 1:
        return work(Thread(0, 1, barrier_counts))

    def member(rank: int) -> T:
        start.wait()  # none may enter the kernel unless all do
        return work(Thread(rank, size, barrier_counts))

    with ThreadPoolExecutor(size) as threads:
        try:
            results = [threads.submit(member, rank) for rank in range(size)]
        except BaseException:
            start.abort()
            raise
        return results[0].result()
