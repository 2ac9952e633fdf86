"""What the controller needs of a flow solver, whatever equations it solves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from hmmflow.demand import Demand, RateDistribution
from hmmflow.errors import DivergenceError
from hmmflow.flow.equations.law import Law
from hmmflow.quantities import Quantity
from hmmflow.records import Record


class ModelState(Protocol):
    """All that a model needs to go on. It is never changed, and its record is the checkpoint."""

    @property
    def finished(self) -> bool:
        """Whether the flow has converged, or reached its end time."""

    @property
    def progress(self) -> tuple[int, float, float | None]:
        """For display: the step's number, the time, and the distance from a steady state."""

    def to_record(self) -> Record: ...


State = TypeVar("State", bound=ModelState)


@dataclass(frozen=True)
class Step(Generic[State]):
    """An iteration or a time step. It counts only if the law already meets its demand."""

    state: State
    demand: Demand = Demand()  # noqa: RUF009
    failure: DivergenceError | None = None
    """An error that an extrapolated law may have caused. It is raised if the law meets the
    demand. Otherwise the law is extended, and the flow starts again."""


class FlowModel(Protocol[State]):
    """A flow solver, as pure functions of a state and a law. What it keeps besides is a cache.

    That is why a resumed run gives the same bits. A subclass inherits the methods that have a body.
    """

    name: str

    def typical_rate(self, law: Law) -> float:
        """The shear rate to expect, before the flow is solved."""

    def start(self, law: Law) -> State: ...

    def resume(self, record: Record, law: Law) -> State:
        """The state that wrote this record."""

    def regularised(self, state: State, law: Law) -> Law:
        """The law as this state is solved with it. Every method but `start` and `resume` gets that.

        The same state and law must give the same object, since solvers keep factors by it.
        """
        return law

    def advance(self, state: State, law: Law) -> Step[State]:
        """Try one step, and tell the rates and the states at which it read the law."""

    def accept(self, state: State, trial: State, law: Law) -> State:
        """Take the step from `state` to `trial`, and store what is kept of it."""
        return trial

    def reopened(self, state: State, law: Law) -> State:
        """The state to go on from, since the law has changed. It is not finished."""

    def refined(self, state: State, law: Law) -> State | None:
        """A finished state on a finer grid or less regularised, or None if it needs neither."""
        return None

    def review(self, state: State, law: Law) -> Demand:
        """What the solved flow asks of the law's precision."""

    def propagate_errors(self, state: State, law: Law) -> State | None:
        """One step of any long work that the error bars need under the final law, or None."""
        return None

    def publish(self, state: State, law: Law) -> None:
        """Store the fields of the solved flow."""

    def salvage(self, state: State, law: Law, error: DivergenceError) -> str:
        """Store what is of use after a failure, and return a sentence that says what it is."""
        return "The last good state is in the store."

    def outputs(self, state: State, law: Law) -> Sequence[Quantity]:
        """The results, which become the JSON field `flow`."""

    def warnings(self, state: State, law: Law, rates: RateDistribution | None) -> list[str]:
        """About the solved flow. `rates` are those of its review."""
        return []
