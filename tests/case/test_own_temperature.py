"""The temperature of a fluid that has none of its own comes from the flow, in any spelling."""

import pytest

import hmmflow
from tests.case.gmsh_files import write_msh
from tests.flow.meshes import unit_box

FLUID = {"model": "newtonian", "conductivity": 1, "heat_capacity": 1}


def duct(folder, temperatures, **fluid):
    """The temperature at its centre, and the warnings. No table gives that of the inflow."""
    walls = {name: {"velocity": [0, 0], "temperature": x} for name, x in temperatures.items()}
    mesh = write_msh(folder / "m.msh", unit_box("quadrilateral", 4))
    tables = {"x0": {"pressure": 100}, "x1": {"outflow": True}} | walls
    case = {"fluid": FLUID | fluid, "flow": {"kind": "mesh", "mesh": str(mesh), "boundary": tables}}
    result = hmmflow.run(case, store=folder / f"{len(list(folder.iterdir()))}.zarr")
    return result.probe([0.5, 0.5]).temperature.item(), result.warnings


def test_walls_in_either_order_give_one_answer_and_ask_for_the_fluids_temperature(tmp_path):
    centre, (warning,) = found = duct(tmp_path, {"y1": 300, "y0": 350})
    assert centre == pytest.approx(322.7, abs=0.05)
    assert duct(tmp_path, {"y0": 350, "y1": 300}) == found
    assert "300 when it enters" in warning and "Set fluid.temperature" in warning
    advised = duct(tmp_path, {"y0": 350, "y1": 300}, temperature=350)
    assert advised == (pytest.approx(358.9, abs=0.05), [])


@pytest.mark.parametrize("temperature", [300, "300", "300+0*x"])
def test_a_wall_given_by_a_formula_sets_it_like_a_number(tmp_path, temperature):
    found = duct(tmp_path, dict.fromkeys(["y0", "y1"], temperature))
    assert found == (pytest.approx(315.8, abs=0.05), [])


def test_a_quoted_wall_temperature_is_also_the_initial_one(tmp_path):
    flow = {"kind": "couette", "cells": [1, 2], "end_time": 0.01, "time_step": 0.002}
    result = hmmflow.run(
        {"fluid": FLUID, "flow": flow | {"wall_temperature": "300"}}, store=tmp_path
    )
    assert result.probe([0, 0.5]).temperature.item() == pytest.approx(300.007, abs=5e-4)
