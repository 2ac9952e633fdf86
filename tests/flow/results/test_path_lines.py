"""Path lines through flows that are known in closed form."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hmmflow.case.load import Draft
from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.conditions import UNIT_GRADIENTS
from hmmflow.flow.problem import Problem, Wall
from hmmflow.flow.results.path_lines import VelocityHistory, _Tracer, select_path_lines
from tests.flow.meshes import sector
from tests.flow.tools import formulas, solver_for

LAW = NewtonianLaw(1.0)


def started(flow):
    """The solver, and the frame of the flow's initial velocity."""
    settings = (
        Draft({"fluid": {"model": "newtonian", "viscosity": 1.0}, "flow": flow}).validated().flow
    )
    solver = settings.make_solver(settings.domain(1.0))
    return solver, solver.frame(solver.initial_state(), LAW)


def still(frame):
    return VelocityHistory(np.zeros(1), np.ones(1), lambda _: frame)


@pytest.mark.parametrize(("cells", "velocity"), [([2, 2], ["-2*y", 0]), ([2, 2, 2], [0, 0, "2*x"])])
def test_couette_flow_in_any_direction_gives_steady_shear_round_the_periodic_ends(cells, velocity):
    flow = {"kind": "couette", "wall_velocity": 2, "cells": cells, "degree": 1, "end_time": 1}
    solver, frame = started(flow | {"initial_velocity": velocity})
    paths = select_path_lines(solver.domain, solver.space.frames, still(frame), 1.0, 9, 0)
    assert paths
    for path in paths:
        assert path.lead == 3
        assert np.abs(path.gradients - 2 * UNIT_GRADIENTS["shear"]).max() < 1e-5


def test_an_element_in_a_roll_meets_the_gradients_of_its_exact_path():
    velocity = ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"]
    solver, frame = started(
        {"kind": "cavity", "cells": [8, 8], "end_time": 1, "initial_velocity": velocity}
    )
    tracer, point = (
        _Tracer(solver.domain, solver.space.frames, still(frame)),
        np.array([[0.5, 0.2]]),
    )
    found = np.array(tracer._followed(point, tracer._locator.nearby(point), 0.0, 0.05, 60))[:, 0]

    def motion(_, state):
        (sx, sy), (cx, cy) = np.sin(np.pi * state[:2]), np.cos(np.pi * state[:2])
        return [sx * cy, -cx * sy, np.pi * cx * cy, -np.pi * sx * sy]

    exact = solve_ivp(motion, (0, 3), [*point[0], 0, 0], t_eval=np.linspace(0, 3, 61), rtol=1e-9)
    assert np.abs(found[:, 0, :2] - np.diff(exact.y[2:]).T / 0.05).max() < 0.05


def test_an_element_that_crosses_rotated_ends_keeps_its_own_axes():
    vortex = formulas("-y / (x^2 + y^2)", "x / (x^2 + y^2)")
    walls = {"x0": Wall(vortex), "x1": Wall(vortex)}
    ends = [("y0", "y1")]
    solver = solver_for(Problem(sector("mixed-2d", 60), 4, walls, ends, initial_velocity=vortex))
    frame, point = solver.frame(solver.initial_state(), LAW), np.array([[1.3, 0.1]])
    tracer = _Tracer(solver.domain, solver.space.frames, still(frame))
    found = np.array(tracer._followed(point, tracer._locator.nearby(point), 0.0, 0.1, 60))[:, 0]
    angles = np.arctan2(0.1, 1.3) + 0.1 * (np.arange(60) + 0.5) / 1.7
    assert found[:, 0, 0] == pytest.approx(np.sin(2 * angles) / 1.7, abs=0.02)


def test_an_unsteady_flow_gives_its_start_and_its_busiest_span():
    flow = {"kind": "couette", "wall_velocity": 1, "cells": [1, 2], "degree": 1, "end_time": 1}
    solver, frame = started(flow | {"initial_velocity": ["y", 0]})
    times = np.arange(101.0)
    rates = 1 + 5 * np.exp(-(((times - 60) / 3) ** 2))
    velocities = VelocityHistory(
        times, rates**2, lambda n: frame._replace(velocity=rates[n] * frame.velocity)
    )
    paths = select_path_lines(solver.domain, solver.space.frames, velocities, 1.0, 18, 0)
    first, last = (each.gradients[:, 0, 1] for each in (paths[0], paths[-1]))
    assert (paths[0].lead, paths[-1].lead) == (0, 6)
    assert first == pytest.approx(1, abs=1e-5)
    assert last[6:].max() > 5.5 > 2 * last[:6].max()
