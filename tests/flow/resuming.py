"""A check that a flow's steps depend on the stored state alone."""

from itertools import islice, pairwise

import numpy as np

from hmmflow.case.load import Draft
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Record, Variable
from hmmflow.workflow.run.job import Job
from tests.flow.tools import adaptive_states

MOST_CHECKED_STEPS = 25


def bits(record):
    return record.attributes, {name: record[name].tobytes() for name in record.variables}


def as_stored(state):
    """A copy that shares no array with it, and has the store's memory layout."""
    record = state.to_record()
    copies = {n: Variable(x.dimensions, x.values.copy("C")) for n, x in record.variables.items()}
    return FlowState.from_record(Record(record.attributes, copies))


def check_steps_in_fresh_solvers(case, most=MOST_CHECKED_STEPS):
    job = Job("run", Draft.read(case).validated())
    law, solver = job.given_law, job.case.flow.adaptive_solver(job.domain)
    steps = list(pairwise(adaptive_states(solver, law)))
    for index in np.unique(np.linspace(0, len(steps) - 1, most).astype(int)):
        fresh, (before, after) = job.case.flow.adaptive_solver(job.domain), steps[index]
        (resumed,) = islice(adaptive_states(fresh, law, as_stored(before)), 1, 2)
        assert bits(resumed.to_record()) == bits(after.to_record()), f"state {index}"
    fresh, last = job.case.flow.adaptive_solver(job.domain), steps[-1][1]
    expected = solver.solution(last, law).to_record()
    assert bits(fresh.solution(as_stored(last), law).to_record()) == bits(expected)
