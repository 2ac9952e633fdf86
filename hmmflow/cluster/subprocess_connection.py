"""A node supervisor that the controller starts itself, and ties to its own life by a pipe.

It is a plain subprocess rather than a `multiprocessing` child, so a script that calls hmmflow needs
no `__main__` guard, and it loads its imports while the scheduler starts.
"""

from __future__ import annotations

import logging
import os
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

from hmmflow.cluster.connection import LOOPBACK
from hmmflow.cluster.logs import diagnosis
from hmmflow.cluster.scheduler import OwnScheduler
from hmmflow.errors import ClusterError

logger = logging.getLogger(__name__)

_MAX_FAILED_STARTS = 3
_EXIT_SECONDS = 70
"""How long the supervisor may take to exit: a little more than a task has for its checkpoint."""


class SubprocessConnection(OwnScheduler):
    def __init__(
        self,
        cleanup: ExitStack,
        command: list[str],
        log: Path,
        host: str = LOOPBACK,
        key: Path | None = None,
        *,
        detached: bool = False,
    ) -> None:
        """A `detached` command gets none of the signals that the controller's group gets."""
        self._command, self._log, self._detached = command, log, detached
        self._failed_starts = 0
        self.log_was_named = False
        self._process = self._launch()
        try:
            super().__init__(cleanup, host, key)
        except BaseException:
            self._stop_process()
            raise
        cleanup.callback(self._stop_process)
        self._send_address()

    def maintain_workers(self, demand: int) -> str:
        if self.slots():
            self._failed_starts = 0
        if demand and self._process.poll() is not None:
            self._failed_starts += self._process.returncode > 0
            if self._failed_starts >= _MAX_FAILED_STARTS:
                raise ClusterError(f"No worker starts: {diagnosis(self._log)} See {self.logs()}.")
            logger.info("The workers ended with status %d; starting others", self._process.poll())
            self._stop_process()
            self._process = self._launch()
            self._send_address()
        return "starting the workers" if demand and not self.slots() else ""

    def logs(self) -> str:
        self.log_was_named = True
        return str(self._log)

    def _launch(self) -> subprocess.Popen[bytes]:
        # The same hmmflow as this one, even if that was found by a change to sys.path.
        path = os.pathsep.join([str(Path(__file__).parents[2]), os.getenv("PYTHONPATH", "")])
        with self._log.open("ab") as log:
            return subprocess.Popen(
                self._command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                env={**os.environ, "PYTHONPATH": path.rstrip(os.pathsep)},
                start_new_session=self._detached,
            )

    def _send_address(self) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # it died already, and `maintain_workers` replaces it
            self._process.stdin.write(f"{self.scheduler.address}\n".encode())

    def _stop_process(self) -> None:
        assert self._process.stdin is not None
        self._process.stdin.close()
        try:
            self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
