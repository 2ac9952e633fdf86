from hypothesis import given
from hypothesis.strategies import floats, integers, lists

from hmmflow.workflow.sampling.batch import seconds_for


@given(lists(integers(1, 1000), min_size=1, max_size=30), integers(1, 8), floats(1e-6, 1))
def test_the_time_left_is_close_to_that_of_taking_the_longest_first(costs, workers, pace):
    """Graham's bound for list scheduling is twice the estimate."""
    ends = [0] * workers
    for cost in sorted(costs, reverse=True):
        ends[ends.index(min(ends))] += cost
    assert 0.5 < seconds_for(costs, workers, pace) / (max(ends) * pace) < 1 + 1e-12
