"""SLURM's commands, with a time limit and an environment that cannot overrule the profile."""

from __future__ import annotations

import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

COMMAND_SECONDS = 60.0
"""How long a SLURM command may take before it is killed and counts as failed."""

_SLURM_PREFIXES = ("SLURM_", "SLURMD_", "SBATCH_", "SRUN_", "SALLOC_", "SQUEUE_", "SCANCEL_")
_CONNECTION = {"SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_SACK_SOCKET", "SLURM_UMASK"}
_SITE_DEFAULTS = {
    "SBATCH_ACCOUNT": "-A|--account",
    "SBATCH_CLUSTERS": "-M|--clusters?",
    "SLURM_CLUSTERS": "-M|--clusters?",
    "SBATCH_CONSTRAINT": "-C|--constraint",
    "SBATCH_PARTITION": "-p|--partition",
    "SBATCH_QOS": "-q|--qos",
    "SBATCH_RESERVATION": "--reservation",
    "SBATCH_WCKEY": "--wckey",
}
"""Variables that sites tell their users to set, and the options that they stand for."""
_SUBMITTED = re.compile(r"(?m)^(\d+)(?:;(\S+))?\s*$")


class JobId(NamedTuple):
    number: str
    cluster: str = ""
    """The SLURM cluster that `sbatch` named, if any. `squeue` and `scancel` must be given it."""

    def __str__(self) -> str:
        return self.number


@dataclass(frozen=True)
class JobState:
    name: str
    """The state as `squeue` prints it, such as PENDING."""
    reason: str = ""
    script: str = ""


class CommandFailed(Exception):
    """A SLURM command failed. The message is what it printed."""


def environment(directives: Iterable[str] = ()) -> dict[str, str]:
    """Return this process's environment without SLURM's variables.

    For `sbatch` they would override a script's directives, and a job would inherit those of a
    controller that is itself a job. For `squeue` and `scancel` they could hide our jobs. A site's
    default stays unless one of these directives sets the same option.
    """
    given = " ".join(directives)
    defaults = (k for k, v in _SITE_DEFAULTS.items() if not re.search(rf"(^|\s)({v})", given))
    kept = {*_CONNECTION, *defaults}
    return {k: v for k, v in os.environ.items() if k in kept or not k.startswith(_SLURM_PREFIXES)}


def cancel_arguments(jobs: Collection[JobId]) -> list[list[str]]:
    """Return the arguments of one `scancel` for each SLURM cluster."""
    return [
        [*_cluster_option(cluster), *sorted(job.number for job in jobs if job.cluster == cluster)]
        for cluster in sorted({job.cluster for job in jobs})
    ]


class Commands:
    def __init__(self, seconds: float | None = None) -> None:
        self._seconds = seconds or COMMAND_SECONDS
        self.abort = threading.Event()
        """Once it is set, a command that is under way fails."""

    def submit(self, script: Path, directives: Iterable[str]) -> JobId:
        """Submit a job, or raise `CommandFailed`. If only the reply was lost, the job exists."""
        reply = self._run(["sbatch", "--parsable", str(script)], directives)
        if not (found := _SUBMITTED.search(reply)):
            raise CommandFailed(f"sbatch gave no job id, but `{reply.strip()}`")
        return JobId(found[1], found[2] or "")

    def states(self, clusters: Iterable[str]) -> dict[JobId, JobState] | None:
        """The user's jobs, lately ended ones included. None if SLURM does not answer."""
        states: dict[JobId, JobState] = {}
        asked = (f"--user={os.getuid()}", "--all", "--states=all", "-h", "--format=%i|%T|%r|%o")
        for cluster in clusters:
            try:
                listing = self._run(["squeue", *_cluster_option(cluster), *asked])
            except CommandFailed:
                return None
            for row in (line.strip().split("|", 3) for line in listing.splitlines()):
                job = JobId(row[0], cluster)
                # In a federation, the siblings that did not get the job list it as REVOKED.
                if len(row) > 1 and (job not in states or row[1] != "REVOKED"):
                    states[job] = JobState(*row[1:])
        return states

    def cancel(self, jobs: Collection[JobId]) -> bool:
        """Cancel jobs, even ended ones. Return False if SLURM may not have got the request."""
        try:
            for arguments in cancel_arguments(jobs):
                self._run(["scancel", "--quiet", *arguments])
        except CommandFailed:
            return False
        return True

    def _run(self, command: Sequence[str], directives: Iterable[str] = ()) -> str:
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
                env=environment(directives),
                start_new_session=True,
            )
        except OSError as error:
            raise CommandFailed(f"{command[0]} cannot be started: {error}") from None
        deadline = time.monotonic() + self._seconds
        with process:
            while time.monotonic() < deadline and not self.abort.is_set():
                with suppress(subprocess.TimeoutExpired):
                    output, errors = process.communicate(timeout=0.2)
                    if process.returncode:
                        raise CommandFailed(errors.strip() or f"status {process.returncode}")
                    return output
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        raise CommandFailed(f"{command[0]} timed out after {self._seconds:.0f} s")


def _cluster_option(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []
