"""Workers on this machine, which listen on loopback only and admit only this user."""

from __future__ import annotations

import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Literal

from pydantic import Field

from hmmflow.cluster.connection import ClusterKind, Connection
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

    def connect(self, store: Path) -> Connection:
        from hmmflow.cluster.node_supervisor import supervisor_command
        from hmmflow.cluster.subprocess_connection import SubprocessConnection
        from hmmflow.cluster.tls import write_key

        folder = Path(tempfile.mkdtemp(prefix="hmmflow-workers-"))
        write_key(key := folder / "key.pem")
        command = supervisor_command(store, self._workers, key)

        def remove_files() -> None:
            key.unlink(missing_ok=True)
            if not connection.log_was_named:
                shutil.rmtree(folder, ignore_errors=True)

        cleanup = ExitStack()
        cleanup.callback(remove_files)
        try:
            connection = SubprocessConnection(cleanup, command, folder / "workers.log", key=key)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        return connection
