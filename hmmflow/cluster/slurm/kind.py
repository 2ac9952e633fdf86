"""Workers in SLURM jobs that the controller submits, replaces and cancels."""

from __future__ import annotations

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from hmmflow.cluster.connection import Connection
from hmmflow.cluster.scheduler import OwnScheduler
from hmmflow.cluster.slurm.network import Networked, require_commands, require_package
from hmmflow.cluster.slurm.values import Directive, Memory, Name, Skipped, Walltime
from hmmflow.settings import Count, OneOrMany, Positive


class Slurm(Networked):
    """A pool of SLURM jobs, each with one worker on each of its cores."""

    kind: Literal["slurm"]
    jobs: Annotated[Count, Field(le=10_000)] = 1
    """The jobs to keep in the queue; with `adaptive`, the most. One that ends is replaced."""
    cores: Annotated[Count, Field(le=1024)] = 4
    """The cores of each job, all on one node."""
    memory: Memory | None = None
    """The memory of each job, such as `"16GB"`. Default: 1 GB a core."""
    walltime: Walltime = "01:00:00"
    """The time limit of each job. Samples that outlast it continue in the next job."""
    queue: Name | None = None
    """The partition. Default: the site's."""
    account: Name | None = None
    """The account to charge. Default: yours."""
    adaptive: bool = False
    """Hold only as many jobs as there are samples for, and none while the flow is solved."""
    idle_timeout: Positive = 60.0
    """With `adaptive`: the seconds after which a job that is not needed is given back."""
    extra_directives: OneOrMany[Directive] = ()
    """More options for `sbatch`, such as `["--qos=long"]`."""
    skip_directives: OneOrMany[Skipped] = ()
    """Options of hmmflow's own that the site refuses, such as `["--mem"]`."""
    prologue: OneOrMany[str] = ()
    """Shell commands that each job runs first, such as `["module load python"]`."""

    def check(self) -> None:
        require_package("dask-jobqueue")
        require_commands("sbatch", "squeue", "scancel")
        super().check()

    def connect(self, store: Path) -> Connection:
        with ExitStack() as on_failure:
            cleanup = on_failure.enter_context(ExitStack())
            connection = SlurmConnection(cleanup, self, store)
            on_failure.pop_all()
        return connection

    def job_script(self, store: Path) -> str:
        """What each job would run, with stand-ins for the scheduler's address and the key."""
        require_package("dask-jobqueue")
        from hmmflow.cluster.slurm.job import CrewJob

        key = self.log_folder(store) / "key-XXXXXXXX" / "key.pem" if self.tls else None
        return CrewJob(self, store, f"{'tls' if key else 'tcp'}://HOST:PORT", key).job_script()


class SlurmConnection(OwnScheduler):
    remote = True

    def __init__(self, cleanup: ExitStack, settings: Slurm, store: Path) -> None:
        from hmmflow.cluster.slurm.fleet import Fleet
        from hmmflow.cluster.slurm.janitor import Janitor
        from hmmflow.cluster.slurm.job import CrewJob

        self._logs = settings.made_log_folder(store)
        janitor = cleanup.enter_context(closing(Janitor(self._logs, settings.tls)))
        super().__init__(cleanup, settings.address(), janitor.key)
        job = CrewJob(settings, store, self.scheduler.address, janitor.key)
        self._fleet = cleanup.enter_context(closing(Fleet(settings, job, janitor, self._busy)))

    def tend(self, demand: int) -> str:
        return self._fleet.tend(demand)

    def logs(self) -> str:
        return f"the jobs' logs in {self._logs}"

    def _busy(self) -> dict[str, bool]:
        """By the id of each job that has workers, whether any of them has a task."""
        from hmmflow.cluster.worker import job_of

        async def on_the_schedulers_thread() -> dict[str, bool]:
            workers = self.scheduler.workers.values()
            idle = {job_of(worker.name): False for worker in workers}
            return idle | {job_of(worker.name): True for worker in workers if worker.processing}

        return self.client.sync(on_the_schedulers_thread)
