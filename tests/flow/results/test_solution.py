import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.errors import InputError
from hmmflow.flow.mesh.locator import Locator
from hmmflow.flow.mesh.reference import corners, shape_functions
from hmmflow.flow.problem import Problem, Wall
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.records import Record
from tests.flow.meshes import CELL_TYPES, bent, ring, unit_box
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


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_points_on_a_round_wall_are_found_and_its_hole_is_not(cell_type, order):
    mesh = ring(cell_type, 2, 20)
    if order == 1:
        mesh = type(mesh)(cell_type, 1, mesh.nodes, mesh.cells[:, : len(corners(cell_type))], {})
    angles = np.linspace(0, 2 * np.pi, 97)
    circle, locator = np.column_stack([np.cos(angles), np.sin(angles)]), Locator(mesh)
    locator.find(np.vstack([circle, 2 * circle]))
    assert not len(locator.search(np.vstack([0.9 * circle, 2.1 * circle])).points)


@settings(max_examples=20)
@given(st.sampled_from(CELL_TYPES), st.integers(0, 999))
def test_a_point_of_a_curved_cell_is_found_in_that_cell(cell_type, seed):
    mesh = bent(unit_box(cell_type, 2, jitter=0.2), lambda at: at + 0.1 * np.sin(3 * at[:, ::-1]))
    shares = np.random.default_rng(seed).dirichlet(np.ones(len(corners(cell_type))), 1)
    weights = shape_functions(cell_type, 2, shares @ corners(cell_type))[0, 0]
    hits = Locator(mesh).find(weights @ mesh.nodes[mesh.cells])
    assert np.array_equal(hits.points, hits.cells)


def test_profile_skips_a_hole():
    conditions = {"inner": Wall(formulas("-y", "x")), "outer": Wall()}
    cut = solve(Problem(ring("triangle", 2, 16), 2, conditions), WATER).profile()
    assert np.abs(cut.distance).min() == pytest.approx(1, abs=0.05)
    assert (cut.distance[0], cut.distance[-1]) == pytest.approx((-2, 2))
