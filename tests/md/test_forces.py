"""The kernel against a brute-force sum and a plain transcription of the integrator."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.md.schedule import Stepping
from hmmflow.md.start import fluid_at_rest
from hmmflow.md.system import WCA_CUTOFF
from hmmflow.md.thermostats import LoweAndersen
from hmmflow.md.trajectory import integrate
from tests.md.tools import brute_force, coordinates, system

SYSTEMS = {
    "3D": system((7, 6, 5)),
    "2D": system((14, 11)),
    "twice the cutoff": system((2 * WCA_CUTOFF,) * 3),
    "thin gradient": system((12, 2.4, 5)),
    "thin vorticity": system((8, 8, 2.3)),
    "thin flow": system((2.3, 30)),
    "dilute": system((14, 15, 16), density=0.03),
    "lj": system((7.6, 6, 5), cutoff=2.5, density=0.6, temperature=1.5),
    "lj in a long box": system((26, 5.1, 12), cutoff=2.5, density=0.7, temperature=1.5),
    "lj 2D": system((17, 9), cutoff=3.0),
    "chains": system((6, 6, 5), density=0.85, chain_length=7),
    "chains 2D": system((12, 10), density=0.7, chain_length=4),
}
every_system = pytest.mark.parametrize("fluid", SYSTEMS.values(), ids=SYSTEMS)


def steps(fluid, snapshot, rate, count, time_step=0.002):
    stepping = Stepping(time_step=time_step, steps=count, slices=count)
    return integrate(fluid, snapshot, rate, stepping, np.random.default_rng(0))


def at_offset(fluid, offset, seed=0):
    """A state that shear has brought to this offset."""
    rate = offset * fluid.box[0] / fluid.box[1] / (2000 * 0.002)
    return steps(fluid, fluid_at_rest(fluid, np.random.default_rng(seed)), rate, 2000).end


def assert_stress_is_brute_force(fluid, stretch):
    virial = brute_force(fluid, *coordinates(fluid, stretch.end))[1]
    flux = virial + stretch.end.momentum.T @ stretch.end.momentum
    tolerance = 1e-5 * (abs(flux).max() + fluid.particles)
    np.testing.assert_allclose(-stretch.stress[-1] * fluid.volume, flux, atol=tolerance, rtol=0)


@every_system
@pytest.mark.parametrize(
    "offset", [0.21, 0.5001, *(pytest.param(each, marks=pytest.mark.slow) for each in (0, -0.499))]
)
def test_stress_and_energy_equal_a_brute_force_sum(fluid, offset):
    stretch = steps(fluid, at_offset(fluid, offset), 0.0, 1)
    assert_stress_is_brute_force(fluid, stretch)
    potential = brute_force(fluid, *coordinates(fluid, stretch.end))[2]
    kinetic = 0.5 * (stretch.end.momentum**2).sum()
    assert stretch.energy == pytest.approx((potential + kinetic) / fluid.particles, abs=2e-5)


@settings(max_examples=25)
@given(
    box=st.lists(st.floats(2.6, 7), min_size=2, max_size=3).map(tuple),
    density=st.floats(0.5, 0.9),
    offset=st.floats(-1, 1),
)
def test_each_force_equals_a_brute_force_sum_in_any_box_at_any_offset(box, density, offset):
    fluid = system(box, density)
    before = at_offset(fluid, offset)
    unthermostatted = replace(fluid, thermostat=LoweAndersen(collision_rate=1e-12))
    after = steps(unthermostatted, before, 0.0, 1, time_step=0.001).end
    forces = [brute_force(fluid, *coordinates(fluid, state))[0] for state in (before, after)]
    impulse = after.momentum - before.momentum
    np.testing.assert_allclose(impulse / 0.001, np.mean(forces, axis=0), atol=1e-3, rtol=1e-5)


@every_system
@pytest.mark.parametrize("rate", [-8.0, 0.5, 8.0])
def test_an_ageing_list_gives_the_trajectory_of_a_list_built_at_every_step(fluid, rate):
    rate /= fluid.chain_length  # bonds would break
    state = start = fluid_at_rest(fluid, np.random.default_rng(1))
    aged = steps(fluid, start, rate, 250)
    for _ in range(250):
        state = steps(fluid, state, rate, 1).end
    np.testing.assert_array_equal(aged.end.position, state.position)
    np.testing.assert_allclose(aged.end.momentum, state.momentum, atol=1e-11)
    assert_stress_is_brute_force(fluid, aged)


def test_strain_alone_ages_the_list():
    fluid = system((12, 12), density=0.3, temperature=0.01)
    state = start = fluid_at_rest(fluid, np.random.default_rng(1))
    aged = steps(fluid, start, 20.0, 400, time_step=0.0002).end
    for _ in range(400):
        state = steps(fluid, state, 20.0, 1, time_step=0.0002).end
    np.testing.assert_array_equal(aged.position, state.position)


@pytest.mark.parametrize("name", ["3D", "2D", "chains"])
@pytest.mark.parametrize("rate", [2.0, pytest.param(-2.0, marks=pytest.mark.slow)])
def test_steps_follow_the_papers_sllod_equations(name, rate):
    fluid, dt, count = SYSTEMS[name], 0.004, 8
    start = at_offset(fluid, 0.48 * np.sign(rate))  # the tilt flips on the way
    (q, shift), p = coordinates(fluid, start), start.momentum
    flow = np.eye(fluid.dimension)[0]
    force = brute_force(fluid, q, shift)[0]
    for _ in range(count):
        q_half = q + dt / 2 * (p + rate * q[:, 1:2] * flow)
        p = p + dt / 2 * (force - rate * p[:, 1:2] * flow)
        q = q + dt * (p + rate * q_half[:, 1:2] * flow)
        shift += rate * dt * fluid.box[1]
        force = brute_force(fluid, q, shift)[0]
        p = p + dt / 2 * force
        p = p - dt / 2 * rate * p[:, 1:2] * flow
        p = p * np.sqrt(fluid.dimension * (fluid.particles - 1) / (p**2).sum())

    end = steps(fluid, start, rate, count, dt).end
    np.testing.assert_allclose(end.momentum, p, atol=2e-5)
    miss = coordinates(fluid, end)[0] - q
    miss[:, 0] -= np.rint(miss[:, 1] / fluid.box[1]) * shift
    np.testing.assert_allclose(miss - np.rint(miss / fluid.box) * fluid.box, 0, atol=1e-6)


@pytest.mark.parametrize("name", ["3D", "chains 2D"])
def test_the_handling_of_large_systems_changes_no_trajectory(name, monkeypatch):
    fluid = SYSTEMS[name]
    start = fluid_at_rest(fluid, np.random.default_rng(1))
    plain = steps(fluid, start, 1.0, 100)
    monkeypatch.setattr("hmmflow.md.layout._SORT_ABOVE", 0)
    monkeypatch.setattr("hmmflow.md.segments._PAIR_STEPS_A_CALL", 1e4)
    sorted_and_split = steps(fluid, start, 1.0, 100)
    np.testing.assert_array_equal(sorted_and_split.end.position, plain.end.position)
    np.testing.assert_allclose(sorted_and_split.stress, plain.stress, atol=1e-5)
