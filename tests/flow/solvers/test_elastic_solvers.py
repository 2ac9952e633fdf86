"""What the solvers promise of a fluid with memory, and its two benchmarks."""

import itertools
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

import hmmflow
from hmmflow.closure.laws.viscoelastic import Perturbation
from hmmflow.flow.problem import Opening, Problem, TargetQuantity, Wall
from hmmflow.flow.results.adjoint import viscosity_gradient
from hmmflow.flow.solvers import elastic_newton
from hmmflow.flow.solvers.adaptive import AdaptiveSolver
from hmmflow.flow.solvers.lost import SteadyStateLost
from hmmflow.flow.solvers.state import FlowState
from tests.cases import ROOT
from tests.flow.elastic import CREEPING, Developed, elastic, elastic_solver
from tests.flow.meshes import unit_box
from tests.flow.solvers.test_solvers import stored
from tests.flow.tools import (
    adaptive_states,
    assessed,
    final_state,
    flow,
    formulas,
    solve,
    solver_of,
    states,
)

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
CAVITY = {"kind": "cavity", "cells": [3, 3], "degree": 2, "wall_velocity": "16*x^2*(1-x)^2"}
DRAGS = {
    0.1: 130.363,
    0.2: 126.626,
    0.3: 123.193,
    0.4: 120.596,
    0.5: 118.836,
    0.6: 117.775,
    0.7: 117.315,
}
"""By Weissenberg number: Hulsen, Fattal and Kupferman (2005)."""
VORTICES = {0.5: 1.452, 1: 1.373, 1.5: 1.279, 2: 1.181, 2.5: 1.077, 3: 0.973}
"""By Deborah number: Alves, Oliveira and Pinho (2003)."""


def marked(values, *also_slow):
    return [pytest.param(each, marks=slow if each in also_slow else exhaustive) for each in values]


@pytest.mark.parametrize("weissenberg", marked(DRAGS, 0.6))
def test_the_confined_cylinder_has_its_drag(weissenberg, tmp_path):
    case, keys = ROOT / "workflows/confined-cylinder.toml", {"fluid.relaxation_time": weissenberg}
    found = hmmflow.run(case, store=tmp_path, overrides=keys).summary["flow"]
    drag, error = (2 * found[name]["cylinder"][0] for name in ("forces", "forces_mesh_error"))
    print(f"Wi = {weissenberg}: drag {drag:.3f}, mesh error {error:.3f}")
    assert drag == pytest.approx(DRAGS[weissenberg], rel=0.003 if weissenberg > 0.6 else 0.001)
    assert 0 < error < 0.001 * drag


@pytest.mark.parametrize("deborah", marked(VORTICES, 1))
def test_the_contraction_has_its_vortex(deborah):
    settings = flow(kind="contraction", size=2, mean_velocity=1)
    solution = solve(settings, elastic("oldroyd-b", 8 / 9, deborah, solvent=1 / 9), CREEPING)
    length = next(x.value for x in settings.quantities(solution) if x.name == "vortex_length")
    print(f"De = {deborah}: vortex {length:.3f}")
    assert length == pytest.approx(VORTICES[deborah], rel=0.03)


@pytest.mark.parametrize("keys", [{}, {"end_time": 0.5, "time_step": 0.1}], ids=str)
@pytest.mark.parametrize("times", [[0.4], pytest.param([0.4, 0.1], marks=slow)], ids=str)
def test_a_fresh_solver_continues_from_any_record_bit_for_bit(keys, times):
    settings, law = flow(**CAVITY, **keys), elastic("giesekus", 0.5, times, 0.1, solvent=0.2)
    path = list(states(solver_of(settings, law=law), law))
    assert len(path) > 4
    for before, after in itertools.pairwise(path):
        resumed = FlowState.from_record(stored(before.to_record()))
        found = solver_of(settings, law=law).advance(resumed, law)
        assert np.array_equal(found.unknowns, after.unknowns)
        assert found.to_record().attributes == after.to_record().attributes


def test_a_mode_split_in_three_gives_the_same_flow():
    one, three = (
        solve(flow(**CAVITY), elastic("ptt", viscosities, 0.3, 0.1, solvent=0.1))
        for viscosities in (1.0, [0.5, 0.3, 0.2])
    )
    assert three.velocity == pytest.approx(one.velocity, abs=1e-6)
    assert three.forces["lid"] == pytest.approx(one.forces["lid"], rel=1e-6)


def test_result_does_not_depend_on_the_units():
    """A 10 nm cavity in SI, at rates of 1e10 per second."""
    length, time, viscosity = 1e-8, 1e-10, 1e-3
    reduced = solve(flow(**CAVITY), elastic("fene-p", 1, [0.3, 0.1], 50))
    lid = f"{length / time} * 16 * (x/{length})^2 * (1 - x/{length})^2"
    settings = flow(**CAVITY | {"size": length, "wall_velocity": lid})
    law = elastic("fene-p", viscosity, [0.3 * time, 0.1 * time], 50)
    si = solve(settings, law, density=viscosity * time / length**2)
    force = np.multiply(si.forces["lid"], time / viscosity / length)
    assert force == pytest.approx(reduced.forces["lid"], rel=1e-5)


@pytest.mark.parametrize("solver", ["newton", "semi-implicit"])
def test_an_undriven_fluid_stays_at_rest(solver):
    settings = flow(kind="couette", wall_velocity=0, degree=1, solver=solver)
    fields = solve(settings, elastic("oldroyd-b")).probe([0, 0.5])
    assert (fields.stretch, fields.first_normal_difference, fields.shear_rate) == (1, 0, 0)


@slow
def test_a_stress_beyond_the_fluids_highest_is_where_the_steady_state_ends():
    """A Giesekus melt with α = 1/2 carries at most the shear stress η/λ."""
    settings = flow(kind="poiseuille", size=2, body_force=2, cells=[1, 6], degree=2)
    law = elastic("giesekus", parameter=0.5)
    solver = solver_of(settings, CREEPING, law)
    with pytest.raises(SteadyStateLost, match=r"Weissenberg number.*beside `(top|bottom)`") as lost:
        final_state(solver, law)
    last = solver.solution(lost.value.state, law)
    assert 0.45 < last.share < 0.6
    assert "not the flow of the case" in last.caveat
    same = solve(settings, elastic("giesekus", time=last.share, parameter=0.5), CREEPING)
    assert last.flow_rates == pytest.approx(same.flow_rates, rel=1e-4)
    assert last.probe([0, 0.3]).stress == pytest.approx(same.probe([0, 0.3]).stress, abs=1e-4)


def driven_box():
    held = {"x0": Opening(), "x1": Opening(), "y0": Wall(), "y1": Wall(formulas("4*x^2*(1-x)", 0))}
    force = formulas("3 * y", 0)
    return Problem(unit_box("triangle", 2), 2, held, body_force=force, steady_tolerance=1e-10)


def test_the_laws_errors_reach_forces_flow_rates_and_velocities():
    errors = (
        Perturbation(((0.02, 0.0, 0.0), (0.0, 0.03, 0.0)), 0.01),
        Perturbation(((0.0, 0.05, 0.02), (-0.01, 0.0, 0.02))),
    )
    law = replace(elastic("giesekus", 1, [0.3, 0.1], 0.2, solvent=0.5), perturbations=errors)

    def numbers(solution, errors=False):
        fields = solution.probe([0.5, 0.35])
        if errors:
            return [
                *solution.force_errors["y0"],
                solution.flow_rate_errors["x1"],
                *fields.velocity_error[0],
            ]
        return np.array([*solution.forces["y0"], solution.flow_rates["x1"], *fields.velocity[0]])

    solver = elastic_solver(driven_box(), law)
    found = solve(solver, law)
    shifted = [replace(law.perturbed(step), perturbations=()) for step in 0.01 * np.eye(2)]
    changes = [100 * (numbers(solve(solver, each)) - numbers(found)) for each in shifted]
    assert numbers(found, errors=True) == pytest.approx(np.linalg.norm(changes, axis=0), rel=2e-3)


def test_the_adjoint_tells_how_a_force_depends_on_the_solvent():
    law = elastic("oldroyd-b", 1, 0.3, solvent=0.5)
    solver = elastic_solver(replace(driven_box(), quantity=TargetQuantity("force", "y0")), law)
    now = solver.gauged(final_state(solver, law), law)
    value, _, weights = viscosity_gradient(now, solver.corrector.inverse)
    thicker = solve(solver, elastic("oldroyd-b", 1, 0.3, solvent=0.5001)).forces["y0"][0]
    assert weights.sum() == pytest.approx((thicker - value) / 1e-4, rel=1e-3)


@pytest.mark.parametrize("kind", [pytest.param("poiseuille", marks=slow), "pipe"])
def test_the_meshs_error_is_estimated_and_refined_away(kind):
    exact = Developed("exponential-ptt", 0.1, 3, kind == "pipe")
    law = elastic("exponential-ptt", parameter=0.1)

    def errors(**keys):
        settings = flow(kind=kind, size=2, body_force=exact.force, cells=[1, 2], degree=2, **keys)
        solution, _ = assessed(settings.adaptive_solver(settings.domain(CREEPING, law)), law)
        true = abs(solution.flow_rates["outlet"] - exact.flow_rate)
        return true, solution.flow_rate_mesh_errors["outlet"]

    true, estimate = errors()
    assert 0.5 < estimate / true < 3
    assert errors(mesh_tolerance=1e-3)[0] < 1e-3 * exact.flow_rate < true


@pytest.mark.parametrize(("extensibility", "time"), [(4, 5.0), pytest.param(30, 1.0, marks=slow)])
def test_fene_p_stays_short_of_full_extension(extensibility, time):
    """Newton's steps and a first guess would each cross the pole of its stress."""
    law = elastic("fene-p", 0.5, time, extensibility, solvent=0.5)
    stretch = (
        solve(flow(**CAVITY), law, CREEPING).cell_fields(lambda _: np.full((1, 2), 0.5)).stretch
    )
    assert 1.05 < stretch.max() < np.sqrt(extensibility / 3)


def test_a_flow_whose_rough_stages_go_astray_is_reached_by_stages_solved_in_full(monkeypatch):
    law = elastic("fene-p", 0.5, 1.0, 30, solvent=0.5)
    expected = solve(flow(**CAVITY), law, CREEPING).forces["lid"]
    monkeypatch.setattr(
        elastic_newton.ElasticNewton,
        "_has_failed",
        lambda _, stage, *rest: 0.6 < stage.share > stage.solved_share,
    )
    assert solve(flow(**CAVITY), law, CREEPING).forces["lid"] == pytest.approx(expected, rel=1e-4)


def test_refinement_ends_on_the_last_mesh_that_has_a_steady_state():
    law = elastic("ptt", parameter=0.25)
    settings = flow(kind="pipe", size=2, body_force=4, cells=[1, 1], degree=2, mesh_tolerance=1e-7)
    domain = settings.domain(CREEPING, law)

    def make_solver(level):
        solver = settings.make_solver(level)
        if level is not domain:
            solver.advance = Mock(side_effect=SteadyStateLost("lost"))
        return solver

    solver = AdaptiveSolver(domain, make_solver, 1e-7)
    *_, last = adaptive_states(solver, law)
    last = FlowState.from_record(stored(last.to_record()))
    assert solver.assess(last, law).limit == "steadiness"
    assert solver.solution(last, law).flow_rates == solve(settings, law, CREEPING).flow_rates


@slow
def test_refinement_finds_the_thin_wall_layer_of_a_stress_that_levels_off():
    """Factors in single precision overlook it, and would end the refinement 17% low."""
    exact, law = Developed("giesekus", 0.4, 10, False), elastic("giesekus", parameter=0.4)
    settings = flow(kind="poiseuille", size=2, body_force=exact.force)
    solution, _ = assessed(settings.adaptive_solver(settings.domain(CREEPING, law)), law)
    assert solution.flow_rates["outlet"] == pytest.approx(exact.flow_rate, rel=0.01)
