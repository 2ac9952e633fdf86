"""The memory and the cores that this process may use: on a cluster, far less than there are."""

from __future__ import annotations

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class MemoryLimit(NamedTuple):
    size: int
    """In bytes."""
    holder: str
    """What has that much, as the subject of a sentence."""


def memory_limit() -> MemoryLimit:
    """The lowest of the machine's, the SLURM job's, the control group's and `ulimit -v`."""
    limits = [MemoryLimit(psutil.virtual_memory().total, "this machine"), *_of_slurm()]
    limits += [MemoryLimit(size, "this process's control group") for size in _of_groups()]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(MemoryLimit(address_space, "this process, by `ulimit -v`,"))
    return min(limits, key=lambda limit: limit.size)


def available_cores() -> int:
    """Those that this process may run on, and that its SLURM job was given."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, _slurm("CPUS_ON_NODE") or count or 1)


def _slurm(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def _of_slurm() -> Iterator[MemoryLimit]:
    """A site may enforce the limit by polling, with no control group. 0 stands for all memory."""
    if megabytes := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"):
        yield MemoryLimit(megabytes * 2**20, "this SLURM job")


def _of_groups() -> Iterator[int]:
    """The limits of its group and of all above it, under cgroup v2 and v1."""
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            group = PurePosixPath(name.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # not mounted here, or "max"
                    yield int((_GROUPS / controllers / folder / file).read_text())
