"""What a run says of a fluid that only just fails to yield."""

from __future__ import annotations

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.summary import summarize
from hmmflow.closure.measure.statistics import Z95
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.wording import with_error


def warnings(law: StressLaw, flow: FlowSolution) -> list[str]:
    """A flow at rest has errors of zero, which hold only if it is clear of the yield stress."""
    held, yielding = flow.plug.held_stress if flow.plug else None, summarize(law).yield_stress
    if held is None or not (yielding and flow.steady):
        return []
    if yielding.value - held >= Z95 * yielding.error:
        return []
    return [
        f"The fluid stays at rest, but its stress reaches {held:.3g}, which is within the error of "
        f"the yield stress, {with_error(yielding.value, yielding.error)}. It may flow slowly. "
        "Lower closure.tolerance to tell."
    ]
