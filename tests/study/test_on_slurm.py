"""A study on the real one-node SLURM that deploy/test-slurm.sh starts."""

import pytest

import hmmflow
from tests.cases import cheap_case, fingerprint
from tests.cluster.conftest import slurm  # noqa: F401
from tests.cluster.jobs import ON_LOOPBACK, assert_nothing_is_left
from tests.study.test_flows import CARREAU, assert_as_alone, swept

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("slurm")]
CLUSTER = {"cluster": ON_LOOPBACK | {"jobs": 2}}


def test_forty_flows_of_a_formula_run_in_jobs_with_the_same_bits(tmp_path, client):
    sweep = CARREAU, "flow.body_force", [0.1 * (number + 1) for number in range(40)]
    study = hmmflow.study(swept(*sweep) | CLUSTER, store=tmp_path / "s.zarr")
    assert list(tmp_path.rglob("*.log")) and len(study.points) == 40
    assert_nothing_is_left(tmp_path)
    assert_as_alone(study, *sweep, tmp_path, client)


def test_flows_and_their_samples_share_the_jobs(tmp_path, reference):
    case = swept(cheap_case(), "flow.body_force", [3.75, 5.0]) | CLUSTER
    study = hmmflow.study(case, store=tmp_path / "s.zarr")
    assert fingerprint(study.points[0]) == fingerprint(reference)
    assert_nothing_is_left(tmp_path)
