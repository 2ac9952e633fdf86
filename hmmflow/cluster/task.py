"""What the pool runs, and what it hears back."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Literal, Protocol, Self


@dataclass(frozen=True)
class TaskFault:
    """Why an attempt ended before its task was done."""

    kind: Literal["error", "crash", "machine", "stall", "lost"]
    """An `error` that the work raised and a `crash` of its process are the work's own if they
    repeat. The others never are: the `machine` lacked something, the worker fell silent, or it was
    `lost` to a signal."""
    cause: str


@dataclass(frozen=True)
class TaskOutcome:
    """What one attempt achieved."""

    finished: bool
    steps: int = 0
    seconds: float = 0.0
    """The core-seconds that those steps took."""
    fault: TaskFault | None = None
    remark: str | None = None
    """A warning for the user."""
    progress: int | None = None
    """The task's progress on the worker. The controller's view of a shared file system can lag."""
    value: Any = None
    """Whatever else the task tells its owner."""


class Task(Hashable, Protocol):
    """Work in steps that keeps its progress itself, so that running it twice is harmless."""

    @property
    def name(self) -> str:
        """The name on the dashboard, which groups tasks by the word before the first dash."""

    @property
    def subject(self) -> Hashable:
        """What the task works on. Tasks with the same subject never run at the same time."""

    @property
    def step_cost(self) -> int:
        """The cost of one step, in a unit that all tasks share; 0 if it is a sign of life."""

    @property
    def steps(self) -> int:
        """The progress at which it is done."""

    def progress(self) -> int:
        """The steps in its latest checkpoint."""

    def with_early_checkpoints(self) -> Self:
        """Return this task with checkpoints after its 1st, 2nd, 4th, ... step.

        Each crash then at least halves the distance to a step that always crashes. A crash that
        leaves no new checkpoint was in the very next step.
        """

    def __call__(self, should_stop: Callable[[], bool]) -> TaskOutcome:
        """Do the work, and call `should_stop` before every step."""


@dataclass(frozen=True)
class Report:
    """The end of one attempt. Unless it finished or failed, the task may get another."""

    task: Task
    outcome: TaskOutcome
    failure: str | None = None
    """The cause, if the work itself has failed repeatedly in the same step."""
    is_shared: bool = False
    """Whether another task has done its work, so that it never ran."""
