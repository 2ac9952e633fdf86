"""The multigrid iteration against the direct solver, and what its iterations depend on."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

import hmmflow
from hmmflow.closure.laws.analytic import CarreauLaw
from hmmflow.errors import StoreError
from hmmflow.flow import cores, cost
from hmmflow.flow.checks import checked_domain
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.expression import Expression
from hmmflow.flow.linear import iterative, multigrid
from hmmflow.flow.linear.iterative import IterativeSolver
from hmmflow.flow.linear.krylov import flexible_gmres, watched
from hmmflow.flow.linear.ordering import sweep_order
from hmmflow.flow.problem import Opening, Problem, TargetQuantity, Wall
from hmmflow.flow.solvers.newton import Newton
from hmmflow.flow.solvers.semi_implicit import STEP_ERROR
from hmmflow.flow.solvers.state import FlowState
from tests.flow.equations.test_jacobian import with_every_condition
from tests.flow.known_totals import bingham, duct
from tests.flow.meshes import unit_box
from tests.flow.tools import (
    THINNING,
    WATER,
    Measured,
    adaptive,
    final_state,
    flow,
    solve,
    solver_for,
    states,
)

POWER_LAW = CarreauLaw(1e4**0.7, 0.0, 1e4, 0.3)
YIELD_STRESS = CarreauLaw(1e3, 0.1, 1e3, 0.01)
LID = "16*x*(1-x)*z*(1-z)"


def cavity(count, stretch=(1, 1, 1), **keys):
    problem = flow(kind="cavity", cells=[count] * 3, **keys).domain(1.0).problem
    return replace(problem, mesh=replace(problem.mesh, nodes=problem.mesh.nodes * stretch))


def iterating(problem):
    return Newton(checked_domain(problem), IterativeSolver())


def most_iterations(problem, law):
    """Of the exact Jacobian at the solution, for a random load and a millionth of the residual."""
    solver, counts = iterating(problem), []
    state = next(each for each in states(solver, law) if each.change < 0.01)
    inverse = solver.corrector.inverse(LinearisationPoint(state.unknowns, problem.inertia), law)
    with watched(lambda count, _: counts.append(count)):
        inverse.solve(np.random.default_rng(0).normal(size=inverse.scale.shape) / inverse.scale)
    assert counts == list(range(1, len(counts) + 1)), "the first cycle failed"
    return len(counts)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 900), st.booleans(), st.integers(0, 99))
def test_tiles_of_one_wave_never_touch(count, has_lines, seed):
    random = np.random.default_rng(seed)
    places, ends = random.random((count, 3)), random.integers(count, size=(2, count // 8 + 1))
    links = csr_array((10 ** random.uniform(0, 4, ends.shape[1]), ends), shape=(count, count))
    graph = links + links.T + csr_array(np.eye(count))
    waves = sweep_order(graph, places, graph if has_lines else None)
    assert sorted(np.concatenate([tile for wave in waves for tile in wave])) == list(range(count))
    for wave in waves:
        for index, tile in enumerate(wave):
            assert not any(graph[tile][:, other].nnz for other in wave[:index])


@pytest.mark.parametrize("limit", [5, 300])
def test_krylov_iteration_reports_the_true_residual_across_restarts(limit):
    scale, load = np.full((100, 2), 3.0), np.ones((100, 2))
    diagonal = np.geomspace(1, 3e3, 200).reshape(100, 2)
    found = flexible_gmres(lambda x: diagonal * x, lambda x: x, load, scale, 1e-8, limit)
    left = np.linalg.norm(load - diagonal * found.solution) / np.linalg.norm(load)
    assert left == pytest.approx(found.left, rel=1e-3)
    assert (found.left <= 1e-8) == (found.iterations > 100) == (limit == 300)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hexahedron", "mixed-3d"])
def test_it_inverts_the_jacobian_and_its_transpose_under_every_condition(kind, monkeypatch):
    monkeypatch.delattr(iterative, "DirectSolver")
    direct = with_every_condition(kind)
    unknowns, load = 0.1 * np.random.default_rng(0).normal(size=(2, *direct.space.zeros().shape))
    point = LinearisationPoint(unknowns, inertia=3)
    exact, found = (
        each.corrector.inverse(point, THINNING) for each in (direct, iterating(direct.problem))
    )
    for transposed in (False, True):
        expected = exact.solve(load, transposed)
        error = found.solve(load, transposed) - expected
        assert np.linalg.norm(error) < 1e-4 * np.linalg.norm(expected)


@pytest.mark.slow
def test_the_direct_solver_takes_over_from_an_iteration_that_fails(monkeypatch):
    monkeypatch.setattr(iterative, "MAX_ITERATIONS", 1)
    monkeypatch.setattr(iterative, "LOOSE_TOLERANCE", iterative.ROUGH_TOLERANCE)
    problem = cavity(3, steady_tolerance=1e-10)  # steps on a kept matrix converge only linearly
    found, expected = (
        solver.gauged(final_state(solver, THINNING), THINNING).unknowns
        for solver in (iterating(problem), solver_for(problem))
    )
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_results_error_bars_and_adjoints_are_those_of_the_direct_solver():
    quantity = TargetQuantity("velocity", point=(0.4, 0.7, 0.4))
    problem, law, results = cavity(5, wall_velocity=LID, reynolds=50), Measured(), []
    for solver in (make(replace(problem, quantity=quantity)) for make in (iterating, solver_for)):
        solution = solver.solution(state := final_state(solver, law), law)
        totals = solution.forces["lid"][0], solution.force_errors["lid"][0]
        value, changes, _ = solver.linearised_quantity(state, law)
        results.append([*totals, value, np.linalg.norm(changes)])
    assert results[0] == pytest.approx(results[1], rel=1e-4)
    assert results[0][::2] == pytest.approx(results[1][::2], rel=1e-7)


@pytest.mark.slow
def test_a_flow_resumes_to_the_same_bits_on_any_number_of_cores(monkeypatch):
    problem = cavity(7, reynolds=10, steady_tolerance=1e-3)
    monkeypatch.setattr(cores, "core_count", lambda: 1)
    *earlier, last = states(iterating(problem), THINNING)
    keeps_matrix = [each for each in earlier if each.factorised_at][-1]
    monkeypatch.setattr(cores, "core_count", lambda: 5)
    for stopped in (earlier[1], keeps_matrix):
        stored = FlowState.from_record(stopped.to_record())
        resumed = final_state(iterating(problem), THINNING, stored)
        assert np.array_equal(resumed.unknowns, last.unknowns)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "viscosity"), [(1e-9, 1e-3), (1e-8, 1e9), (1e3, 1e21)])
def test_single_precision_holds_in_any_units(length, viscosity, monkeypatch):
    """Creeping flow is the same in all, and the lid's force goes as viscosity times length."""
    monkeypatch.delattr(iterative, "DirectSolver")
    unit, scaled = (replace(cavity(4, [each] * 3), density=1e-9) for each in (1, length))
    expected = solve(unit, CarreauLaw(1.0, 0.0, 2.0, 0.5)).forces["lid"][0] * viscosity * length
    found = solve(iterating(scaled), CarreauLaw(viscosity, 0.0, 2 * length, 0.5))
    assert found.forces["lid"][0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_a_plug_that_floats_on_thin_layers_moves_as_by_the_direct_solver(monkeypatch):
    """Its viscosity is so high that single precision would lose the layers' friction."""
    monkeypatch.delattr(iterative, "DirectSolver")
    problem, law = duct("hexahedron", 6, 2).what, bingham(0.2, sharpness=1e6)
    found, expected = (solve(make(problem), law) for make in (iterating, solver_for))
    assert found.flow_rates["z1"] == pytest.approx(expected.flow_rates["z1"], rel=1e-5)


@pytest.mark.slow
def test_rough_steps_do_not_end_early_in_a_duct_of_300_widths(monkeypatch):
    """A small residual can hide a large error in the pressure along it."""
    monkeypatch.delattr(iterative, "DirectSolver")
    mesh = unit_box("tetrahedron", (30, 2, 2), jitter=0.1)
    ends = {"x0": Opening(Expression(6000)), "x1": Opening()}
    conditions = dict.fromkeys(mesh.boundaries, Wall()) | ends
    problem = Problem(replace(mesh, nodes=mesh.nodes * (300, 1, 1)), 2, conditions, density=1e-3)
    found, expected = (solve(make(problem), THINNING) for make in (iterating, solver_for))
    assert found.flow_rates["x1"] == pytest.approx(expected.flow_rates["x1"], rel=1e-6)


@pytest.mark.slow
def test_the_cycle_is_the_same_with_the_vertices_images_kept(monkeypatch):
    solver = iterating(with_every_condition("mixed-3d").problem)
    load, results = np.random.default_rng(0).normal(size=solver.space.zeros().shape), []
    for share in (0, 9):
        monkeypatch.setattr(multigrid, "IMAGE_SHARE", share)
        solver.corrector.forget()
        inverse = solver.corrector.inverse(LinearisationPoint(0.1 * load, inertia=3), THINNING)
        results.append(inverse.precondition(load / inverse.scale) / inverse.scale)
    assert np.linalg.norm(np.subtract(*results)) < 1e-4 * np.linalg.norm(results[0])


@pytest.mark.exhaustive
def test_thinning_stretched_cells_and_inertia_take_at_most_three_times_the_iterations():
    newtonian = most_iterations(cavity(8), WATER)
    assert newtonian <= 25
    for problem, law in [
        (cavity(8), POWER_LAW),
        (cavity(8), YIELD_STRESS),
        (cavity(8, (1, 0.01, 1)), WATER),
        (cavity(8, (1, 0.001, 1)), WATER),
        (cavity(8, (100, 1, 1)), WATER),
        (cavity(8, reynolds=400), WATER),
    ]:
        assert most_iterations(problem, law) <= 3 * newtonian


@pytest.mark.exhaustive
def test_iterations_grow_by_at_most_half_over_ten_times_the_unknowns():
    law = CarreauLaw(1.0, 0.0, 2.0, 0.5)
    assert most_iterations(cavity(26), law) <= 1.5 * most_iterations(cavity(12), law)


HEATED = {"conductivity": 0.2, "heat_capacity": 1, "temperature": 1, "temperature_coefficient": 0.3}
MODES = {"viscosity": [0.5, 0.3], "relaxation_time": [0.05, 0.2], "solvent_viscosity": 0.2}


@pytest.mark.parametrize(
    ("fluid", "keys"),
    [
        pytest.param(
            {"model": "newtonian"}, {"end_time": 0.01, "time_step": 0.002}, marks=pytest.mark.slow
        ),
        pytest.param(
            {"model": "newtonian", **HEATED},
            {"wall_temperature": 1.0, "reynolds": 10},
            marks=pytest.mark.exhaustive,
        ),
        pytest.param({"model": "oldroyd-b", **MODES}, {}, marks=pytest.mark.exhaustive),
    ],
    ids=["time", "heat", "memory"],
)
def test_whole_runs_agree_with_the_direct_solver(fluid, keys, tmp_path, monkeypatch):
    case = {
        "fluid": fluid,
        "flow": {"kind": "cavity", "cells": [4] * 3, "wall_velocity": LID, **keys},
    }
    expected = hmmflow.run(case, store=tmp_path / "direct").summary["flow"]
    monkeypatch.setitem(cost.DIRECT_UNKNOWNS, 3, 0)
    monkeypatch.delattr(iterative, "DirectSolver")
    found = hmmflow.run(case, store=tmp_path / "iterative").summary["flow"]
    within = STEP_ERROR if "end_time" in keys else 1e-6  # a direct time step reuses old factors
    assert found["forces"]["lid"][0] == pytest.approx(expected["forces"]["lid"][0], rel=within)
    assert found["forces_mesh_error"]["lid"][0] > expected["forces_mesh_error"]["lid"][0] / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "total"),
    [
        ({"kind": "pipe", "body_force": 4, "cells": [12, 16]}, "flow_rates"),
        ({"kind": "contraction", "cells": [12, 6], "reynolds": 5}, "forces"),
    ],
    ids=["round", "plane"],
)
def test_2d_flows_agree_with_the_direct_solver(keys, total, monkeypatch):
    monkeypatch.delattr(iterative, "DirectSolver")
    problem = flow(**keys).domain(1.0).problem
    found, expected = (solve(make(problem), THINNING) for make in (iterating, solver_for))
    found, expected = (getattr(each, total)["inlet"] for each in (found, expected))
    assert np.linalg.norm(np.subtract(found, expected)) < 1e-6 * np.linalg.norm(expected)


def test_a_watchers_error_is_not_taken_for_a_failed_estimate():
    """The run polls its store at each iteration, and may find that it has lost its claim."""
    solver = adaptive(flow(kind="cavity", cells=[10, 10]))
    state = final_state(solver, WATER)

    def lose(*_):
        raise StoreError("claimed by another")

    with watched(lose), pytest.raises(StoreError, match="claimed by another"):
        solver.assess(state, WATER)
