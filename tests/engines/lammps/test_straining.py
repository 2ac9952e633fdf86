"""Extension and histories in LAMMPS: against its own shear, the built-in engine and springs."""

import numpy as np
import pytest

from hmmflow.conditions import UNIT_GRADIENTS, Condition, History
from hmmflow.md.engine import ParticleEngine
from hmmflow.md.schedule import Schedule
from tests.engines.lammps.models import (
    ATOM,
    CONTROL,
    RIGID,
    SHAKE,
    dimers,
    fluid,
    needs_lammps,
    shipped,
)
from tests.engines.sampling import agree, deformed, engine_of, lattice, mean_and_error
from tests.md.tools import system

pytestmark = needs_lammps


def spheres(cells):
    return fluid(CONTROL.replace("8 8 8", cells), ATOM)


def tension(stress):
    return mean_and_error(stress[:, 0, 0] - stress[:, 1, 1])


def test_a_history_of_shear_follows_the_trajectory_of_steady_shear():
    """The two write the same equations in other variables, so they part only by Δt."""
    engine = engine_of(spheres("5 5 5"), block_time=0.2, time_step=0.0005)
    condition = Condition.replay(History.quantised(UNIT_GRADIENTS["shear"][None], 1.0, 0.0))
    random = np.random.default_rng(0)
    state = engine.advance(engine.start(1.0, random), 1.0, random)[0]
    _, sheared = engine.advance(state, 1.0, random)
    _, replayed = engine.deform(
        state | {"blocks": np.zeros(1)}, condition, UNIT_GRADIENTS["shear"], random
    )
    np.testing.assert_allclose(replayed.stress, sheared.stress, atol=0.01)


@pytest.mark.parametrize("hold", [SHAKE, RIGID])
def test_constraints_hold_through_the_remapping_of_a_box_that_was_not_a_cube(hold):
    engine = engine_of(dimers(hold, "3 5 5"), block_time=1, relax_time=0)
    state, stress = deformed(engine, Condition(0.5, "uniaxial"), 4)
    ends = np.diff(state["fractions"], axis=0)[::2]
    lengths = np.linalg.norm((ends - np.rint(ends)) @ state["box"], axis=1)
    assert np.abs(lengths - 1).max() < 0.01  # the last step's stretch is still to be taken back
    assert abs(np.linalg.det(state["box"])) == pytest.approx(75 * 2.2524 * 1.1262**2, rel=1e-4)
    assert tension(stress)[0] > 1


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "cells"), [("planar", "7 5 6"), ("uniaxial", "6 6 6")])
def test_extension_agrees_with_the_built_in_engine(kind, cells):
    condition, edges = Condition(0.5, kind), 1.077217 * np.array(cells.split(), float)
    _, theirs = deformed(engine_of(spheres(cells), block_time=1, relax_time=3), condition, 80)
    _, ours = deformed(
        ParticleEngine(system(tuple(edges)), Schedule(time_step=0.004)), condition, 300
    )
    assert agree(tension(theirs), tension(ours))
    assert agree(*(mean_and_error(np.trace(each, 0, 1, 2)) for each in (theirs, ours)))


@pytest.mark.slow
def test_planar_extension_in_two_dimensions():
    given, condition = (
        fluid(data=lattice((14, 14), 1.118034), dimension=2),
        Condition(0.3, "planar"),
    )
    _, theirs = deformed(engine_of(given, block_time=1, relax_time=4), condition, 80)
    _, ours = deformed(ParticleEngine(system((14 * 1.118034,) * 2)), condition, 300)
    assert agree(tension(theirs), tension(ours))


@pytest.mark.slow
def test_shake_and_rigid_bodies_give_one_trajectory_the_same_extensional_stress():
    condition, random = Condition(0.3, "planar"), np.random.default_rng(0)
    engines = [
        engine_of(dimers(hold, "3 6 6"), block_time=0.2, relax_time=1) for hold in (SHAKE, RIGID)
    ]
    state = deformed(engines[0], condition, 2)[0]
    shaken, rigid = (
        each.deform(state, condition, condition.gradient(0, 1), random)[1].stress
        for each in engines
    )
    np.testing.assert_allclose(shaken, rigid, atol=0.015)


@pytest.mark.exhaustive
@pytest.mark.parametrize("hold", [SHAKE, RIGID])
def test_constraints_give_the_extensional_stress_of_stiff_springs(hold):
    condition, times = Condition(0.3, "planar"), {"block_time": 1, "relax_time": 5}
    held = deformed(engine_of(dimers(hold, "3 6 6"), **times), condition, 200)[1]
    springs = deformed(
        engine_of(dimers("", "3 6 6", 2000), time_step=0.002, **times), condition, 200
    )[1]
    print(f"\n{hold}: {tension(held)}; springs: {tension(springs)}")
    assert agree(tension(held), tension(springs))


@pytest.mark.exhaustive
def test_water_has_the_trouton_ratio_of_a_newtonian_fluid():
    case = shipped("water")
    engine, rate = case.fluid.engine_for(case.md, 0.2), 1e11
    found = tension(deformed(engine, Condition(rate / 2, "planar"), 60)[1] / (2 * rate))
    random, sheared = np.random.default_rng(0), []
    state = engine.start(rate, random)
    for _ in range(65):
        state, block = engine.advance(state, rate, random)
        sheared.append(block.stress[0, 1] / rate)
    print(f"\nA quarter of the planar viscosity: {found}; in shear: {mean_and_error(sheared[5:])}")
    assert agree(found, mean_and_error(sheared[5:]))
