"""What a run is doing now, published to the store and to whoever displays it."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, astuple, dataclass, field
from typing import Any, Literal, TypeAlias

from hmmflow.cluster.task import Report
from hmmflow.errors import StoreError
from hmmflow.store.claim import HEARTBEAT_SECONDS, Claim

live = logging.getLogger("hmmflow.live")
"""Gets a debug record a few times a second, whose attribute `progress` is `Progress.as_json()`."""

Phase: TypeAlias = Literal[
    "starting", "preparing", "sampling", "offline", "online", "audit", "flow", "done"
]
_DISPLAY_SECONDS = 0.25


@dataclass(frozen=True)
class Work:
    """The MD of one invocation."""

    tasks: int = 0
    online_tasks: int = 0
    """The tasks that the flow solver waited for."""
    particle_steps: int = 0
    core_seconds: float = 0.0
    """This and `particle_steps` include the speculative tasks of idle workers."""

    def __add__(self, other: Work) -> Work:
        return Work(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    def after(self, report: Report) -> Work:
        steps = report.outcome.steps * report.task.step_cost
        return self + Work(particle_steps=steps, core_seconds=report.outcome.seconds)


@dataclass(frozen=True)
class PendingRate:
    rate: float
    blocks_done: int
    """The blocks in the checkpoints of all replicas."""
    blocks: int
    deformation: str = "shear"
    """The kind of deformation, or the state if that is not the fluid's own."""
    blocks_computed: int = 0
    """Those in the checkpoints, and those that running tasks have reported since."""
    samples_done: int = 0
    samples: int = 0
    system: str = ""
    """The folder of its samples, which tells a study's points apart."""


@dataclass(frozen=True)
class FinishedSample:
    rate: float
    deformation: str
    replica: int
    viscosity: float | None
    """A first estimate from this replica alone, in shear only."""
    viscosity_error: float | None
    core_seconds: float
    system: str


@dataclass(frozen=True)
class StudyProgress:
    total: int
    complete: int = 0
    failed: int = 0
    active: tuple[tuple[str, str], ...] = ()
    """The ids of some points that are under way, each with what it does or waits for."""


@dataclass(frozen=True)
class SolverProgress:
    name: str
    step: int
    time: float
    change: float | None
    iterations: int = 0
    """The iterations of the linear solve that is under way, if that is iterative."""
    residual: float | None = None
    """The share of its residual that is left."""


@dataclass
class Progress:
    status: Literal["running", "complete", "interrupted", "failed"] = "running"
    phase: Phase = "starting"
    current_run: str | None = None
    """The id of the run that is being worked on: in a study, that of one of its points."""
    round: int = 0
    tasks_done: int = 0
    tasks_total: int = 0
    pending: tuple[PendingRate, ...] = ()
    finished: tuple[FinishedSample, ...] = ()
    """The latest samples, the newest first."""
    particle_steps_left: int = 0
    """Of the samples that have been ordered. Later rounds are not known yet."""
    seconds_left: float | None = None
    """For those samples and for a study's flows, at the pace so far."""
    points: StudyProgress | None = None
    solver: SolverProgress | None = None
    needed_rate: float | None = None
    """The rate, of shear or else of extension, that the solver waits for the law to cover."""
    waiting_for: str = ""
    workers: int = 0
    dashboard: str | None = None
    tunnel: str | None = None
    """The SSH command that brings the dashboard to the user's own machine, if one is needed."""
    md: Work = field(default_factory=Work)
    error: str | None = None
    started: float = field(default_factory=time.time)

    def as_json(self) -> dict[str, Any]:
        return {**asdict(self), "heartbeat": time.time()}


@contextmanager
def published(
    progress: Progress, claim: Claim, *, is_displayed: bool = True
) -> Iterator[threading.Event]:
    """Publish from a thread, so that the heartbeat goes on through a long solver step.

    Yields an event that is set if another controller has taken the run over.
    """
    finished, lost = threading.Event(), threading.Event()

    def write() -> None:
        with suppress(StoreError, OSError):  # a write that matters will report a full disk
            if claim.is_lost():
                lost.set()
            else:
                claim.run.write_progress(progress.as_json())

    def display() -> None:
        while not finished.wait(_DISPLAY_SECONDS):
            if is_displayed and live.isEnabledFor(logging.DEBUG):
                live.debug("progress", extra={"progress": progress.as_json()})

    def beat() -> None:
        while not finished.wait(HEARTBEAT_SECONDS):
            write()

    write()
    # The display has a thread of its own, since a pipe that nobody reads would block it.
    heart, screen = (threading.Thread(target=each, daemon=True) for each in (beat, display))
    heart.start()
    screen.start()
    try:
        yield lost
    finally:
        finished.set()
        heart.join()
        write()
        screen.join()
