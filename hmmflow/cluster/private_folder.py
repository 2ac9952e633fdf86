"""A private folder for the TLS key, which a small process removes however the controller ends."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

_KEY, _KEEP = "key.pem", "keep"
# Its input ends when the controller closes it or dies, even by kill -9.
_SCRIPT = f"""
trap '' HUP INT TERM
set -f
message=
while read -r line; do message=$line; done
if [ "$message" = {_KEEP} ]; then
    command -p rm -f -- "$1/{_KEY}"
    exit
fi
command -p rm -rf -- "$1"
"""
_CLEANUP_SECONDS = 3
"""How long the controller waits for the cleanup. After that, the process goes on alone."""


class PrivateFolder:
    def __init__(
        self,
        prefix: str,
        parent: Path | None = None,
        *,
        tls: bool = True,
        epilogue: str = "",
        environment: Mapping[str, str] | None = None,
    ) -> None:
        """Make the folder in `parent` or in the temporary folder, and with `tls` a key in it.

        `epilogue` is a shell script that runs after the removal, with the latest `$message`.
        """
        from hmmflow.cluster.tls import write_key

        self.folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
        self.key = self.folder / _KEY if tls else None
        try:
            self._process = subprocess.Popen(
                ["/bin/sh", "-c", _SCRIPT + epilogue, "hmmflow-cleanup", self.folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                env=environment,
                start_new_session=True,  # a signal to the controller's process group spares it
            )
        except BaseException:
            self.folder.rmdir()
            raise
        try:
            if self.key:
                write_key(self.key)
        except BaseException:
            self.close()
            raise

    def send(self, message: str) -> None:
        """Replace the line of text that the epilogue gets."""
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # somebody has killed it, which is no reason to end a run
            self._process.stdin.write(f"{message}\n".encode())

    def keep(self) -> None:
        """Have only the key removed in the end."""
        self.send(_KEEP)

    def close(self) -> None:
        if self.key:
            with suppress(OSError):
                self.key.unlink()
        with suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=_CLEANUP_SECONDS)
