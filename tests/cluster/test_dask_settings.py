"""A site's own Dask configuration either works or is named."""

import json
import os

import dask
import pytest

import hmmflow
from hmmflow.cluster import dask_settings
from hmmflow.errors import ClusterError
from tests.cases import cheap_case, command, write_case

HUB_LINK = "/user/{HMMFLOW_TEST_USER}/proxy/{port}/status"


def sample_under(tmp_path, configuration):
    (tmp_path / "site.yaml").write_text(configuration)
    case = write_case(tmp_path / "case.toml", cheap_case() | {"cluster": {"workers": 1}})
    environment = os.environ | {"DASK_CONFIG": str(tmp_path / "site.yaml")}
    return command("sample", case, "--rates", 0.5, "--json", cwd=tmp_path, env=environment)


@pytest.mark.slow
def test_settings_that_were_written_for_other_machines_change_no_result(tmp_path, client):
    scheduler = {"idle-timeout": "1ms", "no-workers-timeout": "1ms", "contact-address": "tcp://:1"}
    site = {
        "temporary-directory": "case.toml/scratch",
        "distributed": {
            "dashboard": {"link": HUB_LINK},
            "scheduler": scheduler,
            "worker": {"lifetime": {"duration": "1ms"}},
            "comm": {"require-encryption": False, "tls": {"ca-file": "absent.pem"}},
        },
    }
    done = sample_under(tmp_path, json.dumps(site))
    assert done.returncode == 0, done.stderr
    plain = hmmflow.sample(cheap_case(), [0.5], store=tmp_path / "plain.zarr", client=client)
    (found,), (expected,) = json.loads(done.stdout)["samples"], plain.summary["samples"]
    assert found["viscosity"] == expected["viscosity"]
    for name in ("temporary-directory", "distributed.dashboard.link"):
        assert done.stderr.count(f"{name} (in {tmp_path / 'site.yaml'})") == 1
    assert "Dashboard: http://127.0.0.1:" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("configuration", "named"),
    [
        ("distributed: {scheduler: {preload: [absent], bandwidth: 1}}", "scheduler.preload (in"),
        ("distributed: {worker: {preload: [absent], daemon: false}}", "worker.preload (in"),
        ("distributed: {comm: {timeouts: {connect: soon}}}", "comm.timeouts.connect (in"),
        ("distributed: [", "site.yaml"),
    ],
)
def test_a_setting_that_keeps_dask_from_starting_is_named(tmp_path, configuration, named):
    done = sample_under(tmp_path, configuration)
    assert done.returncode == 1
    error = json.loads(done.stdout)["error"]
    assert named in error
    assert "bandwidth" not in error
    assert "daemon" not in error


def test_a_dashboard_link_is_kept_where_its_variable_is_set(monkeypatch):
    with dask.config.set({"distributed.dashboard.link": HUB_LINK}):
        assert "distributed.dashboard.link" in dask_settings.own_cluster_settings()
        monkeypatch.setenv("HMMFLOW_TEST_USER", "me")
        assert "distributed.dashboard.link" not in dask_settings.own_cluster_settings()


def test_a_failure_names_the_variable_that_a_setting_comes_from(monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__COMPRESSION", "absent")
    with (
        dask.config.set({"distributed.comm.compression": "absent"}),
        pytest.raises(ClusterError, match=r"compression \(from DASK_DISTRIBUTED__COMM__COMPRESS"),
        dask_settings.explaining_dask_failures(),
    ):
        raise ValueError("Invalid compression setting absent")
