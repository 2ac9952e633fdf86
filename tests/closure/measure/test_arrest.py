"""A stress that does not relax is found, and that of a liquid is not taken for one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from hmmflow.closure.measure.arrest import by_strain, held_stress
from hmmflow.conditions import REST, Condition
from tests.closure.yielding import StrainSampler
from tests.yielding_engine import BASIS, YieldingEngine


def tensors(parts):
    return np.tensordot(parts, BASIS, axes=(-1, 0)) - 5 * np.eye(3)


@pytest.mark.parametrize("replicas", [1, 2, 4])
@pytest.mark.parametrize("is_sheared", [False, True])
def test_a_liquid_that_is_sampled_for_four_relaxation_times_holds_no_stress(replicas, is_sheared):
    noise = np.random.default_rng(0).normal(size=(200, replicas, 60, 5))
    parts = lfilter([1], [1, -np.exp(-1 / 5)], noise, axis=2)[:, :, 40:]
    parts += is_sheared * np.array([30, 0, 0, 10, -5])
    assert not any(held_stress(tensors(each), is_sheared) for each in parts)


def test_a_held_stress_is_found_and_measured():
    random = np.random.default_rng(1)
    held = 0.2 * random.normal(size=(100, 2, 1, 5))
    parts = held + 0.05 * random.normal(size=(100, 2, 20, 5))
    found = [held_stress(tensors(each)) for each in parts]
    # The noise of a mean over 20 blocks and 10 series is 0.0035.
    assert found == pytest.approx(np.sqrt(np.mean(held**2, axis=(1, 2, 3))), abs=0.015)


def test_only_the_milder_test_finds_a_stress_that_jumps_as_it_ages():
    random = np.random.default_rng(3)
    jumps = 0.12 * random.normal(size=(100, 2, 4, 5)).cumsum(axis=2).repeat(5, axis=2)
    glasses = [tensors(each) for each in 0.2 * random.normal(size=(100, 2, 1, 5)) + jumps]
    sure, mild = (sum(bool(held_stress(x, is_sure=y)) for x in glasses) for y in (True, False))
    assert sure < 90 and mild >= 95


def test_the_milder_test_finds_a_glass_whose_stress_an_avalanche_reverses():
    random = np.random.default_rng(4)
    signs = np.repeat([1, -1], 24)[:, None]
    parts = signs * 0.15 * random.normal(size=(50, 2, 1, 5))
    parts += 0.03 * random.normal(size=parts.shape)
    assert all(held_stress(tensors(each), is_sure=False) for each in parts)
    assert not any(held_stress(tensors(each)) for each in parts)


def test_the_slight_stress_of_a_small_box_is_no_arrest():
    parts = 0.2 + np.random.default_rng(2).normal(size=(2, 20_000, 5))
    assert held_stress(tensors(parts)) is None


def test_a_glass_warns_at_rest_and_in_start_up_but_not_once_it_is_strained():
    sampler = StrainSampler(YieldingEngine(), replicas=2)
    assert "no Green-Kubo" in sampler.measure(0.0, 14).warnings[0]
    assert "md.relax_time = 3.33e+04" in sampler.measure(3e-5, 14).warnings[0]
    sampler.is_arrested = True
    steady = sampler.measure(3e-4, sampler.plan(Condition(3e-4)).first_blocks)
    assert steady.warnings == ()
    assert (
        abs(steady.shear_stress.value - sampler.engine.stress(3e-4)) < 3 * steady.shear_stress.error
    )


@given(st.floats(1e-7, 1e3), st.sampled_from([-1, 1]))
@settings(max_examples=30)
def test_a_plan_by_strain_leaves_out_a_strain_of_one_and_never_shortens(rate, sign):
    condition, plan = Condition(sign * rate), YieldingEngine().plan(rate)
    strained = by_strain(condition, plan)
    assert strained.relax_blocks >= max(plan.relax_blocks, 0.999999 / rate / plan.block_time)
    assert strained.sample_blocks >= max(plan.sample_blocks, 1.999999 / rate / plan.block_time)
    assert by_strain(condition, strained) == strained and by_strain(REST, plan) == plan
