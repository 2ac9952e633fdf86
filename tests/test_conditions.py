import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hmmflow.conditions import UNIT_GRADIENTS, Condition, History, Region

gradients = arrays(float, (5, 3, 3), elements=st.integers(-1000, 1000).map(float)).filter(np.any)


@given(gradients, st.integers(-40, 40), st.integers(0, 99))
def test_round_off_in_a_flow_names_the_same_replay(given, exponent, seed):
    exact = given * 2.0**exponent
    blurred = exact * (1 + 1e-12 * np.random.default_rng(seed).normal(size=exact.shape))
    first, second = (History.quantised(each, 2.0, 10.0) for each in (exact, blurred))
    assert first == second
    assert not np.trace(first.gradients, axis1=1, axis2=2).any()


@given(gradients)
def test_a_replay_keeps_its_name_through_the_store(given):
    condition = Condition.replay(History.quantised(given, 2.0, 10.0))
    stored = Condition.from_json(json.loads(json.dumps(condition.as_json())))
    assert (stored, stored.label, stored.stream_key) == (
        condition,
        condition.label,
        condition.stream_key,
    )


def test_each_deformation_has_its_own_samples_and_shear_those_of_the_first_release():
    conditions = [Condition(0.5, kind) for kind in UNIT_GRADIENTS]
    assert [each.label for each in conditions] == ["rate0.5", "planar0.5", "uniaxial0.5"]
    assert len({each.stream_key for each in conditions}) == 3
    assert [Condition.from_json(each.as_json()) for each in conditions] == conditions


def test_a_history_rests_and_then_follows_its_intervals():
    history = History.quantised(np.multiply.outer([1.0, -0.5], UNIT_GRADIENTS["shear"]), 4.0, 3.0)
    assert history.blocks(2.0) == (2, 4)
    assert [history.at_block(n, 2.0)[0, 1] for n in range(6)] == [0, 0, 1, 1, -0.5, -0.5]


def test_a_goal_that_one_deformation_missed_still_grows_in_the_others():
    goal, reached = Region(1.0, planar=0.5), Region(1.0, planar=0.25)
    assert goal.widened(Region(3.0, planar=2.0), reached) == Region(3.0, planar=0.5)
    assert goal.widened(Region(0.2, planar=2.0), reached) == goal
