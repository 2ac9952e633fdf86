"""The keys that say which jobs to submit."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Field, model_validator

from hmmflow.cluster.slurm.network import Networked
from hmmflow.cluster.slurm.values import Directive, Memory, Name, Skipped, Walltime
from hmmflow.errors import InputError
from hmmflow.settings import Count, OneOrMany, Positive


class JobSettings(Networked):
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

    @property
    def workers_in_a_job(self) -> int:
        return self.cores // (self.threads or 1)

    @model_validator(mode="after")
    def _holds_a_worker(self) -> Self:
        if not self.workers_in_a_job:
            problem = f"{self.threads} is more than a job's {self.cores} cores"
            raise InputError(problem, "Lower it, or raise cluster.cores", "cluster.threads")
        return self
