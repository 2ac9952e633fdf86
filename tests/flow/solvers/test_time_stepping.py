import math
from dataclasses import replace

import numpy as np
import pytest

from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.flow.problem import Problem
from hmmflow.flow.solvers.semi_implicit import SemiImplicit
from tests.flow.meshes import bent, unit_box
from tests.flow.tools import (
    THINNING,
    WATER,
    final_state,
    fitted_order,
    flow,
    formulas,
    solve,
    solver_for,
    solver_of,
    states,
)

STEPPERS = ("projection", "semi-implicit")


@pytest.mark.parametrize(
    ("keys", "counts", "order"),
    [
        ({"solver": "projection", "time_scheme": "euler"}, (100, 200, 400, 800), 1),
        ({"solver": "projection", "time_scheme": "adams-bashforth"}, (100, 200, 400, 800), 2),
        ({"solver": "semi-implicit"}, (20, 40, 80, 160), 2),
    ],
    ids=["euler", "adams-bashforth", "semi-implicit"],
)
def test_time_error_falls_at_the_order_of_the_scheme(keys, counts, order):
    """With convection, a non-linear law and a wall that moves in time."""
    lid = "16 * x^2 * (1-x)^2 * sin(3*t)^2"
    results = []
    for count in counts:
        settings = flow(
            kind="cavity",
            cells=[2, 2],
            degree=2,
            reynolds=200,
            wall_velocity=lid,
            end_time=0.4,
            time_step=0.4 / count,
            **keys,
        )
        state = final_state(solver := solver_of(settings), THINNING)
        assert state.step == count
        results.append(solver.space.field("velocity", state.unknowns))
    differences = np.linalg.norm(np.diff(results, axis=0).reshape(len(counts) - 1, -1), axis=1)
    assert fitted_order(counts[:-1], differences) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("solver", STEPPERS)
def test_sudden_start_of_couette_flow_follows_the_series(solver):
    time, density = 0.04, 0.8
    settings = flow(kind="couette", cells=[1, 4], end_time=time, ramp_time=0, solver=solver)
    solution = solve(settings, WATER, density)
    y, n = np.linspace(0, 1, 11), np.arange(1, 50)[:, None]
    modes = (-1.0) ** n / n * np.sin(n * np.pi * y) * np.exp(-((n * np.pi) ** 2) * time / density)
    found = solution.probe(np.column_stack([0 * y, y])).velocity[:, 0]
    assert found == pytest.approx(y + 2 / np.pi * modes.sum(axis=0), abs=1e-3)
    assert solution.time == time
    assert not solution.steady
    assert solution.divergence < 1e-12


def test_taylor_green_vortex_decays_at_its_rate_in_a_periodic_box():
    mesh = bent(unit_box("quadrilateral", 6), lambda nodes: 2 * np.pi * nodes, order=1)
    problem = Problem(
        mesh,
        3,
        {},
        periodic=[("x0", "x1"), ("y0", "y1")],
        initial_velocity=formulas("sin(x) * cos(y)", "-cos(x) * sin(y)"),
        end_time=1.0,
    )
    solution = solve(solver_for(problem, SemiImplicit), NewtonianLaw(0.2))
    fields, amplitude = solution.probe([[1.4, 0.3]]), math.exp(-0.4)
    expected = amplitude * np.array([np.sin(1.4) * np.cos(0.3), -np.cos(1.4) * np.sin(0.3)])
    assert fields.velocity[0] == pytest.approx(expected, abs=2e-3)
    assert fields.pressure[0] == pytest.approx(
        amplitude**2 * (np.cos(2.8) + np.cos(0.6)) / 4, abs=0.01
    )


@pytest.mark.parametrize("solver", STEPPERS)
def test_steps_land_on_every_output_time_and_on_the_end(solver):
    settings = flow(
        kind="couette", cells=[1, 2], degree=1, end_time=0.1, output_interval=0.03, solver=solver
    )
    times = [state.time for state in states(solver_of(settings), WATER)]
    assert {0.03, 2 * 0.03, 3 * 0.03} <= set(times)
    assert times[-1] == 0.1
    assert np.diff(times).min() > 1e-7


def test_semi_implicit_steps_do_not_shrink_with_the_mesh():
    counts = [
        final_state(solver_of(flow(kind="couette", cells=[1, n], end_time=0.5)), WATER).step
        for n in (4, 32)
    ]
    assert counts[1] < 1.2 * counts[0] < 500


@pytest.mark.parametrize("scheme", ["euler", "adams-bashforth"])
def test_automatic_step_is_stable_when_convection_dominates(scheme):
    keys = {"kind": "cavity", "cells": [4, 4], "degree": 2, "reynolds": 1000, "end_time": 3.0}
    explicit = solve(flow(**keys, solver="projection", time_scheme=scheme), WATER)
    implicit = solve(flow(**keys), WATER)
    assert explicit.nodal_fields().velocity == pytest.approx(
        implicit.nodal_fields().velocity, abs=5e-3
    )


def test_ramp_keeps_the_wall_rate_near_its_final_value():
    def highest(**keys):
        solver = solver_of(flow(kind="couette", degree=1, solver="projection", **keys))
        return max(solver.demand(state, WATER).max_rate for state in states(solver, WATER))

    assert highest() < 1.15
    assert highest(ramp_time=0) > 10


def test_a_flow_that_has_settled_by_its_end_time_counts_as_steady():
    assert solve(flow(kind="couette", cells=[1, 2], end_time=5.0), WATER).steady


@pytest.mark.parametrize("method", ["semi-implicit", "projection"])
def test_a_replay_of_a_runs_times_gives_its_flow(method):
    keys = {"kind": "couette", "cells": [1, 2], "degree": 1, "end_time": 0.02, "time_step": 0.004}
    solver = solver_of(flow(**keys, solver=method))
    run = list(states(solver, THINNING))
    state = replace(solver.initial_state(), ramp_time=run[0].ramp_time)
    for each in run:
        state = solver.replay(state, THINNING, each.time)
    assert state.finished
    assert state.unknowns.any()
    assert np.array_equal(state.unknowns, run[-1].unknowns)
