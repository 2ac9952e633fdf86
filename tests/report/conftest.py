import shutil

import pytest

import hmmflow
from tests.cases import cheap_case
from tests.report.runs import HOSTILE_NAME


@pytest.fixture(scope="session")
def channel(reference, tmp_path_factory):
    """A run with samples, on-demand rounds, a flow and units."""
    case = cheap_case() | {"name": HOSTILE_NAME, "units": {"preset": "colloid"}}
    store = shutil.copytree(reference.store, tmp_path_factory.mktemp("channel") / "s.zarr")
    return hmmflow.run(case, store=store)
