"""The pair kernel against its plain reference: shells, potentials and vector widths."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.case.fluids.alkane import Alkane
from hmmflow.errors import InputError
from hmmflow.md.schedule import Shell, Stepping
from hmmflow.md.segments import Straining
from hmmflow.md.thermostats import LoweAndersen
from hmmflow.md.trajectory import integrate
from hmmflow.vector_unit import vector_unit
from tests.md.molecules.reference import mixture, pair_sums
from tests.md.molecules.tools import LIQUIDS, engine_of, with_last_forces
from tests.md.tools import printed_elsewhere

SHELLS = (Shell(1.5, 4), Shell(2.2, 16))
FREE = LoweAndersen(collision_rate=1e-12)


def assert_is_the_reference(system, begin, shells):
    """Over one period in which nothing moves, the shells' sums must add up to the plain ones."""
    still = Stepping(time_step=1e-13, steps=16, interval=4, shells=shells)
    found, forces = with_last_forces(system, begin, 0.0, still)
    impulses, (_, virial, energy) = pair_sums(system, begin, shells)[0], pair_sums(system, begin)
    np.testing.assert_allclose(forces, impulses, atol=1e-3, rtol=1e-5)
    flux = found.end.momentum.T @ found.end.momentum
    size = 1e-5 * (system.particles + np.abs(virial).max())
    np.testing.assert_allclose(-found.stress[0] * system.volume - flux, virial, atol=size, rtol=0)
    assert found.energy * system.particles - np.trace(flux) / 2 == pytest.approx(energy, abs=size)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    box=st.tuples(*[st.floats(6.0, 9.0)] * 3),
    types=st.integers(2, 4),
    offset=st.floats(-0.5, 0.49),
    shells=st.sampled_from([(), SHELLS[:1], SHELLS]),
    seed=st.integers(0, 99),
)
def test_any_box_has_the_sums_of_the_reference(box, types, offset, shells, seed):
    system, begin = mixture(box, types, seed=seed)
    assert_is_the_reference(system, begin._replace(offset=np.array([offset])), shells)


@pytest.mark.parametrize("rate", [0.0, 2.0])
def test_lists_that_have_aged_miss_next_to_no_force(rate):
    """In the last step before each list is drawn anew."""
    system, begin = mixture((7, 7, 7), 2)
    for steps in (67, 76):
        stepping = Stepping(time_step=0.008, steps=steps, shells=SHELLS)
        found, forces = with_last_forces(system, begin, rate, stepping)
        due = [(radius, period * (steps % period == 0)) for radius, period in SHELLS]
        missed = np.abs(forces - pair_sums(system, found.end, due)[0]) / forces.std()
        assert missed.max() < 3e-3 and missed.mean() < 3e-5


@pytest.mark.slow
def test_lists_are_made_within_a_period_when_a_lattice_changes_its_edges():
    system, begin = mixture((9, 9, 9), 2, cutoff=2.7)
    flow = Straining(np.diag([1.0, -1.0, 0.0]), np.diag([9.0, 9.0, 9.0]))
    stepping = Stepping(time_step=0.005, steps=44, shells=SHELLS)  # in two segments
    found, forces = with_last_forces(system, begin, flow, stepping)
    expected = pair_sums(system, found.end, [(1.5, 4), (2.2, 0)], flow.edges)[0]
    assert np.abs(forces - expected).max() < 5e-3


@pytest.mark.slow
def test_shells_follow_the_single_step_to_second_order():
    system, begin = mixture((7, 7, 7), 2, cutoff=3.4)
    system, errors = replace(system, thermostat=FREE), []
    for steps in (32, 64):
        plain = Stepping(time_step=0.128 / steps, steps=steps)
        ends = [
            integrate(system, begin, 0.0, each, np.random.default_rng(0)).end.momentum
            for each in (plain, replace(plain, shells=SHELLS[:1]))
        ]
        errors.append(np.sqrt(np.mean(np.square(ends[0] - ends[1]))))
    assert errors[0] < 1e-3 and 3 < errors[0] / errors[1] < 5


def stepping_of(scheme=2, **md):
    engine = engine_of(Alkane(**LIQUIDS["hexadecane"], molecules=56).in_scheme(scheme), **md)
    return engine.schedule.stepping(engine.system, 0.1)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(time_step=st.none() | st.floats(0.5, 8), block_time=st.none() | st.floats(10, 5000))
def test_slices_hold_whole_periods_and_the_users_times_are_kept(time_step, block_time):
    found, first = (stepping_of(n, time_step=time_step, block_time=block_time) for n in (2, 1))
    assert found.steps % found.slices == 0 and found.steps // found.slices % found.interval == 0
    assert all(found.steps // found.slices % shell.period == 0 for shell in found.shells)
    assert not found.shells or found.shells[-1].period % found.interval == 0
    assert not time_step or found.time_step == first.time_step
    assert not block_time or found.duration == pytest.approx(first.duration, abs=first.time_step)


def test_which_settings_have_shells():
    assert [shell.period for shell in stepping_of().shells] == [4, 16]
    assert stepping_of(thermostat="lowe-andersen").shells
    assert not stepping_of(inner_steps=1).shells
    assert not stepping_of(thermostat="configurational").shells
    assert not stepping_of(scheme=1).shells


@pytest.mark.parametrize(
    ("processor", "features", "name"),
    [
        ("haswell", "", "AVX2"),
        ("znver3", "", "AVX2"),
        ("skylake-avx512", "", "AVX-512"),
        ("skylake-avx512", "-avx512f", "AVX2"),
        ("sandybridge", "", "SSE"),
    ],
)
def test_the_width_follows_from_the_processors_name_and_features(
    processor, features, name, monkeypatch
):
    monkeypatch.delenv("HMMFLOW_VECTOR_BITS", raising=False)
    found = vector_unit("x86_64-unknown-linux-gnu", processor, features)
    assert (found.name, found.bits) == (name, {"SSE": 128, "AVX2": 256, "AVX-512": 512}[name])


def test_a_width_that_does_not_exist_is_refused(monkeypatch):
    monkeypatch.setenv("HMMFLOW_VECTOR_BITS", "64")
    with pytest.raises(InputError, match=r"HMMFLOW_VECTOR_BITS.*128, 256 or 512"):
        vector_unit("x86_64-unknown-linux-gnu", "haswell", "")


def checked_digest(types):
    """Of a sheared stretch, once this process's kernel has been held against the reference."""
    system, begin = mixture((6.5, 7, 9), types, seed=1)
    for shells in ((), SHELLS):
        assert_is_the_reference(system, begin._replace(offset=np.array([0.3])), shells)
    stepping = Stepping(time_step=0.005, steps=160, interval=4, shells=SHELLS)
    found = integrate(system, begin, 1.0, stepping, np.random.default_rng(0))
    return hashlib.sha256(found.end.momentum.tobytes() + found.stress.tobytes()).hexdigest()


def digest_elsewhere(types, **environment):
    return printed_elsewhere(
        "tests.md.molecules.test_shells", f"checked_digest({types})", environment
    )


@pytest.mark.parametrize("bits", ["128", "256", "512"])
@pytest.mark.parametrize(
    "types",
    [pytest.param(9, marks=pytest.mark.slow)]
    + [pytest.param(types, marks=pytest.mark.exhaustive) for types in (1, 3)],
)
def test_every_width_has_the_sums_of_the_reference_and_the_same_bits(bits, types):
    assert digest_elsewhere(types, HMMFLOW_VECTOR_BITS=bits) == checked_digest(types)


@pytest.mark.exhaustive
def test_a_processor_with_128_bits_and_no_fused_multiply_has_the_sums_of_the_reference():
    assert len(digest_elsewhere(3, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")) == 64
