import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# Dask's profiler calls `sys._current_frames`, which can deadlock on some releases of Python 3.11.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import hmmflow  # noqa: E402
from tests.cases import cheap_case  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def client():
    """A Dask cluster of two threads in this process, for tests that need no worker to die."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def reference(tmp_path_factory, client):
    """An undisturbed run of the cheap case. Tests that write to its store take a copy."""
    return hmmflow.run(cheap_case(), store=tmp_path_factory.mktemp("run") / "s.zarr", client=client)


@pytest.fixture
def brief_timing(monkeypatch):
    """`check` times an engine for a tenth of its usual second."""
    monkeypatch.setattr("hmmflow.workflow.timing._TIMING_SECONDS", 0.1)
