"""The law's errors, carried to the flow, against solving again under a shifted law."""

import numpy as np
import pytest

from hmmflow.flow.problem import Opening, Problem, TargetQuantity, Wall
from tests.flow.meshes import unit_box
from tests.flow.tools import (
    THINNING,
    Measured,
    final_state,
    flow,
    formulas,
    solve,
    solver_for,
    solver_of,
)

POINT = (0.5, 0.35)
QUANTITIES = {
    "flow rate": (
        TargetQuantity("flow_rate", "x1"),
        lambda s: (s.flow_rates["x1"], s.flow_rate_errors["x1"]),
    ),
    "friction": (
        TargetQuantity("force", "y0"),
        lambda s: (s.forces["y0"][0], s.force_errors["y0"][0]),
    ),
    "load": (
        TargetQuantity("force", "y1", axis=1),
        lambda s: (s.forces["y1"][1], s.force_errors["y1"][1]),
    ),
    "velocity": (
        TargetQuantity("velocity", point=POINT, axis=1),
        lambda s: (s.probe(POINT).velocity[0, 1], s.probe(POINT).velocity_error[0, 1]),
    ),
}


def driven_box(quantity, closed):
    ends = Wall() if closed else Opening()
    lid = Wall(formulas("8 * x^2 * (1-x)", 0))
    conditions = {"x0": ends, "x1": ends, "y0": Wall(slip_length=0.05), "y1": lid}
    mesh, force = unit_box("triangle", 4), formulas("3 * y", 0)
    return Problem(
        mesh, 2, conditions, reynolds=4, body_force=force, quantity=quantity, steady_tolerance=1e-9
    )


@pytest.mark.parametrize(
    ("name", "closed"),
    [*((name, False) for name in QUANTITIES), ("load", True), ("velocity", True)],
)
def test_sensitivity_and_error_bar_match_finite_differences(name, closed):
    quantity, read = QUANTITIES[name]
    problem, law = driven_box(quantity, closed), Measured()
    shifted = [
        [read(solve(problem, Measured(offsets=tuple(sign * mode))))[0] for sign in (0.01, -0.01)]
        for mode in np.eye(2)
    ]
    slopes = np.array([(up - down) / 0.02 for up, down in shifted])
    state = final_state(solver := solver_for(problem), law)
    value, _, (rates, weights) = solver.linearised_quantity(state, law)
    assert len(rates) <= 300
    assert weights @ law.viscosity_modes(rates) == pytest.approx(
        slopes, abs=3e-3 * np.hypot(*slopes)
    )
    assert read(solver.solution(state, law)) == pytest.approx((value, np.hypot(*slopes)), rel=1e-4)


def test_flow_rate_of_a_channel_depends_on_the_rates_that_it_holds():
    solver = solver_of(flow(kind="poiseuille", body_force=3, cells=[2, 2, 1]))
    state = final_state(solver, THINNING)
    value, _, (rates, weights) = solver.linearised_quantity(state, THINNING)
    solution = solver.solution(state, THINNING)
    assert value == pytest.approx(solution.flow_rates["outlet"])
    assert rates.max() == pytest.approx(solution.max_rate)
    assert weights.sum() < 0


def test_an_exact_law_has_zero_errors_and_an_unsteady_flow_has_none():
    settings = flow(kind="couette", cells=[1, 2], end_time=0.01, time_step=0.005)
    exact, measured = solve(settings, THINNING), solve(settings, Measured())
    assert exact.force_errors["top"] == (0, 0)
    assert not exact.probe([0, 0.5]).velocity_error.any()
    assert measured.force_errors is measured.flow_rate_errors is None
    assert np.isnan(measured.probe([0, 0.5]).velocity_error).all()
