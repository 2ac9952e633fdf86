"""The quadrature gives a formula its true integral, however narrow a feature is."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmmflow
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.problem import Opening, Problem, Wall
from tests.case.gmsh_files import run_on
from tests.flow.meshes import dimension_of, ring, unit_box
from tests.flow.tools import formulas

HEAT = {"model": "newtonian", "conductivity": 1, "heat_capacity": 1, "temperature": 300}


def heated(folder, flux):
    walls = {"bottom": {"temperature": 300}, "top": {"heat_flux": flux}}
    flow = {"kind": "couette", "wall_velocity": 0.001, "boundary": walls}
    return hmmflow.run({"fluid": HEAT, "flow": flow}, store=folder)


def through_a_slot(folder, velocity, **keys):
    walls = {name: {"velocity": [0, 0]} for name in ("y0", "y1")}
    tables = walls | {"x0": {"velocity": [velocity, 0]}, "x1": {"outflow": True}}
    return run_on(folder, unit_box("quadrilateral", 4), boundary=tables, **keys)


@pytest.mark.slow
def test_a_strip_heater_gives_all_of_its_heat(tmp_path):
    result = heated(tmp_path, "100*(abs(x-0.15)<0.025)")
    flows = result.summary["flow"]["heat_flows"]
    assert [flows["top"], flows["bottom"]] == pytest.approx([-5, 5], rel=1e-5)
    assert result.warnings == []


@pytest.mark.parametrize(
    "keys", [{}, pytest.param({"mesh_tolerance": 0.005}, marks=pytest.mark.slow)]
)
def test_a_slot_lets_all_of_its_flow_in(tmp_path, keys):
    result = through_a_slot(tmp_path, "abs(y-0.43)<0.01", **keys)
    assert result.summary["flow"]["flow_rates"]["x1"] == pytest.approx(0.02, rel=1e-5)
    assert any("mesh's error" in each for each in result.warnings) == (not keys)


def test_a_slot_too_narrow_for_floating_point_numbers_gets_a_warning(tmp_path):
    result = through_a_slot(tmp_path, "1e15 * (abs(y-0.43) < 1e-15)", degree=1)
    assert any("near (0, 0.43) that is too narrow" in each for each in result.warnings)


def domain_of(mesh, force=0, pressure=0, **keys):
    """With this force along x, and this pressure on the first boundary."""
    first, *others = mesh.boundaries
    conditions = {first: Opening(*formulas(pressure))} | dict.fromkeys(others, Wall())
    forces = formulas(force, *[0] * (mesh.nodes.shape[1] - 1))
    return Domain(Problem(mesh, 2, conditions, body_force=forces, **keys))


def total_force(domain):
    return np.sum(domain.driving(0.0).body_force[:, 0] * domain.quadrature.weights)


def total_pressure(domain):
    driving = domain.driving(0.0)
    pressures = driving.pressure + driving.pressure_level * domain.is_open
    return np.sum(pressures * domain.quadrature.areas)


@settings(max_examples=10)
@given(st.floats(0.1, 0.9), st.floats(-8, -2), st.sampled_from([0, 300]))
def test_a_strip_on_a_boundary_has_its_width_at_any_ambient_level(centre, log_width, level):
    width = 10**log_width
    strip = f"{level} + (abs(y - {centre}) < {width / 2}) / {width}"
    found = total_pressure(domain_of(unit_box("triangle", 2), pressure=strip))
    assert found - level == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    "cell_type",
    [
        *("triangle", "quadrilateral", "mixed-2d"),
        pytest.param("mixed-3d", marks=pytest.mark.slow),
        *(
            pytest.param(each, marks=pytest.mark.exhaustive)
            for each in ("tetrahedron", "hexahedron", "prism", "pyramid")
        ),
    ],
)
def test_a_small_ball_of_force_has_its_volume_in_every_kind_of_cell(cell_type):
    dimension = dimension_of(cell_type)
    distance = " + ".join(["(x - 0.31)^2", "(y - 0.62)^2", "(z - 0.17)^2"][:dimension])
    domain = domain_of(unit_box(cell_type, 2, jitter=0.2), force=f"{distance} < 0.003^2")
    volume = math.pi * 0.003**2 * (4 / 3 * 0.003 if dimension == 3 else 1)
    assert total_force(domain) / volume == pytest.approx(1, rel=5e-3)
    assert not list(domain.formulas.unsure_places())


def test_a_spot_on_a_curved_wall_and_a_ring_about_the_axis_have_their_measures():
    arc = domain_of(ring("quadrilateral", 1, 16), pressure="abs(atan2(y, x) - 1) < 1e-3")
    assert total_pressure(arc) == pytest.approx(2e-3, rel=5e-3)
    band = "abs(y - 0.7) < 1e-3"
    revolved = domain_of(unit_box("quadrilateral", 2), band, band, axisymmetric=True)
    area = 2 * math.pi * 0.7 * 2e-3
    assert [total_force(revolved), total_pressure(revolved)] == pytest.approx([area] * 2, rel=1e-3)


def test_a_formula_that_the_mesh_resolves_keeps_its_plain_values():
    domain = domain_of(unit_box("triangle", 4), force="sin(3 * x) * y^2")
    x, y = np.moveaxis(domain.quadrature.points, -1, 0)
    assert np.array_equal(domain.driving(0.0).body_force[:, 0], np.sin(3 * x) * np.power(y, 2.0))
