"""What the pool runs, and what it hears back."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Literal, Protocol, Self


@dataclass(frozen=True)
class Fault:
    """Why an attempt ended before its task was done."""

    kind: Literal["error", "crash", "machine", "stall", "lost"]
    """An `error` that the work raised and a `crash` of its process are the work's own if they
    repeat. The others never are: the `machine` lacked something, the worker fell silent, or it was
    `lost` to a signal."""
    cause: str


@dataclass(frozen=True)
class Outcome:
    finished: bool
    steps: int = 0
    seconds: float = 0.0
    """Of those steps."""
    fault: Fault | None = None
    remark: str | None = None
    """A warning for the user."""
    progress: int | None = None
    """As the worker saw it last: the controller's view of a shared file system can lag."""


class Task(Hashable, Protocol):
    """Work in steps that keeps its progress itself, so that running it twice is harmless."""

    @property
    def name(self) -> str:
        """As the dashboard shows it. Tasks are grouped by the word before the first dash."""

    @property
    def subject(self) -> Hashable:
        """Tasks with one subject would repeat each other's steps, so they take turns."""

    @property
    def step_cost(self) -> int:
        """In any unit that all tasks share."""

    @property
    def steps(self) -> int:
        """The progress at which it is done."""

    def progress(self) -> int:
        """The steps in its latest checkpoint."""

    def wary(self) -> Self:
        """The same task, with checkpoints after its 1st, 2nd, 4th, ... step.

        Each crash then at least halves the way to a step that always crashes, and one that leaves
        no new checkpoint was in the very next step.
        """

    def __call__(self, should_stop: Callable[[], bool]) -> Outcome:
        """Asks `should_stop` before every step."""


@dataclass(frozen=True)
class Report:
    """The end of one attempt. Unless it finished or failed, the task may get another."""

    task: Task
    outcome: Outcome
    failure: str | None = None
    """The cause, if the work itself has failed: again and again, in the same step."""
    is_shared: bool = False
    """Whether another task has done its work, so that it never ran."""
