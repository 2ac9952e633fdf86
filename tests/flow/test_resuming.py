"""A killed flow of any kind resumes to the same bits in a new process."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import hmmflow
from hmmflow.flow import cost
from hmmflow.store.slot import Slot
from tests.cases import ROOT, fingerprint, write_case
from tests.flow.drawn import ELASTIC, FLOWS, STATES, drawn_case
from tests.flow.pausing import ALWAYS_ITERATED
from tests.flow.resuming import bits, check_steps_in_fresh_solvers

HEATED_MELT = {
    "fluid": ELASTIC[1] | STATES[4],
    "flow": FLOWS[2]
    | {
        "body_force": "16*(1+sin(5*t))",
        "wall_temperature": 300,
        "end_time": 0.02,
        "output_interval": 0.005,
        "probes": [[0, 0.1]],
    },
}
"""With several modes and heat, the Jacobian once depended on whether a residual had come first."""


def seeds(slow, count):
    marks = {True: pytest.mark.slow, False: pytest.mark.exhaustive}
    return [pytest.param(seed, marks=marks[seed in slow]) for seed in range(count)]


def test_the_steps_of_a_heated_melt_depend_on_nothing_that_a_solver_keeps():
    flow = HEATED_MELT["flow"] | {"time_step": 0.0025}
    check_steps_in_fresh_solvers(HEATED_MELT | {"flow": flow}, most=4)


@pytest.mark.parametrize("seed", seeds((0, 3, 7), 80))
def test_no_step_depends_on_anything_that_a_solver_keeps(seed, tmp_path, monkeypatch):
    case, is_iterated = drawn_case(seed, tmp_path)
    if is_iterated:
        monkeypatch.setattr(cost, "DIRECT_UNKNOWNS", ALWAYS_ITERATED)
    check_steps_in_fresh_solvers(case)


def everything(result):
    """Its law, flow and ledger, its snapshots, and what it reports."""
    snapshots = [bits(each.to_record()) for each in result._run.snapshots()]
    return fingerprint(result), snapshots, result.summary["flow"], result.warnings


def check_kill(case, is_iterated, random, folder, monkeypatch):
    """Kill the run after a drawn record, and resume it with other hashes and cores."""
    # Most runs save every step. The others resume from before the snapshots that they have.
    interval = float(random.choice([0, 0, 0, 3600]))
    path = write_case(folder / "case.toml", case | {"md": {"checkpoint_interval": interval}})
    if is_iterated:
        monkeypatch.setattr(cost, "DIRECT_UNKNOWNS", ALWAYS_ITERATED)
    add, stored = Slot.add, []
    with monkeypatch.context() as patch:
        patch.setattr(Slot, "add", lambda slot, *rest: stored.append(slot) or add(slot, *rest))
        undisturbed = hmmflow.run(path, store=folder / "whole.zarr")
    counts = [at + 1 for at, slot in enumerate(stored) if slot.path.name in ("solver", "snapshots")]

    def started(records, *arguments, cores):
        command = [sys.executable, "-m", "tests.flow.pausing", records, int(is_iterated)]
        child = subprocess.Popen(
            list(map(str, [*command, *arguments])),
            cwd=ROOT,
            env=os.environ | {"PYTHONHASHSEED": str(random.integers(1, 2**31))},
        )
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(child.pid, sorted(os.sched_getaffinity(0))[:cores])
        return child

    store = folder / "killed.zarr"
    with started(random.choice(counts[1:]), "run", path, "--store", store, cores=1) as child:
        os.waitid(os.P_PID, child.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        os.kill(child.pid, signal.SIGKILL)
    assert child.returncode == -signal.SIGKILL
    assert not any(store.glob("runs/*/result/0*"))
    assert started(0, "resume", store, "--json", cores=2).wait() == 0
    assert everything(hmmflow.load(store)) == everything(undisturbed)


@pytest.mark.slow
def test_a_killed_heated_melt_resumes_to_the_same_bits(tmp_path, monkeypatch):
    check_kill(HEATED_MELT, False, np.random.default_rng(1), tmp_path, monkeypatch)


@pytest.mark.parametrize("seed", seeds((1,), 30))
def test_a_killed_flow_of_any_kind_resumes_to_the_same_bits(seed, tmp_path, monkeypatch):
    random = np.random.default_rng([seed, 1])
    check_kill(*drawn_case(seed, tmp_path), random, tmp_path, monkeypatch)
