"""The shear rates over which a run's law is shown."""

from __future__ import annotations

from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.workflow.reading.stored import StoredRun


def rate_range(run: StoredRun) -> tuple[float, float]:
    """What the samples and the flow span. It starts at 0 if no logarithmic axis can show it."""
    rates = [row["rate"] for row in run.measurements]
    if not run.has("law"):
        return max(min(rates), 0), max(rates)
    if isinstance(run.law, FittedLaw):
        rates += run.law.rates
    reached = run.flow.max_rate if run.has("flow") else 0.0
    if isinstance(run.law, ViscoelasticLaw):
        times = [each.relaxation_time for each in run.law.modes]
        top = (
            max(reached, run.law.valid_rate)
            if rates
            else reached or min(run.law.valid_rate, 100 / min(times))
        )
        return min(0.03 / max(times), top / 100), top
    if not (positive := [rate for rate in rates if rate > 0]):
        top = reached or run.job.case.closure.trained_rate
        return top / 100, top
    lowest = min(positive) / 2 if run.job.is_molecular else min(positive)
    if run.job.is_molecular:
        lowest = min(lowest, run.job.case.closure.lowest_rate)
    return lowest, max(run.law.valid_rate, reached)
