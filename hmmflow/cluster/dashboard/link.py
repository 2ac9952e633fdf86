"""The controller's side of the live page: handing it to a scheduler, and saying where it is."""

from __future__ import annotations

import getpass
import logging
import os
import shlex
import socket
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from hmmflow.cluster.connection import LOOPBACK, Connection
from hmmflow.cluster.dask_settings import warn_of_unusable_link

if TYPE_CHECKING:
    from hmmflow.cluster.dashboard.page import Source

logger = logging.getLogger(__name__)

_PAGE_SECONDS = 15


def serve(connection: Connection, controller: str, source: Source | None) -> str:
    """Put the live page on the scheduler, or take it down if `source` is None.

    Returns the page's path, or "" if this scheduler cannot serve it.
    """
    from hmmflow.cluster.dashboard.page import show

    if connection.client.status != "running":
        return ""
    try:
        return connection.client.run_on_scheduler(
            show, controller=controller, source=source, callback_timeout=_PAGE_SECONDS
        )
    except Exception as error:  # such as a scheduler without hmmflow
        if source is not None:
            logger.info("No live page here (%s); use `hmmflow status --watch`", error)
        return ""


def announce(connection: Connection, page: str) -> tuple[str | None, str | None]:
    """Tell the user the dashboard's URL, and the tunnel to it if one is needed. Returns both."""
    warn_of_unusable_link()
    if not (url := connection.dashboard()):
        return None, None
    url = f"{url.removesuffix('status')}{page}" if page else url
    logger.info("Dashboard: %s", url)
    if tunnel := tunnel_command(url, connection.remote):
        logger.info("  to open it, first run on your own machine: %s", tunnel)
    return url, tunnel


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
