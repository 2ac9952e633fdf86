"""A small process that cancels the jobs and removes the key, however the controller ends."""

from __future__ import annotations

import os
import subprocess
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

# Its input ends when the controller closes it or dies, even by kill -9.
_SCRIPT = """
trap '' HUP INT TERM
jobs=
while read -r line; do jobs=$line; done
rm -rf -- "$1"
[ -z "$jobs" ] || scancel $jobs
"""
_CANCEL_SECONDS = 60


class Janitor:
    def __init__(self, parent: Path, tls: bool) -> None:
        """Makes a private folder in `parent`, and with `tls` a key in it."""
        from hmmflow.cluster.tls import write_key

        folder = Path(tempfile.mkdtemp(prefix="key-", dir=parent))
        self._process = subprocess.Popen(
            ["sh", "-c", _SCRIPT, "hmmflow-janitor", folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env=unfiltered_environment(),
            start_new_session=True,
        )
        self.key = folder / "key.pem" if tls else None
        if self.key:
            write_key(self.key)

    def watch(self, jobs: Iterable[str]) -> None:
        """These, and no others, are the jobs to cancel in the end."""
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # without it, jobs still end once the scheduler has gone
            self._process.stdin.write(f"{' '.join(jobs)}\n".encode())

    def close(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=_CANCEL_SECONDS)


def unfiltered_environment() -> dict[str, str]:
    """Without the user's defaults for `squeue` and `scancel`, which could hide our jobs."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
