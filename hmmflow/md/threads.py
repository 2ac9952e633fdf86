"""How many cores the sample at hand may use. It changes no bit, so it is no part of an engine."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_OFFERED, _USED = ContextVar("offered", default=1), ContextVar("used", default=1)


@contextmanager
def offering(threads: int) -> Iterator[None]:
    """Let the engines that run within this context use up to so many threads."""
    token = _OFFERED.set(threads)
    _USED.set(1)
    try:
        yield
    finally:
        _OFFERED.reset(token)


def take(worthwhile: int) -> int:
    """Return how many of the offered threads to use, given how many are worthwhile."""
    _USED.set(max(1, min(_OFFERED.get(), worthwhile)))
    return _USED.get()


def used() -> int:
    """Return how many threads the last block used."""
    return _USED.get()
