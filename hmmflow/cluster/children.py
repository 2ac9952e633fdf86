"""The processes that an engine has started."""

from __future__ import annotations

import os

import psutil


def descendants() -> list[psutil.Process]:
    """Return this process's children, and theirs.

    psutil reads every process of the machine to find them, which takes long if hundreds of workers
    do so at once. Most workers have no child, and the kernel can say that at once.
    """
    try:
        if hasattr(os, "waitid"):
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return []
    return psutil.Process().children(recursive=True)
