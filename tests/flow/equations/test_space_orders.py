"""The errors fall as h^(k+1) in the velocity and as h^k in the pressure."""

import numpy as np
import pytest

from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.flow.problem import Problem, Wall
from tests.flow.meshes import CELL_TYPES, bent, dimension_of, unit_box
from tests.flow.tools import (
    THINNING,
    components,
    errors,
    fitted_order,
    manufactured,
    solve,
    swirl,
    wave,
)

REYNOLDS = 40
DECAY = REYNOLDS / 2 - np.hypot(REYNOLDS / 2, 2 * np.pi)


def kovasznay_velocity(points):
    envelope, phase = np.exp(DECAY * points[..., 0]), 2 * np.pi * points[..., 1]
    parts = [1 - envelope * np.cos(phase), DECAY / (2 * np.pi) * envelope * np.sin(phase)]
    return np.stack(parts, axis=-1)


def kovasznay_pressure(points):
    return -np.exp(2 * DECAY * points[..., 0]) / 2


def assert_optimal(counts, solutions, velocity, pressure):
    degree = solutions[0].degree
    orders = fitted_order(counts, [errors(each, velocity, pressure) for each in solutions])
    print(f"degree {degree}: orders {orders.round(2)}")
    assert orders[0] == pytest.approx(degree + 1, abs=0.15)
    assert orders[1] > degree - 0.05
    assert max(each.divergence for each in solutions) < 1e-12


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_kovasznay_flow_converges_at_the_optimal_order(cell_type, degree):
    counts, solutions = (8, 12, 16), []
    for count in counts:
        mesh = bent(unit_box(cell_type, count), lambda nodes: 1.5 * nodes - 0.5, order=1)
        walls = dict.fromkeys(mesh.boundaries, Wall(components(kovasznay_velocity, 2)))
        solutions.append(solve(Problem(mesh, degree, walls), NewtonianLaw(1 / REYNOLDS)))
    assert_optimal(counts, solutions, kovasznay_velocity, kovasznay_pressure)


def wavy(nodes):
    return nodes + 0.06 * np.sin(np.pi * np.roll(nodes, 1, axis=1))


def marked(cell_type, degree):
    is_slow = dimension_of(cell_type) == 3 and degree >= 2
    return pytest.param(cell_type, degree, marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize(
    ("cell_type", "degree"), [marked(each, degree) for each in CELL_TYPES for degree in (1, 2, 3)]
)
def test_nonlinear_law_converges_at_the_optimal_order_on_curved_distorted_cells(cell_type, degree):
    counts = {"tetrahedron": (2, 3, 4), "hexahedron": (3, 4, 6)}.get(cell_type, (4, 8, 16))
    meshes = [bent(unit_box(cell_type, count, jitter=0.1), wavy) for count in counts]
    solutions = [solve(manufactured(mesh, degree, THINNING), THINNING) for mesh in meshes]
    assert_optimal(counts, solutions, swirl, wave)


@pytest.mark.parametrize(
    ("kind", "degree", "counts"),
    [
        *(("mixed-2d", degree, (4, 8, 16)) for degree in (1, 2, 3)),
        *(
            pytest.param(kind, degree, (3, 4, 6), marks=pytest.mark.slow)
            for kind in ("prism", "mixed-3d")
            for degree in (1, 2)
        ),
    ],
)
def test_prisms_and_mixtures_converge_at_the_optimal_order(kind, degree, counts):
    meshes = [bent(unit_box(kind, n, jitter=0.1), wavy, max(degree, 2)) for n in counts]
    solutions = [solve(manufactured(mesh, degree, THINNING), THINNING) for mesh in meshes]
    assert_optimal(counts, solutions, swirl, wave)
