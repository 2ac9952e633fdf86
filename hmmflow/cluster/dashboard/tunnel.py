"""The command that brings a dashboard on a remote machine's loopback to the user's browser."""

from __future__ import annotations

import getpass
import os
import shlex
import socket
from urllib.parse import urlsplit

from hmmflow.cluster.connection import LOOPBACK


def tunnel_command(url: str, remote: bool) -> str | None:
    """Return the SSH command that forwards the dashboard's port, or None if none is needed.

    One is needed for a `url` on loopback if `remote` is set, in an SSH session, or in a SLURM job.
    """
    parts, here = urlsplit(url), socket.gethostname()
    remote = remote or "SSH_CONNECTION" in os.environ or "SLURM_JOB_ID" in os.environ
    if not remote or parts.hostname not in (LOOPBACK, "localhost"):
        return None
    try:
        user = f"{getpass.getuser()}@"
    except (KeyError, OSError):  # a container may have no name for its user
        user = ""
    login = os.getenv("SLURM_SUBMIT_HOST", here)
    jump = [] if login == here else ["-J", user + login]
    forward = f"{parts.port}:{LOOPBACK}:{parts.port}"
    return shlex.join(["ssh", "-N", "-L", forward, *jump, user + here])
