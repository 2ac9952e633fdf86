"""A sector with rotationally periodic ends is solved like the whole ring."""

from dataclasses import replace

import numpy as np
import pytest

from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.law import memory_of
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.problem import Problem, Wall
from tests.flow.elastic import elastic, elastic_solver
from tests.flow.equations.test_state_jacobian import THINNING, heated
from tests.flow.meshes import dimension_of, sector
from tests.flow.tools import WATER, formulas, solve, solver_for

POINTS = np.array([[1.5, 0.0], [1.3 * np.cos(0.4), 1.3 * np.sin(0.4)]])


def between_cylinders(kind, degree, degrees=60):
    dimension = dimension_of(kind)
    walls = {"x0": Wall(formulas("-y", "x", "0")[:dimension]), "x1": Wall()}
    ends = [("y0", "y1"), ("z0", "z1")][: dimension - 1]
    return Problem(sector(kind, degrees), degree, walls, periodic=ends)


def circular_couette(points):
    squares = np.square(points).sum(axis=1, keepdims=True)
    return (4 / squares - 1) / 3 * points[:, ::-1] * [-1, 1]


@pytest.mark.parametrize("kind", ["mixed-2d", "hexahedron"])
def test_circular_couette_flow_in_a_sector(kind):
    solution = solve(between_cylinders(kind, 3, 30), WATER)
    points = np.pad(POINTS, [(0, 0), (0, solution.dimension - 2)], constant_values=0.3)
    assert solution.probe(points).velocity[:, :2] == pytest.approx(
        circular_couette(POINTS), abs=2e-3
    )


def test_elastic_stress_turns_with_the_sector():
    law = elastic("oldroyd-b", [1.0], [0.3], solvent=1.0)
    fields = solve(elastic_solver(between_cylinders("quadrilateral", 4, 30), law), law).probe(
        POINTS
    )
    assert fields.velocity == pytest.approx(circular_couette(POINTS), abs=1e-3)
    rates = 8 / 3 / np.square(POINTS).sum(axis=1)
    assert fields.first_normal_difference == pytest.approx(2 * 0.3 * rates**2, rel=0.02)


@pytest.mark.parametrize("kind", ["triangle", "hexahedron"])
@pytest.mark.parametrize("has_heat", [False, True])
@pytest.mark.parametrize("law", [THINNING, elastic("giesekus", [1], [0.3], 0.2, solvent=0.3)])
def test_assembled_blocks_are_those_of_the_product(kind, has_heat, law):
    problem = replace(between_cylinders(kind, 1 + (kind == "triangle")), memory=memory_of(law))
    solver, law = heated(problem, law) if has_heat else (solver_for(problem), law)
    unknowns, change = 0.02 * np.random.default_rng(0).normal(size=(2, *solver.space.zeros().shape))
    point = LinearisationPoint(unknowns, inertia=3)
    system = LinearisedSystem(solver.operators, point, law)
    image = system(change)
    assert system(solver.corrector.inverse(point, law).solve(image)) == pytest.approx(
        image, abs=1e-7
    )
