"""The estimate of the mesh's error against true errors, and what it must not raise an alarm for."""

from dataclasses import replace

import numpy as np
import pytest

from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.flow import cost
from hmmflow.flow.expression import Expression
from hmmflow.flow.problem import Opening, Problem, Wall
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.solvers import enriched
from hmmflow.records import Record
from hmmflow.workflow.diagnostics.mesh_error import warnings
from tests.flow.known_totals import HELD_OUT, TUNED_ON, channel, cylinder, duct, power, round_pipe
from tests.flow.meshes import ring, unit_box
from tests.flow.tools import THINNING, WATER, adaptive, assessed, flow, formulas, solve

ANY_MESH = flow(kind="cavity", cells=[2, 2])
"""Settings that only estimate, for the warnings about a bare problem."""


def errors(known):
    """The total's true and estimated relative error, and the warnings."""
    solution, assessment = assessed(adaptive(known.what), known.law)
    true = abs(known.of(solution.forces, solution.flow_rates) / known.value - 1)
    estimate = known.of(solution.force_mesh_errors, solution.flow_rate_mesh_errors)
    return true, estimate / abs(known.value), warnings(ANY_MESH, solution, assessment)


@pytest.mark.slow
def test_nine_estimates_in_ten_are_within_a_factor_of_3_and_no_large_error_is_silent():
    close, silent = {}, []
    print("\n| Flow | True error | Estimate | Ratio | Warned |\n| --- | ---: | ---: | ---: | --- |")
    for name, known in (TUNED_ON | HELD_OUT).items():
        true, estimate, said = errors(known())
        close[name] = 1 / 3 < estimate / true < 3
        silent += [name] if true > 0.02 and not said else []
        print(f"| {name} | {true:.3%} | {estimate:.3%} | {estimate / true:.2f} | {bool(said)} |")
    held_out = sum(close[name] for name in HELD_OUT)
    print(
        f"{sum(close.values())} of {len(close)} are close; {held_out} of {len(HELD_OUT)} held out"
    )
    assert len(close) >= 30
    assert sum(close.values()) >= 0.9 * len(close)
    assert silent == []


@pytest.mark.parametrize(
    "name", ["plug of 80%, 3 cells", "duct, tetrahedra", "contraction, degree 3"]
)
def test_the_estimate_is_close_to_the_true_error(name):
    true, estimate, said = errors(TUNED_ON[name]())
    assert true / 2 < estimate < 2 * true
    assert bool(said) == (true > 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["duct, hexahedra", "duct, tetrahedra", "pipe, index 0.3", "channel, index 0.3, 3D"],
)
def test_a_large_flows_leaner_quadrature_gives_as_close_an_estimate(name, monkeypatch):
    monkeypatch.setitem(cost.DIRECT_UNKNOWNS, 3, 0)
    true, estimate, _ = errors(TUNED_ON[name]())
    assert true / 3 < estimate < 3 * true


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("cell_type", "count", "degree"),
    [("hexahedron", 10, 2), ("hexahedron", 16, 1), ("tetrahedron", 6, 2), ("tetrahedron", 10, 1)],
)
def test_the_estimate_holds_on_tens_of_thousands_of_unknowns(cell_type, count, degree):
    known = duct(cell_type, count, degree)
    problem = replace(known.what, mesh=unit_box(cell_type, count))
    assert cost.Size.of(problem).enriched.has_lean_rule
    true, estimate, _ = errors(replace(known, what=problem))
    assert true < estimate < 2 * true


def test_the_iteration_gives_the_estimate_of_a_direct_solve(monkeypatch):
    known = cylinder("triangle", 8, 3, 3)
    iterated = errors(known)[1]
    monkeypatch.setattr(enriched, "DIRECT_UNKNOWNS", 10_000)
    direct = errors(known)[1]
    assert iterated == pytest.approx(direct, rel=0.3)
    monkeypatch.setattr(enriched, "DIRECT_UNKNOWNS", 0)
    monkeypatch.setattr(enriched, "MAX_ITERATIONS", {2: 1})
    assert errors(known)[1] == direct


def test_straight_cells_on_a_round_wall_are_named_with_the_remedy():
    true, estimate, (said,) = errors(round_pipe(WATER, 1, 2, order=1))
    assert estimate == pytest.approx(true, rel=0.2)
    assert "Straight cells on a round wall" in said
    assert "Mesh.ElementOrder = 2" in said


def test_the_force_on_a_lid_is_said_to_be_singular_and_is_not_judged():
    solution, assessment = assessed(adaptive(ANY_MESH), WATER)
    (said,) = warnings(ANY_MESH, solution, assessment)
    assert "`lid`" in said
    assert "no finite limit" in said
    assert assessment.error.relative.max() == 0


def at_rest(body_force=(), pressure=0.0):
    mesh, opening = unit_box("triangle", 3, jitter=0.2), Opening(Expression(pressure))
    conditions = dict.fromkeys(mesh.boundaries, Wall()) | {"y1": opening}
    return Problem(mesh, 2, conditions, body_force=formulas(*body_force))


@pytest.mark.parametrize(
    "what",
    [
        at_rest(),
        at_rest(pressure=1e5),
        at_rest(body_force=(0, -1e4)),
        flow(kind="couette", cells=[2, 2, 2]),
        Problem(ring("triangle", 2, 17), 3, {"inner": Wall(formulas("-y", "x")), "outer": Wall()}),
    ],
    ids=["rest", "pressure", "gravity", "couette", "no-net-force"],
)
def test_totals_that_vanish_raise_no_alarm(what):
    _, assessment = assessed(adaptive(what), THINNING)
    assert assessment.error.relative.max() < 1e-3


def test_a_cross_flow_that_only_the_mesh_makes_is_judged_against_the_main_flow():
    walls, periodic = {"y0": Wall(), "y1": Wall()}, [("x0", "x1"), ("z0", "z1")]
    mesh = unit_box("tetrahedron", (2, 5, 2))
    problem = Problem(mesh, 1, walls, periodic, body_force=formulas(0, 0, 2))
    solution, assessment = assessed(adaptive(problem), WATER)
    assert solution.flow_rate_mesh_errors["x1"] > abs(solution.flow_rates["x1"]) > 1e-6
    true = abs(6 * solution.flow_rates["z1"] - 1)
    assert true < assessment.error.worst < 2 * true


def test_a_pressure_level_hides_no_error():
    def relative_errors(level):
        ends = {"x0": Opening(Expression(level + 2.0)), "x1": Opening(Expression(level))}
        problem = Problem(unit_box("triangle", 2), 2, {"y0": Wall(), "y1": Wall(), **ends})
        return assessed(adaptive(problem), power(0.5))[1].error.relative

    assert relative_errors(1e6) == pytest.approx(relative_errors(0.0), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("solver", ["semi-implicit", "projection"])
def test_an_unsteady_flow_has_the_error_of_its_last_instant(solver):
    """A body force starts a channel flow, whose wall layers are thin at first."""
    keys = {"body_force": 1, "cells": [1, 3], "degree": 2, "ramp_time": 0, "time_step": 1e-4}
    settings = flow(kind="poiseuille", end_time=0.004, solver=solver, **keys)
    solution, assessment = assessed(adaptive(settings), WATER)
    odd = np.pi * np.arange(1, 400, 2)
    true = abs(
        1 / 12 - np.sum(8 / odd**4 * np.exp(-(odd**2) * 0.004)) - solution.flow_rates["outlet"]
    )
    assert true / 3 < solution.flow_rate_mesh_errors["outlet"] < 3 * true
    (said,) = warnings(settings, solution, assessment)
    assert "at the last instant, t = 0.004" in said


def test_estimating_changes_no_result_and_the_record_keeps_the_estimate():
    known = cylinder("quadrilateral", 8, 2, 2)
    solution, plain = assessed(adaptive(known.what), known.law)[0], solve(known.what, known.law)
    assert (solution.forces, solution.flow_rates) == (plain.forces, plain.flow_rates)
    assert (plain.force_mesh_errors, plain.flow_rate_mesh_errors, plain.unknowns) == (None,) * 3
    record = solution.to_record()
    read = FlowSolution.from_record(record, known.law)
    assert read.force_mesh_errors == solution.force_mesh_errors
    assert read.flow_rate_mesh_errors == solution.flow_rate_mesh_errors
    assert read.unknowns == 24 * 15
    old = {k: v for k, v in record.attributes.items() if "mesh_err" not in k and k != "unknowns"}
    assert FlowSolution.from_record(Record(old, record.variables), WATER).force_mesh_errors is None


def test_an_estimate_that_fails_is_reported_and_spares_the_flow(monkeypatch):
    monkeypatch.setattr(enriched, "MAX_CORRECTIONS", 0)
    settings = flow(kind="poiseuille", body_force=12)
    solution, assessment = assessed(adaptive(settings), NewtonianLaw(1.0))
    assert solution.flow_rates["outlet"] == pytest.approx(1)
    assert solution.flow_rate_mesh_errors is None
    (said,) = warnings(settings, solution, assessment)
    assert "could not be estimated, so flow.mesh_tolerance may not be met" in said


def test_a_mesh_error_below_that_of_the_law_gets_no_warning():
    known = channel(power(0.3), 2, [1, 3], 2)
    solution, assessment = assessed(adaptive(known.what), known.law)
    (said,) = warnings(known.what, solution, assessment)
    assert "flow.mesh_tolerance" in said
    larger = {name: 2 * error for name, error in solution.flow_rate_mesh_errors.items()}
    assert warnings(known.what, replace(solution, flow_rate_errors=larger), assessment) == []
