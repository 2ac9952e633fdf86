"""What network file systems do, brought about at the calls into the operating system."""

import errno
import io
import os
import time
from contextlib import contextmanager
from pathlib import Path

import pytest


def error(number):
    return OSError(number, os.strerror(number))


@contextmanager
def stale_handles(root, is_due):
    """A call on a path below `root` fails whenever `is_due()`."""

    def wrapped(real):
        def call(path, *arguments, **keywords):
            if str(path).startswith(str(root)) and is_due():
                raise error(errno.ESTALE)
            return real(path, *arguments, **keywords)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("listdir", "scandir", "stat", "mkdir", "replace", "open"):
            patch.setattr(os, name, wrapped(getattr(os, name)))
        patch.setattr(io, "open", wrapped(io.open))
        yield


@contextmanager
def retransmitted_renames(is_due=lambda: True, number=errno.ENOENT):
    """The rename happens, and its second copy is what the caller hears of."""
    real = os.replace

    def replace(source, target):
        real(source, target)
        if is_due():
            raise error(number)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", replace)
        yield


@contextmanager
def no_renames_between_folders():
    real = os.replace

    def replace(source, target):
        if Path(source).parent != Path(target).parent:
            raise error(errno.EXDEV)
        real(source, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", replace)
        yield


@contextmanager
def cached_listings(seconds):
    """A folder's listing stays as it was first seen for that long."""
    real, cache = os.listdir, {}

    def listdir(path):
        seen, names = cache.get(str(path), (-seconds, None))
        if names is None or time.monotonic() - seen > seconds:
            cache[str(path)] = seen, names = time.monotonic(), real(path)
        return list(names)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "listdir", listdir)
        yield
