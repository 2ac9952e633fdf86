"""What `check` says of a flow's cost, and the refusal of one that is too large."""

import pytest

import hmmflow
from hmmflow.errors import InputError
from hmmflow.flow import cost
from hmmflow.flow.cost import Size, check_size
from hmmflow.machine import MemoryLimit


def cavity(count, **keys):
    return {
        "fluid": {"model": "newtonian"},
        "flow": {"kind": "cavity", "cells": [count] * 3, **keys},
    }


def test_check_names_the_solver_and_its_cost_grows_with_the_mesh():
    small, large = (hmmflow.check(cavity(count)) for count in (4, 8))
    assert [each["flow"]["linear_solver"] for each in (small, large)] == ["direct", "iterative"]
    assert large["flow"]["unknowns"] == 34 * 8**3
    assert all(large["flow"][key] > small["flow"][key] > 0 for key in ("memory_bytes", "seconds"))
    assert "17,408 unknowns, for multigrid iteration" in large["notes"][0]
    assert hmmflow.check(cavity(4, end_time=1.0))["flow"]["seconds"] is None


def test_a_jobs_memory_refuses_a_large_flow_before_its_mesh_is_built(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2048")
    with pytest.raises(InputError, match=r"this SLURM job has 2.*at most [\d,]+ cells") as caught:
        hmmflow.check(cavity(50))
    assert caught.value.key == "flow.cells"
    assert "flow.degree" not in str(caught.value), "degree 1 would not fit either"


def test_the_advice_for_a_mesh_file_can_be_followed(monkeypatch):
    monkeypatch.setattr(cost, "memory_limit", lambda: MemoryLimit(8 * 2**30, "this machine"))
    size = Size(80_000, 3, 2, sides=4)
    with pytest.raises(InputError, match=r"times as large; or set flow.degree = 1") as caught:
        check_size(size, "flow.mesh")
    most = int(caught.value.remedy.split()[3].replace(",", ""))
    check_size(size._replace(cells=most), "flow.mesh")
    check_size(size._replace(degree=1), "flow.mesh")
    with pytest.raises(InputError):
        check_size(size._replace(cells=most + 2), "flow.mesh")


def test_the_predicted_memory_holds_the_estimates_matrix_if_there_is_room(monkeypatch):
    case = cavity(8) | {"fluid": {"model": "oldroyd-b", "viscosity": 1, "relaxation_time": 0.1}}
    whole = hmmflow.check(case)["flow"]["memory_bytes"]
    monkeypatch.setattr(cost, "memory_limit", lambda: MemoryLimit(whole, "this machine"))
    assert hmmflow.check(case)["flow"]["memory_bytes"] < whole / 2
