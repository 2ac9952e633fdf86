"""A small process that cancels the jobs and removes the key, however the controller ends."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from hmmflow.cluster.private_folder import PrivateFolder
from hmmflow.cluster.slurm.commands import JobId, cancel_arguments, environment

# The message has the arguments of one scancel for each cluster, with commas for spaces.
_CANCEL_JOBS = """
for call in $message; do
    for pause in 1 10 60 300; do
        (IFS=,; scancel --quiet $call) && break
        sleep $pause
    done
done
"""


class CleanupProcess(PrivateFolder):
    def __init__(self, parent: Path, tls: bool) -> None:
        """Makes a private folder in `parent`, and with `tls` a key in it."""
        super().__init__("key-", parent, tls=tls, epilogue=_CANCEL_JOBS, environment=environment())

    def set_jobs(self, jobs: Collection[JobId]) -> None:
        """Replace the list of jobs that are cancelled in the end."""
        self.send(" ".join(",".join(arguments) for arguments in cancel_arguments(jobs)))
