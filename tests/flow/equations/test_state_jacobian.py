"""The derivatives of the equations with heat and pressure, and their inverses."""

from dataclasses import replace

import numpy as np
import pytest

from hmmflow.closure.laws.analytic import CarreauLaw
from hmmflow.closure.laws.base import with_states
from hmmflow.closure.laws.states.given import GivenStates
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.law import memory_of
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.expression import Expression
from hmmflow.flow.problem import Heating, Problem, StateResponse, Wall
from tests.flow.elastic import elastic
from tests.flow.equations.test_jacobian import with_every_condition
from tests.flow.heated import SofteningStates
from tests.flow.meshes import unit_box
from tests.flow.tools import solver_for

THINNING = CarreauLaw(2, 0, 1, 0.6)
TWO_MODES = elastic("giesekus", [1, 2], [1, 0.3], 0.2, solvent=0.3)
SLIPPING_MODES = replace(elastic("giesekus", [1, 2], [1, 0.3], 0.2, slip=0.2), solvent=THINNING)


def heated(problem, law, expansion=0.2, compressibility=0.1, has_heat=True, kind=GivenStates):
    states = kind(
        temperature=3.0,
        density=problem.density,
        conductivity=0.7,
        heat_capacity=1.3,
        temperature_coefficient=0.8,
        pressure_coefficient=0.5,
        thermal_expansion=expansion,
        compressibility=compressibility,
        shifts_times=True,
    )
    first, *_, last = (name for name, each in problem.conditions.items() if isinstance(each, Wall))
    heating = Heating({first: Expression("3 + x*y")}, {last: Expression(0.3)}, Expression(3.2))
    problem = replace(
        problem,
        heating=heating if has_heat else None,
        response=StateResponse(3.0, True, bool(expansion or compressibility)),
        memory=memory_of(law),
        reynolds=1.5,
    )
    return solver_for(problem), with_states(law, states)


def closed(cell_type):
    mesh = unit_box(cell_type, [2, 2], jitter=0.1)
    return Problem(mesh, 2, dict.fromkeys(mesh.boundaries, Wall()))


def revolved(cell_type):
    problem = with_every_condition(cell_type).problem
    mesh = replace(problem.mesh, nodes=problem.mesh.nodes + np.array([0, 0.3]))
    return replace(problem, mesh=mesh, axisymmetric=True)


CASES = {
    "open": lambda: heated(with_every_condition("triangle").problem, THINNING),
    "incompressible": lambda: heated(with_every_condition("quadrilateral").problem, THINNING, 0, 0),
    "pressure alone": lambda: heated(closed("triangle"), THINNING, has_heat=False),
    "revolved": lambda: heated(revolved("triangle"), THINNING),
    "closed": lambda: heated(closed("quadrilateral"), THINNING),
    "closed, incompressible": lambda: heated(closed("triangle"), THINNING, 0, 0),
    "one mode": lambda: heated(with_every_condition("triangle").problem, elastic("oldroyd-b")),
    "two modes, closed": lambda: heated(closed("triangle"), TWO_MODES),
    "moduli that shift": lambda: heated(
        with_every_condition("triangle").problem, SLIPPING_MODES, kind=SofteningStates
    ),
    "3D": lambda: heated(with_every_condition("hexahedron").problem, THINNING),
}


@pytest.mark.parametrize("name", CASES)
def test_jacobian_is_the_derivative_of_the_residual_and_is_inverted(name):
    solver, law = CASES[name]()
    operators, space = solver.operators, solver.space
    unknowns, change, other = 0.01 * np.random.default_rng(0).normal(size=(3, *space.zeros().shape))
    is_exact_in_time = not (solver.problem.memory.modes and not solver.domain.is_closed)
    for shift in (0.0, 2.0 * is_exact_in_time):  # a time step neglects a term at the modes' inlets
        point = LinearisationPoint(unknowns, inertia=3, shift=shift, coupling=0.8)

        def residual(at, point=point):
            system = LinearisedSystem(operators, point._replace(unknowns=at), law)
            # What holds a closed domain's mass has a strength of its own, which is no unknown.
            return system.residual(point.shift * unknowns), system._level

        system = LinearisedSystem(operators, point, law)
        image, ends = system(change), []
        for step in (1e-5, -1e-5):
            rows, level = residual(unknowns + step * change)
            ends.append(
                rows + (level.source - system._level.source) * level.misfit if level else rows
            )
        difference = (ends[1] - ends[0]) / 2e-5
        for rows in space.slices.values():
            assert np.linalg.norm((image - difference)[:, rows]) < 1e-6 * np.linalg.norm(
                image[:, rows]
            )
        inverse = solver.corrector.inverse(point, law)
        assert inverse.solve(image) == pytest.approx(change, abs=1e-6)
        assert np.vdot(inverse.solve(other, True), image) == pytest.approx(
            np.vdot(other, change), 1e-5
        )
