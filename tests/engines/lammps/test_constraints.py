"""Constraints and rigid bodies under shear: against each other, and against stiff springs."""

import numpy as np
import pytest

from hmmflow.errors import InputError, SampleError
from tests.engines.lammps.models import (
    RATTLE,
    RIGID,
    SHAKE,
    dimers,
    distances,
    fluid,
    molecule,
    needs_lammps,
    stresses,
)
from tests.engines.sampling import agree, engine_of, pressure, sampled, shear_stress

pytestmark = needs_lammps


def advanced(given, state, rate=1.0, blocks=1, **md):
    """The last state, and the mean stress."""
    engine, found = engine_of(given, **md), []
    for _ in range(blocks):
        state, block = engine.advance(state, rate, np.random.default_rng(1))
        found.append(block.stress)
    return state, np.mean(found, axis=0)


def melted(given, time=1.0, **md):
    start = engine_of(given).start(1.0, np.random.default_rng(1))
    return advanced(given, start, block_time=time, **md)[0]


def straddlers(state):
    return (np.abs(np.diff(state["fractions"][:, 1])[::2]) > 0.5).sum()


@pytest.fixture(scope="module")
def liquid():
    state = melted(dimers(SHAKE), time=2)
    assert straddlers(state) > 0
    return state


@pytest.mark.parametrize("hold", [SHAKE, RIGID])
def test_bonds_across_the_boundary_keep_their_length_in_a_tall_box(hold):
    """SHAKE alone would miss by rate × height × time step, which is 0.036."""
    state = melted(dimers(hold, "2 16 4"))
    assert straddlers(state) > 0
    assert np.abs(distances(state, 2)[:, 0, 1] - 1).max() < 1e-4


def test_rattle_gives_the_bits_of_shake_and_rigid_bodies_its_trajectory(liquid):
    shake, rattle, rigid = (
        advanced(dimers(hold), liquid, block_time=0.3)[1] for hold in (SHAKE, RATTLE, RIGID)
    )
    np.testing.assert_array_equal(rattle, shake)
    np.testing.assert_allclose(rigid, shake, atol=5e-4)


@pytest.mark.parametrize("hold", [SHAKE, RIGID])
def test_the_first_step_of_a_block_is_like_any_other(liquid, hold):
    whole, pieces = (
        advanced(dimers(hold), liquid, blocks=count, block_time=0.2 / count) for count in (1, 4)
    )
    np.testing.assert_allclose(pieces[1], whole[1], atol=5e-4)
    np.testing.assert_allclose(pieces[0]["velocities"], whole[0]["velocities"], atol=2e-3)


def test_constraints_give_the_stress_of_very_stiff_springs():
    """The springs start at rest, so 5 of a dimer's 6 degrees of freedom hold the same energy."""
    step, molecules = 1e-4, 32
    state, _ = advanced(dimers(SHAKE), melted(dimers(SHAKE)), time_step=step, block_time=0.01)
    times = {"time_step": step, "block_time": 0.2}
    _, held = advanced(dimers(SHAKE), state, **times)
    # Without constraints, a state's box is one step further on.
    box = state["box"] + step * np.outer(state["box"][:, 1], [1, 0, 0])
    state |= {"box": box, "fractions": state["fractions"] @ state["box"] @ np.linalg.inv(box)}
    springs = dimers("", stiffness=1e6, temperature=(5 * molecules - 3) / (6 * molecules - 3))
    np.testing.assert_allclose(advanced(springs, state, **times)[1], held, atol=0.01)
    assert abs(held[0, 1]) > 0.2


BODIES = {  # the sites, and the degrees of freedom of a body
    "rod": ([(0.3, 0.3, 0.3), (0.633, 0.611, 0.6), (0.967, 0.922, 0.9)], 5),
    "square": ([(0.3, 0.3, 0.5), (1, 0.3, 0.5), (1, 1, 0.5), (0.3, 1, 0.5)], 6),
    "tetrahedron": ([(0.3, 0.3, 0.3), (0.9, 0.9, 0.3), (0.9, 0.3, 0.9), (0.3, 0.9, 0.9)], 6),
    "triangle in a plane": ([(0.3, 0.3, 0), (1, 0.3, 0), (0.5, 1, 0)], 3),
}


@pytest.mark.parametrize("name", BODIES)
@pytest.mark.slow
def test_a_rigid_body_keeps_its_shape_and_has_the_energy_of_its_degrees_of_freedom(name):
    sites, freedom = BODIES[name]
    dimension = 2 if "plane" in name else 3
    given = dimers(
        f"special_bonds lj 0 0 0\n{RIGID}",
        cells="3 3 3" if dimension == 3 else "5 5 1",
        data=molecule(sites, [1.8] * dimension),
        dimension=dimension,
    )
    state, _ = advanced(given, melted(given, time=0.4), rate=0.0, block_time=0.1)
    found = distances(state, len(sites))
    shape = np.linalg.norm(np.array(sites)[:, None] - sites, axis=-1)
    assert np.abs(found - shape).max() < 1e-4
    assert (state["velocities"] ** 2).sum() == pytest.approx(freedom * len(found) - dimension)


def test_output_does_not_disturb_constraints(liquid):
    output = "\ncompute g all rdf 9\nfix g all ave/time 7 2 21 c_g[*] mode vector file g.txt"
    found, expected = (
        advanced(dimers(SHAKE + lines), liquid, block_time=0.1)[1] for lines in (output, "")
    )
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_mixture_may_have_both_constraints_and_rigid_bodies(liquid):
    groups = "group a molecule 1:16\ngroup b subtract all a\n"
    mixed = dimers(f"{groups}{SHAKE.replace('all', 'a')}\nfix r b rigid molecule")
    found, expected = (advanced(f, liquid, block_time=0.2)[1] for f in (mixed, dimers(SHAKE)))
    np.testing.assert_allclose(found, expected, atol=5e-4)


@pytest.mark.parametrize(
    ("hold", "message"),
    [
        ("fix 1 all rigid/nvt/small molecule temp 1 1 1", "write `fix 1 all rigid/small molecule`"),
        ("fix 1 all rigid molecule langevin 1 1 1 7", "hmmflow holds the temperature"),
        ("fix 1 all rigid single", "only molecules can be rigid bodies"),
        ("fix 1 all rigid molecule torque * off off on", "the bodies must be free"),
        ("fix 1 none rigid molecule", "no such group"),
        (f"set group all mol 1\n{RIGID}", "reaches across half the box"),
        (f"{SHAKE}\nfix 1 all rigid molecule", "another fix holds some of its atoms"),
        (f"{SHAKE}\nrun_style respa 2 2", "need a single time step"),
    ],
)
def test_bodies_that_cannot_be_held_rightly_are_refused_with_the_reason(hold, message):
    with pytest.raises(InputError, match=message):
        engine_of(dimers(hold))


def test_rigid_bodies_need_molecules():
    with pytest.raises(InputError, match="with a molecule ID"):
        engine_of(fluid(f"pair_style zero 1\npair_coeff * *\n{RIGID}"))


@pytest.mark.slow
def test_a_blow_up_of_rigid_bodies_ends_the_sample():
    with pytest.raises(SampleError, match=r"(?s)in one step.*md.time_step"):
        stresses(dimers(RIGID), 0.1, offline_rate=0.1, time_step=0.2, block_time=40)


@pytest.mark.exhaustive
def test_the_stress_of_dimers_depends_on_neither_the_height_nor_how_they_are_held():
    times = {"time_step": 0.004, "relax_time": 10}
    low, high, rigid = (
        sampled(engine_of(dimers(hold, cells), sample_time=time, **times), 0.5, seed)
        for seed, (hold, cells, time) in enumerate(
            [(SHAKE, "4 8 8", 100), (SHAKE, "4 32 8", 40), (RIGID, "4 8 8", 40)]
        )
    )
    for blocks in (low, high, rigid):
        print(np.divide(shear_stress(blocks), 0.5), pressure(blocks))
    assert shear_stress(high)[1] < 0.02 * shear_stress(high)[0]
    for other in (high, rigid):
        assert agree(shear_stress(low), shear_stress(other))
        assert agree(pressure(low), pressure(other))
