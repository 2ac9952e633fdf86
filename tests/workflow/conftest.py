import shutil

import pytest


@pytest.fixture
def moved_store(reference, tmp_path):
    """A copy of the reference run's store, free to change."""
    return shutil.copytree(reference.store, tmp_path / "moved here.zarr")
