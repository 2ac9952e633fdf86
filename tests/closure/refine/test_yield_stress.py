"""The kind of a fluid and its yield stress, from engines whose flow curves are known."""

import numpy as np
import pytest

from hmmflow.closure.laws.stored import law_from_record
from hmmflow.closure.laws.summary import summarize
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.goal import Goal
from hmmflow.conditions import Region
from hmmflow.demand import RateDistribution
from tests.closure.synthetic import SerialSampler, SyntheticEngine, train
from tests.closure.yielding import SETTINGS, learned
from tests.yielding_engine import CURVES, YieldingEngine

YIELDING = ("glass", "bingham", "casson", "two-powers")
TRAINED = np.geomspace(0.01, 0.1, 5)


@pytest.fixture(scope="module")
def glass():
    return learned(YieldingEngine(), seed=0)[0]


def test_a_glass_has_a_yield_stress_and_no_viscosity_at_rest(glass):
    rheology = summarize(glass)
    assert rheology.zero_shear_viscosity is None and 0 not in glass.rates
    assert abs(rheology.yield_stress.value - 0.5) < 3 * rheology.yield_stress.error < 0.4
    misses = glass.shear_stress(TRAINED) - CURVES["glass"](TRAINED)
    assert (np.abs(misses) < 3 * TRAINED * glass.viscosity_error(TRAINED)).all()


def test_its_stress_rises_from_the_yield_stress_and_its_errors_move_that(glass):
    rates = np.geomspace(1e-17, glass.valid_rate, 500)
    stresses = glass.shear_stress(rates)
    assert (np.diff(stresses) > 0).all() and (glass.tangent(rates) > 0).all()
    assert stresses[0] == pytest.approx(glass.yield_stress, rel=2e-3)
    moved = [glass.perturbed(1e-4 * z).yield_stress for z in np.eye(glass.error_count)]
    error = np.linalg.norm(np.subtract(moved, glass.yield_stress)) / 1e-4
    assert error == pytest.approx(summarize(glass).yield_stress.error, rel=1e-3)
    again = law_from_record(glass.to_record())
    assert summarize(again) == summarize(glass) and again.least_rate == glass.least_rate


def test_a_power_law_that_holds_a_stress_is_sampled_downwards_and_shows_no_yield_stress():
    law, _, refiner = learned(YieldingEngine("power-law"), seed=0)
    assert refiner.is_arrested and law.least_rate < 0.002
    assert summarize(law).yield_stress is None and 0 not in law.rates


def test_a_slow_flow_draws_the_samples_down_to_its_rates(glass):
    rates = RateDistribution(np.array([4e-4]), np.ones(1), 4e-4)
    law = learned(YieldingEngine("bingham"), 0, goal=Goal(Region(0.1), rates=rates))[0]
    assert law.least_rate < 0.0125
    assert Z95 * law.viscosity_error(4e-4) <= SETTINGS.tolerance * law.viscosity(4e-4)
    assert abs(law(4e-4) - CURVES["bingham"](4e-4)) < 3 * 4e-4 * law.viscosity_error(4e-4)


def test_a_small_budget_leaves_the_kind_open_and_says_so():
    settings = SETTINGS.model_copy(update={"budget": 1.2e8, "tolerance": 0.5})
    law, data, refiner = learned(YieldingEngine(), 0, settings)
    assert refiner.costs.spent(data) <= settings.budget
    warnings = refiner.ending(law, refiner.usable(data), settings.offline_goal()).warnings
    assert any("leave it open" in each for each in warnings)


def test_an_ordinary_liquid_is_not_arrested():
    settings = SETTINGS.model_copy(update={"offline_rate": 8.0, "min_rate": 1.0})
    engine = SyntheticEngine(lambda rate: 3 * (1 + 4 * rate**2) ** -0.45)
    trained = train(settings, SerialSampler(engine))
    refiner = settings.refiner(lambda condition: engine.plan(condition.rate), 4)
    assert not refiner.finds_arrest(trained.data)
    assert not {"yield_stress", "least_rate"} & set(trained.law.to_record().attributes)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("curve", "holds_stress"), [*((each, True) for each in CURVES), ("glass", False)]
)
def test_the_kind_is_found_and_the_band_covers(curve, holds_stress):
    engine = YieldingEngine(curve, holds_stress=holds_stress)
    laws = [learned(engine, seed)[0] for seed in range(60)]
    is_right = np.mean([bool(law.yield_stress) == (curve in YIELDING) for law in laws])
    truth = engine.stress(TRAINED) / TRAINED
    misses = [np.abs(x.viscosity(TRAINED) - truth) / x.viscosity_error(TRAINED) for x in laws]
    covered = np.mean(np.less(misses, Z95))
    found = [each for law in laws if (each := summarize(law).yield_stress)]
    within = sum(abs(each.value - 0.5) < Z95 * each.error for each in found)
    print(f"{curve}: kind {is_right:.0%}, band {covered:.1%}, yield stress {within}/{len(found)}")
    assert is_right >= 0.95
    assert 0.9 <= covered <= 0.99
