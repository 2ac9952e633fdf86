"""A SLURM of three nodes, each in a network namespace of its own."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress

import pytest

import hmmflow
from tests.cases import ROOT, cheap_case, fingerprint, write_case
from tests.cluster.jobs import slurm_says
from tests.cluster.running import Running, logged_blocks, wait_until

pytestmark = pytest.mark.slow
SCRIPT = ROOT / "deploy" / "test-slurm.sh"


class Site:
    def __init__(self, net):
        self._net, self.head = net, ("ip", "netns", "exec", f"{net}-head")

    def says(self, *command):
        return slurm_says(*self.head, *command)

    def cut_off(self, node):
        self.says("ip", "link", "set", node, "down")

    def lose(self, node):
        """As by a power cut: no process gets to close its connections."""
        self.cut_off(node)
        for process in slurm_says("ip", "netns", "pids", f"{self._net}-{node}").split():
            with suppress(ProcessLookupError):
                os.kill(int(process), signal.SIGKILL)

    def hosts(self):
        return sorted(self.says("squeue", "-h", "--states=running", "--format=%N").split())


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
    for program in ("ip", "unshare", "slurmd", "munged"):
        if not shutil.which(program):
            pytest.skip(f"`{program}` is not installed")
    if os.geteuid() or subprocess.run(["unshare", "--net", "--uts", "--mount", "true"]).returncode:
        pytest.skip("making network namespaces needs root's rights")
    with tempfile.TemporaryDirectory() as folder:
        try:
            exports = slurm_says(SCRIPT, "start", folder, "3")
            variables = dict(word.split("=") for word in shlex.split(exports)[1:])
            monkeypatch.setenv("SLURM_CONF", variables["SLURM_CONF"])
            yield Site(variables["HMMFLOW_TEST_NET"])
        finally:
            slurm_says(SCRIPT, "stop", folder)


def workers_by_host(folder):
    logs = "".join(path.read_text() for path in folder.glob("s.logs/job-*.log"))
    return re.findall(r"Start worker at: +tls://192\.0\.2\.(\d)", logs)


def test_a_run_outlasts_a_node_that_is_cut_off_and_one_that_is_lost(
    tmp_path, site, block_log, reference
):
    cluster = {"kind": "slurm", "interface": "switch", "jobs": 3, "cores": 2, "stall_timeout": 8}
    cluster["extra_directives"] = ["--exclusive"]
    case = write_case(tmp_path / "case.toml", cheap_case() | {"cluster": cluster})
    arguments = ("run", case, "--store", tmp_path / "s.zarr")
    with Running(*arguments, inside=site.head, CHEAP_ENGINE_SECONDS="0.4") as run:
        run.until(lambda: len(workers_by_host(tmp_path)) == 6 and logged_blocks(block_log))
        assert site.hosts() == ["node1", "node2", "node3"]
        run.until(lambda: len(logged_blocks(block_log)) >= 30)
        site.cut_off("node1")
        run.until(lambda: "stalled on worker tls://192.0.2.1:" in run.log)
        site.lose("node2")
        run.finish(seconds=300)
        assert "stalled on worker tls://192.0.2.2:" in run.log
        assert "stalled on worker tls://192.0.2.3:" not in run.log
        assert "Traceback" not in run.log, run.log
    assert fingerprint(hmmflow.load(tmp_path / "s.zarr")) == fingerprint(reference)
    wait_until(lambda: not site.says("squeue", "-h", "--states=pending,running"), 30)


def test_one_allocation_puts_workers_on_all_of_its_nodes(tmp_path, site, reference):
    case = cheap_case() | {"cluster": {"kind": "allocation", "interface": "switch"}}
    arguments = ("run", write_case(tmp_path / "case.toml", case), "--store", tmp_path / "s.zarr")
    allocation = (*site.head, "salloc", "--nodes=3", "--ntasks=3", "--mem=1G")
    with Running(*arguments, inside=allocation, CHEAP_ENGINE_SECONDS="0.03") as run:
        run.finish()
    assert sorted(workers_by_host(tmp_path)) == ["1", "2", "3"]
    assert fingerprint(hmmflow.load(tmp_path / "s.zarr")) == fingerprint(reference)
