import os
from pathlib import Path

import pytest

import hmmflow
from tests.cases import cheap_case
from tests.cluster.running import RATE, Faults


@pytest.fixture(scope="session")
def calm_series(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("calm")
    return hmmflow.sample(cheap_case(), [RATE], store=store, client=client).series(RATE)


@pytest.fixture
def block_log(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEAP_ENGINE_LOG", str(tmp_path / "blocks.log"))
    return tmp_path / "blocks.log"


@pytest.fixture
def slurm(monkeypatch):
    """Points SLURM's commands at the one that deploy/test-slurm.sh started, and at no other."""
    if not (folder := os.getenv("HMMFLOW_TEST_SLURM")):
        pytest.skip("no test SLURM: use `deploy/test-slurm.sh run pytest -m slow tests/cluster`")
    configuration = Path(folder, "slurm.conf")
    assert "ClusterName=hmmflow-test\n" in configuration.read_text()
    for name in list(os.environ):
        if name.startswith(("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_", "SRUN_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", str(configuration))


@pytest.fixture
def faults(tmp_path, monkeypatch):
    folder = tmp_path / "faults"
    folder.mkdir()
    monkeypatch.setenv("CHEAP_ENGINE_FAULTS", str(folder))
    return Faults(folder)
