"""The script of a worker job."""

from __future__ import annotations

import logging
import re
import shlex
from pathlib import Path
from unittest.mock import patch

import dask

from hmmflow.cluster.node_supervisor import DIAGNOSIS, supervisor_command
from hmmflow.cluster.slurm.commands import JobId
from hmmflow.cluster.slurm.settings import SKIPPABLE, JobSettings, quoted
from hmmflow.cluster.slurm.site import with_site_settings
from hmmflow.errors import ClusterError, InputError

# On import, dask-jobqueue 0.9 makes Ctrl-C exit with status 0, or fails off the main thread.
with patch("signal.signal"):
    from dask_jobqueue.slurm import SLURMJob

logger = logging.getLogger(__name__)

# Unlike `set -e`, this leaves alone the files and functions that the prologue calls.
_GUARD = f"""\
prologue_failed() {{
    [ ${{#BASH_SOURCE[@]}} -le 2 ] || return 0
    echo "{DIAGNOSIS}cluster.prologue failed with status $1 at \\`$2\\`. Correct it." >&2
    exit 1
}}
trap 'prologue_failed $? "$BASH_COMMAND"' ERR"""
_TRANSIENT = re.compile(
    "timed out|temporarily|try again|unable to contact|connection|zero bytes|standby|MaxSubmit",
    re.IGNORECASE,
)


class WorkerJob(SLURMJob):
    """dask-jobqueue's job script, with a node supervisor as its command."""

    def __init__(
        self, settings: JobSettings, store: Path, scheduler: str, key: Path | None
    ) -> None:
        """Logs a warning for each setting that it does not use."""
        settings, self._shebang, warnings = with_site_settings(settings)
        self.log_folder = settings.log_folder(store)
        if "\\" in str(self.log_folder) or not str(self.log_folder).isprintable():
            problem = f"SLURM cannot write logs to {str(self.log_folder)!r}"
            remedy = "Choose a folder with no backslash or line break in its path"
            raise InputError(problem, remedy, "cluster.log_directory")
        output = quoted(f"{str(self.log_folder).replace('%', '%%')}/job-%j.log")
        skipped = [SKIPPABLE[name.removeprefix("--")] for name in settings.skip_directives]
        memory = settings.memory or f"{settings.cores}G"
        # The controller replaces a job that is lost.
        no_requeue = [] if "--no-requeue" in skipped else ["--no-requeue"]
        defaults = dask.config.merge(*dask.config.defaults)["jobqueue"]
        with dask.config.set(jobqueue=defaults):  # those of the site are in `settings` already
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
                    *no_requeue,
                    *settings.extra_directives,
                ],
            )
        self._prologue = settings.prologue
        self._command = shlex.join(
            supervisor_command(store, settings.workers_in_a_job, key, scheduler)
        )
        for warning in warnings:
            logger.warning("warning: %s", warning)

    def job_script(self) -> str:
        prologue = ["\n".join([_GUARD, *self._prologue])] if self._prologue else []
        header = f"{self._shebang}\n{self.job_header}"
        return "\n\n".join([header, *prologue, f"exec {self._command}\n"])

    def directives(self) -> list[str]:
        return [line.removeprefix("#SBATCH ") for line in self.job_header.splitlines()]

    def log(self, job: JobId) -> Path:
        return self.log_folder / f"job-{job.number}.log"

    def rejection(self, reply: str) -> ClusterError:
        """Save the rejected script with the reply of `sbatch`, and return the error to raise."""
        script, log = self.log_folder / "rejected.sbatch", self.log_folder / "rejected.log"
        script.write_text(self.job_script())
        log.write_text(reply)
        remedy = "Correct [cluster]: queue, account, cores, memory, walltime or the directives"
        if is_transient(reply):
            remedy = "SLURM is busy or cannot be reached, or your jobs are at a limit"
        return ClusterError(
            f"SLURM rejected the job: {' '.join(reply.split()).rstrip('.')}. {remedy}. "
            f"See {script} and {log}."
        )


def is_transient(reply: str) -> bool:
    """Whether `sbatch` failed for a reason that goes away by itself."""
    return bool(_TRANSIENT.search(reply))
