from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from hmmflow.case.closure import ClosureSettings
from hmmflow.closure.laws.summary import summarize
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import measure
from hmmflow.closure.refine.ladder import Ladder
from hmmflow.conditions import Condition
from hmmflow.demand import QuantityTarget
from hmmflow.errors import InputError
from tests.closure.synthetic import (
    SerialSampler,
    SyntheticEngine,
    by_rate,
    refiner_of,
    train,
    up_to,
)

ENGINE = SyntheticEngine()
DEFAULT = ClosureSettings()
FIRST_SAMPLE = 4 * 9 * ENGINE.plan(1).particle_steps
FIVE_DECADES = (
    SyntheticEngine(lambda g: 100 * (1 + (10 * g) ** 2) ** -0.35, ((1, 1),), volume=1e4),
    ClosureSettings(offline_rate=100, min_rate=1e-3),
)
LAWS = {
    "wca": (ENGINE, ClosureSettings(min_rate=0.01)),
    "cusp": (
        SyntheticEngine(lambda g: 2.5 - 0.55 * np.sqrt(g), volume=1500),
        ClosureSettings(min_rate=0.01, tolerance=0.03),
    ),
    "melt": (
        SyntheticEngine(
            lambda g: 1.5 + 6.5 * (1 + (30 * g) ** 2) ** -0.33,
            modes=((0.2, 0.1), (0.3, 3), (0.5, 20)),
            block_time=10,
            slices=20,
            relax_blocks=10,
            sample_blocks=20,
        ),
        ClosureSettings(offline_rate=0.3, min_rate=0.01, tolerance=0.05),
    ),
    "two steps": (
        SyntheticEngine(lambda g: 1 + 1 / (1 + 900 * g**2) + 1 / (1 + 2 * g**2), volume=2e4),
        ClosureSettings(min_rate=0.01),
    ),
    "thickening": (SyntheticEngine(lambda g: 1 + 0.5 * g**3 / (0.1 + g**3)), DEFAULT),
    "five decades": FIVE_DECADES,
}


def coverage(engine, settings, seeds):
    """The share of points inside the 95% band, after refinements that all met their tolerance."""
    rates = np.geomspace(settings.lowest_rate, settings.offline_rate, 21)
    covered = []
    for seed in seeds:
        result = train(settings, SerialSampler(engine, seed=seed))
        assert result.outcome.reason == "tolerance"
        assert result.outcome.half_width <= settings.tolerance
        assert result.rounds <= 10
        misfit = result.law.viscosity(rates) - engine.viscosity(rates)
        covered.append(abs(misfit) < 1.96 * result.law.viscosity_error(rates))
    return np.mean(covered)


def extended(engine, goal, settings=DEFAULT):
    sampler = SerialSampler(engine)
    return train(settings, sampler, goal, train(settings, sampler).data)


@pytest.mark.slow
def test_band_covers_the_truth_over_all_laws():
    assert 0.90 <= np.mean([coverage(*case, range(6)) for case in LAWS.values()]) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_band_covers_the_truth_of_each_law(name):
    covered = coverage(*LAWS[name], range(100, 150))
    print(f"\n| {name} | 50 | {covered:.0%} |")
    assert 0.90 <= covered <= 0.99


@pytest.mark.parametrize("seed", range(5))
def test_carreau_fluid_is_within_tolerance_over_five_decades(seed):
    engine, settings = FIVE_DECADES
    law = train(settings, SerialSampler(engine, seed=seed)).law
    rates = np.geomspace(1e-3, 100, 200)
    np.testing.assert_allclose(law.viscosity(rates), engine.viscosity(rates), settings.tolerance)
    summary = summarize(law)
    assert summary.power_law_index == pytest.approx(0.3, abs=0.01)
    assert summary.thinning_rate == pytest.approx(0.0593, rel=0.15)


@pytest.mark.slow
def test_every_strategy_meets_the_tolerance_and_adaptive_is_cheapest():
    costs = {}
    for strategy in ("adaptive", "greedy", "uniform"):
        settings = ClosureSettings(min_rate=0.02, strategy=strategy, budget=1e12)
        results = [train(settings, SerialSampler(ENGINE, seed=seed)) for seed in range(2)]
        assert all(result.outcome.half_width <= 0.02 for result in results)
        costs[strategy] = sum(result.cost for result in results)
    assert 2 * costs["adaptive"] < min(costs["greedy"], costs["uniform"])


def test_greedy_samples_between_the_worst_residual_and_its_worse_neighbour():
    refiner = ClosureSettings(strategy="greedy", tolerance=1e-3).refiner(ENGINE.plan, 4)
    data = SerialSampler(ENGINE).gather(refiner.first_requests(up_to(1)))
    law = refiner.fit(data)
    stresses = np.array([0, 0.125, 0.25, 0.5, 1]) * law.viscosity(law.points.rates)
    residuals = np.array([0, 0.001, 0.009, -0.005, 0.007])
    values = (stresses + residuals) / law.points.rates.clip(1e-9)
    doctored = replace(law, points=replace(law.points, values=values))
    rates = {request.condition for request in refiner.next_requests(doctored, data, up_to(1))}
    assert rates - set(data.measurements) == {Condition(0.375)}


def test_requests_do_not_depend_on_the_order_of_the_data():
    refiner = refiner_of(ClosureSettings(min_rate=0.01), ENGINE)
    data = SerialSampler(ENGINE).gather(refiner.first_requests(up_to(1)))
    turned = Data(dict(reversed(data.measurements.items())))
    requests = [refiner.next_requests(refiner.fit(one), one, up_to(1)) for one in (data, turned)]
    assert requests[0] == requests[1] != ()


def test_refinement_does_not_depend_on_units():
    class InSI:
        """ENGINE with rates in units of 2⁻³³."""

        def plan(self, rate):
            plan = ENGINE.plan(rate)
            return replace(plan, block_time=plan.block_time / 2**33)

    settings = ClosureSettings(offline_rate=2**33)
    refiner, reduced = refiner_of(settings, InSI()), refiner_of(DEFAULT, ENGINE)
    sampler = SerialSampler(ENGINE)
    first = reduced.first_requests(up_to(1))
    data = sampler.gather(first)
    asked = [(request.condition.rate, request.blocks) for request in first]
    in_si = [measure(Condition(r * 2**33), InSI().plan(0), sampler.series(r, n)) for r, n in asked]
    scaled = Data({each.condition: each for each in in_si})
    expected = reduced.next_requests(reduced.fit(data), data, up_to(1))
    found = refiner.next_requests(refiner.fit(scaled), scaled, settings.offline_goal())
    assert [replace(r, condition=Condition(r.condition.rate / 2**33)) for r in found] == [*expected]


def test_different_flows_ask_for_the_same_samples():
    first, second = (extended(ENGINE, up_to(rate)) for rate in (2.1, 3.9))
    assert first.law.valid_rate == 4
    assert first.data == second.data


def test_a_rate_is_one_number_however_it_is_reached():
    ladder = Ladder(0.3)
    half = ladder.between(0.15, 0.3)
    assert ladder.between(0.15, half) == ladder.between(0.15, 0.3, 0.25)
    assert ladder.between(0, 0.3, 0.75) == half
    assert ladder.ceiling(0.1 + 0.2) == 0.3


@pytest.mark.parametrize(("goal", "valid"), [(2.4, 2.5), (2.55, 2.75)])
def test_bisection_goes_only_as_far_as_the_goal_needs(goal, valid):
    result = extended(replace(ENGINE, strings_above=2.8), up_to(goal))
    assert (result.law.valid_rate, result.outcome.warnings) == (valid, ())
    assert {m.blocks for m in result.data.measurements.values() if m.ordered} == {9}


@pytest.mark.parametrize(
    ("engine", "end", "text"),
    [
        (replace(ENGINE, strings_above=1.8), "strings", "ordered into strings"),
        (replace(ENGINE, fails_above=1.8), "failure", "Lower md.time_step"),
        (SyntheticEngine(lambda g: 2 / (1 + (g / 2.1) ** 4)), "peak", "stress peaks"),
    ],
)
def test_law_that_cannot_reach_its_goal_says_where_and_why(engine, end, text):
    result = extended(engine, up_to(3))
    assert 1.5 <= result.law.valid_rate <= 1.75
    assert (result.law.end, result.outcome.reason) == (end, "tolerance")
    (warning,) = result.outcome.warnings
    assert f"ends at rate {result.law.valid_rate:g}, short of 3" in warning
    assert text in warning
    # Rate 2 is past the peak but above the stress at 1, so that bisection first starts from it.
    wasted = sum(each.rate > 1.75 for each in (*result.data.measurements, *result.data.failures))
    assert wasted <= (5 if end == "peak" else 2)


@pytest.mark.parametrize("max_rate", [0.3, 1.0, 3.0])
def test_nothing_is_sampled_above_max_rate(max_rate):
    result = extended(ENGINE, up_to(50), ClosureSettings(max_rate=max_rate))
    assert max(result.data.measurements).rate == result.law.valid_rate == max_rate
    (warning,) = result.outcome.warnings
    assert "closure.max_rate" in warning


def test_failure_between_good_rates_is_named_and_not_repeated():
    sampler = SerialSampler(ENGINE)
    data = train(DEFAULT, sampler).data.merged(
        Data(failures=by_rate({0.125: "a bond broke", 0.0: "hot"}))
    )
    result = train(DEFAULT, sampler, data=data)
    assert (result.law.valid_rate, result.outcome.reason) == (1, "tolerance")
    assert not {0.0, 0.125} & set(result.law.rates)
    assert "rate 0.125 failed: a bond broke" in result.outcome.warnings[1]


@pytest.mark.parametrize("strategy", ["adaptive", "greedy", "uniform"])
@pytest.mark.parametrize("samples", [1, 3, 30])
def test_budget_bounds_everything_and_is_named(strategy, samples):
    budget = samples * FIRST_SAMPLE
    settings = ClosureSettings(tolerance=1e-3, budget=budget, strategy=strategy)
    result = extended(ENGINE, up_to(2), settings)
    assert budget / 2 < result.cost <= budget
    assert result.law.valid_rate == (2 if samples == 30 else 1)
    assert result.outcome.reason == "budget"
    assert all("closure.budget" in warning for warning in result.outcome.warnings)
    assert len(result.outcome.warnings) == (1 if samples == 30 else 2)


@examples(max_examples=20, deadline=None)
@given(
    keys=st.fixed_dictionaries(
        {
            "offline_rate": st.floats(0.2, 2),
            "budget": st.floats(8, 60).map(lambda n: n * FIRST_SAMPLE),
        },
        optional={
            "min_rate": st.floats(1e-3, 0.3),
            "max_rate": st.floats(0.3, 9),
            "strategy": st.sampled_from(["greedy", "uniform"]),
            "green_kubo": st.booleans(),
            "degree": st.integers(1, 20),
        },
    ),
    replicas=st.integers(1, 4),
    relax_blocks=st.integers(0, 1),
    sample_blocks=st.integers(1, 8),
    goal=st.floats(0, 20),
)
def test_refinement_always_ends_with_a_rising_law(
    keys, replicas, relax_blocks, sample_blocks, goal
):
    engine = SyntheticEngine(
        relax_blocks=relax_blocks, sample_blocks=sample_blocks, strings_above=3.3, fails_above=9
    )
    settings, sampler = ClosureSettings(**keys), SerialSampler(engine, replicas)
    result = train(settings, sampler, up_to(goal), train(settings, sampler).data)
    assert result.cost <= settings.budget
    assert result.law.valid_rate <= min(3.3, settings.max_rate or 3.3)
    assert result.law.tangent(np.linspace(0, 4, 200)).min() > 0
    ending = f"The stress law ends at rate {result.law.valid_rate:g}, short of"
    said = [warning for warning in result.outcome.warnings if warning.startswith(ending)]
    assert result.law.valid_rate >= goal * (1 - 1e-9) or len(said) == 1


def test_without_green_kubo_the_fluid_is_never_at_rest():
    result = train(ClosureSettings(green_kubo=False), SerialSampler(ENGINE, replicas=1))
    assert min(result.data.measurements).rate > 0
    assert result.outcome.reason == "tolerance"


@pytest.mark.slow
def test_goal_oriented_error_matches_the_scatter_and_costs_less():
    rates = np.linspace(0, 0.8, 30)
    weights = rates**2 / np.sum(rates**2)  # as the flow rate of a channel weighs them
    goal = up_to(1, QuantityTarget(0.004, np.empty(0), (rates, weights)))
    settings = ClosureSettings(tolerance=0.005)
    results = [train(settings, SerialSampler(ENGINE, seed=seed), goal) for seed in range(24)]
    errors = [np.linalg.norm(weights @ r.law.viscosity_modes(rates)) for r in results]
    assert max(errors) <= 0.004
    misfits = [weights @ (r.law.viscosity(rates) - ENGINE.viscosity(rates)) for r in results]
    assert 1 / 1.5 < np.sqrt(np.mean(np.square(misfits))) / np.mean(errors) < 1.5
    assert all(r.outcome.warnings == () for r in results)
    assert 5 * results[0].cost < train(settings, SerialSampler(ENGINE)).cost


@pytest.mark.parametrize("error", [1.0, np.inf])
def test_a_goal_that_is_met_at_once_samples_only_the_first_design(error):
    trivial = QuantityTarget(error, np.empty(0), (np.empty(0), np.empty(0)))
    assert train(DEFAULT, SerialSampler(ENGINE), up_to(1, trivial)).rounds == 1


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"tolerance": 2}, "tolerance"),
        ({"min_rate": 2, "max_rate": 1}, "min_rate"),
        ({"budget": 9}, "budget"),
    ],
)
def test_bad_settings_name_their_key(keys, named):
    with pytest.raises(InputError, match=rf"closure\.{named}:"):
        refiner_of(ClosureSettings(**keys), ENGINE).first_requests(up_to(1))


@pytest.mark.slow
def test_a_range_in_which_shear_is_all_noise_rests_on_green_kubo():
    settings = ClosureSettings(offline_rate=1e-3, tolerance=0.05)
    assert coverage(ENGINE, settings, range(16)) >= 0.8  # a seed's points are all in or all out
