"""What the phases of a run work with: its folder, its progress, and a way to get samples."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from hmmflow.cluster.task import Task
from hmmflow.conditions import Condition
from hmmflow.store.runs import RunFolder
from hmmflow.store.store import Store
from hmmflow.workflow.run.measurements import Measured
from hmmflow.workflow.run.progress import Progress

_PAUSE_SECONDS = 0.1


class SamplesMissing(Exception):
    """The run cannot go on until these tasks have ended. All that it has done is stored."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        super().__init__(tasks)
        self.tasks = tasks


@dataclass(frozen=True, kw_only=True)
class Controller:
    """One claimed run that has no workers of its own, and so never waits for a sample.

    It raises `SamplesMissing` instead. Its owner then gets them, and carries the run out again,
    which gives the same bits as resuming does.
    """

    store: Store
    run: RunFolder
    progress: Progress = field(default_factory=Progress)
    check: Callable[[], None] = lambda: None
    """Raises if the run must stop."""
    title: str = ""
    """The prefix of its lines in the log, where several runs go on at once."""
    failures: Mapping[Condition, str] = field(default_factory=dict)
    """Why a condition has failed during this command, so that it is not tried again."""
    measured: dict[Condition, Measured] = field(default_factory=dict)
    """What its sampler has measured, which a later start need not repeat."""
    ahead: list[Task] = field(default_factory=list)
    """The tasks that it would give to idle workers."""

    def poll(self) -> None:
        """Raise if the run must stop. Call it only where the run can be interrupted safely."""
        self.check()

    def attend(self) -> None:
        """Look after the workers, during a long computation."""

    def pause(self) -> None:
        time.sleep(_PAUSE_SECONDS)

    def compute(self, tasks: Sequence[Any]) -> Generator[tuple[Any, str | None]]:
        """Yield each sample's task as it ends, with the cause if it failed. Close it after use."""
        if tasks:
            raise SamplesMissing(tasks)
        yield from ()

    def run_ahead(self, tasks: Sequence[Task]) -> None:
        """Offer speculative tasks, in place of the earlier ones."""
        self.ahead[:] = tasks

    @contextmanager
    def running_ahead(self) -> Iterator[None]:
        """Stop this run's speculative tasks on exit."""
        yield
