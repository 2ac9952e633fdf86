"""`closure.parallel_samples` shapes a run, and the pool never does."""

import shutil

import pytest
from distributed import Client, LocalCluster

import hmmflow
from hmmflow.store.store import Store
from hmmflow.workflow.reading.verification import verify
from tests.cases import ROOT, cheap_case, fingerprint
from tests.cluster.running import stored_blocks

WIDE = {"closure.parallel_samples": 12}


@pytest.fixture(scope="module")
def large_pool():
    addresses = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    threads = {"n_workers": 1, "threads_per_worker": 40, "processes": False, "protocol": "tcp"}
    with (
        LocalCluster(host="127.0.0.1", **threads, **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def used_blocks(result):
    samples = result.samples()
    return int((samples.blocks * samples.replicas).sum())


@pytest.mark.slow
def test_idle_workers_run_ahead_and_change_no_bit(tmp_path, client, large_pool):
    case = cheap_case(seconds_per_block=0.01)
    small = hmmflow.run(case, store=tmp_path / "small", overrides=WIDE, client=client)
    large = hmmflow.run(case, store=tmp_path / "large", overrides=WIDE, client=large_pool)
    assert fingerprint(large) == fingerprint(small)
    stored = stored_blocks(tmp_path / "large").total()
    assert stored > used_blocks(large)
    assert large.summary["md"]["particle_steps"] == pytest.approx(1000 * stored, rel=0.1)
    assert not any(large_pool.processing().values())


@pytest.mark.slow
def test_every_replica_of_a_wide_run_is_read_verified_and_healed(tmp_path, client):
    result = hmmflow.train(cheap_case(), store=tmp_path, overrides=WIDE, client=client)
    row = result.samples().isel(rate=int(result.samples().replicas.argmax("rate")))
    rate, replicas = float(row.rate), int(row.replicas)
    assert result.series(rate).sizes["replica"] == replicas > 2
    assert result.summary["closure"]["parallelism"] >= 9
    shutil.rmtree(next(tmp_path.glob(f"samples/*/rate{rate}_replica{replicas - 1}")))
    assert len(verify(Store.open(tmp_path)).problems) == 1
    assert hmmflow.resume(tmp_path, client=client).summary["md"]["tasks"] == 1
    assert "replicas" in result.report(tmp_path.parent / "wide.html").read_text("utf-8")


def test_a_run_that_relaxation_keeps_narrow_says_so(tmp_path, client):
    slow_to_relax = {"md.relax_time": 200, "closure.parallel_samples": 64}
    result = hmmflow.train(cheap_case(), store=tmp_path, overrides=slow_to_relax, client=client)
    assert any("not the 64 of closure.parallel_samples" in text for text in result.warnings)


def test_check_says_how_many_workers_a_case_can_use(brief_timing):
    assert "keep 8 workers busy" in (note := hmmflow.check(cheap_case())["notes"][-2])
    assert "closure.parallel_samples" in note


@pytest.mark.slow
def test_a_studys_points_run_together_and_equal_those_run_alone(
    tmp_path, large_pool, reference, caplog
):
    caplog.set_level("INFO", "hmmflow")
    study = {"command": "run", "sweep": {"md.seed": [1, 2, 3], "flow.body_force": [3.75, 3.8]}}
    case = cheap_case(seconds_per_block=0.05) | {"study": study}
    result = hmmflow.study(case, store=tmp_path, client=large_pool)
    assert fingerprint(result.points[0]) == fingerprint(reference)
    lines = [record.getMessage() for record in caplog.records]
    began = [n for n, line in enumerate(lines) if "(online)" in line]
    first_done = next(n for n, line in enumerate(lines) if "law valid to 2" in line)
    assert sum(n < first_done for n in began) >= 2
    stored = sum(int(path.name) for path in tmp_path.glob("samples/*/rate*/0*"))
    assert result.summary["md"]["particle_steps"] == 1000 * stored  # no block twice


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["poiseuille", "melt"])
def test_a_real_training_can_fill_24_workers_for_under_half_more_work(tmp_path, name):
    narrow, wide = (
        hmmflow.train(ROOT / "workflows" / f"{name}.toml", store=tmp_path, overrides=keys)
        for keys in ({}, {"closure.parallel_samples": 32})
    )
    work = [sum(map(each._run.particle_steps, each._run.measurements)) for each in (narrow, wide)]
    before, after = (each.summary["closure"]["parallelism"] for each in (narrow, wide))
    print(f"\n| {name} | {before:.1f} | {after:.1f} | {work[1] / work[0]:.2f} |")
    assert after >= 24 and work[1] <= 1.5 * work[0]
