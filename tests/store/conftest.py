import pytest

from hmmflow.store.store import Store


@pytest.fixture
def store(tmp_path):
    return Store.open_or_create(tmp_path / "test.zarr")
