"""Identifying where a process id is valid: in one PID namespace of one running kernel."""

from __future__ import annotations

import hashlib
import socket
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def process_table() -> str:
    """Return a hash that is equal for processes that can look each other up by id.

    A host name is not enough: containers share it, and so can the nodes of a cloned image.
    """
    parts = [socket.gethostname()]
    with suppress(OSError):  # only Linux has namespaces
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]
