"""The derivatives of the equations with memory, and the inverses that are built from them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, expm_frechet

from hmmflow.closure.laws.analytic import CarreauLaw
from hmmflow.closure.laws.modes import MODELS
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.log_conformation import LogConformation, mandel_basis
from hmmflow.flow.equations.system import LinearisedSystem
from tests.flow.elastic import elastic, elastic_solver
from tests.flow.equations.test_jacobian import with_every_condition


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from([3, 4, 6]), st.sampled_from([0, 1e-9, 1e-4, 1e-2, 1, 3]), st.integers(0, 99))
def test_log_form_is_the_conformation_equation_also_at_equal_principal_values(count, size, seed):
    random, basis = np.random.default_rng(seed), mandel_basis(count)
    unit, mode = np.eye(len(basis[0])), MODELS["giesekus"](1.0, 1.0, 0.3, 0.2 * (seed % 2))
    logs = size * random.normal(size=count) + 0.2 * np.tensordot(basis, unit, 2)
    gradient = random.normal(size=unit.shape) * np.abs(basis).any(axis=0)

    def source(at):
        return LogConformation(mode, at[:, None]).source(gradient[..., None], 2.0)[:, 0]

    c, rate = expm_frechet(*(np.tensordot(each, basis, 1) for each in (logs, source(logs))))
    felt = gradient - mode.slip * (gradient + gradient.T) / 2
    expected = felt @ c + c @ felt.T - (c - unit + 0.3 * (c - unit) @ (c - unit)) / 2
    assert rate == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())
    state = LogConformation(mode, logs[:, None])
    stress = np.tensordot(state.stress()[:, 0], basis, 1)
    assert (1 - mode.slip) * stress == pytest.approx(expm(np.tensordot(logs, basis, 1)) - unit)
    quotient = np.array([source(logs + h) - source(logs - h) for h in 1e-5 * np.eye(count)]) / 2e-5
    derivative = state.source_by_logs(gradient[..., None], 2.0)[..., 0]
    assert derivative == pytest.approx(quotient.T, abs=1e-7 * np.abs(quotient).max())


@pytest.mark.parametrize(
    ("cell_type", "axisymmetric", "law"),
    [
        ("triangle", False, elastic("fene-p", parameter=60)),
        ("quadrilateral", False, elastic("exponential-ptt", [1, 2, 1], [1, 0.3, 0.1], 0.2)),
        (
            "triangle",
            True,
            replace(elastic("giesekus", parameter=0.2), solvent=CarreauLaw(2, 0, 1, 0.6)),
        ),
        ("triangle", False, elastic("giesekus", parameter=0.2, solvent=0.3, slip=0.2)),
        ("quadrilateral", True, CarreauLaw(2, 0, 1, 0.6)),
        pytest.param(
            "hexahedron", False, elastic("oldroyd-b", solvent=0.1), marks=pytest.mark.slow
        ),
    ],
)
def test_jacobian_is_the_derivative_of_the_residual_and_is_inverted(cell_type, axisymmetric, law):
    problem = with_every_condition(cell_type).problem
    if axisymmetric:
        mesh = replace(problem.mesh, nodes=problem.mesh.nodes + np.array([0, 0.3]))
        problem = replace(problem, mesh=mesh, axisymmetric=True)
    solver = elastic_solver(problem, law)
    operators, space = solver.operators, solver.space
    unknowns, change, other = 0.02 * np.random.default_rng(0).normal(size=(3, *space.zeros().shape))
    point = LinearisationPoint(unknowns, inertia=3, elasticity=0.7)

    def residual(at):
        return -LinearisedSystem(operators, point._replace(unknowns=at), law).residual()

    image = LinearisedSystem(operators, point, law)(change)
    difference = (residual(unknowns + 1e-5 * change) - residual(unknowns - 1e-5 * change)) / 2e-5
    assert np.linalg.norm(image - difference) < 1e-6 * np.linalg.norm(image)
    if solver.problem.memory.modes:  # the factors hold only the local part of an opening's tension
        operators.opening_tension._sections = []
    point = point._replace(shift=0.0 if axisymmetric else 2.0)
    image, inverse = (
        LinearisedSystem(operators, point, law)(change),
        solver.corrector.inverse(point, law),
    )
    assert inverse.solve(image) == pytest.approx(change, abs=1e-6)
    assert np.vdot(inverse.solve(other, True), image) == pytest.approx(np.vdot(other, change), 1e-5)
