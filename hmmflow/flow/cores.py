"""Work on all of this process's cores, with the same bits on any number of them.

The pieces depend on the problem alone. Each writes its own part of the result, so no sum depends on
which thread takes a piece, or when.
"""

from __future__ import annotations

import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from hmmflow.machine import available_cores
from hmmflow.records import Array

Piece = TypeVar("Piece")

MAX_THREADS = 16
"""By judgement, more threads would only wait for memory and for Python's lock."""
CHUNK_NUMBERS = 200_000
"""The size of a piece's largest work array, chosen by judgement to stay in cache (1.6 MB)."""

_inside = threading.local()
_most_cores = contextvars.ContextVar("most_cores", default=MAX_THREADS)


def core_count() -> int:
    return min(available_cores(), _most_cores.get())


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    """Keep this thread's work to so many cores, as a worker among others must."""
    token = _most_cores.set(min(count, MAX_THREADS))
    try:
        yield
    finally:
        _most_cores.reset(token)


def in_parallel(work: Callable[[Piece], object], pieces: Sequence[Piece]) -> None:
    """Do the work on each piece, in any order. Work that calls this again keeps to its thread."""
    is_alone = len(pieces) < 2 or getattr(_inside, "is_working", False)
    helpers = 0 if is_alone else min(core_count(), len(pieces)) - 1
    if not helpers:
        for piece in pieces:
            work(piece)
        return
    queue = iter(pieces)

    def drain() -> None:
        _inside.is_working = True
        try:
            for piece in queue:
                work(piece)
        finally:
            _inside.is_working = False
            list(queue)  # after an error, the others stop too

    # The context holds numpy's treatment of floating-point errors.
    pool = _pool(os.getpid())
    others = [pool.submit(contextvars.copy_context().run, drain) for _ in range(helpers)]
    try:
        drain()
    finally:
        wait(others)
    for each in others:
        each.result()


def chunks(count: int, numbers_each: int) -> list[slice]:
    """Cut `count` items, such as cells, into ranges. Each item has this many numbers."""
    step = max(1, CHUNK_NUMBERS // numbers_each)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def by_chunks(function: Callable[[slice], Any], count: int, numbers_each: int) -> Any:
    """Call a function on each of the `chunks`, and join the array or tuple of arrays it returns."""
    first, *others = chunks(count, numbers_each)
    sample = function(first)
    if not others:
        return sample
    is_many = isinstance(sample, tuple)
    wholes: list[Array] = [
        np.empty((count, *each.shape[1:]), each.dtype) for each in (sample if is_many else [sample])
    ]

    def fill(items: slice) -> None:
        parts = sample if items is first else function(items)
        for whole, part in zip(wholes, parts if is_many else [parts], strict=True):
            whole[items] = part

    in_parallel(fill, [first, *others])
    return tuple(wholes) if is_many else wholes[0]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads."""
    return ThreadPoolExecutor(MAX_THREADS - 1, "hmmflow-flow")
