import math

import numpy as np
import pytest

from hmmflow.closure.laws.analytic import CarreauLaw
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.law import magnitude
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.problem import Opening, Problem, Wall
from tests.flow.meshes import CELL_TYPES, bent, dimension_of, unit_box
from tests.flow.tools import THINNING, formulas, solver_for


def with_every_condition(cell_type):
    dimension = dimension_of(cell_type)
    mesh = bent(
        unit_box(cell_type, 2, jitter=0.2),
        lambda at: at + 0.1 * np.sin(at[:, :1] + at[:, 1:2]) * np.eye(dimension)[0],
    )
    conditions = {
        "x0": Wall(formulas("y", "0.3", "0.1")[:dimension]),
        "x1": Opening(),
        "y0": Wall(slip_length=0.2),
        "y1": Wall(slip_length=math.inf),
    }
    return solver_for(
        Problem(mesh, 2, conditions, periodic=[("z0", "z1")] if dimension == 3 else [])
    )


def viscous_terms(operators, unknowns, law):
    strain = operators.motion(unknowns).strain
    return operators.work(law.viscosity(magnitude(strain))[:, None] * strain)


@pytest.mark.parametrize("cell_type", [*CELL_TYPES, "mixed-2d", "mixed-3d"])
def test_jacobian_is_the_derivative_of_the_residual_and_its_factors_invert_it(cell_type):
    solver = with_every_condition(cell_type)
    operators, space = solver.operators, solver.space
    unknowns, change, other = 0.1 * np.random.default_rng(0).normal(size=(3, *space.zeros().shape))

    def residual(at):
        return -LinearisedSystem(operators, LinearisationPoint(at, inertia=3), THINNING).residual()

    point = LinearisationPoint(unknowns, inertia=3)
    image = LinearisedSystem(operators, point, THINNING)(change)
    difference = (residual(unknowns + 1e-7 * change) - residual(unknowns - 1e-7 * change)) / 2e-7
    assert np.linalg.norm(image - difference) < 1e-7 * np.linalg.norm(image)
    factors = solver.corrector.inverse(point, THINNING)
    assert factors.solve(image) == pytest.approx(change, abs=1e-8)
    adjoint = factors.solve(other, transposed=True)
    assert np.vdot(adjoint, image) == pytest.approx(np.vdot(other, change))


@pytest.mark.parametrize("cell_type", ["triangle", "hexahedron"])
def test_viscous_term_is_monotone_for_a_law_that_spans_decades(cell_type):
    solver, law = with_every_condition(cell_type), CarreauLaw(1e6, 1e-3, 1e6, 0.05)
    random = np.random.default_rng(0)
    for _ in range(20):
        first, change = (
            10 ** random.uniform(-9, 1) * random.normal(size=solver.space.zeros().shape)
            for _ in "ab"
        )
        forces = [viscous_terms(solver.operators, at, law) for at in (first, first + change)]
        assert np.vdot(forces[1] - forces[0], solver.space.field("velocity", change)) > 0
