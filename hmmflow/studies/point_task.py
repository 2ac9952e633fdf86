"""One turn at a study's point, which goes as far as the stored samples allow.

A point with a flow takes its turns as Dask tasks, and any other in the controller. A turn never
waits for MD. It says which samples it lacks and ends, so that its worker is free, and the next
turn resumes the run.
"""

from __future__ import annotations

import logging
import socket
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from signal import SIGTERM
from time import perf_counter
from typing import Self, cast

from hmmflow.cluster.task import Task, TaskFault, TaskOutcome
from hmmflow.conditions import Condition
from hmmflow.errors import ClusterError, HmmflowError, Interrupted, StoreError
from hmmflow.flow.cores import using_cores
from hmmflow.store.claim import delegated
from hmmflow.store.disk import Disk
from hmmflow.store.group import checksum
from hmmflow.store.store import Store
from hmmflow.workflow.phases.execution import carry_out
from hmmflow.workflow.run.adoption import stored_job
from hmmflow.workflow.run.controller import Controller, SamplesMissing
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.run.progress import Phase, Progress, published
from hmmflow.workflow.run.site import serial_blas
from hmmflow.workflow.sampling.task import SampleTask, store_on_worker

logger = logging.getLogger(__name__)

_TICK_SECONDS = 1.0


@dataclass(frozen=True)
class Turn:
    """How a turn ended. With neither `missing` samples nor an `error`, the point is complete."""

    missing: Sequence[SampleTask] = ()
    error: str | None = None
    phase: Phase = "done"
    round: int = 0
    ahead: Sequence[Task] = ()
    """What idle workers might sample meanwhile."""


def take_turn(job: Job, controller: Controller) -> Turn:
    """An error of the store or the cluster is raised, since it is not the point's own."""
    try:
        carry_out(job, controller)
    except SamplesMissing as need:
        progress, missing = controller.progress, cast(Sequence[SampleTask], need.tasks)
        return Turn(missing, None, progress.phase, progress.round, tuple(controller.ahead))
    except (StoreError, ClusterError):
        raise
    except HmmflowError as error:
        return Turn(error=str(error))
    return Turn()


@dataclass(frozen=True)
class FlowTask:
    """A turn at a point that has a flow. Its outcome's value is the `Turn`."""

    store: Path
    run_id: str
    token: str = field(compare=False, repr=False)
    """That of the controller's claim on the run."""
    job_id: str = field(compare=False, repr=False)
    """The id that the controller derives from the case. A worker must agree."""
    failures: Mapping[Condition, str] = field(compare=False, repr=False)
    threads: int = field(default=1, compare=False, repr=False)
    step_cost: int = field(default=0, init=False, repr=False)
    steps: int = field(default=1, init=False, repr=False)

    @property
    def name(self) -> str:
        return f"flow-{self.run_id.split('-')[1][:8]}"

    @property
    def subject(self) -> str:
        return self.run_id

    def progress(self) -> int:
        """A flow may start again, so this is no count. It only changes with the checkpoint."""
        record = Store(Disk(self.store)).run(self.run_id)["solver"].latest()
        return int(checksum(record)[:12], 16) if record else 0

    def with_early_checkpoints(self) -> Self:
        return self

    def __call__(self, should_stop: Callable[[], bool]) -> TaskOutcome:
        started = perf_counter()
        try:
            with _ticking(should_stop) as stop, serial_blas, using_cores(self.threads):
                turn = self._turn(stop)
        except Interrupted:
            return TaskOutcome(False)
        except (HmmflowError, OSError, MemoryError) as error:
            return TaskOutcome(False, fault=TaskFault("machine", str(error) or repr(error)))
        except Exception as error:
            logger.error("%s failed", self.name, exc_info=error)
            cause = f"it raised {type(error).__name__}: {error}"
            return TaskOutcome(False, fault=TaskFault("error", cause))
        return TaskOutcome(True, seconds=perf_counter() - started, value=turn)

    def _turn(self, stop: threading.Event) -> Turn:
        store = store_on_worker(self.store)
        claim = delegated(store.run(self.run_id), self.token)
        if (job := stored_job(claim.run)).run_id != self.job_id:
            raise ClusterError(
                f"A worker on {socket.gethostname()} has another release of hmmflow than the "
                "controller. Install the same versions on every node."
            )
        progress = Progress(current_run=self.run_id)

        def check() -> None:
            if stop.is_set():
                raise Interrupted(SIGTERM, store.path)

        with published(progress, claim, is_displayed=False):
            controller = Controller(
                store=store,
                run=claim.guarded_run,
                progress=progress,
                check=check,
                title=f"[{self.name}] ",
                failures=self.failures,
            )
            turn = take_turn(job, controller)
            if not (turn.missing or turn.error):
                progress.status, progress.phase = "complete", "done"
        return turn


@contextmanager
def _ticking(should_stop: Callable[[], bool]) -> Iterator[threading.Event]:
    """Ask from a thread, and set the event once the answer is to stop.

    The questions are the task's signs of life. A solver's own steps are too uneven for that: one on
    a refined mesh can take a hundred times as long as any before.
    """
    stop, ended = threading.Event(), threading.Event()

    def tick() -> None:
        while not should_stop():
            if ended.wait(_TICK_SECONDS):
                return
        stop.set()

    thread = threading.Thread(target=tick, name="hmmflow-flow-task", daemon=True)
    thread.start()
    try:
        yield stop
    finally:
        ended.set()
        thread.join()
