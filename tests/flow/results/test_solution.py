import json

import numpy as np
import pytest

from hmmflow.errors import InputError
from hmmflow.flow.problem import Problem, Wall
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.records import Record
from tests.flow.meshes import ring, unit_box
from tests.flow.tools import WATER, Measured, flow, formulas, solve

LAW = Measured()


@pytest.fixture(scope="module")
def couette():
    return solve(flow(kind="couette", wall_velocity=2, degree=1), LAW)


def test_fields_of_simple_shear_follow_the_law(couette):
    fields, viscosity = couette.probe([[-1, 0.25], [1, 1]]), LAW.viscosity(2.0)
    assert fields.velocity == pytest.approx(np.array([[0.5, 0], [2, 0]]), abs=1e-9)
    assert fields.shear_rate == pytest.approx(2)
    assert fields.viscosity == pytest.approx(viscosity)
    isotropic = (LAW.normal_stress(2.0) - fields.pressure[0]) * np.eye(2)
    assert fields.stress[0] == pytest.approx(isotropic + 2 * viscosity * (1 - np.eye(2)), abs=1e-8)
    error = 4 * np.linalg.norm(LAW.viscosity_modes(np.array(2.0)))
    assert couette.force_errors["top"][0] == pytest.approx(error)


def test_a_solution_comes_back_whole_from_its_record():
    solution = solve(flow(kind="poiseuille", body_force=3, cells=[2, 1, 2]), LAW)
    record = solution.to_record()
    attributes = json.loads(json.dumps(record.attributes, allow_nan=False))
    copy = FlowSolution.from_record(Record(attributes, record.variables), LAW)
    for name in ("forces", "force_errors", "flow_rates", "flow_rate_errors", "max_rate", "steady"):
        assert getattr(copy, name) == getattr(solution, name)
    assert copy.nodal_fields().velocity_error.max() > 0
    for name, values in vars(solution.nodal_fields()).items():
        assert np.array_equal(getattr(copy.nodal_fields(), name), values)


@pytest.mark.parametrize("point", [[0, 1.001], [1.2, 0.5], [1e300, 0], [0, np.nan], [0, 0.5, 0]])
def test_a_point_outside_is_refused(couette, point):
    with pytest.raises(InputError):
        couette.probe([point])


def test_profile_skips_a_hole():
    conditions = {"inner": Wall(formulas("-y", "x")), "outer": Wall()}
    cut = solve(Problem(ring("triangle", 2, 16), 2, conditions), WATER).profile()
    assert np.abs(cut.distance).min() == pytest.approx(1, abs=0.05)
    assert (cut.distance[0], cut.distance[-1]) == pytest.approx((-2, 2))
    distance, values = cut.curves(cut.distance**2)
    (hole,) = np.flatnonzero(np.isnan(values))
    assert distance[[hole - 1, hole + 1]] == pytest.approx([-1, 1], abs=0.05)
    assert np.array_equal(np.delete(distance, hole), cut.distance)


def test_a_profile_without_a_hole_is_drawn_whole(couette):
    cut = couette.profile()
    assert np.array_equal(cut.curves()[0], cut.distance)


def test_forces_that_are_round_off_are_exactly_zero(couette):
    assert couette.forces["top"][1] == couette.force_errors["top"][1] == 0


def test_a_small_force_beside_a_large_one_is_kept():
    mesh = unit_box("quadrilateral", 2)
    walls = dict.fromkeys(mesh.boundaries, Wall())
    forces = solve(Problem(mesh, 2, walls, body_force=formulas(1e-9, 1)), WATER).forces
    assert sum(force[0] for force in forces.values()) == pytest.approx(1e-9, rel=1e-3, abs=0)
