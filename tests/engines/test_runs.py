"""Whole runs of the shipped cases whose fluid comes from the user."""

import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import hmmflow
from hmmflow.case.shipped import copy_case
from tests.engines.lammps.models import needs_lammps
from tests.engines.test_plugin import EXAMPLE, fene_p

CHECKPOINTS = "samples/*/rate*/*/series"  # in a folder named by the blocks so far
QUICK_BUTANE = {
    "md.block_time": 100,
    "md.relax_time": 200,
    "md.sample_time": 1600,
    "md.checkpoint_interval": 0,
    "closure.offline_rate": 1e12,
    "closure.min_rate": 1e12,
    "closure.tolerance": 0.9,
    "cluster.workers": 2,
}


def centre_velocity(stress, wall_stress, gap):
    """Of a channel, from the balance of stress across it."""

    def rate(y):
        return brentq(lambda rate: stress(rate) - wall_stress * 2 * y / gap, 0, 1e3)

    return quad(rate, 0, gap / 2)[0]


def test_the_shipped_table_flows_in_si_like_the_fluid_that_it_was_made_from(tmp_path):
    case, *_ = copy_case("table", tmp_path)
    result = hmmflow.run(case, store=tmp_path / "store")
    expected = centre_velocity(lambda rate: 2 * rate * (1 + rate**2 / 4) ** -0.3, 20, 1e-3)
    assert result.probe([[0, 5e-4]]).velocity[0, 0] == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_the_custom_engine_flows_like_its_closed_form(tmp_path, client):
    result = hmmflow.run(EXAMPLE.with_suffix(".toml"), store=tmp_path / "store", client=client)
    point = result.probe([[0, 0.5]])
    expected = centre_velocity(lambda rate: fene_p(rate, 20)[0] + 0.1 * rate, 4, 1)
    assert point.velocity_error[0, 0] < 0.02 * expected
    assert abs(point.velocity[0, 0] - expected) < 3 * point.velocity_error[0, 0]


def start(*arguments, folder):
    return subprocess.Popen(
        [sys.executable, "-m", "hmmflow", *map(str, arguments)],
        env=os.environ | {"TMPDIR": str(folder)},
        start_new_session=True,
    )


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["native", pytest.param("lammps", marks=needs_lammps)])
def test_a_lammps_run_killed_in_mid_sample_resumes_to_the_same_flow(tmp_path, engine):
    (folder := tmp_path / "case").mkdir()
    case, *_ = copy_case("butane", folder)
    settings = [word for key, value in QUICK_BUTANE.items() for word in ("--set", f"{key}={value}")]
    settings += ["--set", f"fluid.engine={engine}"]
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    assert start("run", case, "--store", whole, *settings, folder=tmp_path).wait() == 0

    run = start("run", case, "--store", killed, *settings, folder=tmp_path)
    while run.poll() is None and not any(killed.glob(CHECKPOINTS)):
        time.sleep(0.02)
    os.killpg(run.pid, signal.SIGKILL)
    assert run.wait() == -signal.SIGKILL
    assert 0 < min(int(path.parent.name) for path in killed.glob(CHECKPOINTS)) < 18
    shutil.rmtree(folder)  # the store holds the data file
    assert start("resume", killed, folder=tmp_path).wait() == 0

    first, second = hmmflow.load(whole), hmmflow.load(killed)
    assert second.summary["md"]["engine"] == engine
    assert first.series(1e12).equals(second.series(1e12))
    velocities = [result.probe([[0, 5e-9]]).velocity for result in (first, second)]
    assert velocities[0][0, 0] > 0
    assert np.array_equal(*velocities)
