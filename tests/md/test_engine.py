"""The engine's contract: pure blocks, their fields, plans and failures."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmmflow
from hmmflow.case.load import Draft
from hmmflow.errors import SampleError
from hmmflow.md.engine import ParticleEngine
from hmmflow.md.schedule import Schedule, Stepping
from hmmflow.md.start import fluid_at_rest
from hmmflow.md.state import Snapshot, cartesian, fixed_point
from hmmflow.md.structure import spanning_share, string_order
from hmmflow.md.thermostats import THERMOSTATS, LoweAndersen
from hmmflow.md.trajectory import integrate
from tests.md.tools import Run, assert_agrees, brute_force, coordinates, system

SMALL = system((6, 6, 5))


def placed(fluid, points):
    return Snapshot(fixed_point(points, fluid.box), 0 * points, np.zeros(1), np.zeros(1))


@pytest.mark.parametrize("kind", THERMOSTATS.values(), ids=THERMOSTATS)
def test_a_block_depends_on_its_arguments_alone(kind):
    fluid = system((6, 6, 5), thermostat=kind())
    state = Run(fluid, 1.0, time=2).end._asdict()
    for array in state.values():
        array.flags.writeable = False
    first = ParticleEngine(fluid).advance(state, 1.0, np.random.default_rng(5))
    Run(fluid, -2.0, time=2)
    stored = {name: np.asfortranarray(array) for name, array in state.items()}
    again = ParticleEngine(fluid).advance(stored, 1.0, np.random.default_rng(5))
    np.testing.assert_equal((first[0], asdict(first[1])), (again[0], asdict(again[1])))


def test_the_stress_has_the_sign_of_the_rate():
    forward, backward, rest = (Run(SMALL, rate, time=80) for rate in (1.0, -1.0, 0.0))
    assert forward.shear_stress.min() > 0
    assert_agrees(forward.shear_stress + backward.shear_stress, 0)
    assert_agrees(forward.pressure - backward.pressure, 0)
    assert_agrees(rest.shear_stress, 0)


def test_blocks_carry_the_fields_of_their_system():
    def present(fluid, rate):
        block = Run(fluid, rate, time=2, relax_time=0).blocks[0]
        return {name for name, value in asdict(block).items() if value is not None}

    always = {"stress", "temperature", "energy", "order", "velocity_profile"}
    assert present(SMALL, 1.0) == always
    assert present(SMALL, 0.0) == always | {"fine_stress"}
    assert present(system((6, 6, 5), chain_length=4), 1.0) == always | {"spanning"}
    assert present(system((9, 9), thermostat=LoweAndersen()), 1.0) == always | {"collision_stress"}


def test_fine_stress_divides_the_block():
    run = Run(SMALL, 0.0, time=2)
    fine = run.blocks[0].fine_stress
    assert run.plan.block_time / len(fine) == pytest.approx(0.1)
    np.testing.assert_allclose(fine.mean(axis=0), run.blocks[0].stress)
    np.testing.assert_array_equal(fine, fine.transpose(0, 2, 1))


def test_measuring_only_some_steps_adds_no_variance():

    start, usual = Run(SMALL, 0.0, time=2).end, Schedule().stepping(SMALL, 0.0)
    assert usual.interval > 1
    every, some = (
        integrate(
            SMALL,
            start,
            0.0,
            Stepping(
                time_step=usual.time_step, steps=40 * usual.steps, slices=40, interval=interval
            ),
            np.random.default_rng(1),
        ).stress[:, 0, 1]
        for interval in (1, usual.interval)
    )
    assert np.var(some - every) < 0.002 * np.var(every)


def test_the_velocity_profile_is_the_imposed_one():
    profile = Run(SMALL, -0.5, time=60)["velocity_profile"]
    for slab, fraction in zip(profile.T, (np.arange(16) + 0.5) / 16 - 0.5, strict=True):
        assert_agrees(slab, -0.5 * 6 * fraction)


@given(
    time_step=st.none() | st.floats(1e-4, 0.01),
    block_time=st.none() | st.floats(0.01, 10),
    rate=st.floats(-20, 20),
)
def test_any_block_has_whole_slices_and_whole_measurements(time_step, block_time, rate):
    schedule = Schedule(time_step=time_step, block_time=block_time, relax_time=7, sample_time=30)
    stepping, plan = schedule.stepping(SMALL, rate), ParticleEngine(SMALL, schedule).plan(rate)
    assert stepping.steps % (stepping.slices * stepping.interval) == 0
    assert plan.time_step == (time_step or plan.time_step)
    assert abs(plan.block_time - (block_time or 2)) <= (plan.time_step if block_time else 0.06)
    assert -1e-4 <= plan.relax_blocks * plan.block_time - 7 < plan.block_time
    assert plan.sample_blocks * plan.block_time >= 30 - 1e-4


def test_the_default_fluid_gets_the_settings_that_the_manual_lists():
    plan = ParticleEngine(system()).plan(0.5)
    times = [blocks * plan.block_time for blocks in (1, plan.relax_blocks, plan.sample_blocks)]
    assert [plan.time_step, *times] == pytest.approx([0.00625, 2, 4, 40])
    assert plan.order_limit == pytest.approx(0.04 + 12 / 600)


def test_automatic_choices_follow_the_fluid_and_the_rate():
    def plan(fluid=SMALL, rate=0.1, **schedule):
        return ParticleEngine(fluid, Schedule(**schedule)).plan(rate)

    shorter = (plan(rate=5), plan(system(temperature=4)), plan(system(density=1.2)))
    assert all(other.time_step < plan().time_step for other in (*shorter, plan(precise=True)))
    short, long = (system(density=0.85, chain_length=length) for length in (10, 30))
    assert plan(long, 0).relax_blocks > 8 * plan(short, 0).relax_blocks > 8 * plan().relax_blocks
    assert plan(long, 0.5).relax_blocks < plan(long, 0).relax_blocks / 10
    assert plan(system(density=0.02)).relax_blocks > 5 * plan().relax_blocks


def test_the_automatic_relaxation_reaches_the_steady_state():
    runs = [Run(SMALL, 1.0, time=12, seed=seed) for seed in range(60)]
    for name in ("shear_stress", "pressure"):
        series = np.array([getattr(run, name) for run in runs])
        assert_agrees(series[:, 0] - series[:, 1:].mean(axis=1), 0)


@settings(max_examples=30)
@given(
    box=st.lists(st.floats(3.5, 7), min_size=2, max_size=3).map(tuple),
    density=st.floats(0.6, 1.05),
    temperature=st.floats(0.3, 3),
    chain_length=st.sampled_from([1, 1, 2, 3]),
)
def test_any_box_starts_without_overlaps(box, density, temperature, chain_length):
    fluid = system(box, density, temperature, chain_length)
    start = fluid_at_rest(fluid, np.random.default_rng(1))
    gaps = np.linalg.norm(cartesian(start.position[:, None] - start.position, 0, box), axis=-1)
    assert gaps[gaps > 0].min() > 0.75
    assert math.isfinite(brute_force(fluid, *coordinates(fluid, start))[2])


@pytest.mark.parametrize("fluid", [system((20, 20), 0.85, 1, 40), system((31, 17), 0.3, 1, 9)])
def test_chains_in_a_plane_start_uncrossed(fluid):
    beads = fluid_at_rest(fluid, np.random.default_rng(1)).position.reshape(
        -1, fluid.chain_length, 2
    )
    tails, heads = beads[:, :-1].reshape(-1, 2), beads[:, 1:].reshape(-1, 2)
    bond = cartesian(heads - tails, 0, fluid.box)[:, None]
    to_tail = cartesian(tails - tails[:, None], 0, fluid.box)
    to_head = to_tail + bond[:, 0]
    sides = [bond[..., 0] * to[..., 1] - bond[..., 1] * to[..., 0] for to in (to_tail, to_head)]
    straddles = sides[0] * sides[1] < -1e-9
    assert not (straddles & straddles.T).any()


def test_chains_keep_the_size_of_their_random_walks_while_they_are_pushed_apart():
    # Bonds of 0.97 with second neighbours beyond 1.02 have a mean cosine c = 0.28 between them,
    # so ⟨R²⟩ = 0.97² (1 + c)/(1 − c) (N − 1), which is about 1.7 (N − 1).
    fluid = system((24, 24, 24), 0.85, chain_length=50)
    beads = fluid_at_rest(fluid, np.random.default_rng(1)).position.reshape(-1, 50, 3)
    ends = cartesian(beads[:, 1:] - beads[:, :-1], 0, fluid.box).sum(axis=1)
    assert_agrees((ends**2).sum(axis=1) / 49, 1.7)


def test_spanning_counts_chains_longer_than_the_box():
    fluid = system((5, 8), density=0.4, chain_length=8)
    straight = np.arange(8)[:, None] * np.eye(2)[:, None]
    assert spanning_share(fluid, placed(fluid, straight.reshape(16, 2))) == 0.5


@pytest.mark.parametrize("box", [(20, 20), (10, 10, 7.5)], ids=["2D", "3D"])
def test_order_is_the_structure_factor_of_rows_along_the_flow(box):
    fluid, random = system(box), np.random.default_rng(1)
    points = random.random((fluid.particles, len(box))) * box
    assert string_order(fluid, placed(fluid, points)) < 10 / fluid.particles
    pitch = box[1] / round(box[1] / 1.1)
    points[:, 1] = np.rint(points[:, 1] / pitch) * pitch + random.normal(0, 0.15, len(points))
    direct = abs(np.exp(2j * np.pi * points[:, 1] / pitch).mean()) ** 2
    assert string_order(fluid, placed(fluid, points)) == pytest.approx(direct, rel=0.1)


@pytest.mark.parametrize(
    ("box", "rate", "strings"),
    [
        ((10, 10, 7.5), 3.0, False),
        ((10, 10, 7.5), 4.0, True),
        ((20, 20), 1.5, False),
        ((20, 20), 2.5, True),
        ((2.3, 2.3, 2.3), 1.0, False),
        ((4, 4, 4), 0.0, False),
        ((4, 4, 4), 1.0, False),
        ((15, 15, 2.5), 1.0, False),
        ((6, 6), 1.0, False),
    ],
)
def test_strings_are_found_past_the_stress_peak_only(box, rate, strings):
    run = Run(system(box), rate, time=40)
    assert (run["order"].mean() > run.plan.order_limit) == strings


def test_a_step_that_is_too_long_is_named_as_the_cause_of_a_blow_up():
    with pytest.raises(SampleError, match=r"blew up.*md\.time_step below 0\.04"):
        Run(SMALL, 1.0, time=20, time_step=0.04)


@pytest.mark.parametrize("kind", THERMOSTATS.values(), ids=THERMOSTATS)
@pytest.mark.parametrize("rate", [1e5, -1e300])
def test_an_absurd_rate_fails_cleanly(kind, rate):
    with pytest.raises(SampleError, match="blew up"):
        Run(system((6, 6, 5), thermostat=kind()), rate, time=2)


def test_threads_do_not_disturb_each_other():
    def sample(seed):
        return Run(SMALL, 1.0, time=20, seed=seed)["stress"]

    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal([*pool.map(sample, range(3))], [*map(sample, range(3))])


def test_a_broken_bond_is_reported():
    with pytest.raises(SampleError, match=r"bond broke.*closure\.max_rate below 20"):
        Run(system((8, 8, 6), 0.85, chain_length=30), 20.0, time=20)


@pytest.mark.parametrize(("beads", "rate"), [(2, 1), (20, 1), (50, 1 / 8), (200, 1 / 256)])
def test_the_first_rates_of_chains_follow_their_relaxation_time(beads, rate):
    case = Draft({"fluid": {"model": "chains", "chain_length": beads}}).validated()
    assert case.closure.trained_rate == rate
    assert "closure" not in case.as_written()


def test_long_chains_get_a_cost_and_a_rate_that_breaks_them_gets_one_that_does_not(brief_timing):
    case = {"fluid": {"model": "chains", "chain_length": 200}}
    assert hmmflow.check(case)["core_hours"] > 0
    with pytest.raises(SampleError, match=r"too fast.*closure\.max_rate below 1: try 0\.25"):
        Run(system((10, 10, 8), 0.75, chain_length=200), 1.0, time=20)
    assert Run(system((10, 10, 8), 0.75, chain_length=200), 0.25, time=20)["stress"].size
