"""A Dask cluster that the user started."""

from __future__ import annotations

import logging
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from hmmflow.cluster.connection import ClusterKind, Connection
from hmmflow.errors import ClusterError, InputError

_CONNECT_SECONDS = 15
_FILE_SECONDS = 5


class Existing(ClusterKind):
    """A running Dask cluster, which is left running. TLS comes from Dask's own configuration."""

    kind: Literal["existing"]
    address: str | None = None
    """The scheduler's address, such as `tcp://127.0.0.1:8786`."""
    scheduler_file: Path | None = None
    """The file that `dask scheduler --scheduler-file` wrote."""

    @model_validator(mode="after")
    def _names_one_scheduler(self) -> Self:
        if (self.address is None) == (self.scheduler_file is None):
            remedy = "Set either cluster.address or cluster.scheduler_file"
            raise InputError("the scheduler must be named once", remedy, "cluster.address")
        return self

    def check(self) -> None:
        # A job script may have started the scheduler only a moment ago.
        deadline = time.monotonic() + _FILE_SECONDS
        while self.scheduler_file and not self.scheduler_file.is_file():
            if time.monotonic() > deadline:
                remedy = "Start `dask scheduler --scheduler-file` with it, or correct the path"
                problem = f"there is no file {self.scheduler_file}"
                raise InputError(problem, remedy, "cluster.scheduler_file")
            time.sleep(0.1)

    def connect(self, store: Path) -> Connection:
        from distributed import Client
        from distributed.utils import silence_logging_cmgr

        try:
            client = Client(
                self.address,
                scheduler_file=self.scheduler_file,
                timeout=_CONNECT_SECONDS,
                set_as_default=False,
            )
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ClusterError(
                f"Cannot reach the Dask scheduler at {self.address or self.scheduler_file}: "
                f"{error}. Start it, or correct [cluster]."
            ) from error
        cleanup = ExitStack()
        # The pool reports a lost scheduler, in one line rather than in tracebacks.
        cleanup.enter_context(silence_logging_cmgr(logging.CRITICAL))
        cleanup.callback(client.close)
        return Connection(client, cleanup)
