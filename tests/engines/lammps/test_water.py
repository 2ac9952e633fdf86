"""Rigid SPC/E water, the shipped case."""

import numpy as np
import pytest

from tests.engines.lammps.models import distances, fluid, needs_lammps, shipped
from tests.engines.sampling import agree, engine_of, pressure, sampled, shear_stress

pytestmark = needs_lammps

RATE = 5e11
HH = 2 * np.sin(np.radians(109.47 / 2))
SHAPE = [[0, 1, 1], [1, 0, HH], [1, HH, 0]]


def water(old="", new=""):
    given = shipped("water").fluid
    assert old in given.force_field[0]
    lines = given.force_field[0].replace(old, new)
    return fluid(lines, given.data.content, units="real", temperature=given.temperature)


@pytest.mark.slow
def test_water_keeps_its_shape_under_shear_by_constraints_and_as_rigid_bodies():
    models = water(), water("shake 1e-6 50 0 b 1 a 1", "rigid/small molecule")
    shake, rigid = (engine_of(each, RATE, time_step=2, block_time=200) for each in models)
    state = shake.start(RATE, random := np.random.default_rng(1))
    for _ in range(6):
        state, _ = shake.advance(state, RATE, random)
    ends = [engine.advance(state, RATE, random) for engine in (shake, rigid)]
    for end, block in ends:
        # SHAKE alone would miss by rate × height × time step, which is 0.016 Å.
        assert np.abs(distances(end, 3) - SHAPE).max() < 1e-3
        assert block.temperature == pytest.approx(298)
    (_, first), (_, second) = ends
    np.testing.assert_allclose(first.stress, second.stress, atol=0.01 * first.stress[0, 1])
    assert models[0].flow_density == pytest.approx(997, rel=1e-3)


@pytest.mark.exhaustive
def test_the_viscosity_of_water_does_not_depend_on_the_height_of_the_box():
    times = {"time_step": 2, "block_time": 1000, "relax_time": 4000}
    low, high = (
        sampled(engine_of(water("5 5 5", f"5 {rows} 5"), RATE, sample_time=time, **times), RATE)
        for rows, time in ((5, 70_000), (10, 40_000))
    )
    for blocks in (low, high):
        print(np.divide(shear_stress(blocks), RATE), "Pa s;", pressure(blocks), "Pa")
        assert shear_stress(blocks)[1] < 0.025 * shear_stress(blocks)[0]
    assert agree(shear_stress(low), shear_stress(high))
    assert agree(pressure(low), pressure(high))
