"""The shear rates over which a run's law is shown."""

from __future__ import annotations

from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.workflow.reading.stored import StoredRun


def rate_range(run: StoredRun) -> tuple[float, float]:
    """What the samples and the flow span. It starts at 0 if no logarithmic axis can show it."""
    rates = [row["rate"] for row in run.measurements]
    if not run.has("law"):
        return max(min(rates), 0), max(rates)
    if isinstance(run.law, FittedLaw):
        rates += run.law.rates
    reached = run.flow.max_rate if run.has("flow") else 0.0
    if not (positive := [rate for rate in rates if rate > 0]):
        top = reached or run.job.case.closure.trained_rate
        return top / 100, top
    lowest = min(positive) / 2 if run.job.is_molecular else min(positive)
    if run.job.is_molecular:
        lowest = min(lowest, run.job.case.closure.lowest_rate)
    return lowest, max(run.law.valid_rate, reached)
