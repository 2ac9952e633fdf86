"""The script of a worker job, and SLURM's commands for it."""

from __future__ import annotations

import asyncio
import os
import shlex
import subprocess
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from hmmflow.cluster.crew import DIAGNOSIS, crew_command
from hmmflow.cluster.slurm.janitor import unfiltered_environment
from hmmflow.cluster.slurm.settings import JobSettings
from hmmflow.cluster.slurm.values import SKIPPABLE, quoted
from hmmflow.errors import ClusterError, InputError

# On import, dask-jobqueue 0.9 makes Ctrl-C exit with status 0, or fails off the main thread.
with patch("signal.signal"):
    from dask_jobqueue.slurm import SLURMJob

# Unlike `set -e`, this leaves alone the files and functions that the prologue calls.
_GUARD = f"""\
prologue_failed() {{
    [ ${{#BASH_SOURCE[@]}} -le 2 ] || return 0
    echo "{DIAGNOSIS}cluster.prologue failed with status $1 at \\`$2\\`. Correct it." >&2
    exit 1
}}
trap 'prologue_failed $? "$BASH_COMMAND"' ERR"""
_COMMAND_SECONDS = 60


class CrewJob(SLURMJob):
    """dask-jobqueue's job, running a crew. It can be submitted any number of times."""

    submit_command = "sbatch --parsable"
    job_id_regexp = r"(?m)^(?P<job_id>\d+)(;\S+)?$"

    def __init__(
        self, settings: JobSettings, store: Path, scheduler: str, key: Path | None
    ) -> None:
        self.log_folder = settings.log_folder(store)
        if "\\" in str(self.log_folder) or not str(self.log_folder).isprintable():
            problem = f"SLURM cannot write logs to {str(self.log_folder)!r}"
            remedy = "Choose a folder with no backslash or line break in its path"
            raise InputError(problem, remedy, "cluster.log_directory")
        output = quoted(f"{str(self.log_folder).replace('%', '%%')}/job-%j.log")
        skipped = [SKIPPABLE[name.removeprefix("--")] for name in settings.skip_directives]
        memory = settings.memory or f"{settings.cores}G"
        super().__init__(
            scheduler,
            job_name="hmmflow-workers",
            queue=settings.queue and quoted(settings.queue),
            account=settings.account and quoted(settings.account),
            cores=settings.cores,
            job_cpu=settings.cores,
            memory=memory,
            job_mem=memory,
            walltime=settings.walltime,
            job_directives_skip=[f"#SBATCH {start}" for start in (*skipped, "-e ", "-o ")],
            job_extra_directives=[
                f"--output={output}",
                *["--no-requeue"] * ("--no-requeue" not in skipped),  # the controller replaces it
                *settings.extra_directives,
            ],
        )
        self._prologue = settings.prologue
        self._crew = shlex.join(crew_command(store, settings.cores, key, scheduler))

    def job_script(self) -> str:
        prologue = ["\n".join([_GUARD, *self._prologue])] if self._prologue else []
        header = f"#!/usr/bin/env bash\n{self.job_header}"
        return "\n\n".join([header, *prologue, f"exec {self._crew}\n"])

    def log(self, job_id: str) -> Path:
        return self.log_folder / f"job-{job_id}.log"

    def submit(self) -> str:
        """The new job's id. Raises `ClusterError` with what `sbatch` said."""
        try:
            asyncio.run(self.start())
        except (RuntimeError, ValueError, OSError) as error:
            script, log = self.log_folder / "rejected.sbatch", self.log_folder / "rejected.log"
            script.write_text(self.job_script())
            log.write_text(str(error))
            said = " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".")
            raise ClusterError(
                f"SLURM rejected the job: {said}. Correct [cluster]: queue, account, cores, "
                f"memory, walltime or the directives. See {script} and {log}."
            ) from None
        return str(self.job_id)


@dataclass(frozen=True)
class JobState:
    name: str
    """As `squeue` has it, such as PENDING."""
    reason: str = ""


def job_states() -> dict[str, JobState] | None:
    """The user's jobs, lately ended ones included. None if SLURM does not answer."""
    listing = _slurm(
        "squeue", f"--user={os.getuid()}", "--all", "--states=all", "-h", "--format=%i|%T|%r"
    )
    if listing is None:
        return None
    rows = (line.strip().split("|", 2) for line in listing.splitlines())
    return {row[0]: JobState(*row[1:]) for row in rows if len(row) == 3}


def cancel(jobs: Collection[str]) -> bool:
    return _slurm("scancel", "--quiet", *jobs) is not None


def _slurm(*command: str) -> str | None:
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            check=True,
            timeout=_COMMAND_SECONDS,
            env=unfiltered_environment(),
            start_new_session=True,
        ).stdout
    except (subprocess.SubprocessError, OSError):
        return None
