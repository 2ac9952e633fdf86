import pytest

import hmmflow
from tests.cases import cheap_case
from tests.report.runs import HOSTILE_NAME


@pytest.fixture(scope="session")
def channel(tmp_path_factory, client):
    """A run with samples, on-demand rounds, a flow and units."""
    case = cheap_case() | {"name": HOSTILE_NAME, "units": {"preset": "colloid"}}
    return hmmflow.run(case, store=tmp_path_factory.mktemp("channel") / "s.zarr", client=client)
