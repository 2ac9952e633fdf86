"""Of the limits on memory and on cores, the lowest applies."""

import os

import pytest

from hmmflow import machine
from hmmflow.errors import HmmflowError
from tests.flow.tools import WATER, flow, solve

GIB = 2**30


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Writes files as the kernel lays them out, since a test may not make control groups."""
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    "files",
    [
        {"own": "0::/job_7/step_0", "job_7/memory.max": GIB, "job_7/step_0/memory.max": "max"},
        {"own": "5:cpu:/\n4:memory:/job_7", "memory/job_7/memory.limit_in_bytes": GIB},
        {"own": "4:memory:/as/the/host/has/it", "memory/memory.limit_in_bytes": GIB},
    ],
    ids=["v2", "v1", "container"],
)
def test_a_control_group_or_its_parent_sets_the_limit(groups, files):
    assert machine.memory_limit().holder == "this machine"
    groups(files)
    assert machine.memory_limit() == (GIB, "this process's control group")


@pytest.mark.parametrize(
    ("variables", "holder"),
    [
        ({"MEM_PER_NODE": "1024"}, "this SLURM job"),
        ({"MEM_PER_CPU": "256", "CPUS_ON_NODE": "4"}, "this SLURM job"),
        ({"MEM_PER_NODE": "0"}, "this machine"),
    ],
)
def test_a_slurm_job_sets_the_limit(groups, monkeypatch, variables, holder):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    limit = machine.memory_limit()
    assert (limit.holder, limit.size == GIB) == (holder, holder != "this machine")


def test_a_flow_too_large_for_the_job_is_refused_before_it_is_factorised(groups, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2")
    with pytest.raises(HmmflowError, match=r"of memory, and this SLURM job has 0.00195\."):
        solve(flow(kind="cavity", cells=[12, 12]), WATER)


def test_a_slurm_job_keeps_to_its_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(12), raising=False)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert machine.available_cores() == 3
    monkeypatch.delenv("SLURM_CPUS_ON_NODE")
    assert machine.available_cores() == 12
