"""The forces of mixtures against a sum over all pairs, and each named fluid against its keys."""

import hashlib
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.conditions import UNIT_GRADIENTS, Condition
from hmmflow.md.schedule import Stepping
from hmmflow.md.state import Snapshot
from hmmflow.md.trajectory import integrate
from tests.md.mixtures.tools import (
    assert_same_forces,
    cube,
    engine_of,
    native_forces,
    summed_forces,
)
from tests.md.tools import evolved, printed_elsewhere

slow = pytest.mark.slow


def species(*rows):
    keys = ("fraction", "diameter", "mass", "chain_length")
    return [{"name": f"s{n}", **dict(zip(keys, row, strict=False))} for n, row in enumerate(rows)]


def mixture(density, *rows, **keys):
    return {"model": "mixture", "density": density, "species": species(*rows), **keys}


GLASS = {"model": "kob-andersen", "temperature": 0.5}
CHAINS_AND_SPHERES = mixture(
    0.4, (0.3, 1.2, 2, 5), (0.29, 0.8, 0.5, 3), (0.4, 1.0), (0.01, 2.5, 9), temperature=1.3
)
MANY_SIZES = mixture(0.3, *((0.125, 1 + n / 14, 1 + n / 3) for n in range(8)))
STICKY = mixture(
    0.5,
    (0.98, 1),
    (0.02, 2.4, 10),
    pairs=[{"names": ["s1", "s1"], "cutoff": 4.0, "epsilon": 2.0}],
)
DPD_BLEND = mixture(
    3,
    (0.5, 1, 1, 4),
    (0.49, 0.9, 2),
    (0.01, 2, 5),
    potential="dpd",
    pairs=[{"names": ["s0", "s1"], "repulsion": 30, "friction": 9}],
)
FLUIDS = [
    pytest.param({"model": "suspension", "volume_fraction": 0.3}, (9, 7, 8), id="suspension"),
    pytest.param(CHAINS_AND_SPHERES, (9, 8, 7), id="chains and spheres"),
    pytest.param(MANY_SIZES, (9, 9, 9), id="many sizes"),
    pytest.param(STICKY, (14, 8.1, 9), id="sticky"),
    pytest.param(
        {"model": "suspension", "volume_fraction": 0.2, "size_ratio": 10},
        (24, 22.5, 23),
        id="ratio 10",
        marks=slow,
    ),
    pytest.param(GLASS, (7.6, 7.4, 7.5), id="glass", marks=slow),
    pytest.param(GLASS, (5.1, 5.2, 9), id="thin glass", marks=slow),
    pytest.param(GLASS, (16, 16, 16), id="large glass", marks=slow),
    pytest.param(
        mixture(0.6, *((0.2, 1 + n / 20, 1, 1 + n % 2) for n in range(5)), potential="lj"),
        (8, 8, 8),
        id="five attractive species",
        marks=slow,
    ),
]


def box_of(edges):
    return dict(zip(("flow", "gradient", "vorticity"), edges, strict=True))


@pytest.mark.parametrize(("fluid", "edges"), FLUIDS)
def test_the_forces_of_a_sheared_mixture_are_the_sum_over_all_pairs(fluid, edges):
    """The last step of a block has an old list, so its virial also shows any missing pair."""
    engine = engine_of(fluid, box=box_of(edges), block_time=0.5)
    system, state = engine.system, evolved(engine, 0.4, 3)[0]
    assert_same_forces(native_forces(system, state), summed_forces(system, state))
    step = engine.plan(0.4).time_step
    for steps in (17, 31, 60):
        stepping = Stepping(time_step=step, steps=steps, interval=steps)
        found = integrate(system, Snapshot(**state), 0.4, stepping, np.random.default_rng(0))
        virial = summed_forces(system, found.end._asdict())[1]
        flux = virial + found.end.momentum.T @ found.end.momentum
        assert -found.stress[0] * system.volume == pytest.approx(flux, abs=2e-5 * flux.max())


@settings(max_examples=8)
@given(
    ratio=st.floats(1, 4),
    edges=st.lists(st.floats(2.25, 3.2), min_size=3, max_size=3),
    rate=st.floats(-0.5, 0.5),
)
def test_spheres_of_any_two_sizes_have_those_forces_in_any_box(ratio, edges, rate):
    box = box_of([max(ratio * edge, 4) for edge in edges])
    engine = engine_of(
        {"model": "suspension", "volume_fraction": 0.2, "size_ratio": ratio}, box=box
    )
    state = evolved(engine, rate, 1)[0]
    assert_same_forces(native_forces(engine.system, state), summed_forces(engine.system, state))


@pytest.mark.parametrize("fluid", [{"model": "dpd"}, DPD_BLEND], ids=["plain", "blend"])
def test_dpd_has_its_friction_across_the_sheared_boundary(fluid):
    engine = engine_of(fluid, box=box_of((5, 4.2, 4.5)))
    state, shear = evolved(engine, 0.7, 1)[0], 0.7 * UNIT_GRADIENTS["shear"]
    silent = replace(engine.system, temperature=1e-30)
    assert_same_forces(native_forces(silent, state, shear), summed_forces(silent, state, shear))


@slow
@pytest.mark.parametrize(
    ("fluid", "edge"), [(CHAINS_AND_SPHERES, 10), (DPD_BLEND, 7)], ids=["wca", "dpd"]
)
def test_they_hold_in_extension(fluid, edge):
    engine, condition = engine_of(fluid, box=cube(edge)), Condition(0.2, "uniaxial")
    random, gradient = np.random.default_rng(0), condition.gradient(0, 0.0)
    state = engine.start_deformed(condition, random)
    silent = replace(engine.system, temperature=1e-30) if fluid is DPD_BLEND else engine.system
    for _ in range(6):
        state = engine.deform(state, condition, gradient, random)[0]
        found = native_forces(silent, state, gradient)
        assert_same_forces(found, summed_forces(silent, state, gradient))


SPELLED_OUT = {
    "suspension": (
        {"model": "suspension", "volume_fraction": 0.2009},
        11.909,
        mixture(865 / 11.909**3, (24 / 865, 3, 0.7 * math.pi * 27 / 6), (841 / 865,)),
    ),
    "solution": (
        {"model": "solution", "concentration": 0.25, "chain_length": 5},
        8,
        mixture(0.85, (110 / 435, 1, 1, 5), (325 / 435,)),
    ),
    "dpd": ({"model": "dpd"}, 5, mixture(3, (1,), potential="dpd")),
    "solution in dpd": (
        {"model": "solution", "concentration": 0.4, "potential": "dpd"},
        5,
        mixture(3, (0.4, 1, 1, 10), (0.6,), potential="dpd"),
    ),
    "kob-andersen": (
        GLASS,
        7.528,
        mixture(
            1.2,
            (0.8,),
            (0.2, 0.88),
            potential="lj",
            temperature=0.5,
            pairs=[
                {"names": ["s1", "s0"], "epsilon": 1.5, "sigma": 0.8},
                {"names": ["s1", "s1"], "epsilon": 0.5},
            ],
        ),
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * ("kob" in name)) for name in SPELLED_OUT]
)
def test_a_mixture_that_spells_out_a_named_fluid_has_its_forces(name):
    named, edge, spelled = SPELLED_OUT[name]
    own, other = engine_of(named, box=cube(edge)), engine_of(spelled, box=cube(edge))
    state = evolved(own, 0.1, 1)[0]
    assert other.system.masses == pytest.approx(own.system.masses)
    silent = [replace(each.system, temperature=1e-30) for each in (own, other)]
    systems = silent if own.system.is_dissipative else (own.system, other.system)
    assert_same_forces(*(native_forces(system, state) for system in systems))


@pytest.mark.parametrize(("concentration", "model"), [(0, "wca"), (1, "chains")])
def test_a_solution_at_either_end_is_the_pure_fluid(concentration, model):
    pure = engine_of({"model": model, "density": 0.85}, box=cube(7))
    solution = engine_of({"model": "solution", "concentration": concentration}, box=cube(7))
    state = evolved(pure, 0.3, 1)[0]
    assert solution.plan(0.3).time_step == pure.plan(0.3).time_step
    assert_same_forces(native_forces(solution.system, state), native_forces(pure.system, state))


@slow
def test_a_glass_keeps_its_bits_on_two_threads():
    from hmmflow.md import threads

    engine = engine_of(GLASS, box=cube(16), block_time=0.2)
    state, ends = evolved(engine, 0.1, 0)[0], []
    for offered in (1, 2):
        with threads.offering(offered):
            ends.append(engine.advance(state, 0.1, np.random.default_rng(0)))
            assert threads.used() == offered
    assert np.array_equal(ends[0][0]["momentum"], ends[1][0]["momentum"])
    assert np.array_equal(ends[0][1].stress, ends[1][1].stress)


def glass_digest():
    state, blocks = evolved(engine_of(GLASS, block_time=0.5), 0.1, 2)
    return hashlib.sha256(state["momentum"].tobytes() + blocks[-1].stress.tobytes()).hexdigest()


@pytest.mark.exhaustive
@pytest.mark.parametrize("bits", ["128", "256", "512"])
def test_a_glass_keeps_its_bits_at_every_vector_width(bits):
    environment = {"HMMFLOW_VECTOR_BITS": bits}
    found = printed_elsewhere("tests.md.mixtures.test_forces", "glass_digest()", environment)
    assert found == glass_digest()
