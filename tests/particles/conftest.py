import shutil

import pytest

import hmmflow
from tests.dumbbell_engine import case


@pytest.fixture(scope="session")
def framed(tmp_path_factory, client):
    """Twelve blocks with a frame after every second one, and a checkpoint after each."""
    settings = case(frame_interval=1.4, checkpoint_interval=0, replicas=1)
    return hmmflow.sample(settings, [1], store=tmp_path_factory.mktemp("framed"), client=client)


@pytest.fixture
def store(framed, tmp_path):
    return shutil.copytree(framed.store, tmp_path / "s.zarr")
