"""Refinement goes on where the mesh is at fault, and stops where it cannot help."""

import numpy as np
import pytest

import hmmflow
from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.errors import DivergenceError
from hmmflow.flow.results.stalling import stalled_totals
from hmmflow.workflow.diagnostics.mesh_error import fields, warnings
from tests.flow.heated import exponential_couette, reynolds_slider
from tests.flow.resuming import check_steps_in_fresh_solvers
from tests.flow.tools import assessed, flow

HOT_COUETTE = {
    "fluid": {
        "model": "oldroyd-b",
        "solvent_viscosity": 0.4,
        "viscosity": 0.6,
        "relaxation_time": 0.5,
        "conductivity": 1.0,
        "heat_capacity": 1.0,
        "temperature": 300.0,
        "temperature_coefficient": 800,
    },
    "flow": {"kind": "couette", "wall_temperature": 300},
}
"""At a Nahme number of 800. The rough stages of its continuation go astray."""
TIGHT_BEARING = {
    "fluid": {"model": "newtonian", "pressure_coefficient": 0.0036},
    "flow": {"kind": "slider", "length": 1000, "cells": [2, 1], "degree": 2},
}
"""At 90% of the coefficient at which its pressure has no bound. Its mesh ends at 47%."""
SLIDER = {"kind": "slider", "size": 3e-9, "length": 2e-7, "wall_velocity": 20, "slip_length": 5e-9}
OIL = NewtonianLaw(1e-3)


def test_a_couette_flow_is_steady_however_much_it_heats(tmp_path):
    result = hmmflow.run(HOT_COUETTE, store=tmp_path / "s.zarr")
    force = 2 * exponential_couette(800, 0.5)[2]
    assert force == pytest.approx(0.059667, rel=1e-5)
    assert result.summary["flow"]["forces"]["bottom"][0] == pytest.approx(force, rel=0.005)
    (said,) = result.warnings
    assert "The given velocities limit this heating" in said


def refined(case):
    return case | {"flow": case["flow"] | {"mesh_tolerance": 0.005}}


def test_a_steady_state_that_a_coarse_mesh_lacks_is_found_on_finer_ones(tmp_path):
    with pytest.raises(DivergenceError, match=r"set flow.mesh_tolerance = 0.005"):
        hmmflow.run(TIGHT_BEARING, store=tmp_path / "s.zarr")
    found = hmmflow.run(refined(TIGHT_BEARING), store=tmp_path / "s.zarr").summary["flow"]
    assert found["load"] == pytest.approx(reynolds_slider(2, 1000, 0.0036)[0], rel=0.005)


@pytest.mark.slow
def test_the_levels_after_a_lost_steady_state_resume_to_the_same_bits():
    check_steps_in_fresh_solvers(refined(TIGHT_BEARING), most=200)


def slider(**keys):
    settings = flow(**SLIDER | keys)
    return settings, *assessed(settings.adaptive_solver(settings.domain(750.0)), OIL)


def reynolds_load(length):
    """By Reynolds's equation with slip on both walls."""
    x = np.linspace(0, length, 2001)
    gap = 3e-9 * (2 - x / length)
    mobility = gap**2 * (gap + 6 * 5e-9) / 12e-3
    rate = np.trapezoid(10 * gap / mobility, x) / np.trapezoid(1 / mobility, x)
    return np.trapezoid(x * (rate - 10 * gap) / mobility, x)


@pytest.mark.parametrize(("length", "within"), [(2e-7, 0.015), (2e-6, 0.001)])
def test_a_slipping_slider_is_not_refined_for_the_force_along_its_openings(length, within):
    """Reynolds's equation is the limit of a long pad."""
    settings, solution, assessment = slider(length=length)
    assert reynolds_load(2e-7) == pytest.approx(1.81, abs=0.001)
    assert solution.forces["pad"][1] == pytest.approx(reynolds_load(length), rel=within)
    assert solution.unknowns == slider(length=length, slip_length=0)[1].unknowns
    assert solution.max_rate < 20 / 3e-9
    assert warnings(settings, solution, assessment) == []


def test_a_force_that_refinement_does_not_improve_is_named_and_given_up():
    settings, solution, assessment = slider(mesh_tolerance=1e-4)
    assert assessment.limit is None
    assert solution.unknowns < 5000
    assert fields(solution, assessment)["singular_forces"] == ["pad"]
    (said,) = warnings(settings, solution, assessment)
    assert "The force on `pad` does not converge" in said


def test_only_an_error_that_stays_the_same_has_stalled():
    names = ["falling", "rising", "constant", "seldom leading"]
    forces = np.array([[0.7**at, 1.5**at, 1 + 0.3 * (at % 2), at % 3 == 0] for at in range(9)])
    history = np.stack([forces, forces[:, ::-1]], axis=-1)
    assert stalled_totals(history, names, 2) == (("constant",), ("rising",))
    assert stalled_totals(history[:4], names, 2) == ((), ())
