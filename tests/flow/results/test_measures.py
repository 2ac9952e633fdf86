"""Which rates a flow demands, and how far it is from what the law assumes."""

import numpy as np
import pytest

from hmmflow.flow.problem import Problem, Wall
from tests.flow.meshes import unit_box
from tests.flow.tools import (
    SOLVERS,
    THINNING,
    WATER,
    Measured,
    final_state,
    flow,
    formulas,
    solve,
    solver_of,
    states,
)


def demand(settings, law):
    state = final_state(solver := solver_of(settings), law)
    return solver.demand(state, law).max_rate, solver.solution(state, law)


@pytest.mark.parametrize("solver", SOLVERS)
def test_couette_flow_at_the_end_of_the_law_demands_no_more(solver):
    law = Measured(valid_rate=1.0)
    stepper = solver_of(flow(kind="couette", degree=1, solver=solver), 0.8)
    path = list(states(stepper, law))
    assert max(stepper.demand(state, law).max_rate for state in path) == pytest.approx(1, abs=1e-5)
    assert all(stepper.demand(state, law).max_rate <= 1 for state in path)
    assert stepper.solution(path[-1], law).extrapolated_fraction == 0


@pytest.mark.parametrize("solver", ["newton", "semi-implicit"])
def test_only_the_steady_state_of_an_implicit_solver_demands_samples(solver):
    stepper = solver_of(flow(kind="poiseuille", body_force=6, solver=solver))
    *trials, last = (stepper.demand(each, THINNING).max_rate for each in states(stepper, THINNING))
    assert set(trials) == {0}
    assert THINNING.shear_stress(last) == pytest.approx(3, rel=2e-3)


def test_extrapolated_fraction_is_the_share_of_the_dissipation_beyond_the_law():
    _, solution = demand(flow(kind="poiseuille", body_force=4, cells=[1, 64]), Measured(WATER, 1.0))
    assert solution.extrapolated_fraction == pytest.approx(1 - (1.01 / 2) ** 3, abs=0.005)


@pytest.mark.parametrize(
    ("kind", "meshes"), [("cavity", [[10, 10], [24, 24]]), ("contraction", [[8, 6], [20, 14]])]
)
def test_a_singular_corner_raises_the_highest_rate_but_not_the_demand(kind, meshes):
    (low, coarse), (high, fine) = (
        demand(flow(kind=kind, cells=n, degree=2), WATER) for n in meshes
    )
    assert fine.max_rate > 1.5 * coarse.max_rate
    assert 0.5 * low < high < 1.1 * low
    assert high < fine.max_rate / 4


def test_a_channel_is_simple_shear_with_no_time_scale():
    solution = solve(flow(kind="poiseuille", body_force=6, cells=[3, 3, 3]), THINNING)
    assert solution.non_shear_fraction < 0.005
    assert solution.time_scale is None


def with_velocity(u, v, force=(0, 0)):
    mesh = unit_box("quadrilateral", 8)
    walls = dict.fromkeys(mesh.boundaries, Wall(formulas(u, v)))
    return solve(Problem(mesh, 3, walls, body_force=formulas(*force)), WATER)


def test_planar_extension_is_as_far_from_shear_as_a_flow_can_be():
    assert with_velocity("x + 100", "-y").non_shear_fraction == pytest.approx(1, abs=1e-3)


def test_time_scale_of_a_steady_flow_is_that_of_crossing_its_rates():
    """With u = exp(2y) and v = 3, an element's rate grows as exp(6t)."""
    solution = with_velocity("exp(2*y)", 3, force=("2 * exp(2*y)", 0))
    assert solution.time_scale == pytest.approx(1 / 6, rel=0.01)


def test_time_scale_of_a_decaying_flow_is_its_decay_time():
    settings = flow(
        kind="couette",
        wall_velocity=0,
        initial_velocity=["sin(pi*y)", 0],
        cells=[1, 8],
        end_time=0.1,
    )
    assert solve(settings, WATER).time_scale == pytest.approx(1 / np.pi**2, rel=0.02)
