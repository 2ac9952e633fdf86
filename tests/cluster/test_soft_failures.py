"""Engines and workers that fail without killing the run: once, or each time."""

import random
import re
import signal
import time
from collections import Counter

import pytest
import xarray

import hmmflow
from hmmflow.cluster import retries
from hmmflow.errors import ClusterError
from tests.cases import cheap_case, fingerprint, write_case
from tests.cheap_engine import FAULTS
from tests.cluster.running import RATE, Running, is_alive, sleepy_case

slow = pytest.mark.slow
SILENT = ("hang", "hung-child", "hang-with-gil", "suspended")


def impatient(case, workers=2):
    return case | {"cluster": {"workers": workers, "stall_timeout": 3}}


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(retries, "_FIRST_PAUSE", 0.0)


@pytest.mark.parametrize("kind", ["exception", "os-error", "memory"])
def test_an_error_that_happens_once_is_named_and_changes_no_bit(
    tmp_path, client, faults, calm_series, caplog, kind
):
    faults.plant(kind)
    result = hmmflow.sample(cheap_case(), [RATE], store=tmp_path / "s", client=client)
    xarray.testing.assert_equal(result.series(RATE), calm_series)
    assert re.search(r"md-rate0\.5-replica. failed on worker .*one bad moment", caplog.text)


@slow
def test_every_kind_of_fault_once_gives_the_undisturbed_run(tmp_path, faults, reference):
    for number, kind in enumerate(FAULTS):
        faults.plant(kind, rate=(0.5, 0.25, 1.0)[number % 3], block=5 + number)
    case = write_case(tmp_path / "case.toml", impatient(cheap_case()))
    with Running("run", case, "--store", tmp_path / "s.zarr") as run:
        run.finish()
        assert run.log.count("stalled on worker") == len(SILENT), run.log
        assert "Traceback" not in run.log
    assert sorted(kind for kind, _ in faults.struck()) == sorted(FAULTS)
    assert fingerprint(hmmflow.load(tmp_path / "s.zarr")) == fingerprint(reference)


@slow
def test_the_first_failure_is_told_at_once_and_retried_on_another_worker(tmp_path, faults):
    faults.plant("exception", "always", block=1)
    case = sleepy_case(tmp_path, 0.1, md={"replicas": 1})
    with Running("sample", case, "--rates", "0.25,0.125,0.5", "--store", tmp_path / "s") as run:
        run.until(lambda: "md-rate0.5-replica0 failed on worker" in run.log)
        assert "rate 0.5 failed: replica 0" in run.finish(1)["error"]
    first, second, _ = (process for _, process in faults.struck())
    assert first != second


@slow
def test_a_hang_costs_a_minute_by_default_even_on_one_worker(tmp_path, faults, calm_series):
    faults.plant("hang")
    case = sleepy_case(tmp_path, 0, cluster={"workers": 1})
    with Running("sample", case, "--rates", RATE, "--store", tmp_path / "s") as run:
        run.finish(seconds=300)
        assert re.search("md-rate0.5-replica. stalled .* no block for 6. s", run.log)
    xarray.testing.assert_equal(hmmflow.load(tmp_path / "s").series(RATE), calm_series)


@slow
def test_blocks_that_are_only_long_are_left_alone(tmp_path):
    case = cheap_case(seconds_per_block=2.5, sample_blocks=2) | {"cluster": {"stall_timeout": 0.5}}
    case = write_case(tmp_path / "case.toml", case)
    with Running("sample", case, "--rates", RATE, "--store", tmp_path / "s") as run:
        run.finish()
        assert "stalled" not in run.log


@slow
@pytest.mark.parametrize("kind", ["hung-child", "hang-with-gil", "suspended"])
def test_a_stop_takes_seconds_and_leaves_no_process_of_a_hung_engine(tmp_path, faults, kind):
    faults.plant(kind, "always")
    with Running("run", sleepy_case(tmp_path, 0), "--store", tmp_path / "s") as run:
        run.until(lambda: len(faults.struck()) == 2)
        time.sleep(0.5)
        family = run.descendants()
        run.process.terminate()
        run.finish(128 + signal.SIGTERM, seconds=30)
    assert not any(map(is_alive, family))


@slow
def test_a_segfault_that_repeats_ends_the_law_until_a_rerun_gets_past_it(
    tmp_path, faults, reference
):
    fault = faults.plant("segfault", "always")
    result = hmmflow.run(cheap_case(), store=tmp_path / "s")
    assert result.law.valid_rate == 0.4375
    assert any(
        "0.5 failed: replica 0: its process was ended by" in each for each in result.warnings
    )
    fault.unlink()
    assert fingerprint(hmmflow.run(cheap_case(), store=tmp_path / "s")) == fingerprint(reference)


@pytest.mark.parametrize("kind", ["os-error", pytest.param("memory", marks=slow)])
def test_a_machine_that_keeps_failing_stops_the_run_and_never_shapes_the_law(
    tmp_path, client, faults, no_pauses, kind
):
    fault = faults.plant(kind, "always")
    with pytest.raises(ClusterError, match=r"md-rate0\.5-replica. got no further.*one bad moment"):
        hmmflow.train(cheap_case(), store=tmp_path / "s", client=client)
    fault.unlink()
    assert hmmflow.resume(tmp_path / "s", client=client).law.valid_rate == RATE


@slow
def test_a_hang_that_repeats_stops_the_run_and_names_the_key(tmp_path, faults):
    faults.plant("hang", "always", block=1)
    case = cheap_case() | {"md": {"replicas": 1}, "cluster": {"workers": 2, "stall_timeout": 1}}
    with pytest.raises(ClusterError, match=r"replica0 got no further.*cluster\.stall_timeout"):
        hmmflow.sample(case, [RATE, 1], store=tmp_path / "s")


@pytest.mark.exhaustive
def test_two_hundred_faults_of_mixed_kinds_change_no_bit(tmp_path, faults, client):
    struck = Counter()
    for seed in range(5):
        case = cheap_case() | {"md": {"replicas": 2, "seed": seed}}
        case["closure"] |= {"parallel_samples": 6} if seed % 2 else {}
        calm = hmmflow.run(case, store=tmp_path / f"calm{seed}", client=client)
        rows = calm.samples()
        blocks = [
            (float(r), b)
            for r, n in zip(rows.rate.values, rows.blocks.values, strict=True)
            for b in range(n)
        ]
        luck = random.Random(seed)
        for rate, block in luck.sample(blocks, 40):
            faults.plant(luck.choice(sorted(FAULTS)), rate=rate, block=block)
        result = hmmflow.run(impatient(case, workers=4), store=tmp_path / f"s{seed}")
        assert fingerprint(result) == fingerprint(calm)
    struck.update(kind for kind, _ in faults.struck())
    print(dict(struck))
    assert struck.total() == 200 and set(struck) == set(FAULTS)
