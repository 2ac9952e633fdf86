"""Steady flows against closed forms and published values."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

from hmmflow.closure.laws.analytic import CarreauLaw, NewtonianLaw, OstwaldLaw
from hmmflow.flow.expression import Expression
from hmmflow.flow.problem import Opening, Problem, Wall
from tests.flow.meshes import CELL_TYPES, PADDED, bent, dimension_of, pipe, ring, unit_box
from tests.flow.tools import THINNING, WATER, flow, formulas, solve

WORKFLOWS = Path(__file__).parents[3] / "workflows"


def shipped(name):
    case = tomllib.loads((WORKFLOWS / f"{name}.toml").read_text())
    if "mesh" in case["flow"]:
        case["flow"]["mesh"] = WORKFLOWS / case["flow"]["mesh"]
    return solve(flow(**case["flow"]), NewtonianLaw(case["fluid"]["viscosity"]))


def test_cavity_matches_the_extrema_of_botella_and_peyret():
    """Computers & Fluids 27 (1998) 421, at Re = 100."""
    velocity = shipped("cavity").probe([[0.5, 0.4581], [0.2370, 0.5], [0.8104, 0.5]]).velocity
    assert velocity[[0, 1, 2], [0, 1, 1]] == pytest.approx(
        [-0.2140424, 0.1795728, -0.2538030], rel=1.35e-4
    )


def test_cylinder_matches_the_benchmark_of_schaefer_and_turek():
    solution = shipped("cylinder")
    drag, lift = 2 * np.array(solution.forces["cylinder"]) / (0.2**2 * 0.1)
    front, back = solution.probe([[0.15, 0.2], [0.25, 0.2]]).pressure
    assert drag == pytest.approx(5.57953523, rel=3.5e-5)
    assert lift == pytest.approx(0.0106189, rel=2.75e-3)
    assert front - back == pytest.approx(0.11752017, rel=3.85e-3)
    assert solution.flow_rates["outlet"] == pytest.approx(0.2 * 0.41, rel=1e-12)


@pytest.mark.parametrize("index", [0.3, 0.5, 1.5])
def test_power_law_channel_matches_its_closed_form(index):
    force, consistency, reynolds = 1.5, 0.7, 2.0
    settings = flow(kind="poiseuille", body_force=force, reynolds=reynolds, cells=[2, 12])
    solution = solve(settings, OstwaldLaw(consistency, index))
    y, power = np.linspace(0, 1, 21), 1 + 1 / index
    peak = (force * reynolds / consistency) ** (1 / index) * 0.5**power / power
    found = solution.probe(np.column_stack([0.3 + 0 * y, y])).velocity[:, 0]
    assert found == pytest.approx(peak * (1 - np.abs(2 * y - 1) ** power), abs=8.5e-5 * peak)
    assert solution.flow_rates["outlet"] == pytest.approx(peak * power / (power + 1), rel=1e-4)
    assert solution.forces["top"][0] == pytest.approx(force, rel=1e-7)


def test_yield_stress_channel_has_the_plug_of_a_bingham_fluid():
    nearly_bingham = CarreauLaw(1e5, 0.1, 1e5, 0.0)  # yield stress 1, plastic viscosity 0.1
    solution = solve(flow(kind="poiseuille", body_force=4, cells=[1, 16]), nearly_bingham)
    plug = solution.probe([[0, 0.3], [0, 0.5]]).velocity[:, 0]
    assert plug == pytest.approx(4 * 0.25**2 / (2 * 0.1), rel=1e-3)


@pytest.mark.parametrize(
    ("index", "tolerance", "flow_rate_tolerance"), [(1.0, 1e-3, 1.5e-4), (0.5, 5e-3, 5.5e-4)]
)
def test_pipe_matches_its_closed_form(index, tolerance, flow_rate_tolerance):
    problem = Problem(
        pipe(across=3, along=1, length=0.5),
        2,
        {"wall": Wall()},
        periodic=[("inlet", "outlet")],
        body_force=formulas(0, 0, 2),
    )
    solution = solve(problem, OstwaldLaw(1.0, index))
    power, radii = 1 + 1 / index, np.array([0, 0.5, 1])
    found = solution.probe(np.column_stack([0.6 * radii, 0.8 * radii, 0.2 + 0 * radii])).velocity
    assert found[:, 2] == pytest.approx((1 - radii**power) / power, abs=tolerance)
    assert solution.flow_rates["outlet"] == pytest.approx(
        np.pi / (power + 2), rel=flow_rate_tolerance
    )
    assert solution.forces["wall"][2] == pytest.approx(np.pi, rel=1e-3)


@pytest.mark.parametrize("cells", [[1, 1], [2, 1], [2, 2], [1, 1, 1], [2, 1, 2]])
def test_parabola_is_exact_with_one_or_two_cells_across_a_periodic_pair(cells):
    solution = solve(flow(kind="poiseuille", body_force=8, cells=cells, degree=2), WATER)
    cut = solution.profile()
    assert (cut.axis, cut.distance[0], cut.distance[-1]) == (0 if len(cells) == 2 else 2, 0, 1)
    velocity = solution.probe(cut.points).velocity[:, cut.axis]
    assert velocity == pytest.approx(4 * cut.distance * (1 - cut.distance), abs=1e-10)


@pytest.mark.parametrize("cell_type", [*CELL_TYPES, *PADDED])
def test_outflow_and_symmetry_leave_a_developed_flow_undisturbed(cell_type):
    dimension = dimension_of(cell_type)
    mesh = unit_box(cell_type, 2, jitter=0.2)
    conditions = dict.fromkeys(mesh.boundaries, Wall(slip_length=math.inf))
    inlet = Wall(formulas("1 - y^2", 0, 0)[:dimension])
    conditions |= {"x0": inlet, "x1": Opening(), "y1": Wall()}
    solution = solve(Problem(mesh, 2, conditions, reynolds=5), WATER)
    fields = solution.nodal_fields()
    x, y = fields.points.T[:2]
    assert fields.velocity[:, 0] == pytest.approx(1 - y**2, abs=1e-8)
    assert fields.pressure == pytest.approx(2 * (1 - x), abs=1e-7)
    assert np.sum(list(solution.forces.values()), axis=0) == pytest.approx(0, abs=1e-8)


def test_pressure_drop_drives_a_thinning_fluid_like_a_body_force():
    mesh = unit_box("triangle", (2, 8))
    ends = {"x0": Opening(Expression(13.0)), "x1": Opening(Expression(10.0))}
    solution = solve(Problem(mesh, 3, {"y0": Wall(), "y1": Wall(), **ends}), OstwaldLaw(1, 0.5))
    assert solution.flow_rates["x1"] == pytest.approx(9 / 32, rel=1e-6)
    assert solution.probe([[0.5, 0.3]]).pressure == pytest.approx(11.5, rel=1e-6)
    assert solution.forces["x0"][0] == pytest.approx(-13)


@pytest.mark.parametrize("slip_length", [1e-6, 0.1, 10])
def test_slip_adds_its_length_to_the_gap_for_any_law(slip_length):
    solution = solve(flow(kind="couette", wall_velocity=3, slip_length=slip_length), THINNING)
    rate = 3 / (1 + 2 * slip_length)
    found = solution.probe([[0, 0], [0.4, 1]]).velocity[:, 0]
    assert found == pytest.approx([slip_length * rate, 3 - slip_length * rate], abs=1e-8)
    assert solution.forces["top"][0] == pytest.approx(-2 * THINNING.shear_stress(rate))


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_slip_on_a_curved_wall_follows_the_shear_rate(cell_type):
    """u = A r + B/r has the rate 2B/r², and slips by b times that at the outer wall."""
    slip_length = 0.5
    conditions = {"inner": Wall(formulas("-y", "x")), "outer": Wall(slip_length=slip_length)}
    solution = solve(Problem(ring(cell_type, 3, 24), 3, conditions), WATER)
    a, b = np.linalg.solve([[1, 1], [2, 0.5 - slip_length / 2]], [1, 0])
    radii, direction = np.array([1, 1.5, 2]), np.array([0.6, 0.8])
    found = solution.probe(radii[:, None] * direction).velocity @ [-0.8, 0.6]
    assert found == pytest.approx(a * radii + b / radii, abs=2e-3)
    assert solution.non_shear_fraction < 0.01


def test_gravity_alone_leaves_the_fluid_at_rest():
    mesh = unit_box("triangle", 3, jitter=0.2)
    problem = Problem(mesh, 2, dict.fromkeys(mesh.boundaries, Wall()), body_force=formulas(0, -9))
    fields = solve(problem, THINNING).nodal_fields()
    assert np.abs(fields.velocity).max() < 1e-12
    assert fields.pressure == pytest.approx(9 * (0.5 - fields.points[:, 1]), abs=1e-9)


def test_contraction_develops_the_parabola_and_keeps_its_mass():
    solution = solve(flow(kind="contraction", mean_velocity=0.2, cells=[6, 4]), WATER)
    assert solution.probe([[5, 0], [-7, 0]]).velocity[:, 0] == pytest.approx([0.3, 0.075], rel=2e-3)
    assert solution.flow_rates["outlet"] == pytest.approx(0.2, rel=1e-12)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_slider_bearing_of_aspect_1000_carries_the_load_of_lubrication_theory(cell_type):
    """The gap halves along the pad: W = 6 η U L²/h² (ln 2 − 2/3), with h the smallest gap."""
    length, gap, speed, viscosity = 1e-5, 1e-8, 1.0, 0.01

    def wedge(nodes):
        x, y = nodes.T
        return np.column_stack([length * x, gap * (2 - x) * y])

    mesh = bent(unit_box(cell_type, (16, 2)), wedge, order=1)
    conditions = {"x0": Opening(), "x1": Opening(), "y0": Wall(formulas(speed, 0)), "y1": Wall()}
    solution = solve(Problem(mesh, 3, conditions, density=800), NewtonianLaw(viscosity))
    load = 6 * viscosity * speed * (length / gap) ** 2 * (math.log(2) - 2 / 3)
    assert solution.forces["y1"][1] == pytest.approx(load, rel=2e-3)
    assert solution.flow_rates["x1"] == pytest.approx(2 / 3 * speed * gap, rel=2e-3)
