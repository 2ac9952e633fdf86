"""Refinement reaches its tolerance or says why not, and resumes to the same bits."""

from itertools import islice

import numpy as np
import pytest

from hmmflow.errors import InputError
from hmmflow.flow.problem import Problem
from hmmflow.flow.solvers.state import FlowState
from hmmflow.workflow.diagnostics.mesh_error import warnings
from tests.flow.known_totals import (
    bingham,
    channel,
    channel_flow_rate,
    contraction,
    cylinder,
    duct,
    power,
    round_pipe,
)
from tests.flow.tools import THINNING, WATER, adaptive, adaptive_states, assessed, flow, solve

CHANNEL = {"kind": "poiseuille", "body_force": 2}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("known", "tolerance"),
    [
        (cylinder("triangle", 8, 3, 3), 1e-3),
        pytest.param(cylinder("quadrilateral", 8, 3, 3), 1e-3, marks=slow),
        (duct("hexahedron", 2, 2), 2e-3),
        pytest.param(duct("tetrahedron", 2, 2), 2e-3, marks=slow),
        pytest.param(round_pipe(WATER, 2, 1), 5e-3, marks=slow),
    ],
    ids=["cylinder", "cylinder-quadrilaterals", "duct", "duct-tetrahedra", "pipe"],
)
def test_refinement_brings_the_true_error_within_the_tolerance(known, tolerance):
    solution, assessment = assessed(adaptive(known.what, tolerance), known.law)
    assert assessment.limit is None
    assert solution.velocity.size > solve(known.what, known.law).velocity.size
    assert known.of(solution.forces, solution.flow_rates) == pytest.approx(known.value, tolerance)


@slow
def test_a_re_entrant_corner_is_refined_until_the_force_is_within_its_tolerance():
    known = contraction([4, 3], 2)
    settings = known.what.model_copy(update={"mesh_tolerance": 1e-3})
    solution, _ = assessed(adaptive(settings), WATER)
    assert solution.forces["inlet"][0] == pytest.approx(known.value, rel=2e-3)


@pytest.mark.parametrize("solver", ["newton", pytest.param("semi-implicit", marks=slow)])
def test_a_channel_with_no_cells_is_refined_across_its_gap_only(solver):
    law = bingham(0.8)
    solution, _ = assessed(adaptive(flow(**CHANNEL, solver=solver)), law)
    assert solution.flow_rates["outlet"] == pytest.approx(channel_flow_rate(law, 2), rel=0.005)
    along, across = (len(np.unique(each.round(9))) - 1 for each in solution.mesh.nodes.T)
    assert along == 3 < across


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        (CHANNEL, THINNING),
        ({**CHANNEL, "cells": [3, 3]}, power(0.1)),
        ({"kind": "cavity", "cells": [3, 3], "mesh_tolerance": 1e-6}, WATER),
    ],
    ids=["met", "cells-given", "singular"],
)
def test_a_flow_that_is_not_to_be_refined_keeps_its_bits(keys, law):
    solution, plain = assessed(adaptive(flow(**keys)), law)[0], solve(flow(**keys), law)
    assert solution.forces == plain.forces
    assert solution.velocity.tobytes() == plain.velocity.tobytes()


@pytest.mark.parametrize(
    ("known", "tolerance"),
    [
        (channel(power(0.3), 2, [1, 2], 2), 1e-3),
        pytest.param(cylinder("triangle", 8, 3, 2), 2e-3, marks=slow),
    ],
    ids=["channel", "cylinder"],
)
def test_every_state_resumes_to_the_same_bits_in_a_fresh_solver(known, tolerance):
    what = known.what if isinstance(known.what, Problem) else known.what.layout()
    law = known.law
    solver = adaptive(what, tolerance)
    path = list(adaptive_states(solver, law))
    expected = solver.solution(path[-1], law).to_record()
    halved = [splits.any() for splits in path[-1].refinements]
    assert any(halved)
    assert not all(halved), "the degree rises too"
    for state, following in zip(path, [*path[1:], None], strict=True):
        fresh, restored = adaptive(what, tolerance), FlowState.from_record(state.to_record())
        resumed = islice(adaptive_states(fresh, law, restored), 1, 2)
        assert list(map(bits, resumed)) == ([bits(following)] if following else [])
    assert fresh.solution(restored, law).to_record().attributes == expected.attributes


def bits(state):
    record = state.to_record()
    return record.attributes, {name: record[name].tobytes() for name in record.variables}


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("solvers.adaptive.MAX_LEVELS", 1, "levels"),
        ("solvers.adaptive.MAX_REFINED_UNKNOWNS", {2: 100}, "the next level has over"),
        ("cost.ROOM", 0, "memory"),
    ],
)
def test_a_limit_that_stops_refinement_is_named(monkeypatch, name, value, words):
    monkeypatch.setattr(f"hmmflow.flow.{name}", value)
    settings = flow(**CHANNEL, cells=[1, 2], degree=2, mesh_tolerance=1e-6)
    solution, assessment = assessed(adaptive(settings), power(0.5))
    (said,) = warnings(settings, solution, assessment)
    assert f"short of flow.mesh_tolerance (0.0001%) at {solution.unknowns} unknowns" in said
    assert words in said


def test_refinement_does_not_fight_straight_cells_on_a_round_wall():
    known = cylinder("triangle", 12, 3, 3, order=1)
    solution, assessment = assessed(adaptive(known.what, 5e-3), known.law)
    assert assessment.limit == "geometry"
    assert solution.unknowns < 3 * 26 * len(known.what.mesh.cells)
    true = abs(solution.forces["cylinder"][0] - known.value)
    assert true / 2 < solution.force_mesh_errors["cylinder"][0] < 2 * true


@pytest.mark.parametrize("keys", [{"end_time": 1}, {"solver": "projection"}])
def test_a_tolerance_that_cannot_be_acted_on_is_refused_and_the_default_is_off(keys):
    assert flow(**CHANNEL, **keys).refinement_tolerance is None
    with pytest.raises(InputError, match=f"Remove flow.{next(iter(keys))}"):
        flow(**CHANNEL, **keys, mesh_tolerance=0.01)
