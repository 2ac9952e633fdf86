"""Pools under a low limit on open files."""

import json
import resource
import subprocess
import sys

import pytest

from hmmflow.cluster.slurm.allocation import Allocation
from hmmflow.cluster.slurm.kind import Slurm
from hmmflow.errors import InputError
from tests.cases import ROOT, cheap_case, command, write_case
from tests.cluster.running import RATE, Running, wait_until

HARD = resource.getrlimit(resource.RLIMIT_NOFILE)[1]


def limited(option):
    return "sh", "-c", f'ulimit {option} && exec "$@"', "sh"


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["-Sn 64", pytest.param("-n 184", marks=pytest.mark.exhaustive)])
def test_twenty_four_workers_run_under_a_low_limit(tmp_path, limit):
    tables = cheap_case(seconds_per_block=0.1) | {"md": {"replicas": 24}}
    case = write_case(tmp_path / "case.toml", tables | {"cluster": {"workers": 24}})
    arguments = ("sample", case, "--rates", RATE, "--store", tmp_path / "s.zarr")
    with Running(*arguments, inside=limited(limit)) as run:
        wait_until(lambda: len(run.workers()) == 24 or run.process.poll() is not None)
        assert run.finish()["md"]["tasks"] == 24
        assert "Traceback" not in run.log and "warning: md-" not in run.log, run.log


def test_a_hard_limit_that_is_too_low_gives_one_error_before_any_work(tmp_path):
    case = write_case(tmp_path / "case.toml", cheap_case() | {"cluster": {"workers": 24}})
    done = command(
        *("train", case, "--store", tmp_path / "s.zarr", "--json"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)),
    )
    assert done.returncode == 2
    assert json.loads(done.stdout)["key"] == "cluster.workers"
    (line,) = done.stderr.splitlines()
    assert "24 workers need up to 184 open files, but this process may have only 64" in line
    assert not (tmp_path / "s.zarr").exists()


@pytest.mark.skipif(not 0 < HARD < 10**7, reason="the hard limit is higher than any pool needs")
def test_pools_on_slurm_count_the_workers_of_all_nodes(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"cluster\.jobs: 10240000 workers need"):
        Slurm(kind="slurm", jobs=10_000, cores=1024).connect(tmp_path / "s.zarr")
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "1000(x10000),7")
    with pytest.raises(InputError, match="10000007 workers need"):
        Allocation(kind="allocation").connect(tmp_path / "s.zarr")
    assert not list(tmp_path.iterdir())


SUPERVISE_ALONE = """
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from hmmflow.cluster.node_supervisor import supervisor_command
from hmmflow.cluster.pool import Pool
from hmmflow.cluster.subprocess_connection import SubprocessConnection
from hmmflow.store.store import Store
from tests.cluster.running import wait_until
from tests.cluster.tasks import Act, describe_files, run

store = Store.open_or_create(Path(sys.argv[1], "s.zarr")).path
command = ["sh", "-c", 'ulimit -Sn 32 && exec "$@"', "sh", *supervisor_command(store, 20)]
connection = SubprocessConnection(ExitStack(), command, store.with_name("log"))
with closing(Pool(lambda: connection, 60)) as pool:
    wait_until(lambda: connection.slots() == 20)
    reports = run(pool, *(Act(describe_files, number) for number in range(20)))
print(*map(max, zip(*(each.outcome.remark for each in reports))))
"""


@pytest.mark.slow
def test_a_supervisor_raises_its_own_limit_and_passes_on_no_pipes(tmp_path):
    script = [sys.executable, "-c", SUPERVISE_ALONE, tmp_path]
    files, limit = map(int, subprocess.check_output(script, cwd=ROOT, timeout=120).split())
    assert 32 < limit <= 1024
    assert files < 38  # the pipes of the other 19 workers alone would be as many
