"""What the controller relies on, for each solver."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from hmmflow.closure.laws.analytic import CarreauLaw, OstwaldLaw
from hmmflow.errors import DivergenceError
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Record, Variable
from tests.flow.tools import (
    SOLVERS,
    THINNING,
    WATER,
    Measured,
    final_state,
    flow,
    solve,
    solver_of,
    states,
)

CAVITY = {"kind": "cavity", "cells": [3, 3], "degree": 2, "reynolds": 60}


def stored(record):
    """As a store returns it: through JSON, and in new arrays."""
    variables = {n: Variable(v.dimensions, v.values.copy()) for n, v in record.variables.items()}
    return Record(json.loads(json.dumps(record.attributes, allow_nan=False)), variables)


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        (CAVITY, CarreauLaw(2.0, 1.0, 1.0, 0.6)),
        ({"kind": "couette", "cells": [1, 2], "degree": 1, "slip_length": 0.1}, THINNING),
        pytest.param(
            {"kind": "poiseuille", "body_force": 3, "cells": [1, 3], "degree": 2},
            OstwaldLaw(1, 0.3),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"kind": "poiseuille", "body_force": 6.471, "cells": [3, 3, 3], "degree": 2},
            THINNING,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["cavity", "slip", "power-law", "3d"],
)
def test_the_three_solvers_reach_the_same_steady_state(keys, law):
    first, *others = (solve(flow(**keys, solver=solver), law) for solver in SOLVERS)
    for other in others:
        assert other.steady
        assert other.divergence < 1e-12
        assert other.nodal_fields().velocity == pytest.approx(
            first.nodal_fields().velocity, abs=1e-5
        )
        for name, force in first.forces.items():
            assert other.forces[name] == pytest.approx(force, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"solver": "newton", "reynolds": 400},
        {"solver": "semi-implicit", "end_time": 0.5, "time_step": 0.04},
        {"solver": "semi-implicit"},
        {"solver": "projection"},
        {"solver": "projection", "end_time": 0.5},
    ],
    ids=str,
)
def test_a_fresh_solver_continues_from_any_record_bit_for_bit(keys):
    settings, law = flow(**{**CAVITY, **keys}), OstwaldLaw(1, 0.6)
    path = list(itertools.islice(states(solver_of(settings), law), 25))
    for before, after in itertools.pairwise(path):
        resumed = FlowState.from_record(stored(before.to_record()))
        found = solver_of(settings).advance(resumed, law)
        assert np.array_equal(found.unknowns, after.unknowns)
        assert found.to_record().attributes == after.to_record().attributes


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_discarded_trial_leaves_no_trace(solver):
    used, fresh = (solver_of(flow(**CAVITY, solver=solver)) for _ in range(2))
    *_, state = itertools.islice(states(used, THINNING), 4)
    used.demand(used.advance(state, THINNING), THINNING)
    assert np.array_equal(used.advance(state, WATER).unknowns, fresh.advance(state, WATER).unknowns)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_reopened_state_settles_under_the_new_law(solver):
    settings = flow(kind="poiseuille", body_force=8, cells=[1, 1], degree=2, solver=solver)
    stepper = solver_of(settings)
    state = final_state(stepper, WATER, stepper.reopened(final_state(stepper, THINNING)))
    assert stepper.solution(state, WATER).flow_rates["outlet"] == pytest.approx(2 / 3, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_result_does_not_depend_on_the_units(solver):
    """A 10 nm gap in SI, at rates of 1e10 per second."""
    keys = {"kind": "poiseuille", "cells": [1, 2], "degree": 2, "solver": solver}
    length, time, viscosity = 1e-8, 1e-10, 1e-3
    reduced = solve(flow(**keys, body_force=6), THINNING)
    law = CarreauLaw(2 * viscosity, 0.1 * viscosity, time, 0.6)
    settings = flow(**keys, size=length, body_force=6 * viscosity / time / length)
    si = solve(settings, law, density=viscosity * time / length**2)
    assert si.flow_rates["outlet"] * time / length**2 == pytest.approx(reduced.flow_rates["outlet"])
    assert si.max_rate * time == pytest.approx(reduced.max_rate, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_single_cell_of_degree_one_holds_couette_flow(solver):
    fields = solve(
        flow(kind="couette", cells=[1, 1], degree=1, solver=solver), WATER
    ).nodal_fields()
    assert fields.velocity[:, 0] == pytest.approx(fields.points[:, 1], abs=1e-5)
    assert fields.pressure == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_undriven_fluid_stays_at_rest(solver):
    solution = solve(flow(kind="couette", wall_velocity=0, degree=1, solver=solver), Measured())
    assert solution.max_rate == 0
    assert solution.extrapolated_fraction == 0
    stored(solution.to_record())


@pytest.mark.parametrize(
    "law", [OstwaldLaw(1, 0.3), OstwaldLaw(1, 1.5), Measured(CarreauLaw(1e4, 0.01, 1e4, 0), 3.0)]
)
def test_newton_converges_from_rest_for_hard_laws(law):
    solver = solver_of(flow(kind="contraction", mean_velocity=1, cells=[5, 4], degree=2))
    state = final_state(solver, law)
    assert state.step < 25
    assert solver.advance(solver.reopened(state), law).change < 1e-6


@pytest.mark.slow
def test_continuation_reaches_the_cavity_at_reynolds_1000():
    """Botella and Peyret, Computers & Fluids 27 (1998) 421, give this least u on x = 0.5."""
    solution = solve(flow(kind="cavity", reynolds=1000, cells=[14, 14]), WATER)
    assert solution.probe([[0.5, 0.1717]]).velocity[0, 0] == pytest.approx(-0.38857, rel=0.01)


def test_newton_says_when_it_finds_no_steady_state():
    solver = solver_of(flow(**{**CAVITY, "reynolds": 1e12}))
    with pytest.raises(DivergenceError, match=r"newton.*flow\.end_time"):
        final_state(solver, WATER)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_state_that_blows_up_is_never_returned(solver):
    stepper = solver_of(flow(**CAVITY, solver=solver, initial_velocity=[0, 0]))
    state = stepper.initial_state()
    with pytest.raises(DivergenceError):
        stepper.advance(replace(state, unknowns=state.unknowns + np.nan), WATER)


def test_projection_refuses_at_once_a_run_that_would_never_end():
    solver = solver_of(flow(kind="couette", cells=[1, 2000], solver="projection"))
    with pytest.raises(DivergenceError, match="steps to stay stable"):
        solver.advance(solver.initial_state(), WATER)
