"""Workers on this machine, which listen on loopback only and admit only this user."""

from __future__ import annotations

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Literal

from pydantic import Field

from hmmflow.cluster.connection import ClusterKind, Connection
from hmmflow.cluster.open_files import allow_files, require_files, scheduler_files
from hmmflow.machine import available_cores
from hmmflow.settings import Count


class Local(ClusterKind):
    """Worker processes on this machine."""

    kind: Literal["local"] = "local"
    workers: Count | None = Field(default=None, le=1024)
    """Worker processes. By default as many as the available cores hold, up to 16."""

    def spare_threads(self, tasks: int) -> int:
        return max(1, min(self._workers, available_cores()) // max(tasks, 1))

    @property
    def _workers(self) -> int:
        return self.workers or max(1, min(available_cores() // (self.threads or 1), 16))

    def check(self) -> None:
        require_files(scheduler_files(self._workers), self._workers, "cluster.workers")

    def connect(self, store: Path) -> Connection:
        from hmmflow.cluster.node_supervisor import supervisor_command
        from hmmflow.cluster.private_folder import PrivateFolder
        from hmmflow.cluster.subprocess_connection import SubprocessConnection

        def keep_a_named_log() -> None:
            if connection.log_was_named:
                private.keep()

        allow_files(scheduler_files(self._workers), self._workers, "cluster.workers")
        with ExitStack() as on_failure:
            cleanup = on_failure.enter_context(ExitStack())
            private = cleanup.enter_context(closing(PrivateFolder("hmmflow-workers-")))
            command = supervisor_command(store, self._workers, private.key)
            log = private.folder / "workers.log"
            connection = SubprocessConnection(cleanup, command, log, key=private.key)
            cleanup.callback(keep_a_named_log)
            on_failure.pop_all()
        return connection
