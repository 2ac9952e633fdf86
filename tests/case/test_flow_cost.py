"""What `check` says of a flow's cost, and the refusal of one that is too large."""

import math

import pytest

import hmmflow
from hmmflow.case.load import Draft
from hmmflow.errors import InputError
from hmmflow.flow import cost
from hmmflow.flow.cost import Size, check_size
from hmmflow.flow.solvers import duration
from hmmflow.machine import MemoryLimit
from hmmflow.workflow.run.job import Job
from tests.flow.tools import final_state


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


def melt(slowest):
    fluid = {"model": "giesekus", "density": 1e-8, "mobility": 0.5, "solvent_viscosity": 0.03}
    fluid |= {"viscosity": [100, 10, 1], "relaxation_time": [slowest / 100**n for n in range(3)]}
    keys = {"axisymmetric": True, "size": 2.0, "mean_velocity": 1.0, "cells": [8, 5], "degree": 2}
    return {"fluid": fluid, "flow": {"kind": "contraction", **keys}}


def test_the_predicted_time_follows_the_elasticity_and_the_machines_speed(monkeypatch):
    assert 0 < duration.slowness() < math.inf
    monkeypatch.setattr(duration, "slowness", lambda: 1.0)
    weak, strong = (hmmflow.check(melt(each))["flow"]["seconds"] for each in (1, 1e4))
    assert strong / weak == pytest.approx(76 / 8, rel=0.3), "the ratio of their Newton iterations"
    monkeypatch.setattr(duration, "slowness", lambda: 3.0)
    assert hmmflow.check(melt(1e4))["flow"]["seconds"] == pytest.approx(3 * strong)


@pytest.mark.exhaustive
def test_the_predicted_time_of_a_slow_melt_grows_as_its_iterations_do():
    def seconds_an_iteration(case):
        job = Job("run", Draft.read(case).validated())
        state = final_state(job.case.flow.make_solver(job.domain), job.given_law)
        return hmmflow.check(case)["flow"]["seconds"] / state.step

    each = [seconds_an_iteration(melt(slowest)) for slowest in (1, 100, 1e4)]
    assert max(each) < 1.5 * min(each)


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
