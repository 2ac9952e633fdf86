"""The mesh's error is never 0 by accident: not for a large pressure, a symmetry or a cut wall."""

from dataclasses import replace

import numpy as np
import pytest

import hmmflow
from hmmflow.cli import text
from hmmflow.flow.expression import Expression
from hmmflow.flow.problem import Opening, Problem, Wall
from hmmflow.report.units import NO_UNITS
from hmmflow.store.store import Store
from tests.case.gmsh_files import write_msh
from tests.flow.meshes import bent, unit_box
from tests.flow.tools import WATER, adaptive, assessed

SQUARE_DUCT = 0.0351442537
"""The flow rate for a side, a viscosity and a pressure gradient of 1, by its Fourier series."""
HEAT = {"conductivity": 0.6, "heat_capacity": 4000.0, "temperature": 300.0}


def stretched(counts, length):
    mesh = unit_box("quadrilateral" if len(counts) == 2 else "hexahedron", counts)
    return replace(mesh, nodes=mesh.nodes * [length, 1, 1][: len(counts)])


def duct_errors(length, across=2, degree=2, tolerance=None):
    """The flow rate's true and estimated relative error."""
    conditions = dict.fromkeys(["y0", "y1", "z0", "z1"], Wall())
    conditions |= {"x0": Opening(Expression(length)), "x1": Opening()}
    problem = Problem(stretched((3, across, across), length), degree, conditions, density=1e-6)
    solution, _ = assessed(adaptive(problem, tolerance), WATER)
    error = abs(solution.flow_rates["x1"] - SQUARE_DUCT)
    return error / SQUARE_DUCT, solution.flow_rate_mesh_errors["x1"] / SQUARE_DUCT


@pytest.mark.parametrize("length", [10.0, 1e5])
def test_the_length_of_a_duct_hides_no_error(length):
    true, estimate = duct_errors(length)
    assert 0.1 < true < estimate < 2 * true


@pytest.mark.slow
def test_a_long_duct_is_refined_to_its_tolerance():
    true, estimate = duct_errors(1e5, tolerance=0.005)
    assert true < estimate < 0.005


def test_a_single_cell_between_walls_has_an_error_though_one_degree_more_changes_nothing():
    true, estimate = duct_errors(10.0, across=1)
    assert 0.01 < true < estimate < 2 * true


def run_on(folder, mesh, fluid, **flow):
    flow |= {"kind": "mesh", "mesh": str(write_msh(folder / "m.msh", mesh))}
    return hmmflow.run({"fluid": fluid, "flow": flow}, store=folder / "s.zarr")


def test_a_high_ambient_pressure_hides_no_error_of_a_heated_flow(tmp_path):
    """A drop of 0.2 Pa at 10 MPa, along a channel of 100 mm by 1 mm. The wall's rate is 1/s."""
    fluid = {"model": "power-law", "index": 0.3, "consistency": 1e-3, "density": 1000} | HEAT
    boundary = {"x0": {"pressure": 1e7 + 0.2}, "x1": {"pressure": 1e7}}
    boundary |= {name: {"velocity": [0, 0]} for name in ("y0", "y1")}
    keys = {"scale": 1e-3, "degree": 2, "mesh_tolerance": 0.005, "wall_temperature": 300}
    flow = run_on(tmp_path, stretched((4, 2), 100), fluid, boundary=boundary, **keys).summary[
        "flow"
    ]
    exact = 2 * 0.5e-3**2 / (2 + 1 / 0.3)
    assert abs(flow["flow_rates"]["x1"] - exact) < flow["flow_rates_mesh_error"]["x1"] < exact / 200
    assert flow["forces"]["y1"] == pytest.approx([1e-4, 1e6], rel=1e-5)
    assert flow["pressure_range"] == pytest.approx([1e7, 1e7 + 0.2], abs=0.01)


def test_a_fluid_feels_the_pressure_that_its_openings_share(tmp_path):
    fluid = {"model": "newtonian", "density": 1e-6, "pressure_coefficient": 1e-3}
    boundary = {"x0": {"pressure": 2012.0}, "x1": {"pressure": 2000.0}}
    boundary |= {name: {"velocity": [0, 0]} for name in ("y0", "y1")}
    flow = run_on(tmp_path, stretched((4, 2), 10), fluid, boundary=boundary).summary["flow"]
    by_barus = (np.exp(-2) - np.exp(-2.012)) / 1e-3 / 120
    assert flow["flow_rates"]["x1"] == pytest.approx(by_barus, rel=1e-4)


def test_a_checkpoint_whose_pressures_hold_that_level_is_not_continued(tmp_path, caplog):
    fluid = {"model": "newtonian", "density": 1e-6, "pressure_coefficient": 1e-3}
    boundary = {"x0": {"pressure": 2012.0}, "x1": {"pressure": 2000.0}}
    boundary |= {name: {"velocity": [0, 0]} for name in ("y0", "y1")}
    first = run_on(tmp_path, stretched((4, 2), 10), fluid, boundary=boundary)
    run = Store.open(first.store).run(first.summary["run"])
    for is_from_0_2 in (False, True):
        record = run["solver"].latest()
        if is_from_0_2:
            del record.attributes["is_from_level"]
        run["solver"].save(record)
        run["result"].clear()
        assert hmmflow.resume(first.store).summary["flow"] == first.summary["flow"]
        assert ("The flow starts again" in caplog.text) == is_from_0_2


@pytest.mark.parametrize(
    "fluid",
    [
        {"model": "newtonian"},
        {"model": "oldroyd-b", "solvent_viscosity": 0.4, "viscosity": 0.6, "relaxation_time": 0.5},
    ],
    ids=["newtonian", "elastic"],
)
def test_the_estimate_covers_the_straight_cells_of_a_sector_up_to_its_cuts(fluid, tmp_path):
    """An eighth of a ring from radius 1 to 2. The inner wall turns, and the outer one slips."""

    def wrapped(nodes):
        radii, angles = 1 + nodes[:, :1], np.pi / 4 * nodes[:, 1]
        return radii * np.column_stack([np.cos(angles), np.sin(angles)])

    mesh = bent(unit_box("quadrilateral", 4), wrapped, order=1)
    boundary = {"x0": {"velocity": ["-y", "x"]}, "x1": {"slip_length": 0.1}}
    boundary["y0"] = {"periodic": "y1"}
    flow = run_on(tmp_path, mesh, fluid | {"density": 1e-3}, boundary=boundary).summary["flow"]
    vortex = 2 / 1.55  # the B of u = (1 − B) r + B / r
    true = abs(flow["flow_rates"]["y1"] - 1.5 * (1 - vortex) - np.log(2) * vortex)
    assert true < flow["flow_rates_mesh_error"]["y1"] < 1.5 * true < 0.006


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outer", "degrees", "cells", "time"),
    [(1.5, 60, (3, 6), 0.5), (3, 30, (5, 3), 1), (2, 90, (4, 8), 1.5)],
)
def test_it_covers_sectors_on_which_no_factor_was_chosen(outer, degrees, cells, time, tmp_path):
    """An Oldroyd-B fluid between a turning cylinder and a fixed one has the Newtonian velocity."""

    def wrapped(nodes):
        radii, angles = 1 + (outer - 1) * nodes[:, :1], np.radians(degrees) * nodes[:, 1]
        return radii * np.column_stack([np.cos(angles), np.sin(angles)])

    mesh = bent(unit_box("quadrilateral", cells), wrapped, order=1)
    fluid = {"model": "oldroyd-b", "solvent_viscosity": 0.6, "viscosity": 0.4, "density": 1e-3}
    boundary = {"x0": {"velocity": ["-y", "x"]}, "x1": {"velocity": [0, 0]}}
    boundary["y0"] = {"periodic": "y1"}
    result = run_on(tmp_path, mesh, fluid | {"relaxation_time": time}, boundary=boundary)
    flow = result.summary["flow"]
    true = abs(flow["flow_rates"]["y1"] - (outer**2 * np.log(outer) / (outer**2 - 1) - 0.5))
    assert true < flow["flow_rates_mesh_error"]["y1"] < 2 * true


def test_the_round_off_of_an_evenly_warm_fluid_is_no_mesh_error(tmp_path):
    fluid = {"model": "newtonian", "conductivity": 1, "heat_capacity": 1, "temperature": 300}
    flow = {"kind": "couette", "wall_velocity": 0, "cells": [1, 2], "end_time": 3, "time_step": 0.1}
    flow |= {"initial_temperature": "300 + 2*y", "boundary": {"top": {"heat_flux": 0}}}
    summary = hmmflow.run({"fluid": fluid, "flow": flow}, store=tmp_path / "s").summary
    assert summary["flow"]["temperature_range"] == pytest.approx([301, 301])
    assert summary["warnings"] == []
    assert ("Temperature", "301 throughout") in text._flow_facts(summary["flow"], [], NO_UNITS)
