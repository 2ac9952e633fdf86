"""Flows with memory against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from hmmflow.closure.laws.analytic import CarreauLaw
from hmmflow.flow.mesh.shapes import box
from hmmflow.flow.problem import Opening, Problem, Wall
from hmmflow.flow.solvers.semi_implicit import SemiImplicit
from tests.flow.elastic import CREEPING, Developed, elastic, elastic_solver, start_up
from tests.flow.meshes import unit_box
from tests.flow.tools import fitted_order, flow, formulas, solve

slow = pytest.mark.slow
MODES = {
    "oldroyd-b": elastic("oldroyd-b", [0.3, 0.2], [1.0, 0.1], solvent=0.1),
    "giesekus": elastic("giesekus", parameter=0.3),
    "slipping": elastic("giesekus", parameter=0.2, solvent=0.3, slip=0.14),
    "ptt": elastic("ptt", parameter=0.1),
    "exponential-ptt": elastic("exponential-ptt", parameter=0.1),
    "fene-p": replace(elastic("fene-p", parameter=20), solvent=CarreauLaw(1, 0, 1, 0.5)),
}


@pytest.mark.parametrize("model", MODES)
def test_couette_flow_gives_the_shear_functions(model):
    law = MODES[model]
    solution = solve(flow(kind="couette", wall_velocity=5, cells=[1, 1], degree=2), law, CREEPING)
    fields = solution.probe([[0.1, 0.0], [0.3, 0.6]])
    assert solution.forces["top"][0] == pytest.approx(-2 * law(5.0))
    assert fields.stress[:, 0, 1] == pytest.approx(law(5.0))
    assert fields.first_normal_difference == pytest.approx(law.first_normal_difference(5.0))
    assert solution.weissenberg == pytest.approx(5)


@pytest.mark.parametrize("model", MODES)
@pytest.mark.parametrize("deformation", ["planar", "uniaxial"])
def test_stagnation_flow_gives_the_extensional_viscosity(model, deformation):
    law, rate, is_round = (
        MODES[model],
        0.4 if model == "oldroyd-b" else 2.0,
        deformation != "planar",
    )
    moving = Wall(formulas(f"{rate} * x", f"-{rate / (1 + is_round)} * y"))
    mirror = Wall(slip_length=np.inf)
    walls = {"x0": mirror, "y0": mirror, "x1": moving, "y1": moving}
    problem = Problem(unit_box("triangle", 1), 2, walls, density=CREEPING, axisymmetric=is_round)
    stress = solve(elastic_solver(problem, law), law).probe([0.3, 0.4]).stress[0]
    expected = rate * law.extensional_viscosity(rate, deformation)
    assert stress[0, 0] - stress[1, 1] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "parameter", "kind", "counts"),
    [
        ("ptt", 0.25, "poiseuille", (4, 8, 16)),
        pytest.param("ptt", 0.25, "pipe", (2, 4, 8), marks=slow),
        pytest.param("exponential-ptt", 0.1, "poiseuille", (8, 16, 32), marks=slow),
        pytest.param("exponential-ptt", 0.1, "pipe", (4, 8, 16), marks=slow),
        pytest.param("giesekus", 0.1, "poiseuille", (24, 48, 96), marks=slow),
        pytest.param("giesekus", 0.1, "pipe", (12, 24, 48), marks=slow),
    ],
)
def test_melts_converge_to_their_developed_flow_at_weissenberg_10(model, parameter, kind, counts):
    exact, law = (
        Developed(model, parameter, 10, kind == "pipe"),
        elastic(model, parameter=parameter),
    )
    distances, errors = np.linspace(0.003, 0.997, 60), []
    for count in counts:
        settings = flow(
            kind=kind, size=2, body_force=exact.force, cells=[1, count], steady_tolerance=1e-9
        )
        solution = solve(settings, law, CREEPING)
        points = np.column_stack([0 * distances, distances + (kind != "pipe")])
        misfit = solution.probe(points).velocity[:, 0] - exact.velocity(distances)
        errors.append(np.sqrt(np.mean(misfit**2)) / 10)
    print(f"{model}, {kind}: error {errors[-1]:.1e}, order {fitted_order(counts, errors):.2f}")
    assert fitted_order(counts, errors) > 3.5
    assert solution.flow_rates["outlet"] == pytest.approx(exact.flow_rate, rel=1e-5)


@slow
def test_a_melt_in_3d_converges_to_its_developed_flow():
    exact, law, counts = (
        Developed("ptt", 0.25, 10, False),
        elastic("ptt", parameter=0.25),
        (4, 8, 16),
    )
    distances, errors = np.linspace(0.003, 0.997, 60), []
    for count in counts:
        settings = flow(kind="poiseuille", size=2, body_force=exact.force, cells=[count, 1, 2])
        fields = solve(settings, law, CREEPING).probe(np.outer(distances + 1, [1, 0, 0]))
        errors.append(
            np.sqrt(np.mean((fields.velocity[:, 2] - exact.velocity(distances)) ** 2)) / 10
        )
    print(f"ptt, 3D: error {errors[-1]:.1e}, order {fitted_order(counts, errors):.2f}")
    assert fitted_order(counts, errors) > 2.7
    expected = 2 * (exact.wall_stress * distances) ** 2
    assert fields.first_normal_difference == pytest.approx(expected, abs=0.01 * expected.max())


def start_up_error(solvent, cells, degree=3, **keys):
    law, y = elastic("oldroyd-b", 1 - solvent, 1.0, solvent=solvent), np.linspace(0.01, 0.99, 33)
    settings = flow(
        kind="poiseuille",
        body_force=1,
        cells=[1, cells],
        degree=degree,
        end_time=0.8,
        ramp_time=0,
        **keys,
    )
    found = solve(settings, law).probe(np.column_stack([0 * y, y])).velocity[:, 0]
    return 8 * np.abs(found - start_up(y, 0.8, solvent, 1.0)).max()


def test_start_up_is_of_second_order_in_time():
    counts = (10, 20, 40)
    errors = [start_up_error(1 / 9, 6, time_step=0.8 / count) for count in counts]
    print(f"start-up, in time: error {errors[-1]:.1e}, order {fitted_order(counts, errors):.2f}")
    assert fitted_order(counts, errors) == pytest.approx(2, abs=0.2)


@slow
def test_start_up_converges_in_space_and_chooses_its_own_steps():
    counts = (2, 4, 8)
    errors = [start_up_error(1 / 9, count, 2, time_step=2e-3) for count in counts]
    print(f"start-up, in space: error {errors[-1]:.1e}, order {fitted_order(counts, errors):.2f}")
    assert fitted_order(counts, errors) > 2.7
    assert start_up_error(1 / 9, 8) < 2e-3


def open_channel(inlet, is_pipe, across=6):
    lines = [np.linspace(0, 3, 4), np.linspace(0, 1, across + 1)]
    mesh = box(lines, [("inlet", "outlet"), ("middle", "wall")])
    held = {"inlet": inlet, "outlet": Opening(), "middle": Wall(slip_length=np.inf), "wall": Wall()}
    return Problem(mesh, 3, held, density=CREEPING, axisymmetric=is_pipe)


@pytest.mark.parametrize("is_pipe", [False, True])
def test_openings_leave_a_flow_with_both_normal_stress_differences_developed(is_pipe):
    exact, law = Developed("giesekus", 0.2, 1, is_pipe), elastic("giesekus", parameter=0.2)
    problem = open_channel(Opening(*formulas(3 * exact.force)), is_pipe, across=10)
    solution, y = solve(elastic_solver(problem, law), law), np.linspace(0.05, 0.95, 7)
    for x in (0, 1.5, 3):
        velocity = solution.probe(np.column_stack([x + 0 * y, y])).velocity
        assert velocity == pytest.approx(np.outer(exact.velocity(y), [1, 0]), abs=1e-3)
    assert sum(force[0] for force in solution.forces.values()) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("is_pipe", [False, True])
def test_an_inlet_has_the_developed_stress_of_its_profile(is_pipe):
    law, y = elastic("oldroyd-b", 0.9, 2.0, solvent=0.1), np.linspace(0.05, 0.95, 7)
    problem = open_channel(Wall(formulas("1 - y^2", 0)), is_pipe)
    solution = solve(elastic_solver(problem, law), law)
    for x in (0, 3):
        fields = solution.probe(np.column_stack([x + 0 * y, y]))
        assert fields.velocity == pytest.approx(np.outer(1 - y**2, [1, 0]), abs=1e-3)
        assert fields.first_normal_difference == pytest.approx(14.4 * y**2, abs=0.02)


def test_an_inlet_develops_its_stress_in_time():
    law, y = elastic("oldroyd-b", 0.5, 1.0, solvent=0.5), np.linspace(0.1, 0.9, 5)
    problem = open_channel(Wall(formulas("1 - y^2", 0)), False, across=3)
    problem = replace(problem, end_time=1.0, time_step=0.04, ramp_time=0.0)
    solution = solve(elastic_solver(problem, law, SemiImplicit), law)
    for x in (0, 3):
        stress = solution.probe(np.column_stack([x + 0 * y, y])).elastic_stress
        assert stress[:, 0, 1] == pytest.approx(-y * (1 - np.exp(-1)), abs=3e-3)
        assert stress[:, 0, 0] == pytest.approx(4 * y**2 * (1 - 2 * np.exp(-1)), abs=5e-3)


def test_a_slipping_wall_feels_the_steady_shear_stress():
    law = MODES["giesekus"]
    settings = flow(kind="couette", wall_velocity=3, slip_length=0.25, cells=[1, 1], degree=2)
    assert solve(settings, law, CREEPING).forces["top"][0] == pytest.approx(-2 * law(2.0))


def test_time_stepping_reaches_the_steady_state():
    law, keys = MODES["ptt"], {"kind": "couette", "wall_velocity": 2, "cells": [1, 1], "degree": 1}
    solution = solve(flow(**keys, solver="semi-implicit"), law, CREEPING)
    assert solution.forces["top"][0] == pytest.approx(-2 * law(2.0), rel=1e-5)
