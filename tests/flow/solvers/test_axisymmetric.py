"""Bodies of revolution, for fluids without memory."""

from dataclasses import replace

import numpy as np
import pytest

from hmmflow.closure.laws.analytic import OstwaldLaw
from hmmflow.errors import InputError
from hmmflow.flow.checks import checked_domain
from hmmflow.flow.mesh.shapes import box
from hmmflow.flow.problem import Opening, Problem, TargetQuantity, Wall
from tests.flow.meshes import bent, named, shuffled, unit_box
from tests.flow.tools import SOLVERS, WATER, adaptive, assessed, fitted_order, flow, formulas, solve


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_pipe_has_the_flow_of_hagen_and_poiseuille(solver):
    settings = flow(
        kind="pipe", size=2, body_force=8, slip_length=0.1, cells=[1, 1], degree=2, solver=solver
    )
    solution = solve(settings, WATER)
    assert solution.flow_rates["outlet"] == pytest.approx(1.4 * np.pi, rel=1e-5)
    assert solution.forces == {"wall": pytest.approx((32 * np.pi, 0), rel=1e-5)}


def test_a_thinning_fluid_in_a_pipe_is_refined_to_its_flow_rate():
    solution, _ = assessed(adaptive(flow(kind="pipe", size=2, body_force=2)), OstwaldLaw(1, 0.4))
    assert solution.flow_rates["outlet"] == pytest.approx(np.pi / (3 + 1 / 0.4), rel=0.005)


def sphere(cell_type, count):
    """Stokes's flow between a sphere of radius 1 and one of radius 3, with no name for the axis."""
    grid = box([np.linspace(0, np.log(3), count + 1), np.linspace(0, np.pi, 2 * count + 1)], [])
    mesh = named(
        shuffled(grid, cell_type), lambda at: "axis" if 0 < at[0] < 1.098 else f"r{round(at[0])}"
    )
    mesh = bent(
        mesh, lambda at: np.exp(at[:, :1]) * np.hstack([np.cos(at[:, 1:]), np.sin(at[:, 1:])])
    )
    mesh = replace(mesh, boundaries={name: mesh.boundaries[name] for name in ("r0", "r1")})
    far = Wall(formulas("20/27 - 2*x^2/81", "-2*x*y/81"))
    return Problem(mesh, 2, {"r0": Wall(), "r1": far}, density=1e-9, axisymmetric=True)


@pytest.mark.parametrize(
    "cell_type", [pytest.param("triangle", marks=pytest.mark.slow), "quadrilateral"]
)
def test_a_sphere_has_stokess_drag(cell_type):
    counts = (2, 4, 8)
    errors = [
        abs(solve(sphere(cell_type, n), WATER).forces["r0"][0] / (6 * np.pi) - 1) for n in counts
    ]
    print(f"sphere, {cell_type}: order {fitted_order(counts, errors):.2f}")
    assert fitted_order(counts, errors) > 3.3
    solution, _ = assessed(adaptive(sphere(cell_type, 4)), WATER)
    assert 0.5 < solution.force_mesh_errors["r0"][0] / (6 * np.pi * errors[1]) < 4


def test_a_stagnation_flow_with_inertia_is_exact_and_has_its_hoop_stress():
    stream = Wall(formulas("2*x", "-y"))
    held = {"x0": stream, "x1": stream, "y1": stream}
    force = formulas("40*x", "10*y")
    problem = Problem(
        unit_box("triangle", 2), 2, held, density=10, body_force=force, axisymmetric=True
    )
    fields = solve(problem, WATER).probe([[0.3, 0.0], [0.6, 0.7]])
    assert fields.velocity == pytest.approx(np.array([[0.6, 0], [1.2, -0.7]]), abs=1e-6)
    assert fields.shear_rate == pytest.approx(np.sqrt(12), rel=1e-6)
    assert fields.hoop_stress == pytest.approx(-2, abs=1e-5)


def test_a_round_contraction_has_its_flow_rate():
    settings = flow(kind="contraction", axisymmetric=True, mean_velocity=1, cells=[3, 2], degree=2)
    rates = solve(settings, WATER).flow_rates
    assert rates == pytest.approx({"inlet": -np.pi / 4, "outlet": np.pi / 4, "walls": 0})


SQUARE = unit_box("quadrilateral", 2)
HELD = {"x0": Opening(), "x1": Opening(), "y1": Wall()}


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"mesh": replace(SQUARE, nodes=SQUARE.nodes - 0.5)}, "flow.axisymmetric", "y ≥ 0"),
        ({"mesh": unit_box("hexahedron", 1)}, "flow.axisymmetric", "2D"),
        ({"conditions": HELD | {"y0": Wall()}}, "flow.boundary.y0", "is the axis"),
        ({"quantity": TargetQuantity("force", "y1", axis=1)}, "flow.quantity.component", "radial"),
        (
            {"conditions": {"x0": Wall(), "x1": Wall()}, "periodic": [("y0", "y1")]},
            "flow.boundary.y0.periodic",
            "along x",
        ),
    ],
)
def test_what_cannot_be_revolved_is_refused(changes, key, words):
    with pytest.raises(InputError, match=words) as refusal:
        checked_domain(replace(Problem(SQUARE, 2, HELD, axisymmetric=True), **changes))
    assert refusal.value.key == key
