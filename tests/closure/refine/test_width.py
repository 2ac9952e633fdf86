"""Rounds that are shaped for a large pool."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.case.closure import ClosureSettings
from hmmflow.closure.refine.costs import Costs, Request
from hmmflow.closure.refine.width import MOST_WORK, Widening, parallelism
from hmmflow.conditions import Condition
from tests.closure.synthetic import SerialSampler, SyntheticEngine, refiner_of, train

WCA = SyntheticEngine(block_time=2.0, slices=20, relax_blocks=2, sample_blocks=20)
MELT = SyntheticEngine(
    viscosity=lambda rate: 8.8 * (1 + (35 * rate) ** 2) ** -0.2,
    modes=((0.45, 25.0), (0.35, 5.0), (0.2, 0.1)),
    block_time=2.0,
    slices=20,
    relax_blocks=87,
    sample_blocks=87,
)
CASES = {
    "wca": (WCA, {"min_rate": 0.05}),
    "melt": (MELT, {"tolerance": 0.05, "min_rate": 0.02, "offline_rate": 0.125}),
}


def costs_of(engine):
    return Costs(lambda condition: engine.plan(condition.rate), 4)


def test_parallelism_is_the_work_over_the_longest_task_of_each_round():
    low, high = Condition(0.1), Condition(1.0)
    rounds = [[Request(low, 10, 4), Request(high, 20, 4)], [Request(low, 30, 8)]]
    assert parallelism(rounds, costs_of(WCA)) == pytest.approx((8 * 30 + 4 * 20) / (20 + 30))


@settings(max_examples=30)
@given(
    relaxation=st.integers(0, 60),
    workers=st.integers(1, 300),
    samples=st.lists(
        st.tuples(st.integers(0, 5), st.integers(20, 90), st.integers(1, 3000)),
        min_size=1,
        max_size=4,
    ),
)
def test_a_widened_round_samples_all_that_was_asked_and_shrinks_nothing(
    relaxation, workers, samples
):
    costs = costs_of(SyntheticEngine(relax_blocks=relaxation, sample_blocks=20))
    before, narrow = {}, []
    for number, (width, length, more) in enumerate(samples, 1):
        condition = Condition(float(number))
        if width:
            before[condition] = Request(condition, relaxation + length, 4 * width)
        narrow.append(Request(condition, relaxation + max(width, 1) * length + more, 4))
    widening = Widening(costs, workers, before)
    wide = widening([narrow], np.inf)
    for asked, given_ in zip(narrow, wide, strict=True):
        old = before.get(asked.condition, Request(asked.condition, 0, 4))
        assert widening.narrowed(given_).blocks >= asked.blocks
        assert given_.blocks >= old.blocks and given_.replicas >= old.replicas
        assert given_.replicas % 4 == 0
    if not before:
        assert sum(map(costs.of, wide)) <= MOST_WORK * sum(map(costs.of, narrow))


@pytest.mark.parametrize("name", ["wca", pytest.param("melt", marks=pytest.mark.slow)])
def test_a_training_fills_32_workers_for_little_more_work(name):
    engine, keys = CASES[name]
    narrow, wide = (
        train(ClosureSettings(**keys, parallel_samples=count), SerialSampler(engine))
        for count in (None, 32)
    )
    assert wide.outcome.reason == "tolerance"
    assert parallelism(wide.requests, costs_of(engine)) >= 24
    assert wide.cost <= 1.5 * narrow.cost


def test_wide_rounds_keep_to_the_budget():
    budget = 8 * costs_of(WCA).first(Condition(1.0))
    closure = ClosureSettings(tolerance=0.002, budget=budget, parallel_samples=64)
    trained = train(closure, SerialSampler(WCA))
    assert trained.outcome.reason == "budget"
    assert trained.cost <= budget
    assert refiner_of(closure, WCA).likely_requests(trained.data, trained.requests[-1]) == ()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_band_of_a_wide_training_covers_the_truth(name):
    engine, keys = CASES[name]
    closure = ClosureSettings(**keys, parallel_samples=32)
    rates, covered = np.geomspace(closure.min_rate, closure.offline_rate, 12), []
    for seed in range(40):
        law = train(closure, SerialSampler(engine, seed=seed)).law
        misfit = np.abs(law.viscosity(rates) - engine.viscosity(rates))
        covered.append(misfit <= 1.96 * law.viscosity_error(rates))
    print(f"\n| {name}, parallel_samples = 32 | 40 | {np.mean(covered):.0%} |")
    assert 0.9 <= np.mean(covered) <= 0.99
