"""Molecules in motion: against LAMMPS, against equipartition, and on several threads."""

import numpy as np
import pytest

from hmmflow.case.fluids.alkane import Alkane
from hmmflow.conditions import Condition
from hmmflow.engines.preparation import Prepared
from hmmflow.errors import InputError
from hmmflow.md import threads
from hmmflow.md.engine import ParticleEngine
from hmmflow.md.kernels.data import TICKS
from hmmflow.md.schedule import Schedule
from tests.engines.lammps.models import fluid, needs_lammps
from tests.engines.sampling import agree, deformed, lattice, mean_and_error
from tests.md.molecules.tools import LIQUIDS, SMALL_BUTANE, engine_of
from tests.md.tools import evolved, system
from tests.md.tools import mean_and_error as batched

LJ = "pair_style lj/cut 2.5\npair_coeff * * 1 1\npair_modify shift yes\n"


def stresses(blocks, skipped):
    """The shear stress and the pressure, each with its error."""
    stress = np.array([block.stress for block in blocks[skipped:]])
    return batched(stress[:, 0, 1], 12), batched(-np.trace(stress, axis1=1, axis2=2) / 3, 12)


def shown(found):
    return ", ".join(f"{value / 1e6:.2f} ± {error / 1e6:.2f}" for value, error in found)


def against_lammps(keys, rate, blocks):
    ours = engine_of(keys)
    found = evolved(ours, rate, 10 + 4 * blocks)[1]
    at_start = Prepared(configuration=evolved(ours, 0.0, 1)[0]["position"] / TICKS)
    theirs = engine_of(Alkane(**keys, engine="lammps").having(at_start))
    found, expected = stresses(found, 10), stresses(evolved(theirs, rate, 10 + blocks)[1], 10)
    print(f"\nstress and pressure in MPa: {shown(found)}; LAMMPS {shown(expected)}")
    assert expected[0][1] < 0.04 * expected[0][0]
    assert agree(found[0], expected[0]) and agree(found[1], expected[1])


@pytest.mark.exhaustive
@needs_lammps
def test_a_small_box_of_butane_has_the_stress_of_lammps():
    against_lammps(SMALL_BUTANE, 5e11, 36)


@pytest.mark.exhaustive
@needs_lammps
@pytest.mark.parametrize(
    ("name", "molecules"), [("butane", 144), ("hexadecane", 56), ("squalane", 32)]
)
def test_alkanes_have_the_stress_of_lammps(name, molecules):
    against_lammps(LIQUIDS[name] | {"molecules": molecules}, 3e11, 36)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("name", "molecules"), [("butane", 144), ("hexadecane", 56)])
def test_the_bias_of_the_automatic_steps(name, molecules):
    keys = LIQUIDS[name] | {"molecules": molecules}
    usual = stresses(evolved(engine_of(keys), 3e11, 620)[1], 20)
    short = stresses(evolved(engine_of(keys, time_step=2.0, inner_steps=1), 3e11, 320)[1], 20)
    print(f"\n{name}, stress and pressure in MPa: {shown(usual)}; at 2 fs {shown(short)}")
    assert (
        abs(usual[0][0] / short[0][0] - 1)
        < 0.01 + 2 * np.hypot(usual[0][1], short[0][1]) / short[0][0]
    )
    assert abs(usual[1][0] - short[1][0]) < 2e6 + 2 * np.hypot(usual[1][1], short[1][1])


@pytest.mark.exhaustive
@pytest.mark.parametrize(("rate", "blocks"), [(0.0, 600), (3e11, 1000), (1e12, 1000)])
def test_the_default_steps_against_a_single_one_of_a_femtosecond(rate, blocks):
    fluid = Alkane(smiles="C" * 16, temperature=323, density=757, molecules=88)
    state = evolved(engine_of(fluid), 0.0, 20)[0]
    fluid = fluid.having(Prepared(configuration=state["position"] / TICKS))
    usual = stresses(evolved(engine_of(fluid), rate, 25 + 2 * blocks)[1], 25)
    short = stresses(
        evolved(engine_of(fluid, time_step=1, inner_steps=1), rate, 25 + blocks)[1], 25
    )
    print(f"\nstress and pressure in MPa: {shown(usual)}; at 1 fs {shown(short)}")
    (found, expected), limit = (usual[0], short[0]), 0.015 * short[0][0]
    if not rate:
        (found, expected), limit = (usual[1], short[1]), 1.5e6
    assert np.hypot(found[1], expected[1]) < 0.7 * limit
    assert abs(found[0] - expected[0]) < limit


@pytest.mark.slow
@pytest.mark.parametrize("thermostat", ["isokinetic", "lowe-andersen", "configurational"])
def test_stiff_bonds_hold_their_share_of_the_energy(thermostat):
    """Plain rescaling at every step would leave them far colder in so small a box."""
    engine, random = engine_of(SMALL_BUTANE, thermostat=thermostat), np.random.default_rng(2)
    field, state, energies, heat = engine.system.field, engine.start(0, random), [], []
    atoms, constants = field.terms["springs"]
    for _ in range(120):
        state, _ = engine.advance(state, 0.0, random)
        gaps = (state["position"][atoms[:, 0]] - state["position"][atoms[:, 1]]) / TICKS
        lengths = np.linalg.norm(gaps * engine.system.box, axis=1)
        energies.append(np.mean(constants[:, 0] * (lengths - constants[:, 1]) ** 2))
        heat.append(np.mean(state["momentum"] ** 2))
    print(thermostat, batched(energies[40:], 8), batched(heat[40:], 8))
    assert np.mean(energies[40:]) == pytest.approx(0.5, rel=0.06)
    assert np.mean(heat[40:]) == pytest.approx(1, rel=0.04)
    momentum = np.sqrt(field.masses) @ state["momentum"]
    assert np.abs(momentum).max() < 0.05


@pytest.mark.exhaustive
def test_a_tilted_oblong_box_of_heavy_atoms_is_stretched_like_beads():
    data = lattice((10, 9, 8), 0.8 ** -(1 / 3), mass=4.0, tilt=(1.0, 0, 0))
    times = {"relax_time": 8, "sample_time": 80}
    heavy = engine_of(fluid(LJ, data, engine="native", temperature=1.2), **times)
    beads = system((9.655,) * 3, temperature=1.2, cutoff=2.5)
    light = ParticleEngine(beads, Schedule(relax_time=4, sample_time=40))
    ours, expected = (
        deformed(engine, Condition(rate, "planar"))[1]
        for engine, rate in ((heavy, 0.1), (light, 0.2))
    )
    assert agree(*(mean_and_error(each[:, 0, 0] - each[:, 1, 1]) for each in (ours, expected)))
    assert agree(*(mean_and_error(each[:, 2, 2]) for each in (ours, expected)))


@pytest.mark.slow
def test_slow_planar_extension_of_butane_has_four_times_its_shear_viscosity():
    engine = engine_of(SMALL_BUTANE | {"molecules": 120}, relax_time=6000, sample_time=240_000)
    stretched = deformed(engine, Condition(5e10, "planar"))[1]
    sheared = stresses(evolved(engine, 1e11, 123)[1], 3)[0]
    assert sheared[1] < 0.05 * sheared[0]
    assert agree(mean_and_error((stretched[:, 0, 0] - stretched[:, 1, 1]) / 2), sheared)


def test_a_box_too_small_for_extension_names_its_key():
    with pytest.raises(InputError, match=r"fluid\.molecules.*times as many"):
        engine_of(SMALL_BUTANE).plan_deformed(Condition(1e10, "uniaxial"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "rate"),
    [
        (lambda: engine_of(LIQUIDS["squalane"], block_time=800), 1e12),
        (lambda: engine_of(LIQUIDS["butane"], block_time=400, thermostat="lowe-andersen"), 1e11),
        (lambda: ParticleEngine(system((20, 19, 18), cutoff=2.5), Schedule(block_time=0.7)), 1.0),
    ],
)
def test_the_bits_do_not_depend_on_the_threads(engine, rate):
    engine, found = engine(), []
    begin = engine.start(rate, np.random.default_rng(0))
    for count in (1, 2, 3):
        with threads.offering(count):
            state, block = engine.advance(begin, rate, np.random.default_rng(1))
            assert threads.used() == count
        found.append(
            [np.asarray(each).tobytes() for each in (*state.values(), block.stress, block.energy)]
        )
    assert found[0] == found[1] == found[2]


def test_clusters_give_beads_the_trajectory_of_the_flat_list(monkeypatch):
    engine = ParticleEngine(system((9, 8, 7), cutoff=2.5), Schedule(block_time=1.0))
    state, (block,) = evolved(engine, 0.7, 1)
    monkeypatch.setattr("hmmflow.md.layout._CLUSTER_NEIGHBOURS", np.inf)
    expected, (flat,) = evolved(engine, 0.7, 1)
    np.testing.assert_array_equal(state["position"], expected["position"])
    np.testing.assert_allclose(block.stress, flat.stress, atol=1e-6)
