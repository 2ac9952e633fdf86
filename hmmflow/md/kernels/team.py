"""Several threads in one kernel. All run the same loop, each on its share, and meet between phases.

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
"""Looks at another thread, some ten microseconds' worth, before the core is offered to others."""
_LINE = 16
"""Counters are this far apart, so that no two share a cache line."""
_give_way = types.ExternalFunction(
    "SwitchToThread" if os.name == "nt" else "sched_yield", types.intc()
)


class Team(NamedTuple):
    rank: int
    size: int
    meetings: NDArray[np.int64]
    """(size, a cache line): how many each thread has come to."""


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
def meet(team: Team) -> None:
    """Wait until every thread has come here, and see all that they have written."""
    if team.size > 1:
        meeting = team.meetings[team.rank, 0] + 1
        _publish(team.meetings, (team.rank, 0), meeting)
        for other in range(team.size):
            spins = 0
            while _published(team.meetings, (other, 0)) < meeting:
                spins += 1
                if spins > _SPINS:
                    _give_way()


@inlined
def share(count: int, number: int, parts: int) -> Any:
    """The first and the end of part `number`, when `count` things are cut into equal parts."""
    if parts == 1:
        return 0, count
    return count * number // parts, count * (number + 1) // parts


def together(size: int, work: Callable[[Team], T]) -> T:
    """Call `work` on this many threads at once. Returns what it gives on the first."""
    meetings, start = np.zeros((size, _LINE), np.int64), threading.Barrier(size)
    if size == 1:
        return work(Team(0, 1, meetings))

    def member(rank: int) -> T:
        start.wait()  # none may enter the kernel unless all do
        return work(Team(rank, size, meetings))

    with ThreadPoolExecutor(size) as threads:
        try:
            results = [threads.submit(member, rank) for rank in range(size)]
        except BaseException:
            start.abort()
            raise
        return results[0].result()
