"""How many cores the sample at hand may use. It changes no bit, so it is no part of an engine."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_OFFERED, _USED = ContextVar("offered", default=1), ContextVar("used", default=1)


@contextmanager
def offering(threads: int) -> Iterator[None]:
    token = _OFFERED.set(threads)
    _USED.set(1)
    try:
        yield
    finally:
        _OFFERED.reset(token)


def take(worthwhile: int) -> int:
    """As many of those offered as an engine can use."""
    _USED.set(max(1, min(_OFFERED.get(), worthwhile)))
    return _USED.get()


def used() -> int:
    return _USED.get()
