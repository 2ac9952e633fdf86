"""Workers on every core of the SLURM job that the controller itself runs in."""

from __future__ import annotations

import os
import re
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Literal

from hmmflow.cluster.connection import Connection
from hmmflow.cluster.open_files import allow_files, require_files, scheduler_files
from hmmflow.cluster.slurm.network import Networked, require_commands
from hmmflow.errors import InputError


class Allocation(Networked):
    """All nodes of the SLURM job that hmmflow is started in. It submits no other job."""

    kind: Literal["allocation"]

    def check(self) -> None:
        if "SLURM_JOB_NUM_NODES" not in os.environ:
            remedy = 'Start it with sbatch or salloc, or set kind = "slurm" or "local"'
            raise InputError("hmmflow is not running inside a SLURM job", remedy, "cluster.kind")
        require_commands("srun")
        workers = _allocated_cores()
        require_files(scheduler_files(workers), workers, "cluster.kind")
        super().check()

    def connect(self, store: Path) -> Connection:
        from hmmflow.cluster.node_supervisor import supervisor_command
        from hmmflow.cluster.slurm.cleanup_process import CleanupProcess
        from hmmflow.cluster.subprocess_connection import SubprocessConnection

        workers = _allocated_cores()
        allow_files(scheduler_files(workers), workers, "cluster.kind")
        logs, nodes = self.made_log_folder(store), os.environ["SLURM_JOB_NUM_NODES"]
        with ExitStack() as cleanup:
            key = cleanup.enter_context(closing(CleanupProcess(logs, self.tls))).key
            command = [
                *("srun", f"--nodes={nodes}", f"--ntasks={nodes}", "--ntasks-per-node=1"),
                *("--whole", "--overlap", "--cpu-bind=none", "--mpi=none", "--export=ALL"),
                *("--no-kill", "--kill-on-bad-exit=0", "--wait=0"),  # outlast a node that fails
                *supervisor_command(store, None, key),
            ]
            log = logs / f"job-{os.environ['SLURM_JOB_ID']}.log"
            # Detached, because srun answers SIGTERM by killing its tasks outright.
            host = self.address()
            return SubprocessConnection(cleanup.pop_all(), command, log, host, key, detached=True)


def _allocated_cores() -> int:
    """Return the job's cores on all nodes, which SLURM lists as in `64(x3),32`."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.getenv("SLURM_JOB_CPUS_PER_NODE", "1"))
    return sum(int(cores) * int(nodes or 1) for cores, nodes in groups)
