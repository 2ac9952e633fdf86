"""A law with memory, learned from an engine with a known constitutive equation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.closure.fit.memory.responses import Driven
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.material_functions import MaterialFunctions
from hmmflow.closure.laws.stored import law_from_record
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.auditor import Auditor
from hmmflow.closure.refine.goal import Goal
from hmmflow.conditions import UNIT_GRADIENTS, Region
from hmmflow.report.exports.modes import rheotool_text
from tests.closure.elastic import SETTINGS, ElasticSampler, deviations, learned, true_law
from tests.elastic_engine import EYE, ElasticEngine

FLUIDS = [("giesekus", 0.3), ("ptt", 0.2), ("fene-p", 20), ("exponential-ptt", 0.15)]


@pytest.fixture(scope="module")
def giesekus():
    sampler = ElasticSampler(ElasticEngine())
    return sampler, *learned(sampler)


@settings(max_examples=12)
@given(
    st.sampled_from([*FLUIDS, ("giesekus", 0.2, 0.15)]),
    st.integers(0, 10**6),
    st.sampled_from([2, 3]),
)
def test_the_stress_along_any_history_is_that_of_another_integrator(fluid, seed, size):
    engine, gradients = ElasticEngine(*fluid, block_time=0.05), np.zeros((6, 3, 3))
    gradients[:, :size, :size] = 0.5 * np.random.default_rng(seed).normal(size=(6, size, size))
    gradients[:, 2, 2] -= np.trace(gradients, axis1=1, axis2=2)
    c, stresses = np.tile(EYE, (2, 1, 1)), []
    for gradient in np.repeat(gradients, 10, axis=0):
        c, stress = engine.mean_stress(c, gradient)
        stresses.append(stress + 5 * EYE)
    expected = np.reshape(stresses, (6, 10, 3, 3)).mean(axis=1)
    found = true_law(engine).stress_history(gradients, np.full(6, 0.5))
    assert np.abs(found - expected).max() < 2e-3 * np.abs(expected).max()


@pytest.mark.parametrize(
    "fluid", [("oldroyd-b", 0.0, 0.3), ("giesekus", 0.2, 0.15), ("ptt", 0.1, 0.2)]
)
def test_a_slipping_mode_has_the_steady_stresses_that_its_equation_ends_in(fluid):
    engine = ElasticEngine("giesekus" if fluid[0] == "oldroyd-b" else fluid[0], *fluid[1:])
    law, ends = true_law(engine), {}
    for kind, rate in (("shear", 1.5), ("uniaxial", 0.1)):
        c = np.tile(EYE, (2, 1, 1))
        for _ in range(500):
            c, ends[kind] = engine.mean_stress(c, rate * UNIT_GRADIENTS[kind])
    (xx, yy, zz), xy = np.diag(ends["shear"]), ends["shear"][0, 1]
    found = law(1.5), law.first_normal_difference(1.5), law.second_normal_difference(1.5)
    assert found == pytest.approx((xy, xx - yy, yy - zz), rel=1e-4)
    tension = ends["uniaxial"][0, 0] - ends["uniaxial"][1, 1]
    assert law.extensional_viscosity(0.1, "uniaxial") == pytest.approx(tension / 0.1, rel=1e-4)
    assert np.isfinite(law.viscosity(np.geomspace(1e-14, 1e8, 1000))).all()
    assert law.viscosity(0.0) == pytest.approx(4.6)


@pytest.mark.slow
def test_a_fluid_that_slips_is_known_for_one_and_gets_modes_for_other_programs():
    law, _ = learned(ElasticSampler(ElasticEngine("giesekus", 0.2, 0.14)))
    assert law.provenance.title == "Giesekus with a slip of 0.14"
    assert law_from_record(law.to_record()).stand_in == law.stand_in
    assert "Log;" in rheotool_text(law, 1.0, 1.0)[0]
    assert all(each.model == "ptt" or not each.slip for each in law.stand_in)


@pytest.mark.slow
def test_outside_the_families_the_bands_of_the_steady_functions_reach_the_samples():
    law, data = learned(ElasticSampler(ElasticEngine("rolie-poly", 5.0)))
    stored = law_from_record(law.to_record())
    assert law.provenance.model_error > 0
    for sample in data.measurements.values():
        rate, kind = np.array([sample.rate]), sample.condition.deformation
        if sample.rate and kind != "history":
            columns = (
                MaterialFunctions(stored).normal_difference("first", rate)
                if kind == "shear"
                else MaterialFunctions(stored).extension(rate, kind)
            )
            (value,), (error,), *_ = columns.values()
            measured = sample.first_normal_difference
            assert abs(value - measured.value) < 2 * np.hypot(error, measured.error)


def test_the_model_the_modes_and_every_material_function_come_back(giesekus):
    sampler, law, _ = giesekus
    assert law.provenance.title == "Giesekus"
    assert law.provenance.model_error == 0
    assert [each.relaxation_time for each in law.modes] == pytest.approx([4, 0.5], rel=0.1)
    assert np.abs(np.concatenate([*deviations(law, true_law(sampler.engine)).values()])).max() < 3.5


def test_the_law_keeps_every_bit_through_its_record(giesekus):
    _, law, _ = giesekus
    stored, rates = law_from_record(law.to_record()), np.geomspace(0.01, 5, 7)
    assert (stored.provenance, stored.modes, stored.region) == (
        law.provenance,
        law.modes,
        law.region,
    )
    assert np.array_equal(stored.viscosity_modes(rates), law.viscosity_modes(rates))


def test_the_models_error_reaches_flows_but_not_the_flow_curve(giesekus):
    _, law, _ = giesekus
    doubted = law.with_model_error(0.1)
    assert doubted.viscosity_error(0.5) == law.viscosity_error(0.5)
    assert doubted.perturbed(np.eye(law.error_count)[-1]).viscosity(0.5) == pytest.approx(
        np.exp(0.1) * law.viscosity(0.5)
    )


def test_a_flow_that_needs_more_extension_gets_it(giesekus):
    sampler, law, data = giesekus
    further, _ = learned(sampler, goal=Goal(Region(2.0, planar=3 * law.region.planar)), data=data)
    assert further.region == replace(law.region, planar=4 * law.region.planar)


@pytest.mark.slow
def test_effort_goes_to_what_the_flows_paths_need():
    sampler = ElasticSampler(ElasticEngine(volume=300))
    refiner, (law, data) = sampler.refiner(), learned(sampler)
    creeping = (0.01 * UNIT_GRADIENTS["planar"]).tobytes()
    goal = Goal(law.region, paths=(Driven(creeping, (100.0,), (0,), (3,)),))
    settings = SETTINGS.model_copy(update={"tolerance": 0.0075, "min_rate": 2.0})
    _, more = learned(sampler, settings, goal, data)
    after, before = (
        Auditor.of(refiner, refiner.fit(x), x, goal).half_width() for x in (more, data)
    )
    assert after < 1.2 * 0.015 < before
    grown = max(more.measurements.values(), key=lambda each: each.time)
    assert grown.condition.shear_rate <= 0.25


def test_a_fluid_without_memory_gets_the_law_that_it_had():
    sampler = ElasticSampler(ElasticEngine(modes=((1.0, 0.02),), relax_blocks=2, sample_blocks=20))
    without = SETTINGS.model_copy(update={"memory": False})
    (law, data), (plain, same) = learned(sampler), learned(sampler, without)
    assert isinstance(law, FittedLaw)
    assert data == same
    assert np.array_equal(law.log_viscosity.coefficients, plain.log_viscosity.coefficients)


@pytest.mark.slow
@pytest.mark.parametrize("green_kubo", [True, False])
def test_shear_alone_gives_a_law_whose_bands_cover_extension_too(green_kubo):
    sampler = ElasticSampler(ElasticEngine(deformations=()))
    law, data = learned(sampler, SETTINGS.model_copy(update={"green_kubo": green_kubo}))
    assert all(each.is_shear for each in data.measurements)
    assert np.abs(np.concatenate([*deviations(law, true_law(sampler.engine)).values()])).max() < 3.5


@pytest.mark.exhaustive
def test_the_bands_cover_the_material_functions():
    found = []
    for seed in range(48):
        engine = ElasticEngine(*FLUIDS[seed % 4], volume=(4000, 400, 40)[seed % 3])
        found.append(deviations(learned(ElasticSampler(engine, seed))[0], true_law(engine)))
    covered = {name: np.abs([each[name] for each in found]) < Z95 for name in found[0]}
    share = np.concatenate([*covered.values()], axis=1).mean()
    print(f"\n{share:.1%}:", *(f"{name} {each.mean():.0%}" for name, each in covered.items()))
    assert 0.9 <= share <= 0.99
    assert min(each.mean() for each in covered.values()) > 0.85  # of 48 seeds, ±3% each
