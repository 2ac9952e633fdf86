"""The limit on open files, which a pool's connections and pipes count against.

The soft limit is often 1,024, since select() fails for higher file descriptors. Neither Dask nor
hmmflow uses select(). But child programs inherit the limit, so it is raised only as far as needed.
"""

from __future__ import annotations

import os
import resource
import stat
from contextlib import suppress
from pathlib import Path

from hmmflow.errors import InputError

_SPARE_FILES = 40
"""What a process opens beside its pool's files: listening sockets, event loops and the store."""
_DASK_POOL_CONNECTIONS = 512
"""The most connections that a Dask scheduler, or a client, keeps for its own requests."""
_USUAL_LIMIT = 1024


def scheduler_files(workers: int) -> int:
    """Return the most files that the process with the scheduler and the client opens for a pool.

    Each worker makes two connections, and each node one. To fetch an outcome, the scheduler
    connects to the worker, and the client connects to the scheduler, which takes two files.
    """
    return 3 * workers + 3 * min(workers, _DASK_POOL_CONNECTIONS) + _SPARE_FILES


def supervisor_files(workers: int) -> int:
    """Return the most files that a node supervisor opens. It has two pipes for each worker."""
    return 2 * workers + _SPARE_FILES


def require_files(count: int, workers: int, key: str | None = None) -> None:
    """Raise `InputError` if the hard limit is below the `count` files that `workers` need."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if hard != resource.RLIM_INFINITY and hard < count:
        raise _too_few(count, workers, hard, key)


def allow_files(count: int, workers: int, key: str | None = None) -> None:
    """Raise the soft limit to make room for `count` more files, with a margin if it can have one.

    The limit is not lowered again, because another pool in this process may rely on it.
    """
    require_files(count, workers, key)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = len(_descriptors()) + count + _USUAL_LIMIT // 2
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    for limit in (wanted, count):
        if soft == resource.RLIM_INFINITY or soft >= limit:
            return
        with suppress(ValueError, OSError):  # macOS has a maximum below its hard limit
            resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
            return
    raise _too_few(count, workers, soft, key)


def soft_limit() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def restore_limit(earlier: int) -> None:
    """Give a worker the soft limit that its supervisor began with, or the usual one if higher."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != earlier:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(earlier, min(soft, _USUAL_LIMIT)), hard))


def open_pipes() -> list[int]:
    """Return the file descriptors of this process's pipes, except its standard streams."""
    pipes = []
    for descriptor in _descriptors():
        with suppress(OSError):  # that of the listing itself is closed by now
            if descriptor > 2 and stat.S_ISFIFO(os.fstat(descriptor).st_mode):
                pipes.append(descriptor)
    return pipes


def _descriptors() -> list[int]:
    try:
        return [int(path.name) for path in Path("/dev/fd").iterdir()]
    except OSError:
        return []


def _too_few(count: int, workers: int, limit: int, key: str | None) -> InputError:
    pool = "1 worker needs" if workers == 1 else f"{workers} workers need"
    return InputError(
        f"{pool} up to {count} open files, but this process may have only {limit}",
        "Use fewer workers, or have the hard limit raised, which `ulimit -Hn` shows",
        key,
    )
