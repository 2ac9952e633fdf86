"""A small process that cancels the jobs and removes the key, however the controller ends."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from hmmflow.cluster.slurm.commands import JobId, cancel_arguments, environment

# Its input ends when the controller closes it or dies, even by kill -9. A line has the arguments
# of one scancel for each cluster, with commas for spaces.
_SCRIPT = """
trap '' HUP INT TERM
set -f
calls=
while read -r line; do calls=$line; done
rm -rf -- "$1"
for call in $calls; do
    for pause in 1 10 60 300; do
        (IFS=,; scancel --quiet $call) && break
        sleep $pause
    done
done
"""
_CANCEL_SECONDS = 3
"""How long the controller waits for the cleanup. After that, the process goes on alone."""


class CleanupProcess:
    def __init__(self, parent: Path, tls: bool) -> None:
        """Makes a private folder in `parent`, and with `tls` a key in it."""
        from hmmflow.cluster.tls import write_key

        self.folder = folder = Path(tempfile.mkdtemp(prefix="key-", dir=parent))
        self._process = subprocess.Popen(
            ["sh", "-c", _SCRIPT, "hmmflow-cleanup", folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env=environment(),
            start_new_session=True,
        )
        self.key = folder / "key.pem" if tls else None
        if self.key:
            write_key(self.key)

    def set_jobs(self, jobs: Collection[JobId]) -> None:
        """Replace the list of jobs that are cancelled in the end."""
        assert self._process.stdin is not None
        line = " ".join(",".join(arguments) for arguments in cancel_arguments(jobs))
        with suppress(BrokenPipeError):  # without it, jobs still end once the scheduler has gone
            self._process.stdin.write(f"{line}\n".encode())

    def close(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=_CANCEL_SECONDS)
