"""Standard output and error that outlast their readers, so that a closed pipe ends no command."""

from __future__ import annotations

import errno
import io
import os
import sys
from contextlib import suppress
from typing import Any

_DESCRIPTORS = {"stdout": 1, "stderr": 2}
_READER_GONE = {errno.EPIPE, errno.ECONNRESET, errno.ENOTCONN}
_unread: set[int] = set()
"""The descriptors whose reader has gone, and which now lead to the null device."""


def guard_streams() -> None:
    """Make the standard streams discard what nobody can read any more, for the rest of the process.

    The error has to be caught at the write itself. Otherwise rich turns it into `SystemExit`, an
    engine's `print` fails, and Python exits with status 120 when it flushes. Streams that a caller
    has redirected, or that are guarded already, are left alone.
    """
    for name, descriptor in _DESCRIPTORS.items():
        stream = getattr(sys, name)
        if stream is None:  # it was closed from the start, as by `2>&-`
            stream = _missing_stream(descriptor)
        elif stream is getattr(sys, f"__{name}__") and not isinstance(stream, _GuardedStream):
            with suppress(OSError):
                stream.flush()
            file = _GuardedFile(descriptor)
            stream = _GuardedStream(
                file if stream.write_through else io.BufferedWriter(file),
                stream.encoding,
                stream.errors,
                line_buffering=stream.line_buffering,
                write_through=stream.write_through,
            )
        else:
            continue
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)


def has_reader() -> bool:
    """Return whether anybody may still read standard output or standard error."""
    return not _unread.issuperset(_DESCRIPTORS.values())


class _GuardedStream(io.TextIOWrapper):
    pass


class _GuardedFile(io.FileIO):
    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._is_terminal = self.isatty()

    def write(self, data: Any, /) -> int:
        """Write `data`. Only a result that is lost otherwise, as to a full disk, is an error."""
        is_result = self.fileno() == _DESCRIPTORS["stdout"]
        try:
            if (written := super().write(data)) is not None or is_result:
                return written
        except OSError as error:
            if error.errno in _READER_GONE or (self._is_terminal and error.errno == errno.EIO):
                _discard_output_to(os.fstat(self.fileno()))
            elif is_result:
                raise
        return len(data)


def _discard_output_to(file: os.stat_result) -> None:
    """Redirect the descriptors themselves, for the sake of compiled code and child programs."""
    for descriptor in _DESCRIPTORS.values():
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), file):  # under `2>&1`, both are
                null = os.open(os.devnull, os.O_WRONLY)
                os.dup2(null, descriptor)
                os.close(null)
                _unread.add(descriptor)


def _missing_stream(descriptor: int) -> _GuardedStream:
    """Return a stream to the null device, which takes `descriptor` before a store's file can."""
    null = os.open(os.devnull, os.O_WRONLY)
    try:
        os.fstat(descriptor)
    except OSError:
        os.dup2(null, descriptor)
    os.set_inheritable(null, null == descriptor)
    _unread.add(descriptor)
    return _GuardedStream(io.FileIO(null, "w", closefd=False), "utf-8", "replace")
