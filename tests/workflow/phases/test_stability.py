"""A steady flow that is fast or elastic enough to be unstable says so."""

from dataclasses import replace

import numpy as np
import pytest

import hmmflow
from hmmflow.flow.mesh.shapes import box
from tests.case.gmsh_files import write_msh
from tests.flow.meshes import named


def cross_slot(folder, relaxation_time):
    """Four arms of unit width, with a unit mean velocity in each."""
    arm = np.array([0.5, 0.75, 1.3, 3])
    lines = np.concatenate([-arm[::-1], [-0.33, -0.11, 0.11, 0.33], arm])
    grid = box([lines, lines], [])
    cells = grid.cells[abs(grid.nodes[grid.cells].mean(axis=1)).min(axis=1) < 0.5]
    used, numbers = np.unique(cells, return_inverse=True)
    mesh = named(
        replace(grid, nodes=grid.nodes[used], cells=numbers.reshape(cells.shape)),
        lambda at: "inlets" if abs(at[1]) == 3 else "outlets" if abs(at[0]) == 3 else "walls",
    )
    tables = {
        "inlets": {"velocity": [0, "-1.5 * sign(y) * (1 - 4 * x^2)"]},
        "outlets": {"outflow": True},
        "walls": {"velocity": [0, 0]},
    }
    fluid = {
        "model": "oldroyd-b",
        "density": 1e-8,
        "viscosity": 1,
        "relaxation_time": relaxation_time,
    }
    flow = {"kind": "mesh", "mesh": str(write_msh(folder / "m.msh", mesh)), "degree": 2}
    return {"fluid": fluid, "flow": flow | {"boundary": tables}}


def doubts(case, folder):
    warnings = hmmflow.run(case, store=folder / "s.zarr").warnings
    return [each for each in warnings if "may be unstable" in each]


@pytest.mark.slow
@pytest.mark.parametrize(("deborah", "count"), [(0.33, 1), (0.1, 0)])
def test_the_symmetric_flow_in_a_cross_slot_is_doubted_where_it_is_unstable(
    tmp_path, deborah, count
):
    assert len(doubts(cross_slot(tmp_path, deborah), tmp_path)) == count


@pytest.mark.parametrize(("reynolds", "count"), [(1e4, 1), (500, 0)])
def test_laminar_couette_flow_is_doubted_where_it_would_be_turbulent(tmp_path, reynolds, count):
    flow = {"kind": "couette", "cells": [1, 1], "reynolds": reynolds}
    found = doubts({"fluid": {"model": "newtonian"}, "flow": flow}, tmp_path)
    assert [f"Reynolds number of {reynolds:.3g}" in each for each in found] == [True] * count


def test_the_advice_names_the_keys_that_only_a_steady_flow_accepts(tmp_path):
    flow = {"kind": "couette", "cells": [1, 1], "reynolds": 1e4}
    case = {"fluid": {"model": "newtonian"}, "flow": flow | {"mesh_tolerance": 0.01}}
    (warning,) = doubts(case, tmp_path)
    assert "flow.end_time, without flow.mesh_tolerance, from a flow.initial_velocity" in warning
    followed = flow | {"end_time": 0.1, "time_step": 0.05, "initial_velocity": ["y^2", 0]}
    assert doubts(case | {"flow": followed}, tmp_path) == []
