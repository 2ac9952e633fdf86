import pytest

from tests.store.samples import new_store


@pytest.fixture
def store(tmp_path):
    return new_store(tmp_path / "test.zarr")
