import shutil

import pytest

import hmmflow
from tests.maintenance.stores import another_processor, readings, small_case


@pytest.fixture(scope="session")
def small(tmp_path_factory, client):
    """A complete run's store, its id and its readings. Tests that write to it take `store`."""
    result = hmmflow.run(small_case(), store=tmp_path_factory.mktemp("small"), client=client)
    return result.store, result.summary["run"], readings(result.store)


@pytest.fixture(scope="session")
def other(tmp_path_factory, client):
    """The same of the same case, on another processor."""
    with another_processor():
        result = hmmflow.run(small_case(), store=tmp_path_factory.mktemp("other"), client=client)
    return result.store, result.summary["run"], readings(result.store)


@pytest.fixture
def store(small, tmp_path):
    return shutil.copytree(small[0], tmp_path / "s.zarr")
