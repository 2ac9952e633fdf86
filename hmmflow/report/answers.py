"""What a flow was solved for, with its whole error. Summaries and reports begin with it."""

from __future__ import annotations

from typing import Any, NamedTuple

from hmmflow.flow.problem import Quantity
from hmmflow.wording import combined
from hmmflow.workflow.reading.stored import StoredRun

_PARTS = ("", "_error", "_mesh_error")


class Answer(NamedTuple):
    title: str
    kind: str
    """`force`, `flow_rate` or `velocity`."""
    value: float
    statistical_error: float | None
    mesh_error: float | None

    @property
    def error(self) -> float:
        return combined(self.statistical_error, self.mesh_error)

    @property
    def sources(self) -> str:
        """What the error is made of, as shares of the value."""
        parts = {"the stress law": self.statistical_error, "the mesh": self.mesh_error}
        shares = {
            name: error / abs(self.value) for name, error in parts.items() if error and self.value
        }
        return ", ".join(
            f"±{100 * share:.2g}% from {name}" for name, share in shares.items() if share > 1e-6
        )


def answers(run: StoredRun) -> list[Answer]:
    """The most telling first; none until the run is complete."""
    settings, flow = run.job.case.flow, run.result.get("flow")
    if settings is None or flow is None:
        return []
    when = "" if flow["steady"] else f" at t = {flow['time']:g}"
    of_bearing = [
        Answer(name.title() + when, "force", *(flow[name + part] for part in _PARTS))
        for name in ("load", "friction")
        if name in flow
    ]
    return [*of_bearing, *(_answer(run, flow, x) for x in settings.leading_quantities(run.flow))]


def _answer(run: StoredRun, flow: dict[str, Any], quantity: Quantity) -> Answer:
    axis, name = quantity.axis, quantity.boundary
    when = "" if flow["steady"] else f" at t = {flow['time']:g}"
    if quantity.kind == "velocity":
        fields, place = run.flow.probe(quantity.point), ", ".join(f"{x:g}" for x in quantity.point)
        value, error = (float(each[0, axis]) for each in (fields.velocity, fields.velocity_error))
        title = f"Velocity along {'xyz'[axis]} at ({place}){when}"
        return Answer(title, "velocity", value, error if error > 0 else None, None)
    fields_of = [flow.get(f"{quantity.kind}s{part}") or {} for part in _PARTS]
    numbers: list[Any] = [each.get(name) for each in fields_of]
    if quantity.kind == "flow_rate":
        return Answer(f"Flow rate through {name}{when}", "flow_rate", *numbers)
    title = f"Force on {name} along {'xyz'[axis]}{when}"
    return Answer(title, "force", *(each and each[axis] for each in numbers))
