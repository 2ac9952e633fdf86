"""Workers in SLURM jobs that the controller submits, replaces and cancels."""

from __future__ import annotations

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Literal

from hmmflow.cluster.connection import Connection
from hmmflow.cluster.dask_settings import explaining_dask_failures
from hmmflow.cluster.open_files import allow_files, require_files, scheduler_files
from hmmflow.cluster.scheduler import OwnScheduler
from hmmflow.cluster.slurm.network import require_commands, require_jobqueue
from hmmflow.cluster.slurm.settings import JobSettings
from hmmflow.cluster.worker_names import job_of


class Slurm(JobSettings):
    """A pool of SLURM jobs, each with as many workers as its cores hold."""

    kind: Literal["slurm"]

    def check(self) -> None:
        require_jobqueue()
        require_commands("sbatch", "squeue", "scancel")
        require_files(scheduler_files(self._workers), self._workers, "cluster.jobs")
        super().check()

    @property
    def _workers(self) -> int:
        return self.jobs * self.workers_in_a_job

    def connect(self, store: Path) -> Connection:
        allow_files(scheduler_files(self._workers), self._workers, "cluster.jobs")
        with ExitStack() as on_failure:
            cleanup = on_failure.enter_context(ExitStack())
            connection = SlurmConnection(cleanup, self, store)
            on_failure.pop_all()
        return connection

    def job_script(self, store: Path) -> str:
        """What each job would run, with stand-ins for the scheduler's address and the key."""
        require_jobqueue()
        key = self.log_folder(store) / "key-XXXXXXXX" / "key.pem" if self.tls else None
        with explaining_dask_failures():
            from hmmflow.cluster.slurm.job import WorkerJob

            job = WorkerJob(self, store, f"{'tls' if key else 'tcp'}://HOST:PORT", key)
            return job.job_script()


class SlurmConnection(OwnScheduler):
    remote = True

    def __init__(self, cleanup: ExitStack, settings: Slurm, store: Path) -> None:
        from hmmflow.cluster.slurm.cleanup_process import CleanupProcess
        from hmmflow.cluster.slurm.job import WorkerJob
        from hmmflow.cluster.slurm.job_pool import JobPool

        self._logs, self._is_adaptive = settings.made_log_folder(store), settings.adaptive
        cleaner = cleanup.enter_context(closing(CleanupProcess(self._logs, settings.tls)))
        super().__init__(cleanup, settings.address(), cleaner.key)
        job = WorkerJob(settings, store, self.scheduler.address, cleaner.key)
        self._job_pool = cleanup.enter_context(closing(JobPool(settings, job, cleaner, self._busy)))

    def spare_slots(self) -> int:
        return 0 if self._is_adaptive else self.slots()  # idle jobs are to be given back

    def maintain_workers(self, demand: int) -> str:
        return self._job_pool.maintain_workers(demand)

    def logs(self) -> str:
        return f"the jobs' logs in {self._logs}"

    def _busy(self) -> dict[str, bool]:
        """Return, by the id of each job that has workers, whether any of them has a task."""

        async def on_the_schedulers_thread() -> dict[str, bool]:
            workers = self.scheduler.workers.values()
            idle = {job_of(worker.name): False for worker in workers}
            return idle | {job_of(worker.name): True for worker in workers if worker.processing}

        return self.client.sync(on_the_schedulers_thread)
