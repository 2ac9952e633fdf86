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
    """The limit in bytes."""
    holder: str
    """What has that much, as the subject of a sentence."""


def memory_limit() -> MemoryLimit:
    """Return the lowest of the limits of the machine, the SLURM job, the cgroup and `ulimit -v`."""
    limits = [MemoryLimit(psutil.virtual_memory().total, "this machine"), *_slurm_limits()]
    limits += [MemoryLimit(size, "this process's control group") for size in _cgroup_limits()]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(MemoryLimit(address_space, "this process, by `ulimit -v`,"))
    return min(limits, key=lambda limit: limit.size)


def available_cores() -> int:
    """Return the number of cores that this process may run on, within its SLURM job's."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, _slurm_variable("CPUS_ON_NODE") or count or 1)


def _slurm_variable(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def _slurm_limits() -> Iterator[MemoryLimit]:
    """Yield the job's limit, which a site may enforce without a cgroup. 0 stands for no limit."""
    by_cores = _slurm_variable("MEM_PER_CPU") * _slurm_variable("CPUS_ON_NODE")
    if megabytes := _slurm_variable("MEM_PER_NODE") or by_cores:
        yield MemoryLimit(megabytes * 2**20, "this SLURM job")


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's cgroup and of all above it, in versions 2 and 1."""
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
